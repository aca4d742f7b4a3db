"""Measure the correlation function of one catalogue, or between two."""

import argparse
from typing import Any

from ...errors import InputError
from .. import jobs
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
    outputs.add_arguments(parser, "--output-format")
    common.add_run_arguments(parser)
    tracers.add_arguments(parser)
    common.add_arguments(parser)


def _samples(options: argparse.Namespace, cosmology: Any) -> jobs.Samples:
    unit = common.unit_of(options)
    first = tracers.load([options.data], options, unit, cosmology)
    if not options.data2:
        return first, None
    own = {k: files for k in ("randoms", "shifted") if (files := getattr(options, f"{k}2"))}
    reused = None if "randoms" in own else first.window, None if "shifted" in own else first.shifted
    second = argparse.Namespace(**vars(options) | own)
    return first, tracers.load([options.data2], second, unit, cosmology, *reused)


def execute(options: argparse.Namespace) -> None:
    for name in ("randoms", "shifted"):
        if getattr(options, f"{name}2") and not (options.data2 and getattr(options, name)):
            raise InputError(f"--{name}2 goes with a second catalogue and --{name}")
    if options.randoms2 and options.shifted and not options.shifted2:
        raise InputError("the second catalogue has its own randoms, so give it --shifted2 too")
    if options.data2 and options.parent:
        raise InputError("two samples need a parent each; describe them in a file for astro-xi run")

    def load(cosmology: Any, reads: bool) -> list[jobs.Run]:
        wanted, names = outputs.given_in(options), caps.names(options.caps)
        if not reads:
            return [jobs.Run(dict.fromkeys(names, (None, None)), wanted)]
        outputs.check_paths(caps.all_outputs(names, wanted), overwrite=options.overwrite)
        by_cap = {cap: _samples(caps.options_of(cap, options), cosmology) for cap in names}
        return [jobs.Run(by_cap, wanted)]

    jobs.run_all(options, load)
