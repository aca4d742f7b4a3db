"""DD in any cosmology from the grids of u, and the error of that.

Each edge of a bin is traced back to the reference relation, in every slice and column. The pairs
below it there are interpolated from the cumulative counts. If it lies anywhere within a width w,
among n pairs per unit length, that has the variance n w / 6 of a Brownian bridge.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, frozen, kernel_input
from ..._util.deferred import interpolate, special
from ..._util.jit import compiled, inlined
from ...backends import Geometry
from ...backends.separation import ArrayLength, separate
from ...backends.trees.traversal import find_bin
from ...context import Context
from ...physics.distances import DistanceSpline
from .data_histogram import DataHistogram, Grid
from .integrate.sightlines import FRACTION_BEFORE_SIGHT, flat_points

# The promise, in shot noises; and the chance that some bin of a result may break it.
_MOST_ERROR, _RISK = 0.3, 1e-3
_FEWEST_PAIRS = 400  # chosen: with fewer, single pairs decide, and the error is not Gaussian
_NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2  # across the columns, where edges are traced
_NEWTON_STEPS, _STEP = 3, 1e-6
_FAR = 1e30

# Takes a depth and a reference separation; returns the separation in another cosmology.
Move = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


class Binned(NamedTuple):
    counts: Floats
    blur: Floats  # their variance, as a share of the Poisson variance


def _moved(
    u: DataHistogram,
    geometry: Geometry,
    distance: DistanceSpline,
    depth: Floats,
    a: Floats,
    b: Floats,
) -> tuple[Floats, Floats]:
    """Return (s, mu) or (rp, pi) of the pairs with reference separation (a, b) and this r1."""
    mode, a = "rppi" if geometry.mode == "rppi" else "smu", np.maximum(a, 1e-9 * depth.max())
    sigma, pi = (a, b) if mode == "rppi" else (a * np.sqrt(np.maximum(1 - b * b, 0)), a * b)
    before = FRACTION_BEFORE_SIGHT.get(u.los, 0.5)
    sight = before * pi + np.sqrt(np.maximum(depth**2 - (before * sigma) ** 2, 0))
    sight = np.maximum(sight, 0.501 * np.abs(pi) * (u.los == "bisector") + 1e-6 * a)
    if u.los == "bisector":  # there r1 = (sight - pi / 2) / cos(half the angle)
        sight = np.maximum(pi / 2 + depth / np.hypot(1, sigma / (2 * sight)), 0.999 * sight)
    ratios = distance(u.redshifts[1:]) / u.distances[1:]
    top_slope = np.diff(ratios[-2:] * u.distances[-2:]) / np.diff(u.distances[-2:])
    points = []
    for x, y in flat_points(sight, sigma, pi, u.los):
        r = np.sqrt(x * x + y * y)
        ratio = np.interp(r, u.distances[1:], ratios)
        ratio += (top_slope - ratios[-1]) * (1 - u.distances[-1] / np.maximum(r, u.distances[-1]))
        points.append((x * ratio, y * ratio))
    (one, two), curvature = points, geometry.curvature or None
    offset = [end - start for start, end in zip(one, two, strict=True)]
    pair = separate(one, two, offset, mode=mode, los=u.los, curvature=curvature, length=ArrayLength)
    return pair.length.value, np.asarray(pair.along)


def _traced(move: Move, depths: Floats, edges: Floats, nodes: Floats, limit: float) -> Floats:
    """Return where each edge lies in the reference, and the other coordinate that it then has.

    They are by (2, slice, edge, node). ``move`` takes and returns the edges' coordinate first.
    """
    depth, target, nodes = np.broadcast_arrays(depths[:, None, None], edges[:, None], nodes)
    place, step = target, -_STEP * np.abs(edges).max() * np.where(target > 0, 1, -1)
    for _ in range(_NEWTON_STEPS):
        here, beside = (move(depth, x, nodes)[0] for x in (place, place + step))
        slope = np.clip((beside - here) / step, 0.1, 10)
        place = np.clip(place + (target - here) / slope, -limit, limit)
    return np.array([place, move(depth, place, nodes)[1]])


@inlined
def _below(cumulative: Array, edges: Floats, cell: int, stride: int, place: float) -> float:
    """Interpolate between every ``stride``-th edge, starting the search from a cell nearby."""
    while cell > 0 and place < edges[cell]:
        cell -= 1
    while cell < len(edges) - 2 and place >= edges[cell + 1]:
        cell += 1
    cell -= cell % stride
    share = min(max((place - edges[cell]) / (edges[cell + stride] - edges[cell]), 0.0), 1.0)
    return (1 - share) * cumulative[cell] + share * cumulative[cell + stride]


@compiled
def _read_off(
    cumulative: Array, edges: Floats, places: Floats, widths: Floats, stride: int, out: Floats
) -> None:
    """Find the pairs below each place, by (edge, column), and their variance.

    With a ``stride``, find only how far that is from what every ``stride``-th edge would give.
    """
    for column in range(places.shape[1]):
        own = cumulative[column]
        for k in range(len(places)):
            place = places[k, column]
            cell = find_bin(edges, min(max(place, edges[0]), edges[-2]))
            width = np.hypot(widths[k, column], edges[cell + 1] - edges[cell])
            low = _below(own, edges, cell, 1, place - width)
            out[1, k, column] = (_below(own, edges, cell, 1, place + width) - low) / 12
            out[0, k, column] = _below(own, edges, cell, 1, place)
            if stride:
                out[0, k, column] -= _below(own, edges, cell, stride, place)


@compiled
def _share(values: Floats, borders: Floats, edges: Floats, out: Floats) -> None:
    """Spread each row's columns, which lie between its ``borders``, over the bins."""
    for row in range(len(values)):
        k = 0
        for column in range(values.shape[1]):
            low = borders[row, column]
            high = max(borders[row, column + 1], low + 1e-12 * (1 + abs(low)))
            while k > 0 and low < edges[k]:
                k -= 1
            while k < len(edges) - 1 and edges[k] < high:
                inside = min(high, edges[k + 1]) - max(low, edges[k])
                out[row, k] += values[row, column] * max(inside, 0.0) / (high - low)
                k += 1


class _Axis(NamedTuple):
    edges: Floats
    search: Floats  # with those beyond which no pair can lie moved far out
    limit: float  # of the coordinate


def _axes(geometry: Geometry, *, signed: bool) -> tuple[_Axis, _Axis]:
    """Return the bins' axes. If the grids are signed, the second is too."""
    first, is_mu = geometry.edges[0], geometry.mode != "rppi"
    second = np.array([0.0, 1.0]) if geometry.mode == "s" else geometry.edges[1]
    if signed and not geometry.signed:
        second = np.concatenate([-second[second > 0][::-1], second[second > 0]])
    search = np.where(is_mu & (np.abs(second) == 1), second * _FAR, second)
    return (
        _Axis(first, np.where(first > 0, first, -_FAR), np.inf),
        _Axis(second, np.where(signed | (second > 0), search, -_FAR), 1.0 if is_mu else np.inf),
    )


def _folded(values: Floats, second: Floats, geometry: Geometry) -> Floats:
    """Add the bins of `_axes` into those of the geometry."""
    if geometry.mode == "s" or geometry.signed:
        return values.reshape(geometry.shape)
    labels = np.searchsorted(geometry.edges[1], np.abs(second[1:] + second[:-1]) / 2, "right") - 1
    return values @ (labels[:, None] == np.arange(geometry.shape[1]))


def _from_grid(
    grid: Grid, move: Move, own: _Axis, other: _Axis, stride: int, context: Context
) -> Floats:
    """Return the pairs by (own bin, other bin), and their variance; or with a stride, the change.

    That change moves pairs across an edge, so it is shared out where the columns meet the edge.
    """
    columns = grid.columns
    nodes = columns[0] + _NODES * np.ptp(columns)
    spline = interpolate.CubicSpline(nodes, np.eye(len(nodes)))
    at_borders, at_middles = spline(columns).T, spline((columns[1:] + columns[:-1]) / 2).T
    to_means = (at_borders[:, 1:] + 4 * at_middles + at_borders[:, :-1]) / 6  # Simpson's rule
    places, others = _traced(move, grid.depths, own.edges, nodes, own.limit)
    deeper = _traced(move, grid.depths + grid.thicknesses, own.edges, nodes, own.limit)[0] - places
    is_open, to_widths = np.abs(own.search[:, None]) == _FAR, np.diff(at_borders)
    edges, search = kernel_input(grid.edges), kernel_input(other.search)

    def shared(values: Floats, borders: Floats) -> Floats:
        out = np.zeros((len(values), len(search) - 1))
        _share(kernel_input(values), kernel_input(borders), search, out)
        return out

    def of_slice(k: int) -> Floats:
        place = np.where(is_open, own.search[:, None], places[k] @ to_means)
        widths = np.hypot(places[k] @ to_widths, deeper[k] @ to_means)
        found, borders = np.empty((2, *place.shape)), others[k] @ at_borders
        _read_off(frozen(grid.cumulative[k]), edges, place, widths, stride, found)
        variance = shared(found[1], borders)
        if stride:
            pairs = np.diff(shared(found[0], borders), axis=0)
        else:
            pairs = shared(np.diff(found[0], axis=0), (borders[1:] + borders[:-1]) / 2)
        return np.array([pairs, variance[1:] + variance[:-1]])

    zero = np.zeros((2, len(own.edges) - 1, len(search) - 1))
    with context.execution("DD in distance") as execution:
        return execution.sum(of_slice, range(len(grid.depths)), zero)


def _cells_across(edges: Floats, columns: Floats) -> Floats:
    return np.maximum(np.diff(np.interp(edges, columns, np.arange(len(columns)))), 1)


def binned_pairs(u: DataHistogram, context: Context) -> Binned:
    """Return DD in the context's cosmology, which must be within the histogram's range."""
    geometry, grid = context.geometry, u.grids[0]
    move = partial(_moved, u, geometry, u.distance_in(context))
    first, second = _axes(geometry, signed=grid.columns[0] < 0)
    found = _from_grid(grid, move, first, second, 0, context)
    for finer in u.grids[1:]:  # it mends the first grid's columns, where an edge cuts them
        stride = (len(finer.edges) - 1) // (len(grid.columns) - 1)
        swapped: Move = lambda depth, b, a: move(depth, a, b)[::-1]  # noqa: E731
        found += _from_grid(finer, swapped, second, first, stride, context).transpose(0, 2, 1)
        # Neither grid resolves a bin's four corners, and each has 1 / 36 of a cell's variance.
        cells = _cells_across(first.edges, finer.columns), _cells_across(second.edges, grid.columns)
        found[1] += np.abs(found[0]) / (9 * np.outer(*cells))
    counts, variance = (_folded(x, second.edges, geometry) for x in found)
    return Binned(counts, u.excess**2 * np.abs(variance) / np.maximum(np.abs(counts), 1e-300))


def rows_to_count(found: Binned, poisson: Floats) -> int:
    """Return how many of the first rows must be counted, for the rest to keep the promise.

    ``poisson`` is the Poisson variance of the counts.
    """
    is_sparse = (found.counts != 0) & ((found.counts**2 < _FEWEST_PAIRS * poisson) | (poisson == 0))
    risks = special.erfc(_MOST_ERROR / np.sqrt(2 * found.blur + 1e-300)) + is_sparse
    from_each_row_on = risks.reshape(len(risks), -1).sum(axis=1)[::-1].cumsum()
    return len(risks) - int(np.count_nonzero(from_each_row_on <= _RISK))


def scores(found: Binned, exact: Floats, poisson: Floats) -> Floats:
    """Return the true error over the predicted one, in the bins that the cells might serve."""
    used = (exact**2 > _FEWEST_PAIRS * poisson) & (found.blur > 0)
    return np.abs(found.counts - exact)[used] / np.sqrt((found.blur * poisson)[used])


def excess_of(scores: Floats) -> float:
    """Return the factor that would make these scores look like those of a Gaussian, or 1.

    Pairs come in bundles if objects lie in clumps smaller than a cell, which no formula here knows.
    """
    count = max(len(scores), 1)
    likely_peak = -special.ndtri(0.05 / (2 * count))  # which one set in twenty passes
    return float(np.max([1, np.sqrt(scores @ scores / count), scores.max(initial=0) / likely_peak]))
