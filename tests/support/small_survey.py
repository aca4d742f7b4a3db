"""A small measurement with randoms, for tests of what is done with results."""

from astropy.cosmology import Planck18

import astro_xi as ax
from support.helpers import cap_survey

DATA, RANDOMS = (cap_survey().draw_randoms(size, rng=size) for size in (1000, 3000))
BINS = ax.Bins(s=[20, 40, 60] * ax.Mpc_h, mu=2)


def measure(data=DATA, **options):
    return ax.correlate(data, **{"bins": BINS, "window": RANDOMS, "cosmology": Planck18} | options)
