"""What signed mu and pi cost over folded ones, and what a theta cut costs in wide bins."""

import argparse
import sys
import warnings
from functools import partial

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from workloads import THREADS, best_of, sample

import astro_xi as ax

OPTIONS = {"threads": THREADS, "progress": False}
CUT = ax.PairRule(min_theta=0.05 * u.deg)
S, RP = np.linspace(0, 150, 31), np.geomspace(0.1, 50, 16)


def catalog(points, rows=slice(None)):
    ra, dec, distance = (x[rows] for x in points.sky)
    coords = SkyCoord(ra * u.deg, dec * u.deg, distance=distance)
    return ax.Catalog.from_sky(coords, weight=points.weights[rows])


def data_terms(**edges):
    """DD, DR and RD of 150,000 objects, with twice as many randoms."""
    points = sample("sky", 450 / 400)
    data, randoms = catalog(points, slice(150_000)), catalog(points, slice(150_000, None))
    estimator = "2 * DD / (DR + RD) - 1"
    ax.correlate(data, bins=ax.Bins(**edges), window=randoms, estimator=estimator, **OPTIONS)


def million(pairs=None, **edges):
    ax.count_pairs(catalog(sample("sky", 2.5)), bins=ax.Bins(**edges), pairs=pairs, **OPTIONS)


def with_and_without_sign(axis, edges, **first):
    both = np.concatenate([-edges[:0:-1], edges])
    return [partial(data_terms, **first, **{axis: x}) for x in (both, edges)]


def with_and_without_cut(**edges):
    return [partial(million, rule, **edges) for rule in (CUT, None)]


# By name: the call, the plain one, and the ceiling of their ratio.
ROWS = {
    "signed mu, 30 x 40": (*with_and_without_sign("mu", np.linspace(0, 1, 21), s=S), 1.15),
    "signed mu, 150 x 200": (
        *with_and_without_sign("mu", np.linspace(0, 1, 101), s=np.arange(151.0)),
        1.15,
    ),
    "signed pi, 15 x 160": (*with_and_without_sign("pi", np.arange(81.0), rp=RP), 1.15),
    "cut, wp in one bin of pi": (*with_and_without_cut(rp=RP, pi=[0, 60]), 1.2),
    "cut, wp in 60 bins of pi": (*with_and_without_cut(rp=RP, pi=np.arange(61.0)), 1.2),
    "cut, 20 log s": (*with_and_without_cut(s=np.geomspace(0.1, 150, 21)), None),
    "cut, 20 log theta": (*with_and_without_cut(theta=np.geomspace(0.01, 3, 21) * u.deg), None),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    warnings.filterwarnings("ignore", "xi is NaN")  # a few of the innermost bins are empty
    rounds, holds = parser.parse_args().rounds, True
    print(f"{THREADS} threads, best of {rounds}.")
    print(f"{'workload':26}{'seconds':>8}{'plain':>7}{'ratio':>7}{'ceiling':>9}")
    for name, (*calls, ceiling) in ROWS.items():
        # The two take turns, so that a busy spell of the host falls on both alike.
        times = [[best_of(call, 1)[0] for call in calls] for _ in range(1 + rounds)]
        seconds, plain = np.min(times, axis=0)
        held = ceiling is None or seconds / plain <= ceiling
        print(
            f"{name:26}{seconds:8.2f}{plain:7.2f}{seconds / plain:7.2f}{ceiling or '':>9}"
            f"{'' if held else '!'}",
            flush=True,
        )
        holds &= held
    sys.exit(0 if holds else "a ratio marked ! is above its ceiling")


if __name__ == "__main__":
    main()
