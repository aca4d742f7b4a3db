"""What a first call and a further mock cost, in counts of their DD, and how well they agree.

python many_mocks.py [part of a row's name]
"""

import resource
import sys
from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import healpy
import numpy as np
from mask_accuracy import starry_des
from tiled_survey import BINNINGS, chi_squared, linear
from workloads import COSMOLOGY, THREADS, best_of, shot_noise, tiled_catalog

import astro_xi as ax

OPTIONS = {"cosmology": COSMOLOGY, "threads": THREADS, "progress": False}


class Row(NamedTuple):
    """``window()`` gives a window that no call has seen, and ``draw(seed)`` a mock."""

    window: Callable
    draw: Callable
    options: dict
    floors: tuple[float | None, float | None]  # of the first call, and of a further mock


def ragged_map(square_degrees):
    """Return a patch of an nside 128 map with a ragged edge, holes and uneven completeness."""
    rng, size = np.random.default_rng(1), 12 * 128**2
    heights = healpy.pix2vec(128, np.arange(size))[0] + rng.normal(0, 0.002, size)
    heights[rng.random(size) < 0.05] = -1
    inside = np.argsort(heights)[-round(square_degrees / healpy.nside2pixarea(128, True)) :]
    values = np.zeros(size)
    values[inside] = rng.uniform(0.8, 1, len(inside))
    return values


def tiled():
    survey = ax.mocks.TiledSurvey()
    randoms = tiled_catalog(survey, 2 * 10**7, 2)
    bins = ax.Bins(s=linear(180, 180), mu=np.linspace(-1, 1, 201))
    options = {"bins": bins, "method": "factorized", "regions": 60}
    return Row(
        lambda: randoms[:], lambda seed: tiled_catalog(survey, 10**6, seed), options, (10, 2)
    )


def in_window(window, size, bins, floors):
    drawn_from = window()
    return Row(window, lambda seed: drawn_from.draw_randoms(size, rng=seed), {"bins": bins}, floors)


def small():
    values, redshifts = (
        ragged_map(1000),
        ax.RedshiftDistribution([0.21, 0.28, 0.35, 0.42], [2, 3, 3]),
    )
    bins = ax.Bins(s=linear(120, 10, 20), mu=10)
    return in_window(lambda: ax.Survey(ax.Footprint(values), redshifts), 35_000, bins, (None, 3))


def angular():
    values, bins = ragged_map(1200), ax.Bins(theta=np.geomspace(0.3, 4, 9) * u.deg)
    return in_window(lambda: ax.Footprint(values), 27_000, bins, (None, 8))


def holes():
    redshifts = ax.RedshiftDistribution([0.2, 0.3, 0.4, 0.5], [2, 3, 3])
    bins = ax.Bins(rp=np.geomspace(0.1, 30, 16) * ax.Mpc_h, pi=linear(60, 60))
    return in_window(lambda: ax.Survey(starry_des(), redshifts), 10**6, bins, (10, None))


ROWS = {"tiled": tiled, "small": small, "angular": angular, "holes": holes}


def report(title, seconds, dd, floor):
    target = "" if floor is None else f" (floor {floor})"
    print(f"{title}: {seconds:.3g} s = {seconds / dd:.2f} DD{target}", flush=True)


def run(name):
    row = ROWS[name]()
    options, mocks = OPTIONS | row.options, [row.draw(seed) for seed in (1, 3, 4, 5)]
    bins = options["bins"]
    fresh = ax.correlate(mocks[-1], window=row.window(), **options)  # this also compiles
    dd, _ = best_of(lambda: ax.count_pairs(mocks[0][:], bins=bins, **OPTIONS))
    window = row.window()
    seconds, _ = best_of(lambda: ax.correlate(mocks[0], window=window, **options), 1)
    report(f"{name}, first call", seconds, dd, row.floors[0])
    if row.floors[1] is None:  # any earlier use of a mask, such as its area, has made its map
        seconds, _ = best_of(lambda: ax.correlate(mocks[1], window=window, **options), 1)
        report(f"{name}, with the mask's map made", seconds, dd, None)
        return
    measure, further = ax.Measurement(window=row.window(), **options), iter(mocks[1:])
    report(f"{name}, preparing", best_of(lambda: measure(mocks[0]), 1)[0], dd, None)
    seconds, result = best_of(lambda: measure(next(further)))
    report(f"{name}, further mock", seconds, dd, row.floors[1])
    wide = [bins]
    if name == "tiled":
        wide.append(wedges := ax.Bins(s=linear(180, 18), mu=BINNINGS["smu"][1]["wedges"].mu))
        print(
            f"  chi-squared of wedges: {chi_squared(result, mocks[-1], wedges):.2f} (at most 1.5)"
        )
    for each in wide:
        apart = (result.rebin(each).xi - fresh.rebin(each).xi) / shot_noise(mocks[-1], each)
        rms = np.sqrt(np.mean(apart[np.isfinite(apart)] ** 2))
        print(f"  from a fresh call, in {each.shape} bins: {rms:.3f} shot noises rms (at most 0.3)")
    print(f"  peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


def one_square_degree():
    bins = ax.Bins(theta=np.linspace(0, 1.5, 16) * u.deg)

    def expected():
        mask = ax.Footprint.from_rectangle([150, 151], [1.5, 2.5])
        return ax.expected_pairs(mask, bins=bins, threads=THREADS, progress=False)

    print(f"RR of a square degree at every angle: {best_of(expected)[0]:.2g} s (about 1)")


if __name__ == "__main__":
    wanted = "".join(sys.argv[1:])
    for row_name in (x for x in ROWS if wanted in x):
        run(row_name)
    if wanted in "square degree":
        one_square_degree()
