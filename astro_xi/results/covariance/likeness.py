"""Whether two counts have the same jackknife regions, so that their resamples go together."""

import numpy as np

from ..._util.arrays import Floats, sums_by_index
from ..._util.deferred import spatial
from ...backends import Points
from ...io.saved.migrations import OLD_MARK

_POINTS, _POINTS_PER_REGION = 1 << 15, 64
_LEAST_MATCHED = 2 / 3  # unlike regions match 1 by chance, and like ones nearly all


def same_marks(left: str | None, right: str | None) -> bool | None:
    """Whether two hashes of regions agree; None if that says nothing."""
    if left and right and (OLD_MARK in left) == (OLD_MARK in right):
        return left == right
    return None


def centroid_sums(points: Points, region_count: int) -> Floats:
    """Return by region the sums of the objects' directions, of their distances, and of 1."""
    assert points.regions is not None
    step = 1 + len(points.positions) // max(_POINTS, _POINTS_PER_REGION * region_count)
    positions, regions = points.positions[::step], points.regions[::step]
    distances = np.maximum(np.linalg.norm(positions, axis=1), 1e-300)
    columns = *(positions.T / distances), distances, np.ones(len(distances))
    return np.column_stack([sums_by_index(regions, x, region_count) for x in columns])


def _places(sums: Floats) -> list[Floats]:
    """Labels may follow the direction, the distance or both. Distances lose their unit."""
    means = sums[:, :-1] / sums[:, -1:]
    directions, distances = means[:, :-1], means[:, -1:] / means[:, -1].mean()
    return [directions, distances, directions * distances]


def same_places(left: Floats, right: Floats) -> bool:
    """Whether most regions lie nearer to their namesake in the other sample than to any other."""
    if left.shape != right.shape or not (filled := (left[:, -1] > 0) & (right[:, -1] > 0)).any():
        return False
    return any(
        np.mean(spatial.cKDTree(one).query(two)[1] == np.arange(len(one))) > _LEAST_MATCHED
        for one, two in zip(_places(left[filled]), _places(right[filled]), strict=True)
    )
