"""The jackknife of what objects carry, beside the scatter of mocks."""

from functools import partial

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
from support.helpers import cartesian

import astro_xi as ax

SIDE, BINS = 200, ax.Bins(s=[1, 3, 6, 12])
BOX = ax.PeriodicBox(SIDE)


def haloes(rng, count=600, members=5):
    centres = rng.uniform(0, SIDE, (rng.poisson(count), 3))
    ids = np.repeat(np.arange(len(centres)), rng.poisson(members, len(centres)))
    offsets = rng.normal(0, 1.5, (len(ids), 3))
    return cartesian(
        (centres[ids] + offsets) % SIDE,
        value=np.exp(0.3 * rng.normal(size=len(centres))[ids] + 0.3 * rng.normal(size=len(ids))),
        velocity=rng.normal(0, 200, centres.shape)[ids] - 50 * offsets,
        group=ids + 1,
    )


def uniform(rng, size):
    x = rng.uniform(0, SIDE, (size, 3))
    return cartesian(
        x, value=np.exp(0.3 * rng.normal(size=size)), velocity=rng.normal(size=x.shape)
    )


def halo_term(groups, bins, rng, regions):
    rule = ax.PairRule(groups=groups)
    return ax.correlate(
        haloes(rng), bins=bins, window=BOX, pairs=rule, regions=regions, check=False
    )


def satellites(rng, regions):
    def sky(places, **columns):
        return ax.Catalog.from_sky(SkyCoord(*places.T, unit="deg"), **columns)

    centres, randoms, others = (rng.uniform(0, 10, (n, 2)) for n in (500, 5000, 5000))
    members = np.repeat(centres, rng.poisson(4, 500), axis=0)
    first, window = (sky(x, redshift=rng.uniform(0.2, 0.6, len(x))) for x in (centres, randoms))
    second = sky(np.concatenate([others, members + rng.normal(0, 0.03, members.shape)]))
    how = {"bins": ax.Bins(transverse=[0.3, 1, 4] * u.Mpc), "window": window, "window2": ax.UNKNOWN}
    return ax.correlate(first, second, cosmology=Planck18, regions=regions, check=False, **how)


IN_BOX = {"bins": BINS, "period": SIDE}
CASES = {
    "values": lambda rng, **how: ax.correlate_values(haloes(rng), **IN_BOX, **how),
    "marks": lambda rng, **how: ax.correlate_values(haloes(rng), normalize=True, **IN_BOX, **how),
    "velocities": lambda rng, **how: ax.pair_velocities(haloes(rng), **IN_BOX, **how),
    "one-halo": partial(halo_term, "same", ax.Bins(s=[1, 3, 6])),
    "two-halo": partial(halo_term, "different", ax.Bins(s=[3, 6, 12])),
    "transverse": satellites,
    # Without the signal of uniform lenses, its last error would be twice the scatter.
    "lensing": lambda rng, **how: ax.delta_sigma(
        uniform(rng, 10_000), haloes(rng), bins=BINS, window=BOX, **how
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this estimator takes the borders")
@pytest.mark.parametrize("case", CASES)
def test_the_jackknife_is_within_15_percent_of_the_scatter(case, rng):
    found = [ax.DataVector({"": CASES[case](rng, regions=27)}) for _ in range(400)]
    errors = np.sqrt(np.mean([np.diag(x.covariance) for x in found], axis=0))
    assert errors / np.std([x.values for x in found], axis=0) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("call", [ax.pair_velocities, partial(ax.correlate_values, normalize=True)])
def test_errors_that_the_borders_inflate_draw_a_warning(call, rng):
    how = {"bins": ax.Bins(s=[15, 25]), "period": SIDE, "regions": 27}
    call(uniform(rng, 500), **how)
    with pytest.warns(ax.XiWarning, match="errors are too large from s = 15"):
        call(uniform(rng, 20_000), **how)


def test_regions_below_the_separations_draw_a_warning(rng):
    with pytest.warns(ax.XiWarning, match="the regions are not independent"):
        ax.correlate_values(uniform(rng, 200), bins=ax.Bins(s=[80, 100]), period=SIDE, regions=27)
