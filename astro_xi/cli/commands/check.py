"""Test whether a catalogue fits its window, without counting pairs."""

import argparse

from ..._util.deferred import optional
from ...errors import InputError
from ...io.paths import check_writable
from ...pipeline.checks import check
from ...pipeline.inputs import Unknown
from ..options import common, pairs, parsing, tracers
from .show import new_figure, save_figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It takes the options of astro-xi measure, and needs no bins. The exit status is 1 if the "
        "data do not fit."
    )
    parser.add_argument("data", help="the catalogue: a file, or a quoted pattern of several")
    parser.add_argument(
        "--plot", nargs="?", const="", metavar="IMAGE", help="save a plot, or with no name show it"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing image")
    parser.add_argument("--angular", action="store_true", help="ignore redshifts, as --theta does")
    tracers.add_arguments(parser)
    common.add_arguments(parser)


def execute(options: argparse.Namespace) -> int:
    if options.plot:
        check_writable(options.plot, overwrite=options.overwrite)
    options.theta, options.regions = options.theta or options.angular, None
    cosmology = parsing.cosmology(options.cosmology)
    if options.caps:
        raise InputError("check takes one cap at a time; name its files in full, without --caps")
    tracers.check_options(options)
    tracer = tracers.load([options.data], options, common.unit_of(options), cosmology)
    window = tracer.whole_window
    assert not isinstance(window, Unknown)
    how = {"cosmology": cosmology, "angular": bool(options.theta), "pip": pairs.pip(options)}
    report = check(tracer.data, window, **how)
    print(report)
    if options.plot:
        figure = new_figure(figsize=(13, 7))
        report.plot(ax=figure.subplots(2, 3))
        save_figure(figure, options.plot, overwrite=options.overwrite)
    elif options.plot is not None:
        report.plot()
        optional("matplotlib.pyplot", "plot").show()
    return 0 if report else 1
