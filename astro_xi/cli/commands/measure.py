"""Measure the correlation function of one catalogue, or between two."""

import argparse
from typing import Any

from ...errors import InputError
from .. import campaign, products
from ..jobs import Job
from ..options import caps, catalogs, common, maps, outputs, statistics, tracers
from ..options.parsing import flag, repeated

_OF_SECOND = ("randoms", "shifted", *catalogs.OF_DATA)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", help="the catalogue: a file, or a quoted pattern of several")
    parser.add_argument("data2", nargs="?", help="a second one, by default read in the same way")
    parser.add_argument("--randoms2", **repeated("FILE", "the second catalogue's own randoms"))
    parser.add_argument("--shifted2", **repeated("FILE", "and its shifted ones"))
    parser.add_argument(
        "--unknown",
        choices=["first", "second"],
        help="this catalogue has no window, and the one that is given is the other's",
    )
    statistics.add_arguments(parser)
    parser.add_argument(
        "--output",
        "-o",
        metavar="FILE",
        help=".fits for the whole result; .h5 for lsstypes; .ecsv, .csv or .txt for a table",
    )
    common.add_mocks(parser)
    parser.add_argument("--mock-mean", metavar="FILE", help="the mean of the mocks, and its errors")
    parser.add_argument(
        "--mock-covariance", metavar="FILE", help="that mean, with the covariance of one mock"
    )
    outputs.add_arguments(parser, "--output-format")
    common.add_run_arguments(parser)
    tracers.add_arguments(parser)
    second = parser.add_argument_group(
        "reading the second catalogue", "Each replaces the plain option, for it and its randoms."
    )
    for name, settings in catalogs.OF_DATA.items():
        same: dict[str, Any] = settings | {"help": None}
        second.add_argument(f"--{name}2", **same)
    maps.add_arguments(parser)
    common.add_arguments(parser)


def _tracers(options: argparse.Namespace) -> dict[str, argparse.Namespace]:
    shared = dict(vars(options))
    own = {k: x for k in _OF_SECOND if (x := shared.pop(f"{k}2"))}
    first = {"data": [options.data], "unknown": options.unknown == "first"}
    first["suffix"] = "" if options.data2 else None
    found = {options.data: first | dict.fromkeys(maps.OPTIONS)}
    if name := options.data2 or options.map:
        own |= {"data": options.data2 and [options.data2], "unknown": options.unknown == "second"}
        found[name + (" again" if name in found else "")] = own | {"suffix": "2"}
    return statistics.narrowed({k: argparse.Namespace(**shared | x) for k, x in found.items()})


def _check_second(options: argparse.Namespace) -> None:
    tracers.check_needs(options, maps.NEEDS)
    if options.data2 and options.map:
        raise InputError("--map takes the place of the second catalogue; give only one of them")
    for name in ("unknown", *(f"{x}2" for x in catalogs.OF_DATA)):
        if getattr(options, name) and not options.data2:
            raise InputError(f"{flag(name)} goes with a second catalogue")
    if options.unknown and options.randoms2:
        raise InputError("with --unknown there is one window; give it as --randoms, not --randoms2")
    for name in ("randoms", "shifted"):
        if getattr(options, f"{name}2") and not (options.data2 and getattr(options, name)):
            raise InputError(f"--{name}2 goes with a second catalogue and --{name}")
    if options.randoms2 and options.shifted and not options.shifted2:
        raise InputError("the second catalogue has its own randoms, so give it --shifted2 too")
    if options.data2 and options.parent:
        raise InputError("two samples need a parent each; describe them in a file for astro-xi run")


def execute(options: argparse.Namespace) -> int:
    _check_second(options)
    samples = _tracers(options)
    for name, reason in statistics.never_used(samples.values()).items():
        raise InputError(f"{flag(name if getattr(options, name) else f'{name}2')} {reason}")
    wanted = outputs.given_in(options, ["output", *products.OF_MOCKS])
    own = [wanted.pop("output")] if options.output else []
    job = Job(samples, caps.names(options.caps), own)
    joint = [x for key, output in wanted.items() for x in products.of_mocks(job, key, output)]
    return campaign.run_all(options, [job], joint, resumes=job.has_mocks)
