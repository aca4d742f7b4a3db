"""The time of means over pairs, and of transverse bins, beside the counts that they resemble.

python benchmarks/carried_values.py [values] [transverse] [others]
"""

import sys
import time
from functools import partial

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18

import astro_xi as ax

RNG = np.random.default_rng(1)


def seconds(call, repeats=3):
    """The least of some runs, after one that compiles."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def report(name, call, baseline, of):
    own, other = seconds(call), seconds(baseline)
    print(f"{name:<58}{own:6.2f} s, {own / other:4.2f} times {of}", flush=True)


def carrying(size):
    return {"weight": RNG.uniform(0.5, 2, size), "value": RNG.normal(size=size)}


def in_box(size, side):
    x = RNG.uniform(0, side, (size, 3))
    groups = 1 + (x // 5).astype(int) @ [1, 1000, 1000**2]
    return ax.Catalog.from_cartesian(
        x, velocity=RNG.normal(size=x.shape), group=groups, **carrying(size)
    )


def on_sky(size, degrees, redshifts=None, **columns):
    coords = SkyCoord(*RNG.uniform(-degrees / 2, degrees / 2, (2, size)), unit="deg")
    return ax.Catalog.from_sky(
        coords, redshift=redshifts and RNG.uniform(*redshifts, size), **columns
    )


def values():
    box, sky = in_box(400_000, 1000), on_sky(1_000_000, 40, (0.4, 1), **carrying(1_000_000))
    lengths = np.linspace(0, 150, 31)
    cases = {
        "box, 30 x 20 bins in (s, mu)": (box, ax.Bins(s=lengths, mu=20)),
        "box, 15 logarithmic bins in s": (box, ax.Bins(s=np.geomspace(0.5, 150, 16))),
        "box, few pairs: s up to 15": (box, ax.Bins(s=np.geomspace(0.5, 15, 11))),
        "sky, 30 x 20 bins in (s, mu)": (sky, ax.Bins(s=lengths / 2 * ax.Mpc_h, mu=20)),
        "sky, theta up to 250 arcmin": (sky, ax.Bins(theta=np.geomspace(1, 250, 21) * u.arcmin)),
    }
    for name, (catalog, bins) in cases.items():
        how = {"bins": bins} | ({"period": 1000} if catalog is box else {"cosmology": Planck18})
        calls = (partial(x, catalog, **how) for x in (ax.correlate_values, ax.count_pairs))
        report(f"values: {name}", *calls, "the weighted count")


def transverse():
    """The count in theta has the angles at the distance that gives it as many pairs."""
    cases = {
        "clustering redshifts": (100_000, 4_000_000, 30, (0.1, 1), np.array([0.5, 1.5])),
        "satellites of clusters": (10_000, 4_000_000, 30, (0.1, 0.6), np.geomspace(0.05, 10, 16)),
        "many randoms, few pairs": (2_000_000, 200_000, 30, (0.1, 1), np.array([0.1, 1])),
        "one slice, wide": (300_000, 2_000_000, 30, (0.5, 0.55), np.geomspace(0.1, 30, 16)),
        "all redshifts, wide": (300_000, 2_000_000, 30, (0.1, 1), np.geomspace(0.1, 20, 16)),
        "all redshifts, linear": (300_000, 2_000_000, 30, (0.1, 1), np.linspace(0, 10, 41)),
    }
    for name, (size1, size2, degrees, redshifts, edges) in cases.items():
        for weighted in (False, True):
            weight = RNG.uniform(0.5, 2, size1) if weighted else None
            first, second = on_sky(size1, degrees, redshifts, weight=weight), on_sky(size2, degrees)
            distances = Planck18.angular_diameter_distance(first.redshift[:3000]).value
            theta = edges * np.mean(distances**-2.0) ** 0.5 * u.rad
            count = partial(ax.count_pairs, first, second, cosmology=Planck18)
            both = ax.Bins(transverse=edges * u.Mpc, physical=True), ax.Bins(theta=theta)
            calls = (partial(count, bins=x) for x in both)
            report(f"transverse: {name}{', weighted' * weighted}", *calls, "that in theta")


def others():
    box, how = in_box(400_000, 1000), {"bins": ax.Bins(s=np.linspace(1, 100, 31)), "period": 1000}
    count = partial(ax.count_pairs, box, **how)
    report("velocities", partial(ax.pair_velocities, box, **how), count, "the weighted count")
    for groups in ("same", "different"):
        ruled = partial(count, pairs=ax.PairRule(groups=groups))
        report(f"groups: {groups}", ruled, count, "the weighted count")
    lenses, particles = in_box(100_000, 500), in_box(2_000_000, 500)
    bins = ax.Bins(s=np.geomspace(0.1, 20, 16))
    signal = partial(ax.delta_sigma, lenses, particles, bins=bins, window=ax.PeriodicBox(500))
    print(f"{'delta_sigma: 100,000 lenses, 2 million particles':<58}{seconds(signal, 1):6.2f} s")


if __name__ == "__main__":
    for part in (values, transverse, others):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
