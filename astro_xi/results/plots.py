"""Plots of a result."""

from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.axes import axes_or_new
from ..bins import Bins
from ..errors import InputError, one_of, optional
from ..physics.units import unit_label
from .measured import Measured

_SYMBOLS = {"s": "s", "mu": r"\mu", "rp": "r_p", "pi": r"\pi", "theta": r"\theta"}
_DEFAULTS = {("s", "mu"): "multipoles", ("rp", "pi"): "wp"}


def _label(symbol: str, unit: Any, power: float = 1) -> str:
    text = unit_label(unit).replace("$", r"\$")
    if text and power not in (0, 1):
        text = f"({text})$^{{{power:g}}}$"
    return f"${symbol}$ [{text}]" if text and power else f"${symbol}$"


def _axis_label(result: Measured, name: str) -> str:
    return _label(_SYMBOLS[name], None if name == "mu" else result.bins.unit)


def _is_logarithmic(edges: Floats) -> bool:
    widths = np.diff(edges)
    return bool(edges[0] > 0 and widths[-1] > 4 * widths[0])


def _log_x(ax: Any) -> None:
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    low, high = ax.get_xlim()
    ax.xaxis.set_minor_formatter(
        lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" and high < 100 * low else ""
    )


def _curves(
    result: Measured,
    table: Any,
    labels: dict[str, Any],
    power: float,
    ax: Any,
    style: dict[str, Any],
) -> None:
    axis, edges = result.bins.axes[0], result.bins.values[0]
    x, lowest = np.asarray(table[axis]), np.inf
    for name, label in labels.items():
        y = np.asarray(table[name]) * x**power
        error = (
            np.asarray(table[f"{name}_error"]) * x**power
            if f"{name}_error" in table.colnames
            else None
        )
        ax.errorbar(x, y, error, **{"marker": "o", "markersize": 3, "label": label} | style)
        lowest = min(lowest, y[np.isfinite(y)].min(initial=np.inf))
    if _is_logarithmic(edges):
        _log_x(ax)
    if _is_logarithmic(edges) and 0 < lowest < np.inf and not power:
        ax.set_yscale("log")
    else:
        ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set_xlabel(_axis_label(result, axis))
    if result.covariance_kind:
        kind = "Poisson" if result.covariance_kind == "poisson" else result.covariance_kind
        ax.set_title(f"errors: {kind}", loc="right", fontsize="small")


def _times(axis: str, power: float) -> str:
    return "" if not power else _SYMBOLS[axis] + (r"\," if power == 1 else rf"^{{{power:g}}}\,")


def _xi(result: Measured, ax: Any, *, power: float = 0, **style: Any) -> None:
    if result.bins.mu is not None:
        result = result.rebin(Bins(s=result.bins.s))
    if len(result.bins.axes) > 1:
        raise InputError("bins in (rp, pi) are plotted as 'wp' or 'map'")
    axis = result.bins.axes[0]
    _curves(result, result.to_table(), {"xi": None}, power, ax, style)
    symbol = r"w(\theta)" if axis == "theta" else r"\xi(s)"
    ax.set_ylabel(_label(_times(axis, power) + symbol, result.bins.unit, power))


def _multipoles(
    result: Measured, ax: Any, *, power: float = 2, ells: Any = (0, 2, 4), **style: Any
) -> None:
    labels = {f"xi_{ell}": rf"$\ell = {ell}$" for ell in np.atleast_1d(ells)}
    _curves(result, result.multipoles(ells), labels, power, ax, style)
    ax.set_ylabel(_label(_times("s", power) + r"\xi_\ell(s)", result.bins.unit, power))
    ax.legend()


def _wp(result: Measured, ax: Any, *, power: float = 0, pi_max: Any = None, **style: Any) -> None:
    _curves(result, result.projected(pi_max), {"wp": None}, power, ax, style)
    ax.set_ylabel(_label(_times("rp", power) + "w_p(r_p)", result.bins.unit, power + 1))


def _map(result: Measured, ax: Any, **style: Any) -> None:
    if len(result.bins.axes) < 2:
        raise InputError("a map needs bins in (rp, pi) or (s, mu)")
    first, second = result.bins.axes
    sizes = np.abs(result.xi[np.isfinite(result.xi)])
    top = sizes.max(initial=0) or 1.0
    linear = max(float(np.median(sizes)) if sizes.size else 0.0, 1e-4 * top)
    norm = optional("matplotlib.colors", "plot").SymLogNorm(
        10 ** np.floor(np.log10(linear)), vmin=-top, vmax=top
    )
    defaults = {"cmap": "RdBu_r"} | ({} if {"vmin", "vmax"} & set(style) else {"norm": norm})
    mesh = ax.pcolormesh(*result.bins.values, result.xi.T, **defaults | style)
    ax.figure.colorbar(mesh, ax=ax, label=rf"$\xi({_SYMBOLS[first]}, {_SYMBOLS[second]})$")
    ax.set(xlabel=_axis_label(result, first), ylabel=_axis_label(result, second))
    if _is_logarithmic(result.bins.values[0]):
        _log_x(ax)


def _correlation_matrix(
    result: Measured, ax: Any, *, ells: Any = (0, 2, 4), pi_max: Any = None, **style: Any
) -> None:
    """For two axes, show the matrix of what is usually fitted: the multipoles, or wp."""
    if result.covariance_kind is None:
        raise InputError("this result has no covariance; measure it with regions=")
    axis, rows = result.bins.axes[0], result.bins.shape[0]
    if len(result.bins.axes) == 1:
        covariance = result.covariance
    else:
        table = result.projected(pi_max) if axis == "rp" else result.multipoles(ells)
        covariance = table.meta.get("covariance")  # which does not warn that it is singular
    assert covariance is not None
    with np.errstate(divide="ignore", invalid="ignore"):
        matrix = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    blocks = len(matrix) // rows
    image = ax.imshow(
        matrix, **{"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "origin": "lower"} | style
    )
    ax.figure.colorbar(image, ax=ax, label=f"correlation coefficient ({result.covariance_kind})")
    shown = np.unique(np.linspace(0, rows, 2 + (5 if blocks == 1 else 2))[1:-1].astype(int))
    ticks = (shown + rows * np.arange(blocks)[:, None]).ravel()
    texts = [f"{x:.3g}" for x in np.asarray(result.bins.centers[axis])[shown]] * blocks
    title = _axis_label(result, axis)
    if result.bins.mu is not None:
        title += r", for $\ell$ = " + ", ".join(map(str, np.atleast_1d(ells)))
    ax.set(
        xticks=ticks, xticklabels=texts, yticks=ticks, yticklabels=texts, xlabel=title, ylabel=title
    )
    for border in rows * np.arange(1, blocks) - 0.5:
        ax.axhline(border, color="k", linewidth=0.5)
        ax.axvline(border, color="k", linewidth=0.5)


PLOTS: dict[str, Any] = {
    "xi": _xi,
    "multipoles": _multipoles,
    "wp": _wp,
    "map": _map,
    "correlation": _correlation_matrix,
}


def plot_result(result: Measured, kind: str | None, ax: Any, options: dict[str, Any]) -> Any:
    kind = _DEFAULTS.get(result.bins.axes, "xi") if kind is None else kind  # type: ignore[arg-type]
    draw = PLOTS[one_of("kind", kind, tuple(PLOTS))]
    ax = axes_or_new(ax)
    draw(result, ax, **options)
    return ax
