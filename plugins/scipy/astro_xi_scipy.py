"""An astro_xi backend on scipy's cKDTree, and a template for other backends."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from astro_xi.backends import Execution, Geometry, Points


def _tree(points: Points, period: tuple[float, ...] | None) -> cKDTree:
    if period is None:
        return cKDTree(points.positions)
    return cKDTree(points.positions % period % period, boxsize=period)  # -1e-20 % L is L


class SciPy:
    """Counts in s and theta with scipy's cKDTree, on one thread."""

    def declines(self, geometry: Geometry, first: Points, second: Points | None) -> str | None:
        if geometry.mode != "s" or geometry.curvature:
            return "it counts in s and theta only, in flat space"
        return None

    def count(
        self, geometry: Geometry, first: Points, second: Points | None, execution: Execution
    ) -> NDArray[np.int64 | np.float64]:
        other = first if second is None else second
        weights = (
            None if first.weights is None else (np.array(first.weights), np.array(other.weights))
        )
        edges = geometry.edges[0]
        # cKDTree's bins are (lo, hi] where ours are [lo, hi); its first holds all below the rest.
        counts = _tree(first, geometry.period).count_neighbors(
            _tree(other, geometry.period),
            np.nextafter(edges[edges > 0], 0),
            weights=weights,
            cumulative=False,
        )
        if edges[0] > 0:
            return counts[1:]
        if second is None:  # it pairs each point with itself
            counts[0] -= len(first.positions) if first.weights is None else np.sum(first.weights**2)
        return counts
