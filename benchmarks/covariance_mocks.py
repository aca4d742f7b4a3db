"""Lognormal mocks in awkward windows, for analytic_covariance.py. Their xi is kept in a folder."""

import warnings
from functools import cache
from pathlib import Path

import astropy.units as u
import healpy
import numpy as np
from workloads import COSMOLOGY

import astro_xi as ax

MOCKS, H = 600, ax.Mpc_h
_RA, _DEC = healpy.pix2ang(256, np.arange(12 * 256**2), lonlat=True)
_CONE = (_RA < 40) & (np.abs(_DEC) < 20)
_HOLES = healpy.ud_grade(np.random.default_rng(0).random(12 * 128**2), 256) < 0.3
MASKS = {
    "cone": ax.Footprint(_CONE),
    "holes": ax.Footprint(_CONE & ~_HOLES),  # 30% of the area, in pixels of half a degree
    "gaps": ax.Footprint(_CONE & (_RA % 10 < 7) & (_DEC % 10 < 7)),  # 16 fields
    "stripes": ax.Footprint(_CONE & (np.abs(np.abs(_DEC) - 6) < 1.5)),  # two, 3 degrees wide
}
_Z = np.linspace(0.2, 0.4, 21)
_DENSITY = np.exp(-(((_Z[1:] - 0.28) / 0.12) ** 2))
REDSHIFTS = ax.RedshiftDistribution(_Z, _DENSITY * np.diff(COSMOLOGY.comoving_volume(_Z).value))
SURVEYS = {name: ax.Survey(mask, REDSHIFTS) for name, mask in MASKS.items()}
BINS = ax.Bins(s=np.linspace(20, 140, 13) * H, mu=30)
ANGLES = ax.Bins(theta=np.geomspace(0.1, 6, 13) * u.deg)


def power(k):
    """A spectrum with the shape, size and acoustic wiggles of that of luminous red galaxies."""
    wiggles = 1 + 0.5 * np.sin(104 * k) * k / (k + 0.3) * np.exp(-((7 * k) ** 1.4)) * 1.5
    return 1.6e5 * (k / 0.02) / (1 + (k / 0.022) ** 1.3) ** 2 * np.exp(-((3 * k) ** 2)) * wiggles


GALAXIES = ax.mocks.Lognormal(2e-4 / H**3, power, growth_rate=0.35, cell_size=8 * H)
SKY = ax.mocks.Lognormal(
    15 / u.deg**2, lambda ell: 4e-4 / (1 + ell / 30) ** 1.4 / 4, cell_size=0.23 * u.deg
)


@cache
def _whole(seed, on_sky):
    if on_sky:
        return SKY.draw(MASKS["cone"], rng=seed)
    return GALAXIES.draw(SURVEYS["cone"], cosmology=COSMOLOGY, rng=seed)


def measure(name, seed, *, on_sky, **options):
    """But for the cone, each mock gets four randoms an object, so that their noise is tested."""
    data, window = _whole(seed, on_sky), SURVEYS[name]
    data, method = data[MASKS[name].contains(data)], ax.get_method("factorized", samples=1 << 17)
    if name != "cone":
        window = window.draw_randoms(4 * len(data), rng=[1, seed])
        method = ax.get_method("randoms", split=4)
    options = {"bins": ANGLES if on_sky else BINS, "method": method, "check": False} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ax.XiWarning)
        return ax.correlate(data, window=window, cosmology=COSMOLOGY, progress=False, **options)


def measured_xi(folder, *, on_sky):
    """Return by window the xi of every mock."""
    path = Path(folder) / f"{'sky' if on_sky else 'survey'}.npz"
    if not path.exists():
        found = {name: [] for name in MASKS}
        for seed in range(MOCKS):
            for name, values in found.items():
                values.append(measure(name, seed, on_sky=on_sky).xi)
            _whole.cache_clear()
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **found)
    return dict(np.load(path))


PAIRS = "one field", "two fields", "a subsample", "two masks"
_WIDE_ANGLES = ax.Bins(theta=np.geomspace(0.1, 4, 9) * u.deg)
_SIDES = {"a": ax.Footprint(_CONE & (_RA < 28)), "b": ax.Footprint(_CONE & (_RA > 12))}


def measure_pair(name, seed, **options):
    """Return w(theta) of two samples and their cross. Two masks come with counted randoms."""
    first, window = _whole(seed, True), MASKS["cone"]
    third = np.random.default_rng([2, seed]).integers(3, size=len(first))
    samples = {"a": first[third > 0], "b": first[third == 0]}
    method = ax.get_method("factorized", samples=1 << 15)
    if name == "two fields":  # as in neighbouring redshift bins, half of b's structure is its own
        second = _whole(MOCKS + seed, True)
        samples["b"] = ax.Catalog.concatenate([samples["b"], second[::3]])
    elif name == "a subsample":
        samples["a"] = first
    elif name == "two masks":
        samples = {k: x[_SIDES[k].contains(x)] for k, x in samples.items()}
        rng, method = np.random.default_rng([1, seed]), "randoms"
        window = {
            k: ax.Survey(x).draw_randoms(2 * len(samples[k]), rng=rng) for k, x in _SIDES.items()
        }
    options |= {"bins": _WIDE_ANGLES, "method": method, "check": False, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ax.XiWarning)
        return ax.correlate_all(samples, window=window, **options)


def measured_pairs(folder):
    """Return by case the data vector of every mock."""
    path = Path(folder) / "pairs.npz"
    if not path.exists():
        found = {name: [] for name in PAIRS}
        for seed in range(MOCKS):
            for name, values in found.items():
                values.append(measure_pair(name, seed).values)
            _whole.cache_clear()
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **found)
    return dict(np.load(path))
