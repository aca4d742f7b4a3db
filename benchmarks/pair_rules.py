"""What each pair rule costs on the workload sky-smu, over the time of the plain weighted count."""

import argparse
import sys

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from workloads import ROWS, THREADS, best_of, sample

import astro_xi as ax

THETA_CUT = 0.05 * u.deg
# As wide as DESI's table, which reaches a third of the pairs.
UPWEIGHTS = ax.AngularWeights(np.logspace(-4, 0.5, 40) * u.deg, np.linspace(3, 1, 40))

# By name: whether the catalogue has bits, the arguments of count_pairs, and the ceiling.
RULES = {
    "none": (False, {}, None),
    "theta cut": (False, {"pairs": ax.PairRule(min_theta=THETA_CUT)}, 1.25),
    "rp cut": (False, {"pairs": ax.PairRule(min_rp=2.5)}, None),
    "mean separation": (False, {"mean_separation": True}, 1.6),
    "PIP, 128 bits": (True, {}, 2.5),
    "upweights": (False, {"pairs": ax.PairRule(upweights=UPWEIGHTS)}, None),
    "all but the rp cut": (
        True,
        {"pairs": ax.PairRule(min_theta=THETA_CUT, upweights=UPWEIGHTS), "mean_separation": True},
        None,
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simd", default="auto")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    points, backend = sample("sky"), ax.get_backend("kdtree", simd=options.simd)
    (ra, dec, distance), rng = points.sky, np.random.default_rng(2)
    chances = rng.uniform(0.3, 1, (len(ra), 1))
    words = np.packbits(rng.random((len(ra), 128)) < chances, axis=1).view(np.int64)

    def count(has_bits, arguments):
        coords = SkyCoord(ra * u.deg, dec * u.deg, distance=distance)
        bits = words if has_bits else None
        catalog = ax.Catalog.from_sky(coords, weight=points.weights, bitweights=bits)
        how = {"backend": backend, "threads": THREADS, "progress": False}
        return ax.count_pairs(catalog, bins=ROWS["sky-smu"].bins, **how, **arguments)

    # The rows take turns, so that a busy spell of the host falls on all alike.
    times = {name: [] for name in RULES}
    for _ in range(1 + options.rounds):
        for name, (has_bits, arguments, _) in RULES.items():
            times[name].append(best_of(lambda x=(has_bits, arguments): count(*x), 1)[0])
    print(f"{THREADS} threads, {backend.simd} kernel, best of {options.rounds}.")
    print(f"{'rule':22}{'seconds':>8}{'ratio':>7}{'ceiling':>9}")
    holds = True
    for name, (*_, ceiling) in RULES.items():
        ratio = min(times[name]) / min(times["none"])
        held = ceiling is None or ratio <= ceiling
        print(
            f"{name:22}{min(times[name]):8.2f}{ratio:7.2f}{ceiling or '':>9}{'' if held else '!'}"
        )
        holds &= held
    sys.exit(0 if holds else "a ratio marked ! is above its ceiling")


if __name__ == "__main__":
    main()
