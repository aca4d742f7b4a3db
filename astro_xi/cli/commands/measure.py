"""Measure the correlation function of one catalogue, or between two."""

import argparse

from ...errors import InputError
from .. import campaign, products
from ..jobs import Job
from ..options import caps, common, outputs, tracers
from ..options.parsing import repeated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", help="the catalogue: a file, or a quoted pattern of several")
    parser.add_argument("data2", nargs="?", help="a second one, read in the same way")
    parser.add_argument("--randoms2", **repeated("FILE", "the second catalogue's own randoms"))
    parser.add_argument("--shifted2", **repeated("FILE", "and its shifted ones"))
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
    common.add_arguments(parser)


def _tracers(options: argparse.Namespace) -> dict[str, argparse.Namespace]:
    found = {options.data: {"data": [options.data]}}
    if options.data2:
        own = {k: files for k in ("randoms", "shifted") if (files := getattr(options, f"{k}2"))}
        name = options.data2 + (" again" if options.data2 in found else "")
        found[name] = {"data": [options.data2], **own}
    return {name: argparse.Namespace(**vars(options) | x) for name, x in found.items()}


def execute(options: argparse.Namespace) -> int:
    for name in ("randoms", "shifted"):
        if getattr(options, f"{name}2") and not (options.data2 and getattr(options, name)):
            raise InputError(f"--{name}2 goes with a second catalogue and --{name}")
    if options.randoms2 and options.shifted and not options.shifted2:
        raise InputError("the second catalogue has its own randoms, so give it --shifted2 too")
    if options.data2 and options.parent:
        raise InputError("two samples need a parent each; describe them in a file for astro-xi run")

    wanted = outputs.given_in(options, ["output", *products.OF_MOCKS])
    own = [wanted.pop("output")] if options.output else []
    job = Job(_tracers(options), caps.names(options.caps), own)
    joint = [x for key, output in wanted.items() for x in products.of_mocks(job, key, output)]
    return campaign.run_all(options, [job], joint, resumes=job.has_mocks)
