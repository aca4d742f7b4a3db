"""Surveys of many fields, and `Histograms` in other cosmologies."""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from workloads import COSMOLOGY, best_of

import astro_xi as ax

H = ax.Mpc_h
CALLS = "RR", "DR", "xi", "regions", "Histograms"


def grid_of_fields(count, gap):
    """Return fields 4 degrees wide, each with its own n(z)."""
    across = int(np.ceil(np.sqrt(2 * count)))
    corners = (4 + gap) * np.stack(np.divmod(np.arange(count), across), axis=1) - [28, 0]
    fields = [
        ax.Survey(
            ax.Footprint.from_rectangle((ra, ra + 4), (dec, dec + 4)),
            ax.RedshiftDistribution([0.2, 0.26, 0.32], [1, 1 + k % 7 / 7]),
        )
        for k, (dec, ra) in enumerate(corners)
    ]
    return ax.Survey.combine(fields, np.cos(np.radians(corners[:, 0] + 2)))


def calls_on(survey):
    data = survey.draw_randoms(500 * len(survey.parts), rng=1)
    bins = ax.Bins(s=[5, 10, 20] * H, mu=4)
    options = {"bins": bins, "progress": False}
    whole = options | {"window": survey, "cosmology": COSMOLOGY}
    return {
        "RR": lambda: ax.expected_pairs(survey, cosmology=COSMOLOGY, **options),
        "DR": lambda: ax.expected_pairs(survey, data, cosmology=COSMOLOGY, **options),
        "xi": lambda: ax.correlate(data, **whole),
        "regions": lambda: ax.correlate(data, regions=16, **whole),
        "Histograms": lambda: ax.Histograms.build(
            data, window=survey, cosmologies=[COSMOLOGY], **options
        ),
    }


def fields(options):
    for call in calls_on(grid_of_fields(2, 0)).values():
        call()  # compile
    for count in options.fields:
        for name, gap in (("adjacent", 0), ("scattered", 4)):
            calls, found = calls_on(grid_of_fields(count, gap)), []
            for term in options.calls:
                if options.memory:
                    tracemalloc.start()
                seconds, _ = best_of(calls[term], 1)
                peak = tracemalloc.get_traced_memory()[1] / 1e6
                tracemalloc.stop()
                found.append(f"{term} {peak:.0f} MB" if peak else f"{term} {seconds:.1f} s")
            print(f"{count} {name} fields: {', '.join(found)}", flush=True)


def in_other_cosmologies(name, data, survey, bins, step):
    cosmologies = [FlatLambdaCDM(70, 0.3 + x) for x in (0, -step, step)]
    start = time.perf_counter()
    built = ax.Histograms.build(
        data, bins=bins, window=survey, cosmologies=cosmologies, check=False, progress=False
    )
    size = sum(x.cumulative.nbytes for x in built._u.grids) / 1e6
    print(
        f"{name}, {len(data)} objects: built in {time.perf_counter() - start:.1f} s, {size:.0f} MB"
    )
    for Om0 in (0.3 - 0.9 * step, 0.3 + 0.6 * step):
        other = FlatLambdaCDM(70, Om0)
        (seconds, binned), (recount, exact) = (
            best_of(lambda x=x, y=other: built.correlate(y, exact=x, progress=False), 2)
            for x in (False, True)
        )
        dd, pairs = binned.counts["DD"], exact.counts["DD"].counts
        noise = np.sqrt(2 * np.maximum(exact.counts["DD"]._summed_squares(), 1e-300))
        scores = (dd.counts - pairs) / noise
        stated = 0 * noise if dd.error is None else dd.error * dd.norm / noise
        print(
            f"  Om0 = {Om0:.3f}: {seconds:.2f} s, or {recount:.2f} s with exact=True. In shot "
            f"noises, DD is off by {np.sqrt(np.mean(scores**2)):.3f} rms (stated "
            f"{np.sqrt(np.mean(stated**2)):.3f}), and {abs(scores).max():.2f} at most (target 0.3)",
            flush=True,
        )


def cosmologies(options):
    edges = np.linspace(0, 150, 31) * H
    lrgs, mask = map(ax.datasets.load, ("sdss_lrg", "boss_cmass_north"))
    lrgs = lrgs[mask.contains(lrgs)]
    survey = ax.Survey(mask, ax.RedshiftDistribution.from_catalog(lrgs))
    in_other_cosmologies("SDSS LRGs, 30 x 20", lrgs, survey, ax.Bins(s=edges, mu=20), 0.1)
    nz = ax.RedshiftDistribution(np.linspace(0.4, 0.6, 5), [1, 3, 2, 1])
    survey = ax.Survey(ax.Footprint.from_rectangle((0, 60), (0, 40)), nz)
    mock = ax.mocks.Thomas(2e-3, 8, 2 * H).draw(survey, cosmology=COSMOLOGY, rng=1)
    in_other_cosmologies("Haloes of 8, 30 of s", mock, survey, ax.Bins(s=edges), 0.1)
    in_other_cosmologies("Haloes of 8, 30 x 20", mock, survey, ax.Bins(s=edges, mu=20), 0.05)
    bins = ax.Bins(rp=np.geomspace(0.5, 60, 13) * H, pi=[0, 80] * H)
    in_other_cosmologies("Haloes of 8, 12 of rp", mock, survey, bins, 0.1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["fields", "cosmologies"])
    parser.add_argument("--fields", type=int, nargs="+", default=[2, 6, 30])
    parser.add_argument("--calls", nargs="+", choices=CALLS, default=["RR", "DR", "regions"])
    parser.add_argument("--memory", action="store_true", help="trace the peak in place of the time")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ax.XiWarning)
    {"fields": fields, "cosmologies": cosmologies}[arguments.part](arguments)
