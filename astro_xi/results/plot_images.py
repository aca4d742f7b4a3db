"""Plots of xi in two dimensions, and of its correlation matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.arrays import Floats
from ..bins import Bins
from ..errors import InputError
from ..physics.units import Length
from .measured import Measured
from .plot_style import SYMBOLS, axis_label, is_logarithmic, label, log_x, times

_CONTOUR_FACTOR, _MOST_CONTOURS = 2.0, 8


def _separations(bins: Bins) -> Floats:
    """Return s at the centre of each bin."""
    if len(bins.axes) < 2:
        raise InputError("a map needs bins in (rp, pi) or (s, mu)")
    first, second = np.meshgrid(*map(np.asarray, bins.centers.values()), indexing="ij")
    return first if bins.mu is not None else np.hypot(first, second)


def _colours(values: Floats, power: float, style: dict[str, Any]) -> dict[str, Any]:
    """Red is above 0 and blue below. xi spans decades, unless a power of s has levelled it."""
    from matplotlib.colors import Normalize, SymLogNorm

    sizes = np.abs(values[np.isfinite(values)])
    top, middle = sizes.max(initial=0) or 1.0, float(np.median(sizes)) if sizes.size else 0.0
    if power or top < 10 * middle:
        top = float(np.quantile(sizes, 0.99)) if middle else top  # a noisy bin must not set it
        norm = Normalize(-top, top)
    else:
        norm = SymLogNorm(10 ** np.floor(np.log10(max(middle, 1e-4 * top))), vmin=-top, vmax=top)
    scale = {} if {"vmin", "vmax"} & set(style) else {"norm": norm}
    return {"cmap": "RdBu_r", "rasterized": True} | scale | style


def _colour_bar(ax: Any, mesh: Any, bins: Bins, power: float) -> None:
    arguments = ", ".join(SYMBOLS[name] for name in bins.axes)
    text = label(rf"{times('s', power)}\xi({arguments})", bins.unit, power)
    ax.figure.colorbar(mesh, ax=ax, label=text, format="%g")


def plot_map(result: Measured, ax: Any, *, power: float = 0, **style: Any) -> None:
    bins = result.bins
    values = _separations(bins) ** power * result.xi
    mesh = ax.pcolormesh(*bins.values, values.T, **_colours(values, power, style))
    _colour_bar(ax, mesh, bins, power)
    ax.set(xlabel=axis_label(bins, bins.axes[0]), ylabel=axis_label(bins, bins.axes[1]))
    if is_logarithmic(bins.values[0]):
        log_x(ax)


def _across_and_along(bins: Bins, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return the separations across and along the line of sight, for a grid of the two axes."""
    first, second = np.meshgrid(first, second, indexing="ij")
    return (first, second) if bins.mu is None else (first * np.sqrt(1 - second**2), first * second)


def _contours(ax: Any, bins: Bins, xi: Floats) -> None:
    """Each level is twice the one outside it."""
    first, second = map(np.asarray, bins.centers.values())
    if bins.values[1][0] >= 0:
        second, xi = np.append(-second[::-1], second), np.hstack([xi[:, ::-1], xi])
    positive = xi[xi > 0]
    if min(xi.shape) < 2 or not positive.size:
        return
    highest = np.floor(np.log(positive.max()) / np.log(_CONTOUR_FACTOR))
    levels = _CONTOUR_FACTOR ** (highest - np.arange(_MOST_CONTOURS)[::-1])
    levels = levels[levels > np.median(np.abs(xi[np.isfinite(xi)])) / 2]  # below is mostly noise
    across, along = _across_and_along(bins, first, second)
    for side in (1, -1) if len(levels) else ():
        ax.contour(side * across, along, xi, levels, colors="k", linewidths=0.5)


def plot_plane(result: Measured, ax: Any, *, power: float = 0, **style: Any) -> None:
    """Draw xi around a galaxy at the origin, with the line of sight upwards."""
    bins = result.bins
    values = _separations(bins) ** power * result.xi
    first, second = bins.values
    parts = 1 if bins.mu is None else -(-60 // bins.shape[1])  # so that arcs are round
    fine = np.interp(np.arange(parts * bins.shape[1] + 1) / parts, np.arange(len(second)), second)
    (across, along), colours = _across_and_along(bins, first, fine), _colours(values, power, style)
    for x in (across, -across):
        for y in (along, -along) if second[0] >= 0 else (along,):
            mesh = ax.pcolormesh(x, y, np.repeat(values, parts, axis=1), **colours)
    if not power:
        _contours(ax, bins, result.xi)
    _colour_bar(ax, mesh, bins, power)
    symbols = (r"s_\perp", r"s_\parallel") if bins.mu is not None else ("r_p", r"\pi")
    ax.set(xlabel=label(symbols[0], bins.unit), ylabel=label(symbols[1], bins.unit), aspect="equal")


def plot_correlation_matrix(
    result: Measured,
    ax: Any,
    *,
    ells: Sequence[int] | int = (0, 2, 4),
    pi_max: Length | None = None,
    **style: Any,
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
    title = axis_label(result.bins, axis)
    ax.set(
        xticks=ticks, xticklabels=texts, yticks=ticks, yticklabels=texts, xlabel=title, ylabel=title
    )
    for border in rows * np.arange(1, blocks) - 0.5:
        ax.axhline(border, color="k", linewidth=0.5)
        ax.axvline(border, color="k", linewidth=0.5)
    for k, ell in enumerate(np.atleast_1d(ells) if result.bins.mu is not None else ()):
        ax.text((k + 0.5) / blocks, 1.02, rf"$\ell = {ell}$", ha="center", transform=ax.transAxes)
