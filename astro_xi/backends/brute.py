"""The plainly right backend: every pair, in float64, with numpy. Costs O(N1 N2)."""

import numpy as np

from .._util.arrays import Array, slices
from .execution import Execution
from .pairwise import flat_bin
from .protocol import Geometry, Points

_TILE = 256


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
