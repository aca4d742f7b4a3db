"""Ways to make a sample not fit its window, each tuned to shift xi by a given amount."""

from functools import cache

import numpy as np
from check_cases import as_directions, cone, in_cone, on_the_sky
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import astro_xi as ax

OBJECTS = 20_000
SURVEY = (30, 0.3, 0.5)


def _sky(catalog):
    ra, dec = catalog.angles().T
    return (ra + 180) % 360 - 180, dec, catalog.redshift


# What each multiplies the density by, given the coordinates and a strength from 0 to 1.
IN_SURVEY = {
    "cut in redshift": lambda ra, dec, z, a: z < 0.5 - 0.2 * a,
    "cut in RA": lambda ra, dec, z, a: ra < 30 - 60 * a,
    "missing stripe": lambda ra, dec, z, a: np.abs(dec - 5) > 20 * a,
    "missing patch": lambda ra, dec, z, a: np.hypot(ra - 8, dec + 10) > 30 * a,
    "unequal fields": lambda ra, dec, z, a: 1 - a * (ra > 8),
    "tilted n(z)": lambda ra, dec, z, a: np.exp(-30 * a * (z - 0.3)),
    "wiggles in n(z)": lambda ra, dec, z, a: 1 + a * np.sin(100 * z),
    "weight by redshift": lambda ra, dec, z, a: (
        1 / (1 + 9 * a * np.exp(-(((z - 0.4) / 0.06) ** 2)))
    ),
    "weight by Dec": lambda ra, dec, z, a: np.exp(a * dec / 10),
    "weight by tile": lambda ra, dec, z, a: 1 + a * np.sign(np.sin(ra / 2) * np.sin(dec / 2)),
}
IN_BOX = {
    "missing slab": lambda x, y, z, a: np.abs(y - 0.5) > a / 3,
    "weight by x": lambda x, y, z, a: np.exp(-3 * a * x),
    "missing corner": lambda x, y, z, a: np.maximum(np.maximum(x, y), z) > 0.8 * a,
}
# The density over the whole sky, given a unit vector whose z is towards the pole of the shape.
ON_SKY = {
    "no band, +-10 deg": lambda x, y, z: np.abs(z) > 0.174,
    "no band, +-5 deg": lambda x, y, z: np.abs(z) > 0.087,
    "no cap, 20 deg": lambda x, y, z: z < 0.94,
    "no box, 30 x 90 deg": lambda x, y, z: (np.abs(z) > 0.26) | (x < 0.7),
    "no wavy band": lambda x, y, z: np.abs(z - 0.4 * np.sin(3 * np.arctan2(y, x))) > 0.2,
    "six holes, 18 deg": lambda x, y, z: np.abs([x, y, z]).max(axis=0) < 0.95,
    "half a band, +-20 deg": lambda x, y, z: 1 - 0.5 * (np.abs(z) < 0.342),
    "bulge of 3 times": lambda x, y, z: (1 + 2 * (z > 0.9)) / 3,
}


def shaped(name, process, size, rng):
    """Return directions with this shape, turned at random."""
    vectors = on_the_sky(rng.permutation(process(rng)))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    turned = Rotation.random(rng=rng).apply(vectors)
    return as_directions(vectors[rng.random(len(vectors)) < ON_SKY[name](*turned.T)][:size])


@cache
def _randoms():
    return cone(*SURVEY).draw_randoms(200_000, rng=2)


@cache
def _strength(name, shift):
    """In a uniform window, a factor adds its relative variance to xi on small scales."""
    factor = (IN_SURVEY | IN_BOX)[name]
    points = _sky(_randoms()) if name in IN_SURVEY else np.random.default_rng(2).random((3, 10**5))

    def excess(strength):
        values = 1.0 * factor(*points, strength)
        return values.var() / values.mean() ** 2 - shift

    return brentq(excess, 0, 0.9)


def _spoiled(catalog, factors, name, rng):
    if name.startswith("weight"):
        return catalog[:OBJECTS], factors[:OBJECTS]
    return catalog[rng.random(len(factors)) * factors.max() < factors][:OBJECTS], None


def mismatched(name, process, shift, rng):
    """Return up to 20,000 objects of a process, and a window that they do not fit."""
    points = rng.permutation(process(rng))
    if name in IN_BOX:
        factors = 1.0 * IN_BOX[name](*points.T, _strength(name, shift))
        points, weights = _spoiled(points, factors, name, rng)
        return ax.Catalog.from_cartesian(points, weight=weights), ax.PeriodicBox(1)
    data = in_cone(points, survey := cone(*SURVEY))
    factors = 1.0 * IN_SURVEY[name](*_sky(data), _strength(name, shift))
    data, weights = _spoiled(data, factors, name, rng)
    data = ax.Catalog.from_sky(data.coords, redshift=data.redshift, weight=weights)
    return data, _randoms() if rng.random() < 0.5 else survey
