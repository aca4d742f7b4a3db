"""Measure the correlation function of one catalogue, or between two."""

import argparse
from typing import Any

from ..errors import InputError
from . import runs, tracers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", help="the catalogue: a file, or a quoted pattern of several")
    parser.add_argument("data2", nargs="?", help="a second one, read in the same way")
    parser.add_argument(
        "--randoms2", action="append", metavar="FILE", help="the second catalogue's own randoms"
    )
    parser.add_argument(
        "--output",
        "-o",
        metavar="FILE",
        help=".fits for the whole result; .ecsv, .csv or .txt for a table",
    )
    runs.add_run_arguments(parser)
    tracers.add_arguments(parser)
    runs.add_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    if options.randoms2 and not (options.data2 and options.randoms):
        raise InputError("--randoms2 goes with a second catalogue and --randoms")

    def load(cosmology: Any, reads: bool) -> list[runs.Run]:
        if not reads:
            return [runs.Run(None, None, options.output)]
        runs.check_outputs([options.output], overwrite=options.overwrite)
        unit, second = runs.unit_of(options), None
        first = tracers.load([options.data], options, unit, cosmology)
        if options.randoms2:
            own = argparse.Namespace(**vars(options) | {"randoms": options.randoms2})
            second = tracers.load([options.data2], own, unit, cosmology)
        elif options.data2:
            second = tracers.load([options.data2], options, unit, cosmology, first.window)
        return [runs.Run(first, second, options.output)]

    runs.run_all(options, load)
