"""The option ``--statistic``, and the options that each kind of correlation needs or cannot use."""

import argparse
from collections.abc import Iterable, Mapping

from ...errors import InputError
from ...results.statistics import STATISTICS
from . import catalogs, regions, tracers
from .parsing import flag

CHOICES = ("xi", *STATISTICS)
LENSING = "delta-sigma"

_TAKEN_BY = {
    "value": ("value-correlation", "mark-correlation"),
    "velocity": ("radial-velocity", "los-velocity"),
}
_OF_XI = ("estimator", "method", "method_option", "split", "split_above", "cache")
_UNSET = {"estimator": "landy-szalay", "method": "auto", "physical": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--statistic",
        choices=CHOICES,
        metavar="NAME",
        help=f"xi by default; or a mean over pairs, which needs no window: {', '.join(STATISTICS)}",
    )


def _is_given(options: argparse.Namespace, name: str) -> bool:
    return bool(value := getattr(options, name)) and value != _UNSET.get(name)


def _idle(options: argparse.Namespace) -> dict[str, str]:
    """Return the options that this correlation cannot use, each with the reason."""
    name, found = options.statistic, {}
    for what, takers in _TAKEN_BY.items():
        if name not in takers:
            found[what] = f"goes with --statistic {' or '.join(takers)}"
    if not options.groups:
        found["group"] = "goes with --groups same or --groups different"
    if not options.transverse:
        found["physical"] = "goes with --transverse"
    if options.map:
        found |= dict.fromkeys((*catalogs.OF_DATA, "bitweights"), "does not apply to a map")
    if options.unknown and not name:
        found |= dict.fromkeys(tracers.OF_WINDOWS, "does not apply to an unknown window")
    if name:
        found |= dict.fromkeys((*_OF_XI, "unknown"), f"goes with xi, not with --statistic {name}")
    if name and (options.outside != "drop" or options.unknown or options.map):
        unused = (x for x in tracers.OF_WINDOWS if x != "periodic")
        found |= dict.fromkeys(unused, f"describes a window, and --statistic {name} takes none")
    return {k: reason for k, reason in found.items() if _is_given(options, k)}


def _narrowed(given: argparse.Namespace, *, is_second: bool) -> argparse.Namespace:
    options = argparse.Namespace(**vars(given) | {"is_second": is_second})
    options.statistic = None if given.statistic == "xi" else given.statistic
    options.idle = _idle(options)
    vars(options).update({name: _UNSET.get(name) for name in options.idle})
    if options.statistic == LENSING:
        if options.transverse and not (options.physical or options.s):
            options.s, options.transverse = options.transverse, None
        if is_second and regions.column(options):  # only the lenses are resampled
            options.regions = None
    return options


def narrowed(given: Mapping[str, argparse.Namespace]) -> dict[str, argparse.Namespace]:
    """Return the options of a correlation's samples, less those that it cannot use.

    One tracer can thus serve xi and a statistic, and neither reads what only the other needs.
    """
    return {name: _narrowed(x, is_second=k > 0) for k, (name, x) in enumerate(given.items())}


def never_used(samples: Iterable[argparse.Namespace]) -> dict[str, str]:
    """Return the options that were given, but that `narrowed` has left to none of these."""
    samples = list(samples)
    idle = {name: reason for x in samples for name, reason in x.idle.items()}
    return {k: x for k, x in idle.items() if not any(_is_given(own, k) for own in samples)}


def _check_statistic(name: str, samples: Mapping[str, argparse.Namespace]) -> None:
    first, *others = everyone = list(samples.values())
    what = f"--statistic {name}"
    if name in _TAKEN_BY["value"] and not any(x.value or x.map for x in everyone):
        raise InputError(f"{what} needs a column of values as --value, or a --map")
    if first.covariance in ("poisson", "analytic"):
        raise InputError(f"{what} has no --covariance {first.covariance}; use --regions or mocks")
    if any(x.parent for x in everyone):
        raise InputError(f"{what} takes no --parent; give its table as --upweights")
    if any(bool(x.periodic) != bool(first.periodic) for x in others):
        raise InputError(f"both {' and '.join(samples)} must have the same --periodic")
    if name == LENSING and not (first.periodic and others):
        raise InputError(f"{what} needs lenses, particles as a second catalogue, and --periodic")
    has_sight = first.mu or first.pi or first.min_rp or name == "los-velocity"
    if has_sight and not first.los and any("box" in x.idle for x in everyone):
        raise InputError(f"{what} does not take its line of sight from --box; name it with --los")


def check(samples: Mapping[str, argparse.Namespace]) -> None:
    """Raise if the samples of a correlation lack what it needs. No file is read."""
    first = next(iter(samples.values()))
    for name, options in samples.items():
        if options.map and first.statistic not in _TAKEN_BY["value"]:
            raise InputError(f"--map goes with --statistic {' or '.join(_TAKEN_BY['value'])}")
        if options.map and not (first.theta or (first.transverse and options.is_second)):
            raise InputError("--map needs bins in --theta, or --transverse with the map second")
        needs = {"velocity": first.statistic in _TAKEN_BY["velocity"], "group": first.groups}
        for what in (k for k, x in needs.items() if x and not getattr(options, k)):
            asker = "groups" if what == "group" else "statistic"
            raise InputError(
                f"{flag(asker)} {getattr(first, asker)} needs {flag(what)}, and {name} has none"
            )
    if regions.column(first) and all(x.map for x in samples.values()):
        raise InputError("a map has no column of labels; give --regions a number or a file")
    if first.statistic:
        _check_statistic(first.statistic, samples)
    elif all(x.unknown for x in samples.values()):
        raise InputError("a window can be unknown only beside a second sample that has one")
