"""Run Corrfunc, FCFC and TreeCorr on a workload. The counts are in our conventions."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from workloads import THREADS, best_of


def corrfunc(row, points, isa="fastest", repeats=3):
    from Corrfunc import mocks, theory

    bins, first = row.bins, row.bins.values[0]
    if points.sky is None:
        xyz = [np.ascontiguousarray(x) for x in points.positions.T]
        options = {"periodic": points.period is not None, "boxsize": points.period, "isa": isa}
        function, arguments = {
            ("s",): (theory.DD, (first,)),
            ("s", "mu"): (theory.DDsmu, (first, 1.0, bins.shape[-1])),
            ("rp", "pi"): (theory.DDrppi, (bins.values[-1][-1], first)),
        }[bins.axes]
        arguments = (1, THREADS, *arguments, *xyz)
    else:
        options = {"weights1": points.weights, "weight_type": "pair_product", "isa": isa}
        function, arguments = mocks.DDtheta_mocks, (1, THREADS, first, *points.sky[:2])
        if bins.theta is None:
            first = np.maximum(first, 1e-6)  # this one refuses an edge at 0
            function, arguments = (
                mocks.DDsmu_mocks,
                (1, 1, THREADS, 1.0, bins.shape[1], first, *points.sky),
            )
            options["is_comoving_dist"] = True
    seconds, found = best_of(lambda: function(*arguments, **options), repeats)
    counts = found["npairs"] * (1 if points.weights is None else found["weightavg"])
    if first[0] == 0:  # it pairs each point with itself
        counts[0] -= len(points.positions) if points.weights is None else np.sum(points.weights**2)
    return seconds, counts.reshape(bins.shape)


def corrfunc_halo(statistic, positions, side, edges, pi_max):
    from Corrfunc import theory

    if statistic == "wp":
        return theory.wp(side, pi_max, THREADS, edges, *positions.T)["npairs"]
    return theory.xi(side, THREADS, edges, *positions.T)["npairs"]


def treecorr(samples, arcminutes, patches):
    """At its default accuracy, which puts some pairs in the next bin."""
    from treecorr import Catalog, NNCorrelation

    pairs = NNCorrelation(
        min_sep=arcminutes[0], max_sep=arcminutes[-1], nbins=len(arcminutes) - 1, sep_units="arcmin"
    )
    options = {"ra_units": "deg", "dec_units": "deg", "npatch": patches or 1}
    catalogs = [Catalog(ra=ra, dec=dec, w=weights, **options) for ra, dec, weights in samples]
    pairs.process(*catalogs, num_threads=THREADS)
    return pairs.weight * (2 if len(catalogs) == 1 else 1)


def fcfc_program(points):
    return shutil.which("FCFC_2PT" if points.period is None else "FCFC_2PT_BOX")


def _fcfc_settings(row, points, folder):
    bins = row.bins
    settings = {
        "CATALOG": f'"{folder}/points.txt"',
        "CATALOG_LABEL": "D",
        "ASCII_FORMATTER": '"%lf %lf %lf %lf"',
        "POSITION": "[$1, $2, $3]",
        "BINNING_SCHEME": [("s",), ("s", "mu"), ("rp", "pi")].index(bins.axes),
        "PAIR_COUNT": "DD",
        "PAIR_COUNT_FILE": f'"{folder}/counts.txt"',
        "OUTPUT_FORMAT": 1,
        "OVERWRITE": 2,
        "VERBOSE": "F",
    }
    settings |= {"WEIGHT": "$4"} if points.period is None else {"BOX_SIZE": points.period}
    for name, prefix in (("s", "SEP"), ("rp", "SEP"), ("pi", "PI")):
        edges = bins.edges.get(name)
        if edges is not None and edges[0] == 0:
            settings |= {
                f"{prefix}_BIN_MIN": 0,
                f"{prefix}_BIN_MAX": edges[-1],
                f"{prefix}_BIN_SIZE": edges[1],
            }
        elif edges is not None:
            np.savetxt(folder / "edges.txt", np.column_stack([edges[:-1], edges[1:]]))
            settings["SEP_BIN_FILE"] = f'"{folder}/edges.txt"'
    return settings | ({} if bins.mu is None else {"MU_BIN_NUM": bins.shape[1]})


def fcfc(row, points):
    """The time of a run that reads every row but keeps almost none is subtracted."""
    weights = np.ones(len(points.positions)) if points.weights is None else points.weights
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "points.txt", np.column_stack([points.positions, weights]), "%.17g")

        def run(**more):
            settings = _fcfc_settings(row, points, folder) | more
            (folder / "conf").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
            command = [fcfc_program(points), "-c", str(folder / "conf")]
            environment = os.environ | {"OMP_NUM_THREADS": str(THREADS)}
            return best_of(
                lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
            )[0]

        reading = run(SELECTION=f'"$1 < {np.partition(points.positions[:, 0], 50)[50]:.12f}"')
        seconds = run() - reading
        normalised = np.loadtxt(folder / "counts.txt")[:, -1]
    counts = normalised * weights.sum() * (weights.sum() - 1)
    return seconds, counts.reshape(row.bins.shape[::-1]).T
