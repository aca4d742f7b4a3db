"""What is derived from a window serves later calls with that window, and no other."""

import pickle

import numpy as np
import pytest
from astropy.cosmology import WMAP9, Planck18
from support.helpers import cap_survey, cartesian

import astro_xi as ax
from astro_xi.checking.cells.samples import _KEY_POINTS, spread_rows

BINS = ax.Bins(s=[40, 80] * ax.Mpc_h)


def measure(window, seed, cosmology=Planck18, **options):
    """Return the result, and the steps that concern the window alone."""
    steps = set()
    result = ax.correlate(
        cap_survey().draw_randoms(500, rng=seed),
        bins=BINS,
        window=window,
        cosmology=cosmology,
        method="factorized",
        check=False,
        progress=lambda step, _: steps.add(step),
        **options,
    )
    return result, {x for x in steps if "fit" in x or x.startswith("RR in")}


@pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
@pytest.mark.slow_except(flaw="a weight of 0", regions=None)
@pytest.mark.parametrize("regions", [None, 3])
@pytest.mark.parametrize("flaw", [None, "a weight of 0", "flags"])
def test_randoms_keep_their_fit_and_their_rr_even_if_some_are_left_out(flaw, regions):
    drawn, is_first = cap_survey().draw_randoms(5000, rng=1), np.arange(5000) < 9
    randoms = ax.Catalog.from_sky(
        drawn.coords,
        redshift=np.where(is_first & (flaw == "flags"), 99, drawn.redshift),
        weight=~is_first if flaw == "a weight of 0" else None,
    )
    assert measure(randoms, 2, regions=regions)[1]
    again, steps = measure(randoms, 3, regions=regions)
    assert not steps
    fresh, steps = measure(pickle.loads(pickle.dumps(randoms)), 3, regions=regions)
    assert steps
    assert again == fresh
    elsewhere, _ = measure(randoms, 3, WMAP9, regions=regions)
    assert elsewhere.counts["RR"].counts != again.counts["RR"].counts


def test_the_check_does_not_answer_from_randoms_that_are_alike_in_most_rows(rng):
    data, even = (cartesian(rng.random((size, 3))) for size in (20_000, 200_000))
    assert ax.check(data, even)
    squeezed = np.array(even.positions)
    others = np.setdiff1d(np.arange(len(even)), spread_rows(len(even), _KEY_POINTS))
    squeezed[others, 0] **= 2
    assert not ax.check(data, cartesian(squeezed))
