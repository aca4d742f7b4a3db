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
        "smu, columns",
        "rppi, lattice on the edges",
        "rppi, columns",
        "rppi, columns from zero",
        "rppi, periodic from zero",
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


@pytest.mark.parametrize("period", [None, [30, 40, 50]])
@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("first_edge", [0, 1e-9, 0.5])
@pytest.mark.parametrize("mode", ["s", "smu", "rppi"])
def test_the_first_bin_with_weights(mode, first_edge, cross, period):
    """Some points coincide, and some lie behind others. An empty bin must be exactly 0."""
    some, edges = POINTS.positions[:300], [first_edge, 0.6, 2, 5]
    positions = np.vstack([some, some[:30], np.add(some[20:60], [0, 0, 1.25])])
    points = ax.Catalog.from_cartesian(positions, weight=np.linspace(0.1, 3, len(positions)))
    catalogs = [points, points[::2]] if cross else [points]
    axes = {"s": {"s": edges}, "smu": {"s": edges, "mu": 9}, "rppi": {"rp": edges, "pi": [0, 1, 4]}}
    options = {"bins": ax.Bins(**axes[mode]), "period": period, "los": "z"}
    found, expected = (
        ax.count_pairs(*catalogs, backend=x, **options).counts for x in ("corrfunc", "brute")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_heights_with_few_decimals_fall_on_the_same_side_of_an_edge_of_pi():
    rounded = ax.Catalog.from_cartesian(np.round(POINTS.positions / 4, 1))
    options = {"bins": ax.Bins(rp=[0, 0.55, 2.05], pi=[0, 1, 2, 3]), "los": "z"}
    found, expected = (
        ax.count_pairs(rounded, backend=x, **options).counts for x in ("corrfunc", "brute")
    )
    np.testing.assert_array_equal(found, expected)
