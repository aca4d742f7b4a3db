"""Small patches of sky of equal weight, of which a part of any shape can be made."""

import numpy as np

from ..._util.arrays import Array, Floats, sums_by_index
from ..._util.deferred import spatial
from ...backends import Points
from .bisection import MedianBisection

_POINTS_PER_PATCH = 4
_NEIGHBOURS = 7  # a patch, and the six that would touch it in a honeycomb


class Patches:
    """Points are unit vectors. Each run of 2^k patches, from a multiple of 2^k on, is compact."""

    def __init__(self, window: Points, depth: int) -> None:
        vectors, weights = window.positions, window.weights
        depth = min(depth, (len(vectors) // _POINTS_PER_PATCH).bit_length() - 1)
        cumulative = None if weights is None else weights.cumsum()
        self._bisection = MedianBisection(list(vectors.T), cumulative, [1.0] * 3, depth)
        patches = self._bisection(list(vectors.T))
        self.shares = self._shares(patches, weights)
        sums = np.array([sums_by_index(patches, x, len(self.shares)) for x in vectors.T])
        self.centres = sums / np.maximum(np.linalg.norm(sums, axis=0), 1e-300)  # (3, patches)
        tree = spatial.cKDTree(self.centres.T, balanced_tree=False, compact_nodes=False)
        self.neighbours = np.ascontiguousarray(tree.query(self.centres.T, _NEIGHBOURS)[1].T)

    def _shares(self, patches: Array, weights: Floats | None) -> Floats:
        sums = sums_by_index(patches, weights, 1 << self._bisection.depth)
        return sums / sums.sum()

    def shares_of(self, data: Points) -> Floats:
        """Return the fraction of their weight in each patch."""
        return self._shares(self._bisection(list(data.positions.T)), data.weights)

    def grown(self, part: Array) -> Array:
        """Return which patches are in a part, or touch it."""
        return np.asarray(part | part[self.neighbours].any(axis=0))
