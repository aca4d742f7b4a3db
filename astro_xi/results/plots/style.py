"""What the plots of results share: their axes, labels and scales."""

from typing import Any

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import axes_or_new
from ...bins import Bins
from ...errors import InputError
from ...physics.units import Unit, unit_label

SYMBOLS = {"s": "s", "mu": r"\mu", "rp": "r_p", "pi": r"\pi", "theta": r"\theta", "transverse": "R"}

PAPER_INCHES = 4.8, 3.6  # the text stays legible when this shrinks to one column of a journal
_PANEL_INCHES, _MOST_COLUMNS = (3.8, 3.2), 3
_TALLER = 1.2  # with residuals
_TAG = "_astro_xi_own"


def with_paper_ticks(ax: Any) -> Any:
    ax.tick_params(which="both", direction="in", top=True, right=True)
    return ax


def new_axes(count: int, tall: bool) -> Array:
    """Return so many axes in a new figure, in rows of about equal length."""
    rows = -(-count // _MOST_COLUMNS)
    columns, (width, height) = -(-count // rows), PAPER_INCHES if count == 1 else _PANEL_INCHES
    size = width * columns, height * rows * (_TALLER if tall else 1)
    axes = axes_or_new(None, nrows=rows, ncols=columns, figsize=size, squeeze=False).ravel()
    setattr(axes[0].figure, _TAG, True)
    for spare in axes[count:]:
        spare.remove()
    return np.array([with_paper_ticks(x) for x in axes[:count]])


def one_axes(ax: Any, tall: bool = False) -> Any:
    """Return new axes for None. The user's own keep their style."""
    if ax is not None and not hasattr(ax, "errorbar"):
        raise InputError(f"ax must be one set of matplotlib axes; got a {type(ax).__name__}")
    return new_axes(1, tall)[0] if ax is None else ax


def is_ours(figure: Any) -> bool:
    return hasattr(figure, _TAG)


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
