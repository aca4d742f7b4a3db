"""The analytic, quasi-Monte Carlo and factorized methods, against their baselines."""

import argparse
import importlib.util
import resource
from pathlib import Path

import astropy.units as u
import numpy as np
import peers
from astropy.cosmology import FlatLambdaCDM
from matplotlib.figure import Figure
from workloads import COSMOLOGY, Row, Sample, best_of

import astro_xi as ax

CUBE = ax.Box([1, 1, 1])
KERSCHER_BIN = ax.Bins(s=np.array([100, 105]) / 325)


def clusters():
    return ax.mocks.Thomas(11_000, 5, 0.02).draw(CUBE, rng=1)[:10_000]


def analytic():
    """He's code is timed if its tpcf.py is on PYTHONPATH."""
    positions, edges = np.random.default_rng(0).random((10**7, 3)), np.geomspace(1e-3, 0.3, 26)

    def terms():
        return [
            ax.expected_pairs(CUBE, x, bins=ax.Bins(s=edges))
            for x in (None, ax.Catalog.from_cartesian(positions))
        ]

    seconds, _ = best_of(terms)
    print(f"analytic RR + DR of 10^7 points in 25 bins: {seconds:.2f} s")
    if importlib.util.find_spec("tpcf"):
        import tpcf

        theirs, _ = best_of(
            lambda: (tpcf.rr_cube(edges, 1.0), tpcf.dr_cuboid(positions, edges, 1.0, 1.0, 1.0)), 2
        )
        print(f"He's code: {theirs:.1f} s; {theirs / seconds:.1f} times slower (target 2)")


def qmc():
    data, times, errors = clusters(), [], []
    exact = ax.correlate(data, bins=KERSCHER_BIN, window=CUBE).xi[0]
    for seed in range(20):
        # xi's error is sqrt(4 + 1) times that of each term.
        method = ax.get_method("qmc", tolerance=1e-4 / np.sqrt(5), rng=seed)
        seconds, found = best_of(
            lambda x=method: ax.correlate(data, bins=KERSCHER_BIN, window=CUBE, method=x)
        )
        times.append(seconds)
        errors.append((found.xi[0] - exact, found.error[0]))
    actual, stated = np.sqrt(np.mean(np.square(errors), axis=0))
    print(
        f"qmc, 20 seeds: median {np.median(times):.3f} s; "
        f"rms error of xi {actual:.1e}, stated {stated:.1e}"
    )
    randoms = Sample(np.random.default_rng(0).random((400_000, 3)))
    seconds = peers.corrfunc(Row("cube", "", KERSCHER_BIN, 0, None), randoms)[0] * (1e7 / 4e5) ** 2
    print(
        f"Corrfunc's RR, scaled to 10^7 randoms: {seconds:.0f} s; "
        f"{seconds / np.median(times):.0f} times slower (target 8000)"
    )


def convergence():
    """The error of one set of points, as in figures 2 and 4 of Kerscher (2022)."""
    data, rng = clusters(), np.random.default_rng(0)
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = {
        "RR": (None, {"rr": "pairs"}, 2 ** np.arange(8, 15)),
        "DR": (data, {"dr": "shell"}, 2 ** np.arange(4, 11)),
    }
    for axes, (term, (objects, form, sizes)) in zip(
        figure.subplots(ncols=2), panels.items(), strict=True
    ):
        exact = ax.expected_pairs(CUBE, objects, bins=KERSCHER_BIN).normalized[0]

        def by_randoms(size, objects=objects):
            sets = (ax.Catalog.from_cartesian(rng.random((size, 3))) for _ in range(64))
            return [
                ax.expected_pairs(x, bins=KERSCHER_BIN)
                if objects is None
                else ax.count_pairs(objects, x, bins=KERSCHER_BIN)
                for x in sets
            ]

        curves = {"randoms": [[x.normalized[0] for x in by_randoms(size)] for size in sizes]}
        for sequence in ("halton", "sobol"):
            methods = (
                ax.get_method("qmc", points=size, sequence=sequence, **form) for size in sizes
            )
            curves[sequence] = [
                ax.expected_pairs(CUBE, objects, bins=KERSCHER_BIN, method=x).replicates[:, 0]
                for x in methods
            ]
        for name, estimates in curves.items():
            error = np.sqrt(np.mean((np.array(estimates) / exact - 1) ** 2, axis=1))
            slope = np.polyfit(np.log(sizes), np.log(error), 1)[0]
            print(f"{term}, {name}: slope {slope:.2f}")
            axes.loglog(sizes, error, "o-", label=f"{name}, slope {slope:.2f}")
        axes.set(xlabel="points", ylabel=f"relative error of {term}")
        axes.legend()
    figure.savefig("convergence.png", dpi=90)
    print("wrote convergence.png")


def lowz():
    nz = Path(__file__).parent.parent / "tests/data/reference/lowz_window_nz.csv"
    data, footprint = map(ax.datasets.load, ("sdss_lrg", "boss_lowz_north"))
    return data[footprint.contains(data)], ax.Survey(footprint, ax.RedshiftDistribution.read(nz))


def _for_corrfunc(catalog):
    distance = COSMOLOGY.comoving_distance(catalog.redshift).to_value(u.Mpc) * COSMOLOGY.h
    return catalog.coords.ra.deg, catalog.coords.dec.deg, distance


def factorized():
    from Corrfunc.mocks import DDsmu_mocks

    (data, survey), edges = lowz(), np.linspace(0, 150, 31)
    options = {"bins": ax.Bins(s=edges * ax.Mpc_h, mu=20), "window": survey}
    fresh, _ = best_of(lambda: ax.correlate(data, cosmology=COSMOLOGY, **options))
    others = [FlatLambdaCDM(70, Om0) for Om0 in (0.2, 0.4)]
    building, histograms = best_of(
        lambda: ax.Histograms.build(data, cosmologies=[COSMOLOGY, *others], **options)
    )
    print(f"factorized xi, with DD: {fresh:.2f} s; building the histograms: {building:.2f} s")
    for other in others:
        seconds, _ = best_of(lambda x=other: histograms.correlate(x))
        print(f"Om0 = {other.Om0}: {seconds:.3f} s, {fresh / seconds:.0f} times faster (target 10)")
    print(
        f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB (target 2)"
    )

    d, r = _for_corrfunc(data), _for_corrfunc(survey.draw_randoms(5 * len(data), rng=1))
    settings = (1, 2, 1.0, 20, np.maximum(edges, 1e-6))
    rr, _ = best_of(lambda: DDsmu_mocks(1, *settings, *r, is_comoving_dist=True), 1)
    dr, _ = best_of(
        lambda: DDsmu_mocks(0, *settings, *d, RA2=r[0], DEC2=r[1], CZ2=r[2], is_comoving_dist=True),
        1,
    )
    scaled = 100 * rr + 10 * dr
    print(
        f"Corrfunc with 5 times the data: {rr + dr:.1f} s; "
        f"scaled to 50 times: {scaled:.0f} s, {scaled / fresh:.0f} times slower (target 100)"
    )


def tolerance():
    """Unclustered points, so many that the default's error could show."""
    survey, bins = lowz()[1], ax.Bins(s=np.linspace(0, 150, 31) * ax.Mpc_h, mu=20)
    data, rows = survey.draw_randoms(3 * 10**6, rng=1), ax.Bins(s=bins.s, mu=1)
    for wanted in (None, 1e-5):
        options = {"bins": bins, "window": survey, "cosmology": COSMOLOGY, "progress": False}
        options["method"] = ax.get_method("factorized", tolerance=wanted)
        seconds, found = best_of(lambda x=options: ax.correlate(data, **x), 1)
        scores = [np.mean(x.xi**2 * x.counts["DD"].counts / 2) for x in (found, found.rebin(rows))]
        worst = max((x.error / x.normalized).max() for x in map(found.counts.get, ("DR", "RR")))
        print(
            f"tolerance {wanted}: {seconds:.0f} s; stated error at most {worst:.1e}; chi-squared "
            f"{scores[0]:.2f}, and {scores[1]:.2f} for the monopole (target 1.4)"
        )
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


if __name__ == "__main__":
    parts = {x.__name__: x for x in (factorized, tolerance, analytic, qmc, convergence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        parts[name]()
