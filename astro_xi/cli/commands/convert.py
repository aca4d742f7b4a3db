"""Convert a result between our format and those of lsstypes and pycorr."""

import argparse
from pathlib import Path

from ...errors import InputError
from ...io.paths import check_writable
from ...results.correlation import Correlation
from ...results.interop import exporting, importing
from ..options import outputs
from ..options.outputs import Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", help="a result of ours, of lsstypes or of pycorr, by any name")
    parser.add_argument(
        "output",
        help=".fits for ours, .h5 for lsstypes, .txt for pycorr, .ecsv or .csv for a table",
    )
    outputs.add_arguments(parser, "--format")
    parser.add_argument("--unit", help="of the lengths in another package's file, such as Mpc/h")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def _multipoles(options: argparse.Namespace, output: Output) -> list[str]:
    if output.format not in ("pycorr", "table") or output.is_reduced:
        raise InputError(
            f"{options.input} holds multipoles and no pair counts, so it can only be copied to a "
            "table: .txt, .ecsv or .csv"
        )
    table = importing.read_multipoles(options.input, unit=options.unit)
    if output.format == "table":
        output.write_table(table, overwrite=options.overwrite)
    else:
        exporting.write_table_of_multipoles(table, output.path, overwrite=options.overwrite)
    is_lost = "covariance" in table.meta and Path(output.path).suffix.lower() != ".ecsv"
    return ["the covariance, but for its diagonal"] if is_lost else []


def execute(options: argparse.Namespace) -> None:
    format = options.output_format or exporting.BY_SUFFIX.get(Path(options.output).suffix.lower())
    output = Output.of(options.output, format, options.rebin, options.ells, options.scales)
    check_writable(output.path, overwrite=options.overwrite)
    if importing.holds_multipoles(options.input):
        lost = _multipoles(options, output)
    else:
        result = Correlation.read(options.input, unit=options.unit)
        output.write(result, overwrite=options.overwrite)
        lost = exporting.losses(result, output.format)
    print(f"wrote {output.path} as {output.format}")
    if lost:
        print("It does not hold:", *(f"- {what}" for what in lost), sep="\n")
