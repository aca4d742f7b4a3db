"""Start-up, memory, size, threads, backends, jackknife regions, and the limit of the design."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import astropy.units as u
import numba
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
from workloads import ROWS, THREADS, best_of, count, sample

import astro_xi as ax
from astro_xi.physics.distances import DistanceSpline

SMALL_BOX = """
import numpy as np, astro_xi as ax
data = ax.Catalog.from_cartesian(np.random.default_rng(0).uniform(0, 250, (20_000, 3)))
ax.correlate(data, bins=ax.Bins(s=np.geomspace(0.1, 25, 16)), window=ax.PeriodicBox(250))
"""
SMALL_SURVEY = """
import numpy as np, astro_xi as ax
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
data, randoms = (
    ax.Catalog.from_sky(SkyCoord(*x[:2] * 20, unit="deg"), redshift=0.3 + x[2] / 9, weight=x[3])
    for x in np.random.default_rng(0).random((2, 4, 5000))
)
bins = ax.Bins(s=np.linspace(10, 50, 5) * ax.Mpc_h, mu=5)
ax.correlate(data, bins=bins, window=randoms, cosmology=Planck18)
"""


def _fresh_process(code, cache):
    command, environment = [sys.executable, "-c", code], os.environ | {"NUMBA_CACHE_DIR": cache}
    return best_of(lambda: subprocess.run(command, env=environment, check=True), 1)[0]


def startup():
    for name, code in {"box": SMALL_BOX, "survey": SMALL_SURVEY}.items():
        runs = []
        for _ in range(5):
            with tempfile.TemporaryDirectory() as cache:
                runs.append([_fresh_process(code, cache) for _ in range(2)])
        first, later = np.min(runs, axis=0)
        print(f"small {name}: {first:.2f} s if it must compile, and then {later:.2f} s")
    redshifts = np.random.default_rng(0).uniform(0, 3, 10**7)
    print(
        f"10^7 distances: {best_of(lambda: DistanceSpline(Planck18, u.Mpc, 3)(redshifts))[0]:.2f} s"
    )


def resident_bytes(field="VmRSS"):
    """Return this process's memory on Linux; the field VmHWM is its peak."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _measure_memory(kind, size, top):
    """Runs in a process of its own, whose peak is this count's."""
    rng, size = np.random.default_rng(0), int(float(size))
    bins = ax.Bins(s=np.geomspace(0.1, float(top), 16) * ax.Mpc_h)
    if kind == "box":
        positions = rng.uniform(0, 1000, (size, 3)) << ax.Mpc_h
    else:
        coords = SkyCoord(
            rng.uniform(0, 90, size) << u.deg, rng.uniform(0, 60, size) << u.deg, copy=False
        )
        redshift, weight = rng.uniform(0.3, 0.7, size), rng.random(size)

    def run(rows):
        if kind == "box":
            return ax.count_pairs(
                ax.Catalog.from_cartesian(positions[rows]), bins=bins, period=1000 * ax.Mpc_h
            )
        catalog = ax.Catalog.from_sky(coords[rows], redshift=redshift[rows], weight=weight[rows])
        return ax.count_pairs(catalog, bins=bins, cosmology=Planck18)

    run(slice(1000))
    before = resident_bytes()
    seconds, pairs = best_of(lambda: run(slice(None)), 1)
    per_point = (resident_bytes("VmHWM") - before) / size
    print(
        f"{kind}, {size:.0e} points, {pairs.counts.sum() / 2:.2g} pairs: "
        f"{seconds:.1f} s, {per_point:.0f} bytes per point"
    )


def memory():
    cases = [
        ("box", "4e5", 150),
        ("box", "4e6", 10),
        ("box", "4e6", 70),
        ("sky", "4e6", 20),
        ("box", "5e7", 10),
    ]
    for case in cases:
        subprocess.run([sys.executable, __file__, "--memory-of", *map(str, case)], check=True)


def size():
    for name in ("box-smu", "sky-smu", "sparse"):
        for scale in (1, 10):
            row = ROWS[name]
            seconds, counts = best_of(
                lambda row=row, scale=scale: count(row, sample(row.sample, scale)), 2
            )
            print(
                f"{name} x{scale}: {seconds:.2f} s, "
                f"{4e9 * seconds / counts.sum():.2f} ns per pair per core"
            )


def threads():
    for name in ("box-smu", "sky-smu", "eagle", "sparse"):
        row = ROWS[name]
        one, two = (
            best_of(lambda k=k, row=row: count(row, sample(row.sample), threads=k), 5)[0]
            for k in (1, 2)
        )
        print(f"{name}: two threads are {one / two:.2f} times faster than one")


def backends():
    for name in ("box-log", "box-smu", "sky-smu", "eagle", "sparse"):
        row, line = ROWS[name], f"{name:8}"
        for backend in ("kdtree", "balltree", "grid"):
            seconds, counts = best_of(
                lambda x=backend, row=row: count(row, sample(row.sample), backend=x)
            )
            np.testing.assert_allclose(counts, count(row, sample(row.sample)), rtol=1e-12)
            line += f"  {backend} {seconds:.2f} s"
        print(line)


def regions():
    box, sky, bins = sample("box"), sample("sky"), ROWS["box-smu"].bins
    coords = SkyCoord(sky.sky[0] * u.deg, sky.sky[1] * u.deg, distance=sky.sky[2])
    randoms = ax.Catalog.from_sky(coords, weight=sky.weights)
    survey = ax.Survey(
        ax.Footprint(np.arange(12 * 64**2) < 8000),
        ax.RedshiftDistribution([0.2, 0.3, 0.45], [1, 3]),
    )
    in_box = ax.Catalog.from_cartesian(box.positions)
    cases = {
        "periodic box": {"data": in_box, "window": ax.PeriodicBox(1000), "bins": bins},
        "sky with randoms": {"data": randoms[:80_000], "window": randoms[80_000:], "bins": bins},
        "open box": {"data": in_box[:80_000], "window": ax.Box([1000] * 3), "bins": bins},
        "survey": {
            "data": survey.draw_randoms(80_000, rng=1),
            "window": survey,
            "bins": ax.Bins(s=bins.s * ax.Mpc_h, mu=20),
            "cosmology": Planck18,
        },
    }
    for name, options in cases.items():
        calls = [partial(ax.correlate, **options, regions=k, threads=THREADS) for k in (None, 100)]
        plain, divided = np.min([[best_of(x, 1)[0] for x in calls] for _ in range(7)], axis=0)
        print(
            f"{name}: {plain:.2f} s, and with 100 regions {divided:.2f} s: "
            f"{divided / plain:.2f} times"
        )


@numba.njit
def _increment(indices, histogram, rounds):
    for _ in range(rounds):
        for index in indices:
            histogram[index] += 1


def limit():
    for bins in (600, 18_000):
        indices = np.random.default_rng(0).integers(0, bins, 4096).astype(np.uint32)
        seconds, _ = best_of(
            lambda x=indices, n=bins: _increment(x, np.zeros(n, np.int64), 100_000)
        )
        print(f"a bare histogram increment, {bins} bins: {1e9 * seconds / 4096e5:.2f} ns")


if __name__ == "__main__":
    parts = {x.__name__: x for x in (startup, memory, size, threads, backends, regions, limit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--memory-of", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.memory_of:
        _measure_memory(*options.memory_of)
    for name in () if options.memory_of else options.parts or parts:
        parts[name]()
