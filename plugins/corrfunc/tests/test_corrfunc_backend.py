import numpy as np
import pytest

import astro_xi as ax
from astro_xi.testing import check_backend

POINTS = ax.Catalog.from_cartesian(np.random.default_rng(1).uniform(0, [30, 40, 50], (3000, 3)))


def test_it_is_found_through_its_entry_point():
    assert "corrfunc" in ax.available_backends()


def test_it_keeps_the_contract():
    served = {
        "s",
        "s, periodic",
        "s, roots on the edges",
        "theta",
        "smu, x",
        "smu, periodic",
        "rppi, lattice on the edges",
    }
    assert served <= set(check_backend("corrfunc"))


@pytest.mark.parametrize("los", ["x", "y", "z"])
def test_wide_pi_bins_along_any_axis(los):
    options = {"bins": ax.Bins(rp=[0, 1, 9], pi=[2, 5, 12]), "period": [30, 40, 50], "los": los}
    assert ax.count_pairs(POINTS, backend="corrfunc", **options) == ax.count_pairs(
        POINTS, **options
    )


@pytest.mark.parametrize(
    ("bins", "reason"),
    [
        (ax.Bins(s=[1, 2], mu=[0, 0.1, 1]), "equal steps"),
        (ax.Bins(rp=[1, 2], pi=[0, 0.5]), "steps of 1"),
    ],
)
def test_it_declines_what_it_cannot_do_exactly(bins, reason):
    with pytest.raises(ax.UnsupportedError, match=reason):
        ax.count_pairs(POINTS, bins=bins, los="z", backend="corrfunc")


def test_pairs_at_mu_of_one_are_restored():
    stacked = ax.Catalog.from_cartesian(
        np.vstack([POINTS.positions, np.add(POINTS.positions, [0, 0, 1.5])])
    )
    options = {"bins": ax.Bins(s=[0, 1, 2], mu=7), "los": "z"}
    assert ax.count_pairs(stacked, backend="corrfunc", **options) == ax.count_pairs(
        stacked, **options
    )
