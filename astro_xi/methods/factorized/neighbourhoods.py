"""Which fields of a survey, and which of its objects, are within reach of each other.

All other pairs of fields have no pair of points in any bin, and get no table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, extent, run_starts
from ..._util.deferred import spatial
from ...catalog import Catalog
from ...context import Context
from ...physics.distances import DistanceSpline
from ...windows.radial.distribution import RadialDensity
from ...windows.sky import healpix
from ...windows.survey.parts import Component, FittedPart

FEW_FIELDS = 4  # chosen: so few are each sampled like a whole survey
_CUBES_PER_REACH, _SMALLEST_CUBE, _MOST_CUBES = 16, 1e-3, 1 << 14
_DEPTH_MARGIN = 1.5  # on the largest separation, for other cosmologies and for curved space


class Objects(NamedTuple):
    """Some rows of a catalogue, or with None all."""

    whole: Catalog
    rows: Array | None = None

    def chosen(self) -> tuple[Catalog, Floats]:
        """Return them, and the share of each in the weight of the whole."""
        data = self.whole if self.rows is None else self.whole[self.rows]
        if self.whole.weight is None or data.weight is None:
            return data, np.full(len(data), 1 / len(self.whole))
        return data, data.weight / self.whole.weight.sum()

    def unevenness(self, shares: Floats) -> float:
        """Return 1 / N, for the effective number N of objects with these shares."""
        total = 1.0 if self.rows is None else np.abs(shares).sum() or 1.0
        return float((shares**2).sum() / total**2)


class _Cover:
    """Cubes that hold some directions. No direction is farther than ``slack`` from a centre."""

    def __init__(self, vectors: Floats, reach: float, blur: float = 0.0) -> None:
        low, high = extent(vectors)
        side = max(reach / _CUBES_PER_REACH, _SMALLEST_CUBE, max(high - low) / _MOST_CUBES**0.5)
        steps = np.floor((vectors + 2) / side).astype(np.int64)
        keys = steps[:, 0] << 40 | steps[:, 1] << 20 | steps[:, 2]
        starts = run_starts(keys)  # the pixels of a map come in runs, and few need sorting
        _, first, cubes = np.unique(keys[starts], return_index=True, return_inverse=True)
        self.cubes = cubes.repeat(np.diff(starts, append=len(keys)))
        self.centres = (steps[starts[first]] + 0.5) * side - 2
        self.slack = blur + side * 3**0.5 / 2
        self.middle = self.centres.mean(axis=0)
        self.radius = np.linalg.norm(self.centres - self.middle, axis=1).max() + self.slack
        self._tree = spatial.cKDTree(self.centres)

    def near(self, other: "_Cover", reach: float) -> Array:
        """Return which of the other's cubes may hold a direction within reach of these."""
        limit = reach + self.slack + other.slack
        return self._tree.query(other.centres, distance_upper_bound=limit)[0] <= limit


def _cover_of(part: Component, reach: float) -> _Cover:
    if isinstance(part, FittedPart):
        order = part.fit.occupancy.finest_order(8)
        nside, pixels = 1 << order, part.fit.occupancy.runs(order)[0]
        vectors = healpix.pixel_centres(nside, pixels, nest=True)
        vectors = healpix.rotated(vectors, part.fit.rotation.T)
    else:
        footprint = part.footprint
        nside, pixels = footprint.nside, footprint.pixels
        if footprint.exact is not None:  # its map may have missed a sliver
            pixels = footprint.exact.raster().ceilings.pixels
        vectors = healpix.pixel_centres(nside, pixels)
        vectors = healpix.rotated(vectors, healpix.rotation_into(footprint.frame).T)
    # No pixel reaches farther than 1.1 sides from its centre.
    cover = _Cover(vectors, reach, 1.1 * np.sqrt(healpix.pixel_area(nside)))
    del cover.cubes
    return cover


def _depths(parts: Sequence[Component], context: Context) -> Floats:
    """Return the least and the greatest distance of each part."""
    ends = np.array([RadialDensity(x.redshifts).edges[[0, -1]] for x in parts if x.redshifts])
    return DistanceSpline(context.cosmology, context.bins.unit, ends.max())(ends).T


def fields_in_reach(
    firsts: Sequence[Component],
    seconds: Sequence[Component],
    reach: float,
    contexts: Sequence[Context] = (),
) -> Array:
    """Return whether each first part may have a point within the chord ``reach`` of each second.

    The ``contexts`` also rule out those too far apart in depth. One pair is always kept,
    so that there is a table.
    """
    if len(firsts) == len(seconds) == 1:
        return np.ones((1, 1), bool)
    ones = [_cover_of(x, reach) for x in firsts]
    twos = ones if seconds is firsts else [_cover_of(x, reach) for x in seconds]
    gaps = spatial.distance_matrix([x.middle for x in ones], [x.middle for x in twos])
    found = gaps - np.add.outer([x.radius for x in ones], [x.radius for x in twos]) <= reach
    if contexts and not contexts[0].angular:
        in_depth = np.zeros_like(found)
        for context in contexts:
            (near1, far1), (near2, far2) = _depths(firsts, context), _depths(seconds, context)
            apart = np.maximum(near1[:, None] - far2, near2 - far1[:, None])
            in_depth |= apart <= _DEPTH_MARGIN * context.geometry.max_separation
        found &= in_depth
    for i, j in np.argwhere(found):
        found[i, j] = ones[i].near(twos[j], reach).any()
    found[0, 0] |= not found.any()
    return found


def objects_in_reach(data: Catalog, parts: Sequence[Component], reach: float) -> list[Array | None]:
    """Return the rows that may be within the chord ``reach`` of each part; None for all of them.

    Some part always has rows, so that there is a table.
    """
    if len(parts) == 1:
        return [None]
    objects = _Cover(data.directions(), reach)
    near = (_cover_of(x, reach).near(objects, reach) for x in parts)
    rows = [None if x.all() else np.flatnonzero(x[objects.cubes]) for x in near]
    return rows if any(x is None or len(x) for x in rows) else [None, *rows[1:]]
