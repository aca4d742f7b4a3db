"""The options that all correlations of a command have in common."""

import argparse
import math
from typing import Any

import astropy.units as u

from ...backends.protocol import LINES_OF_SIGHT
from ...bins import Bins
from ...errors import InputError
from ...physics.units import Unit, parse_unit, with_unit
from ...pipeline.settings import COVARIANCES, Settings
from ...regions.spreading import WAYS
from ...registry import BACKENDS, METHODS, Registry
from ...results.estimators import Estimator
from . import pairs, parsing, regions
from .parsing import repeated

_WITH_UNIT = ("s", "rp", "pi", "theta", "transverse")
AXES = ("s", "mu", *_WITH_UNIT[1:])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bins = parser.add_argument_group(
        "bins", "EDGES is start:stop:count, start:stop:count:log, a list with commas, or a file."
    )
    for name in ("s", "rp", "pi", "theta"):
        bins.add_argument(f"--{name}", metavar="EDGES")
    bins.add_argument("--mu", metavar="COUNT|EDGES")
    bins.add_argument(
        "--transverse", metavar="EDGES", help="the angle times the first object's distance"
    )
    bins.add_argument(
        "--physical", action="store_true", help="take that distance as physical, not comoving"
    )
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
        how.add_argument(f"--{kind}-option", **repeated("NAME=VALUE"))
    how.add_argument(
        "--regions",
        metavar="COUNT|FILE|COLUMN",
        help="jackknife regions; a file holds saved ones, a result or TreeCorr's patch centres",
    )
    how.add_argument(
        "--regions-spread", choices=WAYS, help="how a column's labels reach the window"
    )
    how.add_argument("--covariance", choices=COVARIANCES)
    how.add_argument(
        "--shot-noise", metavar="FACTOR|jackknife", help="of an analytic covariance; by default 1"
    )
    how.add_argument("--cache", metavar="FOLDER", help="store each finished term, and reuse it")
    how.add_argument("--threads", type=int)
    how.add_argument(
        "--split", metavar="COUNT|files", help="count RR within subsets of the randoms only"
    )
    how.add_argument("--split-above", metavar="SEPARATION", help="but not in the bins below this")
    how.add_argument(
        "--caps",
        metavar="NAME,NAME",
        help="measure each, as {cap} in the files' names, and combine them",
    )
    pairs.add_arguments(parser)


def add_mocks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mocks",
        metavar="FIRST-LAST",
        help="measure each, as {mock} or {mock:04d} in the files' names; by default all there are",
    )


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace existing output")
    parser.add_argument(
        "--no-check", action="store_true", help="do not test whether the data fit the window"
    )
    parser.add_argument(
        "--mean-separation", action="store_true", help="find the mean separation in each bin too"
    )
    parser.add_argument(
        "--mpi", action="store_true", help="spread the work over the ranks of mpiexec"
    )


def unit_of(options: argparse.Namespace) -> Unit | None:
    if options.unit is None:
        return u.deg if options.theta else None
    return parse_unit(options.unit)


def _bins(options: argparse.Namespace) -> Bins:
    texts = {name: x for name in _WITH_UNIT if (x := getattr(options, name))}
    own = getattr(options, "edge_unit", None)  # of a correlation with its own bins
    unit = parse_unit(own) if own else unit_of(options)
    axes = {k: with_unit(parsing.edges(x, f"--{k}"), unit) for k, x in texts.items()}
    if not axes:
        raise InputError(
            "give the bins: --s, --s and --mu, --rp and --pi, --theta, or --transverse"
        )
    if mu := options.mu:
        axes["mu"] = int(mu) if mu.isdecimal() else parsing.edges(mu, "--mu")
    if options.unit is None and options.cosmology and not options.theta:
        raise InputError("give the unit of the edges with --unit, such as Mpc/h or Mpc")
    return Bins(**axes, physical=options.physical)


def _plugin_options(registry: Registry, name: str, texts: list[str] | None) -> dict[str, Any]:
    option = f"--{registry.kind}-option"
    settings = {k: parsing.plain_value(x) for k, x in parsing.assignments(texts, option).items()}
    if name == "auto" and settings:
        raise InputError(f"{option} needs the {registry.kind} named with --{registry.kind}")
    return settings


def _method(options: argparse.Namespace) -> Any:
    name, settings = options.method, _plugin_options(METHODS, options.method, options.method_option)
    if own := {k: x for k in ("split", "split_above") if (x := getattr(options, k)) is not None}:
        if name not in ("auto", "randoms"):
            raise InputError(f"--split goes with the method randoms, not {name}")
        name, settings = "randoms", settings | {k: parsing.plain_value(x) for k, x in own.items()}
    if name == "randoms" and "split_above" in settings:
        above = settings["split_above"]
        settings["split_above"] = pairs.quantity(above, "--split-above", unit_of(options))
    return name if name == "auto" else METHODS.get(name, **settings)


def shot_noise_of(options: argparse.Namespace) -> Any:
    value = options.shot_noise and parsing.plain_value(options.shot_noise)
    if value in (None, "jackknife") or (type(value) in (int, float) and 0 < value < math.inf):
        return value
    raise InputError(f"--shot-noise takes a number above 0, or jackknife; got {value!r}")


def settings_of(options: argparse.Namespace) -> Settings:
    backend = _plugin_options(BACKENDS, options.backend, options.backend_option)
    settings = Settings(
        bins=_bins(options),
        cosmology=parsing.cosmology(options.cosmology),
        los=options.los,
        method=_method(options),
        pairs=pairs.rule(options, unit_of(options)),
        mean_separation=options.mean_separation,
        estimator=options.statistic or options.estimator,
        covariance=options.covariance,
        check=not options.no_check,
        cache=options.cache,
        backend="auto" if options.backend == "auto" else BACKENDS.get(options.backend, **backend),
        threads=options.threads,
    )
    if Estimator(options.estimator).statistic:
        raise InputError(f"give {options.estimator} as --statistic, not as --estimator")
    if options.covariance in ("jackknife", "bootstrap") and not options.regions:
        raise InputError(f"--covariance {options.covariance} needs --regions")
    if (noise := shot_noise_of(options)) is not None and options.covariance != "analytic":
        raise InputError("--shot-noise goes with --covariance analytic")
    if noise == "jackknife" and not options.regions:
        raise InputError("--shot-noise jackknife needs --regions")
    if options.regions_spread and not regions.column(options):
        raise InputError("--regions-spread needs --regions with a column of labels")
    return settings
