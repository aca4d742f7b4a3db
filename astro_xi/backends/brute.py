"""The plainly right backend: every pair, in float64, with numpy. Costs O(N1 N2)."""

import numpy as np

from .._util.arrays import Array, Floats, slices
from .execution import Execution
from .protocol import Geometry, Points
from .separation import ArrayLength, separate

_TILE = 256


def flat_bin(geometry: Geometry, first: Floats, second: Floats) -> Array:
    """Return each pair's index in the flattened histogram, or -1. Coordinates are on axis 0."""
    offset = list(second - first)
    if geometry.period is not None:
        offset = [d - L * np.rint(d / L) for d, L in zip(offset, geometry.period, strict=True)]
    pair = separate(
        list(first),
        list(second),
        offset,
        mode=geometry.mode,
        los=geometry.los,
        curvature=geometry.curvature or None,
        length=ArrayLength,
    )
    values = [pair.length.value]
    if pair.along is not None:
        values.append(pair.along if geometry.signed else np.abs(pair.along))
    index, inside = np.zeros((), np.intp), np.True_
    for value, edges in zip(values, geometry.search_edges, strict=True):
        position = np.searchsorted(edges, value, side="right") - 1
        inside = inside & (position >= 0) & (position < len(edges) - 1)
        index = index * (len(edges) - 1) + position
    return np.where(inside, index, -1)


class BruteForce:
    """Every pair, one by one: slow, and the reference for the other backends."""

    priority = -100
    shares_work = True

    def declines(self, geometry: Geometry, first: Points, second: Points | None) -> str | None:
        return None

    def count(
        self, geometry: Geometry, first: Points, second: Points | None, execution: Execution
    ) -> Array:
        other = first if second is None else second
        zero = np.zeros(np.prod(geometry.shape), np.int64 if first.weights is None else np.float64)

        def count_rows(rows: slice) -> Array:
            counts = zero.copy()
            for columns in slices(len(other.positions), _TILE):
                if execution.stop[0]:
                    break
                index = flat_bin(
                    geometry,
                    first.positions[rows].T[:, :, None],
                    other.positions[columns].T[:, None, :],
                )
                if second is None and rows == columns:
                    np.fill_diagonal(index, -1)
                inside = index >= 0
                if first.weights is None or other.weights is None:
                    np.add.at(counts, index[inside], 1)
                else:
                    products = np.outer(first.weights[rows], other.weights[columns])
                    np.add.at(counts, index[inside], products[inside])
            return counts

        tasks = slices(len(first.positions), _TILE)
        return execution.sum(count_rows, tasks, zero).reshape(geometry.shape)
