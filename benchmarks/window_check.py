"""The check of data against their window: its false alarms, what it finds, and what it costs.

Run: python benchmarks/window_check.py [alarms] [public] [power] [shapes] [cost]
"""

import sys
from collections import Counter
from itertools import product

import astropy.units as u
import numpy as np
from check_cases import ALL_SKY, COSMOLOGY, PROCESSES, SHAPES, cone, disc, thomas
from mismatches import IN_BOX, IN_SURVEY, ON_SKY, mismatched, shaped
from workloads import THREADS, best_of

import astro_xi as ax
from astro_xi.pipeline import preparing
from astro_xi.prepared import prepared_by_content

SEED = 2718  # not one of those with which the check's constants were set


def fits(data, window):
    return ax.check(data, window, cosmology=COSMOLOGY)


def alarms(repeats=6):
    rng, tried, warned = np.random.default_rng(SEED), Counter(), Counter()
    for shape, size, process in product(SHAPES, (2_000, 20_000, 100_000), PROCESSES):
        for _ in range(repeats):
            data, window = SHAPES[shape](PROCESSES[process](size)(rng))
            if len(data) >= 100:
                tried[process] += 1
                warned[process] += not fits(data, window)
    for process, count in tried.items():
        print(f"{process:24} {warned[process]} of {count} mocks draw a warning")
    print(f"{'all':24} {warned.total()} of {tried.total()}")


def _2dflens(**reading):
    files = map(ax.datasets.fetch, ("2dflens", "2dflens_randoms"))
    return [ax.Catalog.read(x, **reading) for x in files]


def _tiled(objects):
    survey = ax.mocks.TiledSurvey()
    tables = survey.draw(objects, rng=1), survey.draw(5 * objects, rng=2)
    return [ax.Catalog.from_table(x, weight="WEIGHT * WEIGHT_FKP") for x in tables]


def public():
    rng = np.random.default_rng(SEED)
    eagle = ax.datasets.load("eagle").positions.value
    overhanging = eagle + [0, 0, 3] * rng.normal(size=eagle.shape)
    cases = {
        "2dFLenS": _2dflens(weight="wei"),
        "2dFLenS, unweighted": _2dflens(weight=1),
        "2dFLenS, angles": _2dflens(weight="wei", columns={"redshift": None}),
        "2dFLenS, z < 0.43": _2dflens(weight="wei", select="redshift < 0.43"),
        "2dFLenS, z > 0.43": _2dflens(weight="wei", select="redshift > 0.43"),
        "2dFLenS, 0.4 < z < 0.6": _2dflens(weight="wei", select="0.4 < redshift < 0.6"),
        "tiled survey, 20,000": _tiled(20_000),
        "tiled survey, 200,000": _tiled(200_000),
    }
    for name, points in {
        "EAGLE": eagle,
        "EAGLE, centred on 0": eagle - 25,
        "EAGLE, 300 objects": rng.choice(eagle, 300, replace=False),
        "EAGLE, overhanging": overhanging,
    }.items():
        cases[name] = ax.Catalog.from_cartesian(points), ax.PeriodicBox(50)
    for name, case in cases.items():
        print(f"{name:24} {fits(*case)}")


def power(repeats=20):
    """The survey holds a fifth of the cube."""
    columns = [
        ("unclustered", 0.03),
        ("groups of 5", 0.03),
        ("lognormal, 1000 Mpc/h", 0.03),
        ("lognormal, 300 Mpc/h", 0.03),
        ("lognormal, 300 Mpc/h", 0.2),
    ]
    print(f"Of {repeats} samples with a shift in xi, those found (and the median stated shift)")
    for row in zip(*columns, strict=True):
        print(" " * 20, *(f"{word:>22}" for word in row))
    for name in IN_SURVEY | IN_BOX:
        rng, cells = np.random.default_rng(SEED), []
        for process, shift in columns:
            draw = PROCESSES[process](110_000 if name in IN_SURVEY else 22_000)
            offsets = [fits(*mismatched(name, draw, shift, rng)).offset for _ in range(repeats)]
            found = [x for x in offsets if x]
            cells.append(f"{len(found)} ({np.median(found):.3f})" if found else "0")
        print(f"{name:20}", *(f"{cell:>22}" for cell in cells), flush=True)


def shapes(repeats=20):
    """The whole sky, without redshifts."""
    processes = "unclustered", "lognormal, 1000 Mpc/h", "lognormal, 300 Mpc/h"
    columns = list(product((1500, 20_000), processes))
    print(f"Of {repeats} samples, those found:", *columns, sep="\n  ")
    for name in ON_SKY:
        rng, cells = np.random.default_rng(SEED), []
        for size, process in columns:
            samples = (
                shaped(name, PROCESSES[process](6 * size), size, rng) for _ in range(repeats)
            )
            cells.append(sum(not fits(x, ALL_SKY) for x in samples))
        print(f"{name:24}", *(f"{cell:>4}" for cell in cells), flush=True)


def _timed_calls():
    rng, smu = np.random.default_rng(SEED), ax.Bins(s=np.linspace(5, 150, 30) * ax.Mpc_h, mu=10)
    galaxies, randoms = _2dflens(weight="wei")
    survey = ax.Survey(disc(180, 30, 40), cone(30, 0.4, 0.7).redshifts)
    theta = ax.Bins(theta=np.geomspace(0.01, 3, 21) * u.deg)
    yield "2dFLenS, randoms", galaxies, randoms, smu
    yield "2dFLenS, w(theta)", galaxies, randoms, theta
    yield "tiled survey, 200,000", *_tiled(200_000), smu
    yield "Survey, 200,000", survey.draw_randoms(200_000, rng=rng), survey, smu
    for size, side, edges in (
        (400_000, 1000, np.linspace(0, 150, 31)),
        (150_000, 250, np.geomspace(0.1, 25, 16)),
        (20_000, 250, np.geomspace(0.1, 25, 16)),
    ):
        data = ax.Catalog.from_cartesian(side * thomas(size, size // 4, 0.5 / side)(rng))
        yield f"box, {size:,} to {edges[-1]:g}", data, ax.PeriodicBox(side), ax.Bins(s=edges)


def cost():
    """The check is timed inside the call, since it is less than the call's own scatter."""
    check, spent = preparing.check_tracers, []
    preparing.check_tracers = lambda *given: spent.append(best_of(lambda: check(*given), 1)[0])
    for name, data, window, bins in _timed_calls():
        options = {"window": window, "bins": bins, "cosmology": COSMOLOGY, "threads": THREADS}

        def call(*, anew, data=data, options=options):
            if anew:
                prepared_by_content.cache_clear()
                vars(options["window"]).pop("_prepared", None)
            ax.correlate(data, **options)

        cells = []
        for anew in (True, False):
            spent.clear()
            whole, _ = best_of(lambda anew=anew, call=call: call(anew=anew))
            cells.append(f"{1e3 * min(spent):5.1f} ms, {min(spent) / whole:5.1%}")
        print(f"{name:24} call {whole:7.3f} s; check: first {cells[0]}; later {cells[1]}")


if __name__ == "__main__":
    parts = {"alarms": alarms, "public": public, "power": power, "shapes": shapes, "cost": cost}
    for part in sys.argv[1:] or parts:
        parts[part]()
