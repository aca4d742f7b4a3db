"""Whether the errors of splitting the tables by region would show in the jackknife.

They are of first order, so they grow with the density; see ``methods/crowding.py``. The constants
were fitted to the variance added to unclustered points, in a cap, the LOWZ mask and masks with up
to 70% of holes. ``benchmarks/region_splits.py`` measures the outcome.
"""

from collections.abc import Sequence

import numpy as np

from ...._util.arrays import Floats
from ...._util.deferred import spatial
from ....context import Context
from ...crowding import Crowding
from ..maps.rings import GOLDEN

# Of the variance, in the worst rebinning. It would raise errors by 12%.
MOST_ADDED = 0.25

# What one point on each ring adds for each neighbour, near a border. More than a number of evenly
# spaced points find the border better than random ones would, by this power.
_BORDER_NOISE, _EVEN_RING, _EXTRA_CONVERGENCE = 0.012, 24, 0.8
# The same among holes, for a roughness of 1; and the relative error of interpolating between the
# rings, which the objects of a region share. A bin in theta draws on fewer rings than others.
_IN_THETA, _IN_LENGTHS = (0.8, 3.4e-4), (0.3, 2.2e-4)
_RESOLVED = 0.1  # of the separation; the rings follow larger features of a footprint
_CLUSTERING_RADIUS = 1 / 4  # of the separation; about the width of a wide bin
_MOST_OCTAVES = 12
_PROBES, _CLOSE = 1 << 11, 0.5  # the latter is in units of the sample's spacing


class _Sky:
    """A window's footprint, with its features measured as lengths at its median distance."""

    def __init__(self, crowding: Crowding) -> None:
        lengths = np.linalg.norm(crowding.window.positions, axis=1, keepdims=True)
        places = crowding.window.positions * np.median(lengths) / np.maximum(lengths, 1e-300)
        self._tree, self._probes = spatial.cKDTree(places, balanced_tree=False), places[:_PROBES]
        # Two points of a square are about half its side apart.
        self.side = 2 * np.median(np.linalg.norm(self._probes - self._probes[::-1], axis=1))

    def roughness(self, radius: float) -> float:
        """Return the relative variance of the footprint below a scale, from holes and edges."""
        tree, far = self._tree, min(radius, self.side / 2)
        close = _CLOSE * np.median(tree.query(self._probes, 2)[0][:, 1])
        far = max(far, close / _CLOSE**2)  # so that each probe has a few neighbours
        if not close:
            return 0.0
        near = (tree.count_neighbors(tree, close) / tree.n - 1) / close**2
        around = (tree.query_ball_point(self._probes, far, return_length=True).mean() - 1) / far**2
        return float(max(near / around - 1, 0))


class _Smear:
    """The error of spreading each object evenly over its cell of redshift."""

    def __init__(self, crowding: Crowding, cells: int) -> None:
        self._window = np.sort(np.linalg.norm(crowding.window.positions, axis=1))
        self._true = np.linalg.norm(crowding.data.positions, axis=1)
        low, high = self._true.min(), self._true.max()
        steps = (np.arange(len(self._true)) * GOLDEN % 1 - 0.5) * (high - low) / cells
        self._moved = np.clip(self._true + steps, low, high)

    def variance(self, radius: float) -> float:
        """Return the relative variance of the window's density within a radius of an object."""

        def density(distances: Floats) -> Floats:
            near, far = np.maximum(distances - radius, 0), distances + radius
            return np.diff(self._window.searchsorted([near, far]), axis=0)[0] / (far**3 - near**3)

        true, moved = density(self._true), density(self._moved)
        return float(np.sum((true - moved) ** 2) / (true @ true or 1))


def added_variance(
    samples: Sequence[Crowding], context: Context, points: Floats, cells: int, map_noise: float
) -> Floats:
    """Return the largest share of the variance that a split would add, in bins of any width.

    It has ``cells`` of equal depth, and each of these numbers of ``points`` at every angle. A map
    of randoms has the relative variance ``map_noise``. Small shares are upper limits.
    """
    radius, objects = context.geometry.max_separation, max(x.objects for x in samples)
    skies, each = [_Sky(x) for x in samples], points / objects
    roughness = map_noise + max(x.roughness(_RESOLVED * radius) for x in skies)
    region_side = max(min(x.side for x in skies) / np.sqrt(context.regions), 1e-300)
    smears = [] if context.angular else [_Smear(x, cells) for x in samples]
    of_borders = _BORDER_NOISE * np.minimum(_EVEN_RING / each, 1) ** _EXTRA_CONVERGENCE / each
    of_holes, interpolation = _IN_THETA if context.angular else _IN_LENGTHS
    shared = interpolation**2 * objects / context.regions
    worst = np.zeros(len(points))
    for _ in range(_MOST_OCTAVES):
        neighbours = max(x.neighbours(radius) for x in samples)
        added = neighbours * (
            min(radius / region_side, 1) * (of_borders + shared)
            + roughness * (of_holes / each + shared)
            + sum(x.variance(radius) for x in smears) / len(samples)
        )
        if added.max() > MOST_ADDED:  # clustering may yet hide it
            gains = [1 + x.excess(_CLUSTERING_RADIUS * radius) for x in samples]
            added /= gains[0] * gains[-1]
        worst, radius = np.maximum(worst, added), radius / 2
        is_unbinned = radius < context.geometry.edges[0][1] / 2
        if worst.min() > MOST_ADDED or neighbours < MOST_ADDED or is_unbinned:
            break
    return worst
