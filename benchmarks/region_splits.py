"""What the split of RR and DR among regions adds to the jackknife variance, and how it scales.

The points are unclustered. The reference is the same jackknife with counted randoms. Their own
noise drops out of the product of the differences from two independent sets.

    python region_splits.py [accuracy | scaling] [part of a case's name]
"""

import sys
import time
import tracemalloc

import astropy.units as u
import healpy
import numpy as np
from without_randoms import lowz
from workloads import COSMOLOGY

import astro_xi as ax

RATIO = 10
OPTIONS = {"cosmology": COSMOLOGY, "check": False, "progress": False}
IN_S = ax.Bins(s=np.linspace(0, 150, 16) * ax.Mpc_h)
CAP = ax.Footprint.from_circles([0, 0], 32)
BOX = ax.Box([1000] * 3 * ax.Mpc_h)


def draw(window, size, rng):
    if isinstance(window, ax.Box):
        return ax.Catalog.from_cartesian(rng.random((size, 3)) * window.size)
    return window.draw_randoms(size, rng=rng)


def with_holes():
    """Return a disc of 4 degrees that lacks a tenth of its pixels."""
    disc, values = healpy.query_disc(1024, [1, 0, 0], np.radians(4)), np.zeros(12 * 1024**2, "f4")
    values[disc] = np.random.default_rng(0).random(len(disc)) > 0.1
    return ax.Footprint(values)


def added(split, counted):
    """Return the added variance in each bin, over the Poisson variance."""
    first, second = (x - x.mean(axis=0) for x in (split.samples - y.samples for y in counted))
    variance = (len(first) - 1) * np.mean(first * second, axis=0)
    return variance / np.diag(split.with_poisson_errors().covariance)


def accuracy(wanted):
    survey, to_zero = lowz()[1], ax.Survey(CAP, ax.RedshiftDistribution([0, 0.2], [1]))
    in_theta = ax.Bins(theta=np.linspace(0, 8, 10) * u.deg)
    cases = {
        "80,000 in LOWZ": (survey, 80_000, IN_S, 100),
        "600,000 in LOWZ": (survey, 600_000, IN_S, 100),
        "80,000 in an open box": (BOX, 80_000, IN_S, 64),
        "20,000 in a cap, theta": (CAP, 20_000, in_theta, 50),
        "40,000 among holes": (with_holes(), 40_000, ax.Bins(theta=in_theta.theta / 8), 50),
        "20,000 in a cap, down to z = 0": (to_zero, 20_000, IN_S, 50),
    }
    for name, (window, size, bins, regions) in cases.items():
        if wanted not in name:
            continue
        rng = np.random.default_rng(1)
        data, options = draw(window, size, rng), OPTIONS | {"bins": bins}
        split = ax.correlate(data, window=window, regions=regions, **options)
        options |= {"method": ax.get_method("randoms", split=RATIO), "regions": split.regions}
        counted = [
            ax.correlate(data, window=draw(window, RATIO * size, rng), **options) for _ in range(2)
        ]
        ((axis, edges),) = bins.edges.items()
        wide = ax.Bins(**{axis: edges[:: len(edges) // 3]})
        found, in_wide = (
            added(split, counted),
            added(split.rebin(wide), [x.rebin(wide) for x in counted]),
        )
        print(
            f"{name}: median {np.median(found):.2f}, worst {found.max():.2f}, "
            f"worst of three wide bins {in_wide.max():.2f}",
            flush=True,
        )


def scaling(wanted):
    """The regions stay wider than the separations, as a jackknife needs."""
    shell = ax.Survey(CAP, ax.RedshiftDistribution([0.4, 0.5], [1]))
    windows = {"periodic box": ax.PeriodicBox(BOX.size), "open box": BOX, "survey": shell}
    for name, window in ((k, x) for k, x in windows.items() if wanted in k):
        data = draw(shell if window is shell else BOX, 100_000, np.random.default_rng(1))
        bins = ax.Bins(s=np.linspace(0, 12 if window is shell else 40, 9) * ax.Mpc_h)
        options = OPTIONS | {"window": window, "bins": bins}
        ax.correlate(data, regions=8, **options)  # compiles
        for regions in (125, 1000, 3375, 9261):
            start = time.process_time()
            ax.correlate(data, regions=regions, **options)
            seconds = time.process_time() - start
            tracemalloc.start()
            ax.correlate(data, regions=regions, **options)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{name}, {regions} regions: {seconds:.1f} s, {peak / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    for run in (accuracy, scaling):
        if sys.argv[1:2] in ([], [run.__name__]):
            run("".join(sys.argv[2:]))
