"""Plots of xi, its multipoles and wp against separation. Several results may share the axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import QTable
from ...bins import Bins
from ...errors import InputError
from ...physics.units import Length
from ..measured import Measured
from .style import axis_label, is_logarithmic, label, log_x, times

_MARKERS, _LINES = "osD^v<>", ("-", "--", ":", "-.")
_MOST_MARKERS = 60  # more would merge into a thick line
_LOG_RANGE = 5  # values that span less are clearer on a linear scale
_TAG = "_astro_xi_drawn"


class _Drawn(NamedTuple):
    """Kept on each curve, so that a later result can tell what the axes hold."""

    number: int  # of the result, among those on the axes
    labels: tuple[str, str]


def _earlier(ax: Any, labels: tuple[str, str]) -> int:
    """Return how many results the axes hold. Unlike ones would be drawn under wrong labels."""
    drawn = [getattr(x, _TAG) for x in ax.containers if hasattr(x, _TAG)]
    if drawn and drawn[-1].labels != labels:
        held, new = (" against ".join(x[::-1]) for x in (drawn[-1].labels, labels))
        raise InputError(
            f"these axes show {held}, and this would be {new}; use the same unit of the bins, "
            "kind and power, or other axes"
        )
    return drawn[-1].number + 1 if drawn else 0


def _suits_log(values: Floats) -> bool:
    positive = values[values > 0]
    mostly = len(positive) > 2 * np.count_nonzero(values <= 0)
    return bool(mostly and positive.max() > _LOG_RANGE * positive.min())


def _curves(
    ax: Any,
    bins: Bins,
    table: QTable,
    names: dict[str, str],
    ylabel: str,
    power: float,
    style: dict[str, Any],
) -> None:
    """``names`` gives the columns to draw, each with its entry in the legend."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    axis, style = bins.axes[0], normalize_kwargs(style, Line2D)
    labels = axis_label(bins, axis), ylabel
    number, x, title = _earlier(ax, labels), np.asarray(table[axis]), style.pop("label", None)
    if not number and is_logarithmic(bins.values[0]):
        log_x(ax)
        if not power and _suits_log(np.asarray(table[next(iter(names))])):
            ax.set_yscale("log")

    marker = _MARKERS[number % len(_MARKERS)] if len(x) <= _MOST_MARKERS else ""
    for k, (name, entry) in enumerate(names.items()):
        y, error = np.asarray(table[name]) * x**power, table.columns.get(f"{name}_error")
        errors = None if error is None else np.asarray(error) * x**power
        look: dict[str, Any] = {"markersize": 3.5, "linewidth": 1, "capsize": 1.5}
        if len(names) > 1:  # colours tell the multipoles apart, and lines the results
            look |= {"color": f"C{k}", "linestyle": _LINES[number % len(_LINES)]}
        look |= {} if "fmt" in style else {"marker": marker}
        text = ", ".join(str(part) for part in (title, entry) if part) or None
        curve = ax.errorbar(x, y, errors, **look | style, label=text)
        setattr(curve, _TAG, _Drawn(number, labels))
    if not number and ax.get_yscale() == "linear":
        ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)


def plot_xi(result: Measured, ax: Any, *, power: float = 0, **style: Any) -> None:
    if result.bins.mu is not None:
        result = result.rebin(Bins(s=result.bins.s))
    if len(result.bins.axes) > 1:
        raise InputError("bins in (rp, pi) are plotted as 'wp', 'plane' or 'map'")
    axis = result.bins.axes[0]
    symbol = times(axis, power) + (r"w(\theta)" if axis == "theta" else r"\xi(s)")
    ylabel = label(symbol, result.bins.unit, power)
    _curves(ax, result.bins, result.to_table(), {"xi": ""}, ylabel, power, style)


def plot_multipoles(
    result: Measured,
    ax: Any,
    *,
    power: float = 2,
    ells: Sequence[int] | int = (0, 2, 4),
    **style: Any,
) -> None:
    table, orders = result.multipoles(ells), np.atleast_1d(ells)
    names = {f"xi_{ell}": rf"$\ell = {ell}$" for ell in orders}
    ylabel = label(times("s", power) + r"\xi_\ell(s)", result.bins.unit, power)
    _curves(ax, result.bins, table, names, ylabel, power, style)


def plot_wp(
    result: Measured, ax: Any, *, power: float = 0, pi_max: Length | None = None, **style: Any
) -> None:
    ylabel = label(times("rp", power) + "w_p(r_p)", result.bins.unit, power + 1)
    _curves(ax, result.bins, result.projected(pi_max), {"wp": ""}, ylabel, power, style)
