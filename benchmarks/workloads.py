"""The catalogues and bins that the benchmarks share."""

import time
from functools import cache
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM

import astro_xi as ax

THREADS = 2
COSMOLOGY = FlatLambdaCDM(70, 0.3)


def best_of(function, repeats=3):
    """Return the shortest time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def tiled_catalog(survey, size, seed):
    return ax.Catalog.from_table(survey.draw(size, rng=seed), weight="WEIGHT * WEIGHT_FKP")


def shot_noise(data, bins):
    """Return the error of xi for unclustered data, from the sums of w1 w2 and of its square."""
    options = {"bins": bins, "cosmology": COSMOLOGY, "progress": False}
    pairs = squares = ax.count_pairs(data, **options).counts
    if data.weight is not None:
        squared = ax.Catalog.from_sky(data.coords, redshift=data.redshift, weight=data.weight**2)
        squares = ax.count_pairs(squared, **options).counts
    with np.errstate(invalid="ignore"):  # in empty bins
        return np.sqrt(2 * squares) / pairs


class Sample(NamedTuple):
    positions: np.ndarray
    period: float | None = None
    weights: np.ndarray | None = None
    sky: tuple | None = None  # ra and dec in degrees, and distance


@cache
def sample(name, scale=1):
    """``scale`` multiplies the number of points and the volume alike."""
    rng, stretch = np.random.default_rng(1), scale ** (1 / 3)
    if name == "eagle":
        return Sample(np.array(ax.datasets.load("eagle").positions.value), 50.0)
    size = int(scale * (4_000_000 if name == "sparse" else 400_000))
    if name != "sky":
        return Sample(rng.uniform(0, 1000 * stretch, (size, 3)), 1000 * stretch)
    ra = rng.uniform(0, 60, size)
    dec = np.degrees(np.arcsin(rng.uniform(0, np.sin(np.radians(40)), size)))
    distance = stretch * np.cbrt(rng.uniform(1200**3, 1750**3, size))
    positions = SkyCoord(ra, dec, unit="deg").cartesian.xyz.value.T * distance[:, None]
    return Sample(positions, None, rng.uniform(0.5, 1.5, size), (ra, dec, distance))


class Row(NamedTuple):
    """The floors say how many times faster than a peer the count must be."""

    sample: str
    title: str
    bins: ax.Bins
    corrfunc_floor: float
    fcfc_floors: tuple[float, float] | None  # with AVX-512 and with AVX2


def _linear(count):
    return np.linspace(0, 150, count + 1)


ROWS = {
    "box-s": Row("box", "30 linear s", ax.Bins(s=_linear(30)), 5, (6, 3)),
    "box-log": Row("box", "30 log s", ax.Bins(s=np.geomspace(0.1, 150, 31)), 2, (8, 5)),
    "box-smu": Row("box", "(s, mu) 30 x 20", ax.Bins(s=_linear(30), mu=20), 5, (5.5, 3)),
    "box-smu-fine": Row("box", "(s, mu) 150 x 120", ax.Bins(s=_linear(150), mu=120), 15, (5.5, 3)),
    "box-rppi": Row(
        "box", "(rp, pi) 30 x 150", ax.Bins(rp=_linear(30), pi=_linear(150)), 6, (5.5, 3)
    ),
    "sky-smu": Row("sky", "(s, mu) 30 x 20", ax.Bins(s=_linear(30), mu=20), 4.5, (4.5, 2.5)),
    "sky-smu-fine": Row(
        "sky", "(s, mu) 150 x 120", ax.Bins(s=_linear(150), mu=120), 10, (4.5, 2.5)
    ),
    "sky-theta": Row(
        "sky", "20 log theta", ax.Bins(theta=np.geomspace(0.01, 3, 21) * u.deg), 1.5, None
    ),
    "eagle": Row("eagle", "15 log s", ax.Bins(s=np.geomspace(0.01, 5, 16)), 1.5, (10, 5)),
    "sparse": Row("sparse", "15 log s", ax.Bins(s=np.geomspace(0.1, 10, 16)), 1.2, (10, 5)),
}


def count(row, points, **options):
    """The whole public call, from bare arrays: validation, conversion, tree and count."""
    if points.sky is None:
        catalog = ax.Catalog.from_cartesian(points.positions)
    else:
        ra, dec, distance = points.sky
        coords = SkyCoord(ra * u.deg, dec * u.deg, distance=distance)
        catalog = ax.Catalog.from_sky(coords, weight=points.weights)
    options = {"threads": THREADS, "progress": False} | options
    return ax.count_pairs(catalog, bins=row.bins, period=points.period, **options).counts
