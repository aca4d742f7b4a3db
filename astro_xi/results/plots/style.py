"""What the plots of results share: their axes, labels and scales."""

from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ...bins import Bins
from ...physics.units import Unit, unit_label

SYMBOLS = {"s": "s", "mu": r"\mu", "rp": "r_p", "pi": r"\pi", "theta": r"\theta"}

PAPER_INCHES = 4.8, 3.6  # the text stays legible when this shrinks to one column of a journal


def with_paper_ticks(ax: Any) -> Any:
    ax.tick_params(which="both", direction="in", top=True, right=True)
    return ax


def label(symbol: str, unit: Unit | None, power: float = 1) -> str:
    text = unit_label(unit).replace("$", r"\$")
    if text and power not in (0, 1):
        text = f"({text})$^{{{power:g}}}$" if "/" in text else f"{text}$^{{{power:g}}}$"
    return f"${symbol}$ [{text}]" if text and power else f"${symbol}$"


def axis_label(bins: Bins, name: str) -> str:
    return label(SYMBOLS[name], None if name == "mu" else bins.unit)


def times(axis: str, power: float) -> str:
    """Return the factor that stands before a scaled quantity, such as s^2."""
    return "" if not power else SYMBOLS[axis] + (r"\," if power == 1 else rf"^{{{power:g}}}\,")


def is_logarithmic(edges: Floats) -> bool:
    widths = np.diff(edges)
    return bool(edges[0] > 0 and widths[-1] > 4 * widths[0])


def log_x(ax: Any) -> None:
    def minor(x: float, _: int) -> str:
        low, high = ax.get_xlim()
        return f"{x:g}" if f"{x:e}"[0] in "25" and high < 100 * low else ""

    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(minor)
