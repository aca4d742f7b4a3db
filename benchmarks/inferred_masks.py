"""The bias of Footprint.infer: clustered mocks, in their true mask and in the inferred one."""

import warnings
from itertools import product

import astropy.units as u
import numpy as np
from workloads import COSMOLOGY

import astro_xi as ax

MOCKS = 6
Z = np.linspace(0.03, 0.11, 17)
REDSHIFTS = ax.RedshiftDistribution(Z, np.diff(COSMOLOGY.comoving_volume(Z).value))
VOLUME_PER_DEG2 = np.ptp(COSMOLOGY.comoving_volume(Z).value) * COSMOLOGY.h**3 / 41253
BINS = ax.Bins(rp=[0.5, 2, 8] * ax.Mpc_h, pi=np.linspace(0, 40, 5) * ax.Mpc_h)
CLUSTERS = {"groups": (5, 1.0), "clusters": (40, 3.0)}  # members, and their spread in Mpc/h


def masks():
    field = ax.Footprint.from_rectangle([140, 190], [0, 40])
    stars = field.draw_randoms(3000, rng=0)
    fields = [(ra, dec) for ra in range(140, 190, 8) for dec in range(0, 40, 8)]
    return {
        "one field": field,
        "wide holes": field.without(ax.Footprint.from_circles(stars[:20], 1.5 * u.deg)),
        "35 fields": ax.Footprint.from_circles(fields, 3 * u.deg),
        "small holes": field.without(ax.Footprint.from_circles(stars, 4.7 * u.arcmin)),
    }


def wp(data, footprint):
    options = {"bins": BINS, "cosmology": COSMOLOGY, "check": False}
    return ax.correlate(data, window=ax.Survey(footprint, REDSHIFTS), **options).projected()


def bias(mask, process):
    """Return the relative errors of the area and of wp in each mock, and the number of warnings."""
    errors, warned = [], 0
    for seed in range(MOCKS):
        data = process.draw(ax.Survey(mask, REDSHIFTS), cosmology=COSMOLOGY, rng=seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ax.XiWarning)
            inferred = ax.Footprint.infer(data)
        found, true = (wp(data, x)["wp"].value for x in (inferred, mask))
        errors.append([float(inferred.area / mask.area) - 1, *(found / true - 1)])
        warned += len(caught)
    return np.array(errors), warned


def mocks():
    print(f"errors in %, mean (scatter) of {MOCKS} mocks: area; wp at 0.5-2 and 2-8 Mpc/h; warned")
    for (name, mask), density, kind in product(masks().items(), (2, 16), CLUSTERS):
        members, sigma = CLUSTERS[kind]
        process = ax.mocks.Thomas(density / VOLUME_PER_DEG2, members, sigma * ax.Mpc_h)
        errors, warned = bias(mask, process)
        cells = (f"{100 * x.mean():+5.1f} ({100 * x.std(ddof=1):.1f})" for x in errors.T)
        print(f"{name:12}{density:3} per deg2 in {kind:9}", *cells, warned, flush=True)


if __name__ == "__main__":
    mocks()
