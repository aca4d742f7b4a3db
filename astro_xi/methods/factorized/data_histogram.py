"""u(theta, z1, z2) of Demina et al. (2018) eq. 24: the data's pairs, ready for any cosmology.

Cells that were regular in theta, z1 and z2 would be mostly empty, and too coarse at small
separations. So the same three numbers are held in other coordinates: a slice of z1, and the
separation that a fixed reference relation r(z) gives. These cells subdivide the output bins.
Another cosmology moves each cell slightly, and its pairs are spread over the bins it overlaps.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, kernel_input
from ..._util.jit import compiled, inlined
from ...backends import Execution, Geometry, Points
from ...backends.separation import ArrayLength, separate
from ...backends.trees.traversal import find_bin
from ...bins import MAX_BINS
from ...catalog import Catalog
from ...context import Context
from ...counting.norms import pair_norm, typical_weight
from ...counting.self_pairs import SelfPairs
from ...errors import InputError
from ...physics.distances import DistanceSpline
from ...windows.radial.histograms import subdivided
from .integrate.sightlines import FRACTION_BEFORE_SIGHT, flat_points
from .limits import check_memory

_SLICES = 16
_MU_CELLS_FOR_S = 32
_TABLE_POINTS = 2048


class DataHistogram(NamedTuple):
    counts: Floats  # by (slice, first axis, second axis)
    first_edges: Floats
    second_edges: Floats  # signed
    depths: Floats  # the mean reference distance of each slice's objects
    los: str
    redshifts: Floats  # the reference relation, as a table
    distances: Floats
    redshift_range: tuple[float, float]  # of the data
    stretch: float  # no cosmology may change a separation by more than this factor
    norm: float
    pair_weight: float


def stretch_between(redshifts: Floats, reference: Floats, distance: DistanceSpline) -> float:
    """Return the largest factor, up or down, between a separation's two lengths."""
    along = np.diff(distance(redshifts)) / np.diff(reference)
    across = distance.transverse(redshifts[1:]) / reference[1:]
    ratios = np.concatenate([along, across])
    return float(max(ratios.max(), 1 / ratios.min()))


def _extended(edges: Floats, parts: int, low: float, high: float) -> Floats:
    """Subdivide the bins, and add cells about as fine to cover ``low`` to ``high``."""
    fine = subdivided(edges, np.full(len(edges) - 1, parts))
    below = np.linspace(
        low, fine[0], 1 + int(np.clip(np.ceil((fine[0] - low) / (fine[1] - fine[0])), 0, 256))
    )
    above = np.linspace(
        fine[-1], high, 1 + int(np.clip(np.ceil((high - fine[-1]) / (fine[-1] - fine[-2])), 0, 256))
    )
    return np.concatenate([below[:-1], fine, above[1:]])


def _cells(geometry: Geometry, stretch: float, parts: int) -> Geometry:
    first, cylinder = geometry.edges[0], geometry.mode == "rppi"
    margin = stretch**2 if cylinder else stretch  # a cylinder also tilts a little
    first = _extended(first, parts, first[0] / margin, first[-1] * margin)
    if geometry.mode == "s":
        return Geometry("smu", (first, np.linspace(-1, 1, _MU_CELLS_FOR_S + 1)), "bisector")
    ahead = np.unique(np.round([0, *np.abs(geometry.edges[1])], 12))
    top = ahead[-1] * stretch + (stretch - 1) * geometry.max_separation / 2 if cylinder else 1.0
    ahead = _extended(ahead, parts, 0, top)
    return Geometry(geometry.mode, (first, np.concatenate([-ahead[:0:-1], ahead])), geometry.los)


class DataHistogramPlan:
    """The layout of the histogram, checked against the memory limit before anything is counted."""

    def __init__(
        self,
        catalogs: Sequence[Catalog],
        contexts: Sequence[Context],
        parts: int,
        memory_limit: float,
    ) -> None:
        self._catalogs, self._context = catalogs, contexts[0]
        ends = [(x.redshift.min(), x.redshift.max()) for x in catalogs if x.redshift is not None]
        self._range = float(np.min(ends)), float(np.max(ends)) + 1e-6
        splines = [
            DistanceSpline(x.cosmology, x.bins.unit, table_top(self._range)) for x in contexts
        ]
        self._redshifts = np.linspace(0, table_top(self._range), _TABLE_POINTS)
        self._distances = splines[0](self._redshifts)
        rows = in_range(self._redshifts, self._range)
        self._stretch = 1.001 * max(
            stretch_between(self._redshifts[rows], self._distances[rows], x) for x in splines
        )
        self._cells = _cells(self._context.geometry, self._stretch, parts)
        size, cure = np.prod(self._cells.shape), "lower oversampling, or use wider bins"
        check_memory("the data's histogram u", 8.0 * _SLICES * size, memory_limit, cure)
        if size > MAX_BINS:
            raise InputError(
                f"a slice of u would have {size} cells, above the limit of {MAX_BINS}; {cure}"
            )

    def count(self) -> DataHistogram:
        first, second = (self._context.points(x) for x in (self._catalogs[0], self._catalogs[-1]))
        auto = len(self._catalogs) == 1
        r1, r2 = (np.linalg.norm(points.positions, axis=1) for points in (first, second))
        slice_of = np.minimum((r1 - r1.min()) / (np.ptp(r1) + 1e-30) * _SLICES, _SLICES - 1).astype(
            int
        )
        counter, counts, depths = replace(self._context, geometry=self._cells), [], []
        with self._context.execution("DD") as execution:
            for k in np.unique(slice_of):
                own = slice_of == k
                near = (
                    np.abs(r2 - np.clip(r2, r1[own].min(), r1[own].max()))
                    <= 1.01 * self._cells.max_separation
                )
                counts.append(
                    self._slice(
                        counter,
                        first.take(own),
                        second.take(near & ~own if auto else near),
                        execution,
                        auto=auto,
                    )
                )
                depths.append(r1[own].mean())
                execution.report((k + 1) / _SLICES)
        norm = pair_norm(first, None if auto else second)
        return DataHistogram(
            np.array(counts, np.float64),
            self._cells.edges[0],
            self._cells.edges[1],
            np.array(depths),
            str(self._cells.los),
            self._redshifts,
            self._distances,
            self._range,
            self._stretch,
            norm if auto else norm - SelfPairs.between(first, second).weights.sum().item(),
            typical_weight(first) * typical_weight(second),
        )

    @staticmethod
    def _slice(
        counter: Context, own: Points, others: Points, execution: Execution, *, auto: bool
    ) -> Array:
        counts = counter.count_array(own, others, execution.silent())
        if auto:
            return counts + counter.count_array(own, None, execution.silent())
        return SelfPairs.between(own, others).taken_from(counts, counter.geometry)


def table_top(redshift_range: tuple[float, float]) -> float:
    return 1.001 * redshift_range[1]


def in_range(redshifts: Floats, redshift_range: tuple[float, float]) -> slice:
    return slice(max(0, int(np.searchsorted(redshifts, redshift_range[0])) - 1), None)


@inlined
def _overlap(edges: Floats, k: int, low: float, high: float, power: int) -> float:
    """Return the fraction of [low, high] in bin k, for a density that is uniform in x^power."""
    if edges[k] <= low and high <= edges[k + 1]:
        return 1.0
    inside = min(high, edges[k + 1]) ** power - max(low, edges[k]) ** power
    return inside / (high**power - low**power)


@compiled
def _deposit(
    counts: Floats, a: Floats, b: Floats, first: Floats, second: Floats, power: int, out: Floats
) -> None:
    """Spread each cell over the bins; ``a`` and ``b`` are where its corners have moved to."""
    for i in range(counts.shape[0]):
        for j in range(counts.shape[1]):
            if counts[i, j] == 0:
                continue
            a1, a2 = (a[i, j] + a[i, j + 1]) / 2, (a[i + 1, j] + a[i + 1, j + 1]) / 2
            b1, b2 = (b[i, j] + b[i + 1, j]) / 2, (b[i, j + 1] + b[i + 1, j + 1]) / 2
            a1, a2, b1, b2 = min(a1, a2), max(a1, a2), min(b1, b2), max(b1, b2)
            row, start = max(find_bin(first, a1), 0), max(find_bin(second, b1), 0)
            while row < len(first) - 1 and first[row] <= a2:
                fraction, column = counts[i, j] * _overlap(first, row, a1, a2, power), start
                while column < len(second) - 1 and second[column] <= b2:
                    out[row, column] += fraction * _overlap(second, column, b1, b2, 1)
                    column += 1
                row += 1


def _moved_corners(
    u: DataHistogram, depth: float, geometry: Geometry, distance: DistanceSpline
) -> tuple[Floats, Floats]:
    a, b = np.maximum(u.first_edges, 1e-9 * u.first_edges[1])[:, None], u.second_edges
    sigma, pi = (
        (a + 0 * b, b + 0 * a) if geometry.mode == "rppi" else (a * np.sqrt(1 - b * b), a * b)
    )
    # The depth need only be rough: it sets nothing but the slowly changing ratio of two lengths.
    before = FRACTION_BEFORE_SIGHT.get(u.los, 0.5)
    sight = before * pi + np.sqrt(np.maximum(depth**2 - (before * sigma) ** 2, 0))
    sight = np.maximum(sight, 0.501 * np.abs(pi) * (u.los == "bisector") + 1e-6 * u.first_edges[-1])
    ratios = distance(u.redshifts[1:]) / u.distances[1:]
    top_slope = (ratios[-1] * u.distances[-1] - ratios[-2] * u.distances[-2]) / (
        u.distances[-1] - u.distances[-2]
    )
    points = []
    for x, y in flat_points(sight, sigma, pi, u.los):
        r = np.sqrt(x * x + y * y)
        ratio = np.interp(r, u.distances[1:], ratios)
        ratio += (top_slope - ratios[-1]) * (1 - u.distances[-1] / np.maximum(r, u.distances[-1]))
        points.append((x * ratio, y * ratio))
    offset = [end - start for start, end in zip(*points, strict=True)]
    pair = separate(
        points[0],
        points[1],
        offset,
        mode=geometry.mode,
        los=geometry.los,
        curvature=geometry.curvature or None,
        length=ArrayLength,
    )
    along = np.zeros_like(sigma) if pair.along is None else pair.along
    return pair.length.value, along if geometry.signed else np.abs(along)


def data_pairs(u: DataHistogram, context: Context) -> Floats:
    """Return DD in the context's cosmology, which must be within the histogram's range."""
    geometry = context.geometry
    distance = DistanceSpline(context.cosmology, context.bins.unit, u.redshifts[-1])
    rows = in_range(u.redshifts, u.redshift_range)
    if (stretch := stretch_between(u.redshifts[rows], u.distances[rows], distance)) > u.stretch:
        raise InputError(
            f"this cosmology changes separations by up to {stretch - 1:.1%}, beyond the range of "
            f"{u.stretch - 1:.1%} that pairs were kept for; build again with it among cosmologies"
        )
    first, second = map(kernel_input, [*geometry.search_edges, np.array([-np.inf, np.inf])][:2])
    zero = np.zeros((len(first) - 1, len(second) - 1))

    def deposit(k: int) -> Floats:
        out, (a, b) = zero.copy(), _moved_corners(u, u.depths[k], geometry, distance)
        power = 2 if geometry.mode == "rppi" else 3
        _deposit(
            kernel_input(u.counts[k]), kernel_input(a), kernel_input(b), first, second, power, out
        )
        return out

    with context.execution("DD in distance") as execution:
        return execution.sum(deposit, range(len(u.depths)), zero).reshape(geometry.shape)
