"""Time a halo model's wp and xi beside Corrfunc, and a wide w(theta) beside TreeCorr."""

import argparse
import importlib.util
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import astropy.units as u
import numpy as np
import peers
from astropy.coordinates import SkyCoord
from workloads import THREADS, best_of

import astro_xi as ax
from astro_xi.backends.kernel.instructions import usable_instruction_sets

HALO_EDGES, PI_MAX = np.geomspace(0.1, 25, 16), 40.0
THETA_EDGES = np.geomspace(2.5, 250, 21)  # in arcminutes


class Job(NamedTuple):
    """``ours`` and ``theirs`` return the pairs in each bin, which may differ by ``tolerance``."""

    ours: Callable
    theirs: Callable
    peer: str
    tolerance: float
    floor: float


def halo_positions(size, side):
    """Groups of four points, scattered by 0.5 about uniform centres."""
    rng = np.random.default_rng(1)
    centres = rng.uniform(0, side, (size // 4, 3))
    return (np.repeat(centres, 4, axis=0) + rng.normal(0, 0.5, (size, 3))) % side


def halo(statistic, size, side, floor):
    positions = halo_positions(size, side)
    edges = {"rp": HALO_EDGES, "pi": [0, PI_MAX]} if statistic == "wp" else {"s": HALO_EDGES}

    def ours():
        result = ax.correlate(
            ax.Catalog.from_cartesian(positions),
            bins=ax.Bins(**edges),
            window=ax.PeriodicBox(side),
            threads=THREADS,
        )
        assert np.isfinite(result.projected()["wp"] if statistic == "wp" else result.xi).all()
        return result.counts["DD"].counts.ravel()

    theirs = partial(peers.corrfunc_halo, statistic, positions, side, HALO_EDGES, PI_MAX)
    return Job(ours, theirs, "Corrfunc", 0, floor)


def wide_theta(*, weighted=False, regions=None, cross=False):
    """With regions, both programs draw their own. A cross-correlation is of the two halves."""
    rng, size = np.random.default_rng(1), 2_000_000
    ra = rng.uniform(0, 40, size)
    dec = np.degrees(np.arcsin(rng.uniform(-1, 1, size) * np.sin(np.radians(12.5))))
    weights = rng.uniform(0.5, 1.5, size) if weighted else None
    parts = np.array_split(np.arange(size), 2) if cross else [slice(None)]
    samples = [(ra[x], dec[x], None if weights is None else weights[x]) for x in parts]

    def ours():
        catalogs = [
            ax.Catalog.from_sky(SkyCoord(ra * u.deg, dec * u.deg), weight=weight)
            for ra, dec, weight in samples
        ]
        options = {"bins": ax.Bins(theta=THETA_EDGES * u.arcmin), "regions": regions}
        return ax.count_pairs(*catalogs, **options, threads=THREADS, progress=False).counts

    theirs = partial(peers.treecorr, samples, THETA_EDGES, regions)
    return Job(ours, theirs, "treecorr", 0.03, 2.5 if weighted else 1.5)


JOBS = {
    f"{statistic}-{name}": partial(halo, statistic, size, side, floor)
    for name, size, side, floor in [
        ("small", 20_000, 250.0, 3),
        ("medium", 150_000, 250.0, 4),
        ("large", 1_200_000, 420.0, 4),
    ]
    for statistic in ("wp", "xi")
} | {
    "wide-theta": wide_theta,
    "wide-weights": partial(wide_theta, weighted=True),
    "wide-regions": partial(wide_theta, weighted=True, regions=50),
    "wide-cross": partial(wide_theta, weighted=True, cross=True),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"some of {', '.join(JOBS)}; by default all")
    parser.add_argument("--alone", action="store_true", help="skip the peers")
    parser.add_argument("--repeats", type=int, default=3, help="the best of so many runs counts")
    options = parser.parse_args()
    print(f"{THREADS} threads, {usable_instruction_sets()[0]} kernel, best of {options.repeats}.")
    print(f"{'job':12}{'astro_xi':>10}{'peer':>10}{'ratio':>7}{'floor':>7}{'off by':>9}")
    holds = True
    for name in options.jobs or JOBS:
        job = JOBS[name]()
        if not name.startswith("wide"):
            job.ours()
        seconds, ours = best_of(job.ours, options.repeats)
        print(f"{name:12}{seconds:10.4f}", end="", flush=True)
        if importlib.util.find_spec(job.peer) and not options.alone:
            peer_seconds, theirs = best_of(job.theirs, options.repeats)
            off, ratio = np.abs(theirs / ours - 1).max(), peer_seconds / seconds
            if off > job.tolerance:
                sys.exit(f"\n{job.peer} disagrees by up to {off:.3g} of a bin")
            mark = " " if ratio >= job.floor else "!"
            print(f"{peer_seconds:10.4f}{ratio:7.1f}{job.floor:6}{mark}{off:9.2%}", end="")
            holds &= ratio >= job.floor
        print()
    sys.exit(0 if holds else "a ratio marked ! is below its floor")


if __name__ == "__main__":
    main()
