"""u(theta, z1, z2) of Demina et al. (2018) eq. 24: the data's pairs, ready for any cosmology.

Cells that were regular in theta, z1 and z2 would be mostly empty, and too coarse at small
separations. So the same three numbers are held in other coordinates: a slice of z1, and the
separation that a fixed reference relation r(z) gives. Another cosmology moves the edges of the bins
among these cells, and ``data_pairs.py`` reads off the pairs between them.

An edge that is known only to a width w leaves a bin of width W with w / 6W of its Poisson variance,
however many pairs it has. So cells must be hundreds of times finer than the bins, which no memory
holds on two axes at once. Each axis therefore has a grid of its own, fine along it and coarse along
the other. If even that takes too much, or counting is as quick, there are no grids.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ...backends import Execution, Geometry, Points
from ...catalog import Catalog
from ...context import Context
from ...counting.self_pairs import SelfPairs
from ...errors import InputError
from ...physics.distances import DistanceSpline
from ...results.counts import PairCounts
from ...windows.radial.histograms import subdivided

_TABLE_POINTS = 2048
# A cell, a slice and a column may each blur an edge by one part in so many of a bin: with one
# binned axis, and on each of two. That leaves 0.06 shot noises at the ends of the range.
_PARTS_ALONE, _PARTS = 128, (230, 380)
# Factors on those, each with the share of the memory that it may take. The coarsest still serves
# cosmologies near the first, where only the cells blur.
_FINENESS = ((2, 1 / 16), (1.5, 1 / 8), (1.25, 1 / 2), (1.1, 1), (1, 1), (0.9, 1), (0.8, 1))
_COLUMNS_PER_BIN = 16, 8  # on each axis; a bin's corners then add 1 / (9 * 16 * 8) of its variance
_WIDEST = 1 / 24  # of its edge; a wider bin is resolved as if it were this, against biases
_FEWEST_COLUMNS, _FEWEST_SLICES = 32, 6
_STEEPEST_MU = 0.385  # the peak of mu (1 - mu^2), which is d mu / d ln(along / across)
# Chosen. Grids pay only beyond so many pairs, in all and for each cell.
_FEWEST_PAIRS, _PAIRS_PER_CELL = 5e8, 4
_MOST_CELLS_OF_A_SLICE = 1 << 23


class Grid(NamedTuple):
    """The pairs by slice, in cells that are fine along one axis, and columns along the other."""

    cumulative: Array  # by (slice, column, edge of a cell); float32
    edges: Floats  # of the cells
    columns: Floats  # their edges
    depths: Floats  # the mean reference distance of each slice's objects
    thicknesses: Floats  # sqrt(12) times its standard deviation


class DataHistogram(NamedTuple):
    grids: list[Grid]  # none, or for the first axis, or for both
    los: str
    redshifts: Floats  # the reference relation, as a table
    distances: Floats
    redshift_range: tuple[float, float]  # of the data
    stretch: float  # no cosmology may change a separation by more than this factor
    norm: float
    pair_weight: float
    excess: float = 1.0  # of the grids' measured error, over that which is predicted

    def log_stretches(self, context: Context) -> Floats:
        """Return ln(length / its reference), along and across, at the redshifts of the data."""
        first = max(0, int(np.searchsorted(self.redshifts, self.redshift_range[0])) - 1)
        redshifts, reference = self.redshifts[first:], self.distances[first:]
        distance = self.distance_in(context)
        along = np.diff(distance(redshifts)) / np.diff(reference)
        return np.log([along, distance.transverse(redshifts[1:]) / reference[1:]])

    def distance_in(self, context: Context) -> DistanceSpline:
        return DistanceSpline(context.cosmology, context.bins.unit, self.redshifts[-1])

    def stretch_in(self, context: Context) -> float:
        """Return the largest factor, up or down, between a separation's two lengths."""
        return float(np.exp(np.abs(self.log_stretches(context)).max()))

    def check_range(self, context: Context) -> None:
        if (stretch := self.stretch_in(context)) > self.stretch:
            raise InputError(
                f"this cosmology changes separations by up to {stretch - 1:.1%}, beyond the range "
                f"of {self.stretch - 1:.1%} that pairs were kept for; build again with it among "
                "cosmologies"
            )


class _Layout(NamedTuple):
    cells: Geometry
    slices: int

    @property
    def size(self) -> int:
        return self.slices * int(np.prod(self.cells.shape))


def _split(edges: Floats, parts: int) -> Floats:
    return subdivided(edges, np.full(len(edges) - 1, parts))


def _extended(edges: Floats, parts: int, low: float, high: float) -> Floats:
    """Subdivide the bins, and add cells as fine to cover ``low`` to ``high``.

    Even bins so give even cells, which the kernel finds fastest.
    """
    fine = _split(edges, parts)
    steps = fine[1] - fine[0], fine[-1] - fine[-2]
    counts = np.ceil([(fine[0] - low) / steps[0], (high - fine[-1]) / steps[1]]).clip(0)
    steps *= np.maximum(counts / (16 * len(fine)), 1)
    below, above = (np.arange(1, x + 1) for x in np.minimum(counts, 16 * len(fine)))
    cells = [np.maximum(fine[0] - steps[0] * below, 0), fine, fine[-1] + steps[1] * above]
    return np.unique(np.concatenate(cells))


def _finest(edges: Floats) -> float:
    """Return the least width of a bin over its upper edge."""
    return min(float((np.diff(edges) / edges[1:]).min()), _WIDEST)


def _layouts(
    geometry: Geometry,
    stretches: Floats,
    stretch: float,
    fineness: float,
    least: int,
    *,
    signed: bool,
) -> list[_Layout]:
    """Return the cells that keep their blur slight under ``stretches``, by (cosmology, 2, z)."""
    cylinder, first = geometry.mode == "rppi", geometry.edges[0]
    ahead = np.array([0.0, 1.0]) if geometry.mode == "s" else np.abs(geometry.edges[1])
    ahead = np.unique(np.round([0, *ahead], 12))
    both = cylinder or geometry.signed or ahead.tolist() != [0, 1]
    parts = np.maximum(fineness * np.array(_PARTS if both else (_PARTS_ALONE, 0)), least)
    along, across = np.ptp(stretches, axis=2).max(axis=0)  # their change with depth
    tilts, per_bin = stretches[:, 0] - stretches[:, 1], list(_COLUMNS_PER_BIN)
    blur = _finest(first) / parts[0]  # that is allowed in ln s or ln rp
    if cylinder:
        margin = stretch**2  # a cylinder also tilts a little
        top = ahead[-1] * stretch + (stretch - 1) * geometry.max_separation / 2
        slices = [across / blur, along * parts[1] / _finest(ahead)]
        # Pairs are shared linearly within a column, over which the stretch of pi must not bend.
        per_bin[1] = max(ceil(_FEWEST_COLUMNS * np.diff(ahead).max() / ahead[-1]), per_bin[1])
        ahead = _extended(ahead, per_bin[1], 0, top)
    else:
        margin, in_mu = stretch, max(np.abs(tilts).max() / blur, _FEWEST_COLUMNS)
        turn, ahead = _STEEPEST_MU * np.ptp(tilts, axis=1).max(), np.union1d(ahead, [1])
        slices = [max(along, across) / blur, turn * parts[1] / np.diff(ahead).min()]
        per_bin[1] = max(ceil(1.3 * in_mu * np.diff(ahead).max()), per_bin[1])
        # With one bin of mu, the columns are even in mu^2, as the stretch of s is.
        ahead = _split(ahead, per_bin[1]) if both else np.linspace(0, 1, ceil(in_mu)) ** 0.5
    first = subdivided(first, np.ceil(np.diff(first) / (2 * _WIDEST * first[-1])).astype(int))
    first = _extended(first, per_bin[0], first[0] / margin, first[-1] * margin)
    second = np.concatenate([-ahead[:0:-1], ahead]) if signed else ahead
    edges = [(_split(first, ceil(parts[0] / per_bin[0])), second)]
    edges += [(first, _split(second, ceil(parts[1] / per_bin[1])))] * both
    mode, los = "rppi" if cylinder else "smu", geometry.los or "midpoint"
    return [
        _Layout(Geometry(mode, x, los), ceil(max(count, fineness * _FEWEST_SLICES)))
        for x, count in zip(edges, slices, strict=False)
    ]


def _count_slice(
    counter: Context, sets: Sequence[Points], own: Array, near: Array, execution: Execution
) -> Array:
    """Unsigned cells hold each pair of one sample by its nearer member, for both orders."""
    first = sets[0].take(own)
    if len(sets) > 1:
        second = sets[1].take(near)
        counts = counter.count_array(first, second, execution)
        return SelfPairs.between(first, second).taken_from(counts, counter.geometry)
    within, others = counter.count_array(first, None, execution), sets[0].take(near & ~own)
    if counter.geometry.signed:
        return within + counter.count_array(first, others, execution)
    return within + 2 * counter.count_array(others, first, execution)  # faster in this order


def _count_grid(context: Context, sets: Sequence[Points], axis: int, layout: _Layout) -> Grid:
    cells, counter = layout.cells, replace(context, geometry=layout.cells)
    r1, r2 = (np.linalg.norm(x.positions, axis=1) for x in (sets[0], sets[-1]))
    slice_of = ((r1 - r1.min()) / (np.ptp(r1) * (1 + 1e-12) + 1e-30) * layout.slices).astype(int)
    filled, reach = np.unique(slice_of), 1.01 * cells.max_separation
    edges, columns = cells.edges[axis], cells.edges[1 - axis]
    cumulative = np.zeros((len(filled), len(columns) - 1, len(edges)), np.float32)
    depths, thicknesses = np.empty((2, len(filled)))
    with context.execution("DD by cell") as execution:
        for row, k in enumerate(filled):
            own = slice_of == k
            near = (r2 >= r1[own].min() - reach * cells.signed) & (r2 <= r1[own].max() + reach)
            counts = _count_slice(counter, sets, own, near, execution.silent())
            cumulative[row, :, 1:] = np.moveaxis(counts.cumsum(axis), axis, 1)
            depths[row], thicknesses[row] = r1[own].mean(), np.sqrt(12) * r1[own].std()
            execution.report((row + 1) / len(filled))
    return Grid(cumulative, edges, columns, depths, thicknesses)


def count_histogram(
    catalogs: Sequence[Catalog],
    contexts: Sequence[Context],
    counted: PairCounts,
    oversampling: int,
    memory_limit: float,
) -> DataHistogram:
    """Return u for the cosmologies of these contexts. ``counted`` is DD in the first."""
    context, geometry = contexts[0], contexts[0].geometry
    ends = [(x.redshift.min(), x.redshift.max()) for x in catalogs if x.redshift is not None]
    redshift_range = float(np.min(ends)), float(np.max(ends)) + 1e-6
    redshifts = np.linspace(0, 1.001 * redshift_range[1], _TABLE_POINTS)
    distances = DistanceSpline(context.cosmology, context.bins.unit, redshifts[-1])(redshifts)
    los, norm = geometry.los or "midpoint", float(counted.norm)
    u = DataHistogram([], los, redshifts, distances, redshift_range, 1, norm, counted.pair_weight)
    u = u._replace(stretch=1.001 * max(map(u.stretch_in, contexts)))

    sets = [context.points(x) for x in catalogs]
    weights = [x.weights for x in sets if x.weights is not None]
    if len(contexts) < 2 or any(x.min() < 0 for x in weights):  # the error could not be told
        return u
    pairs = counted.counts.sum() / np.prod([x.mean() for x in weights]) ** (2 / len(sets))
    if pairs < _FEWEST_PAIRS:
        return u
    signed = len(sets) > 1 or not geometry.symmetric
    stretches = np.array([u.log_stretches(x) for x in contexts])
    most = min(memory_limit / 4, pairs / _PAIRS_PER_CELL)  # cells, of 4 bytes
    for fineness, share in _FINENESS:
        layouts = _layouts(geometry, stretches, u.stretch, fineness, oversampling, signed=signed)
        largest = max(x.size // x.slices for x in layouts)
        if sum(x.size for x in layouts) <= share * most and largest <= _MOST_CELLS_OF_A_SLICE:
            return u._replace(grids=[_count_grid(context, sets, *x) for x in enumerate(layouts)])
    return u
