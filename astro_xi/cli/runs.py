"""The options that all correlations of a command have in common, and running them."""

import argparse
import io
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u

from .._util.files import check_writable, write_atomically
from ..backends.protocol import LINES_OF_SIGHT
from ..bins import Bins
from ..errors import InputError
from ..physics.units import Unit, parse_unit, with_unit
from ..pipeline.inputs import Inputs
from ..pipeline.planning import Plan
from ..pipeline.ranks import on_all_ranks
from ..pipeline.settings import Settings
from ..registry import BACKENDS, METHODS, Registry
from ..results.correlation import Correlation
from . import parsing
from .repeats import warn_of_dropped
from .show import describe
from .tracers import TracerInput

_TABLE_FORMATS = {".ecsv": "ascii.ecsv", ".csv": "ascii.csv", ".txt": "ascii.commented_header"}


class Run(NamedTuple):
    first: TracerInput | None  # None on the ranks that do not read
    second: TracerInput | None
    output: str | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bins = parser.add_argument_group(
        "bins", "EDGES is start:stop:count, start:stop:count:log, a list with commas, or a file."
    )
    for name in ("s", "rp", "pi", "theta"):
        bins.add_argument(f"--{name}", metavar="EDGES")
    bins.add_argument("--mu", metavar="COUNT|EDGES")
    bins.add_argument(
        "--unit", help="of the edges, and of any length given without one: Mpc/h, Mpc, arcmin, ..."
    )
    how = parser.add_argument_group("measurement")
    how.add_argument(
        "--cosmology", help="Planck18, WMAP9, ..., or parameters such as H0=70,Om0=0.3"
    )
    how.add_argument("--los", choices=LINES_OF_SIGHT)
    how.add_argument(
        "--estimator", default="landy-szalay", help="a name, or an expression of DD, DR, RD and RR"
    )
    for kind in ("method", "backend"):
        how.add_argument(f"--{kind}", default="auto", help="see astro-xi plugins")
        how.add_argument(f"--{kind}-option", action="append", metavar="NAME=VALUE")
    how.add_argument("--regions", metavar="COUNT|COLUMN", help="jackknife regions")
    how.add_argument("--covariance", choices=["jackknife", "bootstrap", "poisson"])
    how.add_argument("--cache", metavar="FOLDER", help="store each finished term, and reuse it")
    how.add_argument("--threads", type=int)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace existing output")
    parser.add_argument(
        "--no-check", action="store_true", help="do not test whether the data fit the window"
    )
    parser.add_argument(
        "--mpi", action="store_true", help="spread the work over the ranks of mpiexec"
    )


def unit_of(options: argparse.Namespace) -> Unit | None:
    if options.unit is None:
        return u.deg if options.theta else None
    return parse_unit(options.unit)


def _bins(options: argparse.Namespace) -> Bins:
    texts = {name: getattr(options, name) for name in ("s", "rp", "pi", "theta")}
    axes = {
        k: with_unit(parsing.edges(x, f"--{k}"), unit_of(options)) for k, x in texts.items() if x
    }
    if not axes:
        raise InputError("give the bins: --s, --s and --mu, --rp and --pi, or --theta")
    if options.mu:
        axes["mu"] = (
            int(options.mu) if options.mu.isdecimal() else parsing.edges(options.mu, "--mu")
        )
    if options.unit is None and options.cosmology and not options.theta:
        raise InputError("give the unit of the edges with --unit, such as Mpc/h or Mpc")
    return Bins(**axes)


def _plugin(registry: Registry, name: str, texts: list[str] | None) -> Any:
    option = f"--{registry.kind}-option"
    settings = {k: parsing.plain_value(x) for k, x in parsing.assignments(texts, option).items()}
    if name == "auto" and settings:
        raise InputError(f"{option} needs the {registry.kind} named with --{registry.kind}")
    return name if name == "auto" else registry.get(name, **settings)


def _regions(run: Run, options: argparse.Namespace) -> Any:
    if options.regions and options.regions.isdecimal():
        return int(options.regions)
    labels = dict(run.first.labels) if run.first else {}
    if run.first and run.second:
        own = (
            name
            for name in run.second.labels
            if name == "data" or run.second.window is not run.first.window
        )
        labels |= {f"{name}2": run.second.labels[name] for name in own}
    return labels or None


def check_outputs(outputs: Sequence[str | None], *, overwrite: bool) -> None:
    paths = [check_writable(output, overwrite=overwrite).resolve() for output in outputs if output]
    if len(set(paths)) < len(paths):
        raise InputError("two correlations have the same output")
    for path in paths:
        if path.suffix.lower() not in (".fits", ".fit", *_TABLE_FORMATS):
            raise InputError(
                f"the output {path.name} must end in .fits, {', '.join(_TABLE_FORMATS)}"
            )


def _save(result: Correlation, output: str | None, *, overwrite: bool) -> None:
    if output is None:
        print(describe(result, full=True))
        return
    if table_format := _TABLE_FORMATS.get(Path(output).suffix.lower()):
        text = io.StringIO()
        result.to_table().write(text, format=table_format)
        write_atomically(
            output, lambda stream: stream.write(text.getvalue().encode()), overwrite=overwrite
        )
    else:
        result.write(output, overwrite=overwrite)
    print(f"{result!r}\nwrote {output}")
    sys.stdout.flush()


def run_all(options: argparse.Namespace, load: Callable[[Any, bool], list[Run]]) -> None:
    """Check every run before any starts. ``load`` takes the cosmology and whether to read."""
    comm = parsing.world(options)
    is_root = comm is None or comm.rank == 0

    def everything() -> None:
        settings = Settings(
            bins=_bins(options),
            cosmology=parsing.cosmology(options.cosmology),
            los=options.los,
            method=_plugin(METHODS, options.method, options.method_option),
            estimator=options.estimator,
            check=not options.no_check,
            cache=options.cache,
            backend=_plugin(BACKENDS, options.backend, options.backend_option),
            threads=options.threads,
            comm=comm,
        )
        if options.covariance in ("jackknife", "bootstrap") and not options.regions:
            raise InputError(f"--covariance {options.covariance} needs --regions")
        planned = []
        for run in load(settings.cosmology, is_root):
            (data, window), (data2, window2) = (
                x[:2] if x else (None, None) for x in (run.first, run.second)
            )
            regions = _regions(run, options)
            inputs = Inputs.converted(data, data2, window, window2, regions, bins=settings.bins)
            planned.append((Plan(inputs, settings).run, run.output))
        warn_of_dropped(options)  # only now, so that a mistake stays one line
        for measure, output in planned:
            result = measure()
            if options.covariance == "bootstrap":
                result = result.with_bootstrap()
            if options.covariance == "poisson":
                result = result.with_poisson_errors()
            if is_root:
                _save(result, output, overwrite=options.overwrite)

    on_all_ranks(comm, everything)
