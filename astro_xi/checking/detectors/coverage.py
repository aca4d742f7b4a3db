"""Find data that a catalogue of randoms does not cover."""

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import spatial
from ...backends import Points
from ...catalog.sky import unit_vectors
from ..cells.samples import Kind, spread_rows

_RANDOMS, _PROBES, _NEIGHBOUR = 10000, 500, 8  # chosen; see docs/derivations.rst


class Coverage:
    """Flags points with no random within 1.5 times the 99th percentile of the 8th neighbour."""

    def __init__(self, randoms: Points, kind: Kind) -> None:
        self._kind, self._tree, self._redshifts = kind, None, None
        vectors = self._vectors(randoms.positions[spread_rows(len(randoms.positions), _RANDOMS)])
        # Surveys often reuse a sky position.
        mixed = vectors @ np.sqrt([2, 3, 5][: vectors.shape[1]])
        distinct = vectors[np.sort(np.unique(mixed, return_index=True)[1])]
        if len(distinct) > 4 * _NEIGHBOUR:
            self._tree = spatial.cKDTree(distinct, balanced_tree=False, compact_nodes=False)
            probes = distinct[spread_rows(len(distinct), _PROBES)]
            self._reach = 1.5 * np.percentile(self._tree.query(probes, [_NEIGHBOUR + 1])[0], 99)
        if kind == "redshift":
            redshift = randoms.positions[:, 2]
            margin = np.ptp(redshift) * max(0.01, 2 * len(redshift) ** -0.5)
            self._redshifts = redshift.min() - margin, redshift.max() + margin

    def _vectors(self, points: Floats) -> Floats:
        return points if self._kind == "space" else unit_vectors(points)

    def outside(self, points: Floats) -> Array:
        outside = np.zeros(len(points), bool)
        if self._tree is not None:
            nearest, _ = self._tree.query(self._vectors(points), distance_upper_bound=self._reach)
            outside = np.isinf(nearest)
        if self._redshifts is not None:
            outside |= (points[:, 2] < self._redshifts[0]) | (points[:, 2] > self._redshifts[1])
        return outside
