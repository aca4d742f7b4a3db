"""RR and DR by sub-box of a periodic or open box, without counting any pairs.

For one offset d, the pairs with the object in a sub-box and the random point in one too are the
objects in an intersection of boxes: a product of one indicator per axis. The data are replaced by
their best piecewise-linear density within each sub-box, whose integral over an interval is a
closed form. Averaging over quasi-random offsets in a bin gives a kernel, the same for every
sub-box, and one matrix product then serves them all. In an open box, the sub-boxes near a face
also lose the pairs that would end outside.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from ..._util.arrays import Array, Floats, slices
from ...backends import Execution, Points
from ...counting.norms import norms_from_weights, region_weights
from ...results.region_counts import RegionCounts
from ...windows.box import BoxDomain
from ...windows.partitions import SubBoxes
from ..protocol import Request
from ..qmc.sequences import Scramblings
from ..qmc.strata import LengthStrata

_OBJECTS_PER_NODE = 8
_FEWEST_STEPS, _MOST_NODES = 4, 40**3
# Offsets in all, and the fewest per bin.
_OFFSETS, _FINE_OFFSETS = (1 << 14, 32), (1 << 17, 64)


class _Axis:
    """Nodes along one axis, in units of a sub-box: ``steps + 1`` in each, both faces included."""

    def __init__(self, boxes: int, steps: int, reach: float, *, periodic: bool) -> None:
        self.boxes, self.steps = boxes, steps
        self._borderless = periodic and boxes == 1
        nodes = np.arange(steps + 1)
        overlaps = (4 * np.eye(steps + 1) + np.eye(steps + 1, k=1) + np.eye(steps + 1, k=-1)) / (
            6 * steps
        )
        overlaps[[0, -1], [0, -1]] /= 2
        # Turns sums of the hat functions over the objects into the density's values at the nodes.
        self.projection = np.linalg.inv(overlaps)
        around = 0 if self._borderless else int(np.ceil(reach))
        box, node = (
            x.ravel() for x in np.meshgrid(np.arange(-around, around + 1), nodes, indexing="ij")
        )
        near = np.abs(box + node / steps - 0.5) < 0.5 + reach + 1 / steps
        self._box, self._node = box[near], node[near]
        self.own = self._box == 0
        neighbours = np.arange(boxes)[:, None] + self._box
        self.windows = neighbours % boxes * (steps + 1) + self._node
        if not periodic:
            self.windows[(neighbours < 0) | (neighbours >= boxes)] = -1  # an empty node
        # The whole box as seen from each sub-box, which is the same for all that are deep inside.
        before = np.minimum(np.arange(boxes), around)
        ends = np.stack([-before, 1 + before[::-1]], axis=1)
        self.views, self.view_of = np.unique(ends, axis=0, return_inverse=True)

    def _integral(self, upto: Floats, nodes: Array | slice) -> Floats:
        """Return the integral of each node's hat function, within its sub-box, up to a place."""
        x = np.clip(
            np.clip(upto[..., None] - self._box[nodes], 0, 1) * self.steps - self._node[nodes],
            -1,
            1,
        )
        return (x - x * np.abs(x) / 2) / self.steps

    def landing(self, offset: Floats) -> Floats:
        """Return each node's weight in the objects that an offset takes into sub-box 0."""
        offset = offset * (not self._borderless)
        return self._integral(1 - offset, slice(None)) - self._integral(-offset, slice(None))

    def staying(self, offset: Floats) -> list[Floats]:
        """Return, for each view, each own node's weight in the objects that stay in the box."""
        return [
            self._integral(high - offset, self.own) - self._integral(low - offset, self.own)
            for low, high in self.views
        ]

    def staying_fraction(self, offset: Floats) -> Floats:
        """Return, by view on the last axis, the fraction of a sub-box that stays in the box."""
        low, high = (np.clip(end - offset[..., None], 0, 1) for end in self.views.T)
        return high - low


def _density(data: Points, boxes: SubBoxes, axes: list[_Axis]) -> Floats:
    """Return the data's density at the nodes, as a fraction of its weight per sub-box volume."""
    shape = [axis.boxes * (axis.steps + 1) for axis in axes]
    first, fractions = np.zeros(len(data.positions), np.intp), []
    for x, axis, size in zip(boxes.cells(data.positions), axes, shape, strict=True):
        step = (x * axis.steps).astype(np.intp)
        first = first * size + step + step // axis.steps
        fractions.append(x * axis.steps - step)
    weights = [
        np.full(len(first), 1 / len(first))
        if data.weights is None
        else data.weights / data.weights.sum()
    ]
    for fraction in fractions:
        weights = [
            part for whole in weights for part in (whole - whole * fraction, whole * fraction)
        ]
    sums = np.zeros(shape)
    for corner, part in zip(product((0, 1), repeat=len(axes)), weights, strict=True):
        sums += np.roll(
            np.bincount(first, part, sums.size).reshape(shape), corner, range(len(axes))
        )
    for k, axis in enumerate(axes):
        by_box = np.moveaxis(sums, k, -1).reshape(-1, axis.steps + 1) @ axis.projection
        sums = np.moveaxis(by_box.reshape(*np.delete(shape, k), -1), -1, k)
    return sums


def _offsets(request: Request, boxes: SubBoxes, effort: tuple[int, int]) -> Floats:
    """Return equally likely offsets from the object, in sub-boxes, by (axis, bin, point)."""
    geometry = request.context.geometry
    strata = LengthStrata(
        geometry, BoxDomain(boxes.low, boxes.sides), reverse=request.term == "RD", plain=True
    )
    size = 1 << int(np.log2(max(effort[1], effort[0] / np.prod(geometry.shape))))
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


def _mean_products(factors: Sequence[Floats]) -> Floats:
    """Return, by bin, the flattened outer product of (bin, point, n) arrays, averaged."""
    leading = reduce(
        lambda a, b: (a[..., None] * b[..., None, :]).reshape(*a.shape[:2], -1), factors[:-1]
    )
    return (leading.transpose(0, 2, 1) @ factors[-1]).reshape(len(leading), -1) / leading.shape[1]


def _patches(density: Floats, windows: list[Array]) -> Array:
    """Return the nodes about each sub-box, with shape (sub-boxes, nodes)."""
    density = np.pad(density, (0, 1))
    for k, window in enumerate(windows):
        density = density.take(window, axis=2 * k)
    order = [*range(0, density.ndim, 2), *range(1, density.ndim, 2)]
    return density.transpose(order).reshape(int(np.prod(density.shape[::2])), -1)


def _view_of_each(axes: list[_Axis]) -> Array:
    views = np.meshgrid(*(axis.view_of.ravel() for axis in axes), indexing="ij")
    return np.ravel_multi_index(views, [len(axis.views) for axis in axes]).ravel()


def _by_chunks(function: Callable[[Floats], Floats], offsets: Floats, threads: int) -> Floats:
    """Apply a function to the offsets of a few bins at a time; its last axis is that of bins."""
    chunks = [offsets[:, x] for x in slices(offsets.shape[1], -(-4096 // offsets.shape[2]))]
    return np.concatenate(list(Execution(threads).map(function, chunks)), axis=-1)


def _window_split(boxes: SubBoxes, axes: list[_Axis], offsets: Floats, threads: int) -> Floats:
    """Return RR by (sub-box, bin): with both members in the sub-box, the first, and the second."""
    shape, views = np.array(boxes.shape), _view_of_each(axes)
    bordered = offsets[shape > 1] if boxes.periodic else offsets
    split = np.ones((3, len(views), offsets.shape[1]))
    split[0] = np.maximum(1 - np.abs(bordered), 0).prod(axis=0).mean(axis=-1)

    def staying(chunk: Floats) -> Floats:
        return _mean_products([a.staying_fraction(x) for a, x in zip(axes, chunk, strict=True)]).T

    if not boxes.periodic:
        split[1:] = [_by_chunks(staying, x, threads)[views] for x in (offsets, -offsets)]
    return split / len(views)


def _data_split(
    data: Points, boxes: SubBoxes, axes: list[_Axis], offsets: Floats, threads: int
) -> Floats:
    """Do as `_window_split` for DR; in a periodic box, the first member's count is left 0."""
    density, views = _density(data, boxes, axes), _view_of_each(axes)
    around = _patches(density, [axis.windows for axis in axes])
    inside = _patches(density, [axis.windows[:, axis.own] for axis in axes])

    def of_chunk(chunk: Floats) -> Floats:
        landing = [axis.landing(x) for axis, x in zip(axes, chunk, strict=True)]
        own = [factor[..., axis.own] for factor, axis in zip(landing, axes, strict=True)]
        first = np.zeros((len(views), chunk.shape[1]))
        if not boxes.periodic:
            staying = [axis.staying(x) for axis, x in zip(axes, chunk, strict=True)]
            for view, factors in enumerate(product(*staying)):
                first[views == view] = inside[views == view] @ _mean_products(factors).T
        return np.array([inside @ _mean_products(own).T, first, around @ _mean_products(landing).T])

    return _by_chunks(of_chunk, offsets, threads)


def _axes(boxes: SubBoxes, offsets: Floats, objects: int) -> list[_Axis]:
    reaches, root = np.abs(offsets).max(axis=(1, 2)), 1 / len(boxes.shape)
    affordable = (_MOST_NODES / np.prod(1 + 2 * reaches)) ** root
    useful = (objects / np.prod(boxes.shape) / _OBJECTS_PER_NODE) ** root
    steps = int(max(_FEWEST_STEPS, min(useful, affordable)))
    return [
        _Axis(count, steps, reach, periodic=boxes.periodic)
        for count, reach in zip(boxes.shape, reaches, strict=True)
    ]


def has_sub_box_counts(rr: Request, boxes: SubBoxes) -> bool:
    """In an open box, too few offsets would stay inside beyond half of a side."""
    geometry = rr.context.geometry
    along_axis = not geometry.curvature and (geometry.mode == "s" or geometry.los_axis is not None)
    reaches = np.full(len(boxes.shape), geometry.edges[0][-1])
    if geometry.mode == "rppi" and along_axis:
        reaches[geometry.los_axis] = np.abs(geometry.edges[1]).max()
    within_half = bool((reaches <= boxes.sides / 2).all())
    return boxes.periodic or (rr.window2 is None and along_axis and within_half)


@dataclass(frozen=True, eq=False)
class SubBoxSplitter:
    boxes: SubBoxes

    def __call__(self, request: Request) -> RegionCounts:
        """Return a term by sub-box, up to one factor per bin."""
        boxes = self.boxes
        context, region_count = request.context, int(np.prod(boxes.shape))
        offsets = _offsets(request, boxes, _OFFSETS)
        weights = even = np.full(region_count, 1 / region_count)
        axes = _axes(boxes, offsets, len(request.data or ()))
        split = uniform = _window_split(boxes, axes, offsets, context.threads)
        if request.data is not None:
            data = context.points(request.data)
            weights = region_weights(data, region_count)
            weights = weights / weights.sum()
            split = _data_split(data, boxes, axes, offsets, context.threads)
        if boxes.periodic:
            split[1] = weights[:, None]
        else:  # the offsets' noise would now set the sub-boxes at a face apart from the others
            fine = _offsets(request, boxes, _FINE_OFFSETS)
            split = (
                split - uniform + _window_split(boxes, _axes(boxes, fine, 0), fine, context.threads)
            )
        within, first, second = split.reshape(3, region_count, *context.geometry.shape)
        return RegionCounts(within, first + second - 2 * within, *norms_from_weights(weights, even))
