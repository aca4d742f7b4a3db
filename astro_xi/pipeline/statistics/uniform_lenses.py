"""The lensing signal that evenly spread lenses would have in each jackknife region.

Over the whole box it is 0. But the matter near a border gives each region some, which is no noise
of the measurement: left in, it makes the errors of large radii several times too large. So it is
taken from each region, as a survey takes off the signal around its randoms.
"""

import numpy as np

from ..._util.arrays import Array, Floats
from ...physics.lensing import excess_on_mesh
from ...windows.partitions import SubBoxes
from ..count_pairs import Counting

# The borders matter only at radii above the spacing of the lenses, which the mesh resolves.
_CELLS_PER_LENS, _FEWEST_CELLS, _MOST_CELLS = 4, 1 << 14, 1 << 23
_SLABS = 12


def _mesh(counting: Counting, across: list[int], *, projects: bool) -> SubBoxes:
    """Return cells that follow the borders of any sub-boxes."""
    geometry, boxes = counting.context.geometry, counting.partition
    sides, axis = np.array(geometry.period), geometry.los_axis
    if not isinstance(boxes, SubBoxes):
        boxes, projects = SubBoxes(0 * sides, sides, (1,) * len(sides), True), False
    shape = np.array(boxes.shape)
    if axis is not None and not projects:
        shape[axis] *= -(-_SLABS // shape[axis])
    cells = max(_CELLS_PER_LENS * len(counting.sets[0].positions), _FEWEST_CELLS)
    cells = min(cells, _MOST_CELLS // np.delete(shape, across).prod())
    wanted = sides[across] * np.sqrt(cells / sides[across].prod())
    shape[across] *= np.ceil(wanted / shape[across]).astype(int)
    return SubBoxes(boxes.low, sides, tuple(shape.tolist()), True)


def _seen_from_slabs(slabs: int, depth: float, pi: Floats) -> Floats:
    """Return what share of each slab lies within the range of pi, from the middle of each."""
    places = (np.arange(slabs) - np.arange(slabs)[:, None] + slabs // 2) % slabs - slabs // 2
    ends = (places[..., None] + [-0.5, 0.5]) * depth / slabs
    ranges = [pi] if pi[0] < 0 else [pi, -pi[::-1]]
    images = (np.clip(ends + shift, *x) for x in ranges for shift in (0, depth))
    return np.sum([np.diff(x)[..., 0] for x in images], axis=0) * slabs / depth


def around_uniform_lenses(counting: Counting, *, projects: bool) -> Floats:
    """Return sum(m K) by region and annulus, for lenses of total weight 1."""
    geometry, particles, count = (
        counting.context.geometry,
        counting.sets[1],
        counting.context.regions,
    )
    axis = geometry.los_axis
    across = [k for k in range(counting.context.ndim) if k != axis]
    mesh = _mesh(counting, across, projects=projects)
    cells = np.indices(mesh.shape).reshape(len(mesh.shape), -1).T
    assert counting.partition is not None
    labels = counting.partition(mesh.low + (cells + 0.5) * mesh.sides / mesh.shape).reshape(
        mesh.shape
    )
    masses: Array = np.bincount(mesh(particles.positions), particles.weights, len(cells)).reshape(
        mesh.shape
    )
    if axis is not None:
        masses, labels = (np.moveaxis(x, axis, 0) for x in (masses, labels))
        pi = np.array([0, mesh.sides[axis] / 2]) if projects else geometry.edges[1]
        masses = np.tensordot(_seen_from_slabs(len(masses), mesh.sides[axis], pi), masses, 1)
    fields = excess_on_mesh(geometry.edges[0][1:], masses, mesh.sides[across])
    return np.transpose([np.bincount(labels.ravel(), x.ravel(), count) for x in fields]) / len(
        cells
    )
