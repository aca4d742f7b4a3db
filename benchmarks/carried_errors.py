"""The jackknife of all that docs/values.rst describes, over the scatter of mocks.

python benchmarks/carried_errors.py [box] [dense] [sky]

An entry is the lowest and the highest ratio among the bins, and how many of the mocks warned.
"""

import sys
import warnings
from collections import defaultdict
from functools import partial

import astropy.units as u
import healpy
import numpy as np
from astropy.coordinates import SkyCoord
from scipy.ndimage import gaussian_filter, map_coordinates
from workloads import COSMOLOGY

import astro_xi as ax

MOCKS, WITH_REGIONS = 600, 100
CELL = 6.25
BINS = ax.Bins(s=[1, 2, 4, 8, 14, 20])
cartesian = ax.Catalog.from_cartesian


def field_at(rng, x, side):
    """A Gaussian field of unit variance, smoothed over a cell."""
    grid = gaussian_filter(rng.normal(size=(round(side / CELL),) * 3), 1, mode="wrap") / 0.15
    return map_coordinates(grid, x.T / CELL, order=1, mode="grid-wrap")


def in_box(side, rng, members):
    """20,000 galaxies in haloes with so many on average; or unclustered, for None."""
    count, box = rng.poisson(20_000 / (members or 1)), ax.PeriodicBox(side)
    centres, richness = rng.uniform(0, side, (count, 3)), rng.poisson(members or 0, count)
    ids = np.repeat(np.arange(count), richness if members else 1)
    offsets = rng.normal(0, 1.5, (len(ids), 3))
    x, w = (centres[ids] + offsets) % side, rng.uniform(0.5, 1.5, len(ids))
    noise, field = rng.normal(size=len(x)), field_at(rng, x, side)
    marks = np.exp(0.3 * (noise + rng.normal(size=count)[ids]))
    moving = rng.normal(0, 200, x.shape) + rng.normal(0, 200, centres.shape)[ids] - 50 * offsets
    galaxies = partial(cartesian, x, weight=w, velocity=moving, group=ids + 1)
    plain, how = galaxies(), {"bins": BINS, "period": side}
    hosts = np.repeat(np.arange(count), 5)
    matter = centres[hosts] + rng.normal(0, 1.5, (len(hosts), 3))
    matter = cartesian(np.concatenate([matter % side, rng.uniform(0, side, (30_000, 3))]))
    rppi = how | {"bins": ax.Bins(rp=BINS.s, pi=[0, 20])}
    lensing = partial(ax.delta_sigma, plain, matter, bins=BINS, window=box)
    halves = plain[::2], galaxies(value=field + noise)[1::2]
    calls = {
        "values of pure noise": partial(ax.correlate_values, galaxies(value=noise), **how),
        "a field with itself": partial(ax.correlate_values, galaxies(value=field + noise), **how),
        "a field around objects": partial(ax.correlate_values, *halves, **how),
        "marks": partial(ax.correlate_values, galaxies(value=marks), **how),
        "marks, normalised": partial(
            ax.correlate_values, galaxies(value=marks), normalize=True, **how
        ),
        "radial velocities": partial(ax.pair_velocities, plain, **how),
        "velocities along the line of sight": partial(ax.pair_velocities, plain, **rppi),
        "lensing, in columns": lambda regions: lensing(regions=regions and 25),
        "lensing, in sub-boxes": lensing,
    }
    for name, groups in {"one-halo": "same", "two-halo": "different"}.items() if members else ():
        bins = BINS if groups == "different" else ax.Bins(s=BINS.s[:4])
        rule = ax.PairRule(groups=groups)
        calls[name] = partial(ax.correlate, plain, bins=bins, window=box, pairs=rule, check=False)
    return calls


def directions(rng, size):
    """Uniform in 40 by 40 degrees."""
    sine = np.sin(np.radians(20))
    return np.column_stack(
        [rng.uniform(0, 40, size), np.degrees(np.arcsin(rng.uniform(-sine, sine, size)))]
    )


def sky(places, **columns):
    return ax.Catalog.from_sky(SkyCoord(*places.T, unit="deg"), **columns)


def smooth_map(rng):
    values = healpy.smoothing(rng.normal(size=12 * 128**2), sigma=np.radians(0.4), iter=0)
    ra, dec = healpy.pix2ang(128, np.arange(len(values)), lonlat=True)
    return ax.Catalog.from_map(values, (ra < 40) & (np.abs(dec) < 20))


FIXED = np.random.default_rng(0)
SEEING = smooth_map(FIXED)
PATCHES = ax.make_regions(sky(directions(FIXED, 50_000)), 30)


def on_sky(rng, members):
    """5,000 clusters with so many satellites each on average, among 60,000 other galaxies."""
    centres, randoms, others = (directions(rng, rng.poisson(n)) for n in (5000, 50_000, 60_000))
    z, random_z = (rng.uniform(0.1, 0.5, len(x)) for x in (centres, randoms))
    ids = np.repeat(np.arange(len(z)), rng.poisson(members or 0, len(z)))
    sizes = np.degrees(1 / COSMOLOGY.angular_diameter_distance(z).value)
    satellites = centres[ids] + rng.normal(size=(len(ids), 2)) * sizes[ids, None]
    satellites = satellites[(np.abs(satellites - [20, 0]) < 20).all(axis=1)]
    clusters, galaxies = sky(centres, redshift=z), sky(np.concatenate([others, satellites]))
    known, bins = (
        sky(randoms, redshift=random_z),
        ax.Bins(transverse=[0.3, 1, 3, 6, 10] * u.Mpc, physical=True),
    )
    cross = partial(ax.correlate, clusters, galaxies, bins=bins, cosmology=COSMOLOGY, check=False)
    around = partial(ax.correlate_values, bins=ax.Bins(theta=[0, 0.5, 1, 1.5, 2] * u.deg))

    def beyond_chance(regions):
        parts = {
            k: around(x, SEEING, regions=regions)
            for k, x in (("data", clusters), ("randoms", known))
        }
        return ax.DataVector(parts).derive(lambda x: x["data"] - x["randoms"])

    unknown = sky(directions(rng, 200_000))
    return {
        "transverse, second window unknown": partial(cross, window=known, window2=ax.UNKNOWN),
        "transverse, first window unknown": partial(cross, window=ax.UNKNOWN, window2=unknown),
        "a map around objects": partial(around, clusters, smooth_map(rng)),
        "a fixed map, less the same around randoms": beyond_chance,
    }


def calibrate(draw, members, regions):
    values, variances, warned = defaultdict(list), defaultdict(list), defaultdict(int)
    for seed in range(MOCKS):
        for name, call in draw(np.random.default_rng(seed), members).items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = call(regions=regions if seed < WITH_REGIONS else None)
            vector = found if isinstance(found, ax.DataVector) else ax.DataVector({"": found})
            values[name].append(vector.values)
            warned[name] += bool(caught)
            if seed < WITH_REGIONS:
                variances[name].append(np.diag(vector.covariance))
    for name, found in values.items():
        ratios = np.sqrt(np.mean(variances[name], axis=0)) / np.std(found, axis=0, ddof=1)
        line = f"{name:<44}{members or '-':>3}  {ratios.min():.2f}-{ratios.max():.2f}"
        print(line, f"{warned[name]:4} warned  ", ratios.round(2), flush=True)


if __name__ == "__main__":
    boxes = [(name, partial(in_box, side), 27) for name, side in (("box", 400), ("dense", 200))]
    for part, draw, regions in (*boxes, ("sky", on_sky, PATCHES)):
        if part in sys.argv or len(sys.argv) == 1:
            for members in (None, 5):
                calibrate(draw, members, regions)
