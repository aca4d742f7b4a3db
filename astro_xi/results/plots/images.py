"""Plots of xi in two dimensions, and of its correlation matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Array, Floats
from ...bins import Bins
from ...errors import InputError
from ...physics.units import Length
from ..measured import Measured, no_covariance
from .style import SYMBOLS, axis_label, is_logarithmic, label, log_x, times

_CONTOUR_FACTOR, _MOST_CONTOURS = 2.0, 8
_STRAIGHT_ARC = np.radians(4)


def _separations(bins: Bins) -> Floats:
    """Return s at the centre of each bin."""
    if len(bins.axes) < 2:
        raise InputError("a map needs bins in (rp, pi) or (s, mu)")
    first, second = np.meshgrid(*map(np.asarray, bins.centers.values()), indexing="ij")
    return first if bins.mu is not None else np.hypot(first, second)


def _colours(values: Floats, power: float, style: dict[str, Any]) -> dict[str, Any]:
    """Red is above 0 and blue below. xi spans decades, unless a power of s has levelled it."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, Normalize, SymLogNorm

    finite, colours = values[np.isfinite(values)], colormaps["RdBu_r"]
    sizes = np.abs(finite) if finite.any() else np.ones(1)
    top, middle = sizes.max(), np.median(sizes[sizes > 0])
    is_linear = power or top < 10 * middle
    top = np.quantile(sizes[sizes > 0], 0.99) if is_linear else top  # not set by one noisy bin
    bottom = -top if (finite < 0).any() else 0
    if is_linear:
        norm = Normalize(bottom, top)
    else:
        norm = SymLogNorm(10 ** np.floor(np.log10(max(middle, 1e-4 * top))), vmin=bottom, vmax=top)
    if {"vmin", "vmax", "norm"} & set(style):
        return {"cmap": colours, "rasterized": True} | style
    colours = colours if bottom else ListedColormap(colours(np.linspace(0.5, 1, 128)))
    return {"cmap": colours, "norm": norm, "rasterized": True} | style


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


def _rounded(mu: Floats) -> tuple[int, Floats]:
    """Cut every bin of mu into so many parts that its arc looks round. Return the new edges too."""
    angles = np.arccos(mu)
    parts = int(np.ceil(np.abs(np.diff(angles)).max() / _STRAIGHT_ARC))
    steps = np.arange(parts * (len(mu) - 1) + 1) / parts
    return parts, np.cos(np.interp(steps, np.arange(len(mu)), angles))


def _quadrants(bins: Bins, first: Floats, second: Floats) -> list[tuple[Floats, Floats]]:
    """Return a grid and its mirror images, as separations across and along the line of sight."""
    across, along = np.meshgrid(first, second, indexing="ij")
    if bins.mu is not None:
        across, along = across * np.sqrt(1 - along**2), across * along
    heights = (along, -along) if bins.values[1][0] >= 0 else (along,)
    return [(x, y) for x in (across, -across) for y in heights]


def _contours(ax: Any, bins: Bins, xi: Floats) -> None:
    """Each level is twice the one outside it."""
    if not (positive := xi[xi > 0]).size:
        return
    highest = np.floor(np.log(positive.max()) / np.log(_CONTOUR_FACTOR))
    levels = _CONTOUR_FACTOR ** (highest - np.arange(_MOST_CONTOURS)[::-1])
    levels = levels[levels > np.median(np.abs(xi[np.isfinite(xi)])) / 2]  # below is mostly noise
    # The outermost edges join the centres, so that a contour meets its mirror image.
    nodes = (np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]] for x in bins.values)
    for x, y in _quadrants(bins, *nodes):
        ax.contour(x, y, np.pad(xi, 1, mode="edge"), levels, colors="k", linewidths=0.5)


def plot_plane(result: Measured, ax: Any, *, power: float = 0, **style: Any) -> None:
    """Draw xi around a galaxy at the origin, with the line of sight upwards."""
    bins = result.bins
    values = _separations(bins) ** power * result.xi
    first, second = bins.values
    parts, fine = (1, second) if bins.mu is None else _rounded(second)
    colours = _colours(values, power, style)
    for x, y in _quadrants(bins, first, fine):
        mesh = ax.pcolormesh(x, y, np.repeat(values, parts, axis=1), **colours)
    if not power:
        _contours(ax, bins, result.xi)
    _colour_bar(ax, mesh, bins, power)
    symbols = (r"s_\perp", r"s_\parallel") if bins.mu is not None else ("r_p", r"\pi")
    ax.set(xlabel=label(symbols[0], bins.unit), ylabel=label(symbols[1], bins.unit), aspect="equal")


def draw_matrix(
    ax: Any, covariance: Floats, sizes: Array, text: str, style: dict[str, Any]
) -> None:
    """Draw the correlation coefficients, with lines between blocks of these sizes."""
    with np.errstate(divide="ignore", invalid="ignore"):
        matrix = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    image = ax.imshow(
        matrix, **{"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "origin": "lower"} | style
    )
    ax.figure.colorbar(image, ax=ax, label=text)
    for border in np.cumsum(sizes)[:-1] - 0.5:
        ax.axhline(border, color="k", linewidth=0.5)
        ax.axvline(border, color="k", linewidth=0.5)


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
        raise no_covariance()
    axis, rows = result.bins.axes[0], result.bins.shape[0]
    if len(result.bins.axes) == 1:
        covariance = result.covariance
    else:
        table = result.projected(pi_max) if axis == "rp" else result.multipoles(ells)
        covariance = table.meta.get("covariance")  # which does not warn that it is singular
    assert covariance is not None
    blocks, text = len(covariance) // rows, f"correlation coefficient ({result.covariance_kind})"
    draw_matrix(ax, covariance, np.full(blocks, rows), text, style)
    shown = np.unique(np.linspace(0, rows, 2 + (5 if blocks == 1 else 2))[1:-1].astype(int))
    ticks = (shown + rows * np.arange(blocks)[:, None]).ravel()
    texts = [f"{x:.3g}" for x in np.asarray(result.bins.centers[axis])[shown]] * blocks
    title = axis_label(result.bins, axis)
    ax.set(
        xticks=ticks, xticklabels=texts, yticks=ticks, yticklabels=texts, xlabel=title, ylabel=title
    )
    if result.bins.mu is None:
        return
    for k, ell in enumerate(np.atleast_1d(ells)):
        ax.text((k + 0.5) / blocks, 1.02, rf"$\ell = {ell}$", ha="center", transform=ax.transAxes)
