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
from math import ceil, prod
from operator import iadd

import numpy as np

from ..._util.arrays import Array, Floats, slices
from ...backends import Execution, Points
from ...counting.norms import norms_from_weights, region_weights
from ...physics.volumes import bin_volumes
from ...results.region_counts import RegionCounts
from ...windows.box import BoxDomain
from ...windows.partitions import SubBoxes
from ..protocol import Request
from ..qmc.sequences import Scramblings
from ..qmc.strata import LengthStrata, Offsets

# At any density, the mesh adds up to 0.17 of the shot noise times its objects per node over its
# steps per sub-box. That was measured against finer meshes.
_OBJECTS_PER_NODE, _OBJECTS_PER_NODE_AND_STEP, _FEWEST_STEPS = 8, 0.4, 4
# Offsets in all, and the fewest per bin.
_OFFSETS, _FINE_OFFSETS = (1 << 14, 32), (1 << 17, 64)
_OFFSETS_AT_ONCE, _VALUES_AT_ONCE = 4096, 1 << 22
_WIDEST_PATCH = 16  # in sub-boxes; for more, copying the nodes takes longer than an FFT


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
        # An open box is padded, so that an FFT wraps no pair around it.
        self.period = boxes + around * (not periodic)
        self.places = self._box % self.period * (steps + 1) + self._node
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


def _offsets(request: Request, boxes: SubBoxes, effort: tuple[int, int], needed: Floats) -> Floats:
    """Return equally likely offsets from the object, in sub-boxes, by (axis, bin, point).

    ``needed`` are the numbers for all the bins as one, and for the fullest row. Bins share their
    quasi-random points if those are enough for the first, since that is quicker.
    """
    geometry = request.context.geometry
    strata = LengthStrata(
        geometry, BoxDomain(boxes.low, boxes.sides), reverse=request.term == "RD", plain=True
    )
    per_bin = max(effort[1], effort[0] / np.prod(geometry.shape), needed[1] / strata.columns)
    size, sequence = 1 << int(np.log2(per_bin)), Scramblings("sobol", 3, (2,))
    cells, rows = np.arange(strata.columns).repeat(size), geometry.shape[0]

    def placed(uniform: Floats) -> Offsets:
        uniform[0] = (cells + uniform[0]) / strata.columns
        return strata.offsets(np.zeros((len(boxes.shape), 1, 1)), uniform[:, None])

    if per_bin >= needed[0]:
        found = [placed(np.tile(sequence.points(0, size).T, strata.columns))] * rows
    else:
        found = [placed(x.T) for x in np.split(sequence.points(0, rows * len(cells)), rows)]
    column = np.broadcast_to(found[0].column, (1, len(cells)))[0]
    kept = np.flatnonzero(column >= 0)[np.argsort(column[column >= 0], kind="stable")]
    offsets = np.stack([x.second(row)[:, 0, kept] for row, x in enumerate(found)], axis=1)
    return (
        offsets.reshape(len(boxes.shape), np.prod(geometry.shape), -1)
        * (boxes.shape / boxes.sides)[:, None, None]
    )


def _mean_products(factors: Sequence[Floats]) -> Floats:
    """Return, by bin, the flattened outer product of (bin, point, n) arrays, averaged."""
    bins, points = factors[0].shape[:2]

    def summed(part: slice) -> Floats:
        leading = reduce(
            lambda a, b: (a[..., None] * b[..., None, :]).reshape(*a.shape[:2], -1),
            (x[:, part] for x in factors[:-1]),
        )
        return leading.transpose(0, 2, 1) @ factors[-1][:, part]

    at_once = -(-_VALUES_AT_ONCE // (bins * prod(x.shape[2] for x in factors[:-1])))
    return reduce(iadd, map(summed, slices(points, at_once))).reshape(bins, -1) / points


def _patches(density: Floats, windows: list[Array]) -> Array:
    """Return the nodes about each sub-box, with shape (sub-boxes, nodes)."""
    density = np.pad(density, (0, 1))
    for k, window in enumerate(windows):
        density = density.take(window, axis=2 * k)
    order = [*range(0, density.ndim, 2), *range(1, density.ndim, 2)]
    return density.transpose(order).reshape(int(np.prod(density.shape[::2])), -1)


def _correlator(density: Floats, axes: list[_Axis]) -> Callable[[list[Floats]], Floats]:
    """Return the map from a kernel's factors to its sum over the density, by (sub-box, bin)."""
    if prod(len(axis.own) / axis.own.sum() for axis in axes) <= _WIDEST_PATCH:
        around = _patches(density, [axis.windows for axis in axes])
        return lambda factors: around @ _mean_products(factors).T
    periods, of_boxes = [axis.period for axis in axes], tuple(range(len(axes)))

    def spectrum(values: Array) -> Array:
        """Transform over the sub-boxes, and put the nodes of each on the last axis."""
        sizes = [(n // (x.steps + 1), x.steps + 1) for n, x in zip(values.shape, axes, strict=True)]
        values = np.moveaxis(values.reshape(np.ravel(sizes)), range(0, 2 * len(axes), 2), of_boxes)
        return np.fft.rfftn(values.reshape(*values.shape[: len(axes)], -1), periods, of_boxes)

    of_density, shape = spectrum(density), [axis.period * (axis.steps + 1) for axis in axes]
    places = np.ravel_multi_index(np.ix_(*(axis.places for axis in axes)), shape).ravel()

    def correlated(kernel: Floats) -> Floats:
        wrapped = np.bincount(places, kernel, prod(shape)).reshape(shape)
        found = np.einsum("...i,...i", spectrum(wrapped).conj(), of_density)
        return np.fft.irfftn(found, periods, of_boxes)[tuple(slice(x.boxes) for x in axes)].ravel()

    return lambda factors: np.column_stack(list(map(correlated, _mean_products(factors))))


def _view_of_each(axes: list[_Axis]) -> Array:
    views = np.meshgrid(*(axis.view_of.ravel() for axis in axes), indexing="ij")
    return np.ravel_multi_index(views, [len(axis.views) for axis in axes]).ravel()


def _by_chunks(
    function: Callable[[Floats], Floats], offsets: Floats, threads: int, nodes: int = 1
) -> Floats:
    """Apply a function to the offsets of a few bins at a time; its last axis is that of bins."""
    bins = ceil(min(_OFFSETS_AT_ONCE / offsets.shape[2], _VALUES_AT_ONCE / nodes))
    chunks = [offsets[:, x] for x in slices(offsets.shape[1], bins)]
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
    around = _correlator(density, axes)
    members = np.split(np.argsort(views), np.cumsum(np.bincount(views))[:-1])
    inside = _patches(density, [axis.windows[:, axis.own] for axis in axes])

    def of_chunk(chunk: Floats) -> Floats:
        landing = [axis.landing(x) for axis, x in zip(axes, chunk, strict=True)]
        own = [factor[..., axis.own] for factor, axis in zip(landing, axes, strict=True)]
        first = np.zeros((len(views), chunk.shape[1]))
        if not boxes.periodic:
            staying = [axis.staying(x) for axis, x in zip(axes, chunk, strict=True)]
            for rows, factors in zip(members, product(*staying), strict=True):
                first[rows] = inside[rows] @ _mean_products(factors).T
        return np.array([inside @ _mean_products(own).T, first, around(landing)])

    return _by_chunks(of_chunk, offsets, threads, prod(len(axis.own) for axis in axes))


def _axes(boxes: SubBoxes, offsets: Floats, objects: int) -> list[_Axis]:
    reaches, root = np.abs(offsets).max(axis=(1, 2)), 1 / len(boxes.shape)
    each = objects / np.prod(boxes.shape)
    wanted = (each / _OBJECTS_PER_NODE) ** root, (each / _OBJECTS_PER_NODE_AND_STEP) ** (1 / 4)
    steps = int(max(_FEWEST_STEPS, *wanted))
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
    """``size`` is about the number of objects in the larger sample."""

    boxes: SubBoxes
    size: int

    def __call__(self, request: Request) -> RegionCounts:
        """Return a term by sub-box, up to one factor per bin."""
        boxes = self.boxes
        context, region_count = request.context, int(np.prod(boxes.shape))
        rows = bin_volumes(context.geometry, len(boxes.shape)).reshape(context.bins.shape[0], -1)
        volumes = np.array([rows.sum(), rows.sum(axis=1).max()])
        neighbours = self.size * np.minimum(volumes / np.prod(boxes.sides), 1)
        # M offsets add 0.2 neighbours / M of the shot noise, times their spacing over a sub-box.
        each, ndim = max(self.size / region_count, 1), len(boxes.shape)
        offsets = _offsets(request, boxes, _OFFSETS, 4 * neighbours / each ** (1 / (ndim + 1)))
        weights = even = np.full(region_count, 1 / region_count)
        axes = _axes(boxes, offsets, max(len(request.data), self.size) if request.data else 0)
        split = uniform = _window_split(boxes, axes, offsets, context.threads)
        if request.data is not None:
            data = context.points(request.data)
            weights = region_weights(data, region_count)
            weights = weights / weights.sum()
            split = _data_split(data, boxes, axes, offsets, context.threads)
        if boxes.periodic:
            split[1] = weights[:, None]
        else:  # the offsets' noise would now set the sub-boxes at a face apart from the others
            # Their error falls as 1 / M, and that of a sub-box's DD as the root of its pairs.
            fine = _offsets(request, boxes, _FINE_OFFSETS, np.sqrt(neighbours * each))
            split = (
                split - uniform + _window_split(boxes, _axes(boxes, fine, 0), fine, context.threads)
            )
        within, first, second = split.reshape(3, region_count, *context.geometry.shape)
        return RegionCounts(within, first + second - 2 * within, *norms_from_weights(weights, even))
