"""Print or plot a saved result."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from ..._util.deferred import optional
from ...errors import InputError
from ...io.paths import check_writable, write_atomically
from ...results.correlation import Correlation
from ...results.interop.importing import holds_multipoles, read_multipoles
from ...results.plots.kinds import PLOTS
from ...results.plots.style import PAPER_INCHES, with_paper_ticks
from ...results.statistics import STATISTICS
from ...results.tables.columns import main_table
from ...results.vectors.data_vector import DataVector
from ...windows.regions import Regions, saved_kind


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a result of ours, of lsstypes or of pycorr; or saved regions")
    parser.add_argument(
        "--full", action="store_true", help="print every bin rather than multipoles or wp"
    )
    parser.add_argument(
        "--plot", nargs="?", const="", metavar="IMAGE", help="save a plot, or with no name show it"
    )
    parser.add_argument("--kind", choices=list(PLOTS), help="of plot")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing image")


def table_text(table: Any) -> str:
    for column in table.itercols():
        column.info.format = ".6g"
    return "\n".join(table.pformat(max_lines=-1, max_width=-1))


def describe(result: Correlation, *, full: bool) -> str:
    full = full or result.estimator in STATISTICS  # wp and multipoles are views of xi
    return f"{result!r}\n{table_text(result.to_table() if full else main_table(result))}"


def new_figure(**layout: Any) -> Any:
    """Return a figure that needs no screen."""
    return optional("matplotlib.figure", "plot").Figure(layout="constrained", **layout)


def save_figure(figure: Any, path: str | Path, *, overwrite: bool) -> None:
    image_format = Path(path).suffix[1:].lower() or "png"
    write = partial(figure.savefig, format=image_format, dpi=200)
    write_atomically(path, write, overwrite=overwrite)
    print(f"wrote {path}")


def execute(options: argparse.Namespace) -> None:
    if (kind := saved_kind(options.file)) == "Regions":
        if options.plot is not None or options.kind:
            raise InputError(
                f"{options.file} holds regions, which are drawn with a catalogue's objects; in "
                "Python, use Regions.read(path).plot(catalog)"
            )
        print(
            f"{Regions.read(options.file)!r}\nMeasure with them by giving this file to --regions."
        )
        return
    is_printed = options.plot is None and not options.kind
    if is_printed and kind == "DataVector":
        print(repr(DataVector.read(options.file)))
        return
    if is_printed and holds_multipoles(options.file):
        print(table_text(read_multipoles(options.file)))
        return
    result = Correlation.read(options.file)
    if options.plot:
        check_writable(options.plot, overwrite=options.overwrite)
        axes = with_paper_ticks(new_figure(figsize=PAPER_INCHES).subplots())
        result.plot(options.kind, ax=axes)
        save_figure(axes.figure, options.plot, overwrite=options.overwrite)
    elif options.plot is not None or options.kind:
        result.plot(options.kind)
        optional("matplotlib.pyplot", "plot").show()
    else:
        print(describe(result, full=options.full))
