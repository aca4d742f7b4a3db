"""RR and DR by sub-box of a periodic box, without counting any pairs.

For one offset d, the pairs with the object in a sub-box and the random point in one too are the
objects in an intersection of boxes: a product of one indicator per axis. The data are replaced by
their best piecewise-linear density within each sub-box, whose integral over an interval is a
closed form. Averaging over quasi-random offsets in a bin gives a kernel, the same for every
sub-box, and one matrix product then serves them all.
"""

from functools import reduce
from itertools import product

import numpy as np

from ..arrays import Array, Floats, slices
from ..backends import Points
from ..methods import Request
from ..methods.qmc.sequences import Scramblings
from ..methods.qmc.strata import LengthStrata
from ..results.norms import norms_from_weights, region_weights
from ..results.regions import RegionCounts
from ..windows.box import BoxDomain
from .partitions import SubBoxes

_OBJECTS_PER_NODE = 8
_FEWEST_STEPS, _MOST_NODES = 4, 40**3
_OFFSETS, _FEWEST_OFFSETS = 1 << 14, 32  # in all, and per bin


class _Axis:
    """Nodes along one axis, in units of a sub-box: ``steps + 1`` in each, both faces included."""

    def __init__(self, boxes: int, steps: int, reach: float) -> None:
        self.boxes, self.steps = boxes, steps
        nodes = np.arange(steps + 1)
        overlaps = (4 * np.eye(steps + 1) + np.eye(steps + 1, k=1) + np.eye(steps + 1, k=-1)) / (
            6 * steps
        )
        overlaps[[0, -1], [0, -1]] /= 2
        # Turns sums of the hat functions over the objects into the density's values at the nodes.
        self.projection = np.linalg.inv(overlaps)
        around = int(np.ceil(reach)) if boxes > 1 else 0
        box, node = (
            x.ravel() for x in np.meshgrid(np.arange(-around, around + 1), nodes, indexing="ij")
        )
        near = np.abs(box + node / steps - 0.5) < 0.5 + reach + 1 / steps
        self._box, self._node = box[near], node[near]
        self.own = self._box == 0
        self.windows = (np.arange(boxes)[:, None] + self._box) % boxes * (steps + 1) + self._node

    def _integral(self, upto: Floats) -> Floats:
        """Return the integral of each node's hat function, within its sub-box, up to a place."""
        x = np.clip(np.clip(upto[..., None] - self._box, 0, 1) * self.steps - self._node, -1, 1)
        return (x - x * np.abs(x) / 2) / self.steps

    def landing(self, offset: Floats) -> Floats:
        """Return each node's weight in the objects that an offset takes into sub-box 0."""
        offset = offset * (self.boxes > 1)
        return self._integral(1 - offset) - self._integral(-offset)


def _density(data: Points, boxes: SubBoxes, axes: list[_Axis]) -> Floats:
    """Return the data's density at the nodes, as a share of its weight per sub-box volume."""
    shape = [axis.boxes * (axis.steps + 1) for axis in axes]
    first, shares = np.zeros(len(data.positions), np.intp), []
    for x, axis, size in zip(boxes.cells(data.positions), axes, shape, strict=True):
        step = (x * axis.steps).astype(np.intp)
        first = first * size + step + step // axis.steps
        shares.append(x * axis.steps - step)
    weights = [
        np.full(len(first), 1 / len(first))
        if data.weights is None
        else data.weights / data.weights.sum()
    ]
    for share in shares:
        weights = [part for whole in weights for part in (whole - whole * share, whole * share)]
    sums = np.zeros(shape)
    for corner, part in zip(product((0, 1), repeat=len(axes)), weights, strict=True):
        sums += np.roll(
            np.bincount(first, part, sums.size).reshape(shape), corner, range(len(axes))
        )
    for k, axis in enumerate(axes):
        by_box = np.moveaxis(sums, k, -1).reshape(-1, axis.steps + 1) @ axis.projection
        sums = np.moveaxis(by_box.reshape(*np.delete(shape, k), -1), -1, k)
    return sums


def _offsets(request: Request, boxes: SubBoxes) -> Floats:
    """Return equally likely offsets from the object, in sub-boxes, by (axis, bin, sample)."""
    geometry = request.context.geometry
    strata = LengthStrata(
        geometry, BoxDomain(boxes.low, boxes.sides), reverse=request.term == "RD", plain=True
    )
    size = 1 << int(np.log2(max(_FEWEST_OFFSETS, _OFFSETS / np.prod(geometry.shape))))
    cells = np.arange(strata.columns).repeat(size)
    uniform = np.tile(Scramblings("sobol", 3, (2,)).points(0, size).T, strata.columns)
    uniform[0] = (cells + uniform[0]) / strata.columns
    found = strata.offsets(np.zeros((len(boxes.shape), 1, 1)), uniform[:, None])
    column = np.broadcast_to(found.column, (1, len(cells)))[0]
    kept = np.flatnonzero(column >= 0)[np.argsort(column[column >= 0], kind="stable")]
    offsets = np.stack([found.second(row)[:, 0, kept] for row in range(geometry.shape[0])], axis=1)
    return (
        offsets.reshape(len(boxes.shape), np.prod(geometry.shape), -1)
        * (boxes.shape / boxes.sides)[:, None, None]
    )


def _apply(patches: Array, factors: list[Floats]) -> Floats:
    """Return, by (sub-box, bin), the patches' products with the mean outer product of factors."""
    leading = reduce(
        lambda a, b: (a[..., None] * b[..., None, :]).reshape(*a.shape[:2], -1), factors[:-1]
    )
    kernels = (leading.transpose(0, 2, 1) @ factors[-1]).reshape(len(leading), -1)
    return (patches @ kernels.T) / leading.shape[1]


def _patches(density: Floats, windows: list[Array]) -> Array:
    """Return the nodes about each sub-box, with shape (sub-boxes, nodes)."""
    for k, window in enumerate(windows):
        density = density.take(window, axis=2 * k)
    order = [*range(0, density.ndim, 2), *range(1, density.ndim, 2)]
    return density.transpose(order).reshape(np.prod(density.shape[::2]), -1)


def sub_box_counts(request: Request, boxes: SubBoxes) -> RegionCounts:
    """Return each sub-box's shares of a term; in every bin, they add up to 1."""
    context, regions = request.context, int(np.prod(boxes.shape))
    offsets, even = _offsets(request, boxes), np.full(regions, 1 / regions)
    if request.data is None:
        stays = (
            np.maximum(1 - np.abs(offsets[np.array(boxes.shape) > 1]), 0).prod(axis=0).mean(axis=-1)
        )
        weights, within, landed = even, np.outer(even, stays), even[:, None]
    else:
        data = context.points(request.data)
        weights = region_weights(data, regions)
        weights = weights / weights.sum()
        within, landed = _data_shares(data, boxes, offsets, len(request.data) / regions)
    across = weights[:, None] + landed - 2 * within
    shape = (regions, *context.geometry.shape)
    return RegionCounts(
        within.reshape(shape), across.reshape(shape), *norms_from_weights(weights, even)
    )


def _data_shares(data: Points, boxes: SubBoxes, offsets: Floats, per_box: float) -> Floats:
    """Return the shares of DR with both members in each sub-box, and with the random one in it."""
    reaches, ndim = np.abs(offsets).max(axis=(1, 2)), len(boxes.shape)
    affordable = (_MOST_NODES / np.prod(1 + 2 * reaches)) ** (1 / ndim)
    steps = int(max(_FEWEST_STEPS, min((per_box / _OBJECTS_PER_NODE) ** (1 / ndim), affordable)))
    axes = [_Axis(count, steps, reach) for count, reach in zip(boxes.shape, reaches, strict=True)]
    density = _density(data, boxes, axes)
    around = _patches(density, [axis.windows for axis in axes])
    inside = _patches(density, [axis.windows[:, axis.own] for axis in axes])
    shares = []
    for bins in slices(offsets.shape[1], max(1, 4096 // offsets.shape[2])):
        factors = [axis.landing(offset[bins]) for axis, offset in zip(axes, offsets, strict=True)]
        own = [factor[..., axis.own] for factor, axis in zip(factors, axes, strict=True)]
        shares.append([_apply(inside, own), _apply(around, factors)])
    return np.concatenate(shares, axis=2)
