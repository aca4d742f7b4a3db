"""The jackknife and the bootstrap over the scatter of 400 mocks: the table of docs/accuracy.rst.

Name some of the windows (box, randoms, survey, cells) or processes to run only those. An entry is
the lowest and highest ratio among its bins, of the rms error of the mocks that have regions.
"""

import sys
import warnings

import astropy.units as u
import healpy
import numpy as np
from workloads import COSMOLOGY

import astro_xi as ax

MOCKS, WITH_REGIONS, RANDOMS_PER_OBJECT = 400, 100, 5
H, DENSITY = ax.Mpc_h, 3e-4 / ax.Mpc_h**3

BOX = ax.PeriodicBox(400 * H)
_REDSHIFTS = np.linspace(0.1, 0.2, 11)
_VOLUMES = np.diff(COSMOLOGY.comoving_volume(_REDSHIFTS).value)
_RA, _DEC = healpy.pix2ang(32, np.arange(12 * 32**2), lonlat=True)
SURVEY = ax.Survey(
    ax.Footprint((_RA < 70) & (np.abs(_DEC) < 30)), ax.RedshiftDistribution(_REDSHIFTS, _VOLUMES)
)
WINDOWS = {"box": BOX, "randoms": SURVEY, "survey": SURVEY, "cells": BOX}
REGIONS = {
    k: ax.make_regions(WINDOWS[k], n) for k, n in zip(WINDOWS, (27, 32, 32, 1000), strict=True)
}

EDGES = [1, 2, 4, 8, 14, 20] * H
BINS = [
    ax.Bins(s=EDGES, mu=10),
    ax.Bins(rp=EDGES, pi=np.linspace(0, 20, 5) * H),
    ax.Bins(theta=[0.1, 0.2, 0.5, 1, 2] * u.deg),
]


def power(k):
    """A spectrum with the shape and size of that of galaxies, cut off below 2 Mpc/h."""
    return 4e4 * (k / 0.02) / (1 + (k / 0.025) ** 1.25) ** 2 * np.exp(-((2 * k) ** 2))


def halo_model():
    """Haloes of 1 to 64, whose sizes and shares of the galaxies are powers of their richness."""
    members = 2.0 ** np.arange(7)
    shares = members**-0.5 / np.sum(members**-0.5)
    return [
        ax.mocks.Thomas(DENSITY * x, n, 0.5 * n ** (1 / 3) * H)
        for x, n in zip(shares, members, strict=True)
    ]


PROCESSES = {
    "poisson": [ax.mocks.Poisson(DENSITY)],
    "3": [ax.mocks.Thomas(DENSITY, 3, 1 * H)],
    "20": [ax.mocks.Thomas(DENSITY, 20, 1 * H)],
    "halo-model": halo_model(),
    "lognormal": [ax.mocks.Lognormal(DENSITY, power, growth_rate=0.5, cell_size=5 * H)],
    "wide": [ax.mocks.Thomas(DENSITY, 40, 15 * H)],
}
ROWS = [(x, process) for x in list(WINDOWS)[:3] for process in list(PROCESSES)[:5]]
ROWS += [("box", "wide"), ("cells", "lognormal"), ("cells", "wide")]  # where it should fail


def statistics(results):
    """Return xi(s), the multipoles, wp and any w(theta)."""
    smu, rppi, *angular = results
    views = [
        smu.rebin(ax.Bins(s=EDGES)),
        smu.multipoles((2, 4), corrected=True),
        rppi.projected(),
        *angular,
    ]
    return [ax.DataVector({"view": x}) for x in views]


def measure(name, process, seed):
    rng, window = np.random.default_rng(seed), WINDOWS[name]
    data = ax.Catalog.concatenate(x.draw(window, cosmology=COSMOLOGY, rng=rng) for x in process)
    options = {"cosmology": COSMOLOGY, "check": False, "progress": False}
    options["regions"] = REGIONS[name] if seed < WITH_REGIONS else None
    if (
        name == "survey"
    ):  # fewer samples than by default make the totals quick; the split is as ever
        options["method"] = ax.get_method("factorized", samples=1 << 18)
    if name == "randoms":
        window = SURVEY.draw_randoms(RANDOMS_PER_OBJECT * len(data), rng=rng)
    return [
        ax.correlate(data, bins=x, window=window, **options) for x in BINS[: 3 - (window is BOX)]
    ]


def calibrate(name, process):
    kinds = {
        "jackknife": lambda x: x,
        "bootstrap": lambda x: x.with_bootstrap(200),
        "pycorr": lambda x: x.with_jackknife(convention="pycorr"),
    }
    values, variances, warned = [], {kind: [] for kind in kinds}, 0
    for seed in range(MOCKS):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            results = measure(name, process, seed)
        warned += any("regions" in str(x.message) for x in said)
        values.append([x.values for x in statistics(results)])
        for kind, change in kinds.items() if seed < WITH_REGIONS else ():
            variances[kind].append(
                [x.covariance.diagonal() for x in statistics(map(change, results))]
            )
    scatters = [np.std(x, axis=0, ddof=1) for x in zip(*values, strict=True)]
    for kind, found in variances.items():
        errors = (np.sqrt(np.mean(x, axis=0)) for x in zip(*found, strict=True))
        ratios = (x / scatter for x, scatter in zip(errors, scatters, strict=True))
        cells = "  ".join(f"{x.min():.2f}-{x.max():.2f}" for x in ratios)
        yield f"{kind:10}{cells}  {warned} of {WITH_REGIONS} warned"


def main():
    windows, processes = (
        [x for x in names if x in sys.argv] or names for names in (WINDOWS, PROCESSES)
    )
    print(f"{'':30}xi(s)      xi_2, xi_4 wp         w(theta)")
    for name, process in (x for x in ROWS if x[0] in windows and x[1] in processes):
        for line in calibrate(name, PROCESSES[process]):
            print(f"{name:8}{process:12}{line}", flush=True)


if __name__ == "__main__":
    main()
