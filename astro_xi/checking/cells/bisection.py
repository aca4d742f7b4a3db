"""Halve a window again and again, and tell which piece a point is in.

The first k bits of a piece's number name the piece after k cuts. ``sizes`` are the typical lengths
of a piece after 0, 1, ... cuts, and ``extent`` is the length of the window without its gaps.
"""

import numpy as np

from ..._util.arrays import Array, Floats, kernel_input
from ..._util.jit import compiled

_POINTS_PER_PIECE = 16


class UniformBisection:
    """Equal steps along one side of a box, which start again beyond it."""

    def __init__(self, low: float, side: float, depth: int) -> None:
        self.depth, self.sizes, self.extent = depth, side / 2 ** np.arange(depth + 1), side
        self._low = low

    def __call__(self, coordinates: list[Floats]) -> Array:
        steps = coordinates[0] - self._low
        steps *= 1 / self.sizes[-1]
        pieces = np.floor(steps, out=steps).astype(np.intp)
        pieces &= 2**self.depth - 1
        return pieces


@compiled
def _descend(coordinates: Floats, axes: Array, cuts: Floats, depth: int, nodes: Array) -> None:
    for _ in range(depth):
        for i in range(len(nodes)):
            node = nodes[i]
            nodes[i] = 2 * node + (coordinates[axes[node], i] > cuts[node])


class MedianBisection:
    """A k-d tree: pieces of equal weight, each cut across its longest coordinate.

    ``cumulative`` is the running sum of the weights. ``scales`` turn the coordinates into lengths.
    """

    def __init__(
        self, coordinates: list[Floats], cumulative: Floats | None, scales: list[float], depth: int
    ) -> None:
        self.depth, ndim = depth, len(coordinates)
        rows = _rows_by_weight(len(coordinates[0]), cumulative, _POINTS_PER_PIECE << depth)
        points = np.array([x[rows] for x in coordinates])
        # The halves of piece n are 2n and 2n + 1.
        self._axes, self._cuts = np.zeros(1 << depth, np.intp), np.zeros(1 << depth)
        self.sizes = np.zeros(depth + 1)
        for level in range(depth + 1):
            pieces = points.reshape(ndim, 1 << level, -1)
            lengths = np.ptp(pieces, axis=2) * np.reshape(scales, (-1, 1))
            self.sizes[level] = np.sort(lengths.max(axis=0))[len(lengths[0]) // 2]
            if level < depth:
                points = self._cut(pieces, lengths.argmax(axis=0))
        self.extent = min(self.sizes[-1] * 2 ** (depth / ndim), self.sizes[0])

    def _cut(self, pieces: Floats, axes: Array) -> Floats:
        ndim, count, size = pieces.shape
        heights = pieces[axes, np.arange(count)]
        order = np.argpartition(heights, size // 2 - 1, axis=1) + size * np.arange(count)[:, None]
        self._axes[count : 2 * count] = axes
        self._cuts[count : 2 * count] = heights.take(order[:, size // 2 - 1])
        return pieces.reshape(ndim, -1).take(order.ravel(), axis=1)

    def __call__(self, coordinates: list[Floats]) -> Array:
        nodes = np.ones(len(coordinates[0]), np.intp)
        _descend(kernel_input(np.array(coordinates)), self._axes, self._cuts, self.depth, nodes)
        return nodes - (1 << self.depth)


def _rows_by_weight(size: int, cumulative: Floats | None, wanted: int) -> Array:
    steps = (np.arange(wanted) + 0.5) / wanted
    if cumulative is None:
        return (steps * size).astype(np.intp)
    return np.searchsorted(cumulative, steps * cumulative[-1])


Bisection = UniformBisection | MedianBisection
