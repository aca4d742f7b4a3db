"""A mask from objects alone: the sky that no large empty disc can reach.

This is the alpha-convex hull (Rodriguez-Casal 2007). The discs are so large that a void would
hardly hold one. The hull lies inside the true edge, by about one object's share of the area for
each object that it rests on (Baldin & Reiss 2016), and it is widened by that much.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats
from ...._util.deferred import spatial
from ....backends import Execution
from ....errors import InputError, warn
from .. import healpix
from ..healpix import FINEST_ORDER, pixel_area, shift_of
from .combinations import Outside, Product
from .pixel_ranges import Runs
from .raster import DEEPEST, Level, levels, points_in
from .shape import Shape

_FEWEST_OBJECTS, _NEIGHBOURS = 20, 16
_RARITY = 17.0  # a disc in the survey is empty with a chance of exp(-this)
_LARGEST_RADIUS, _WIDER = 0.5, 4
_ROUNDS, _SETTLED = 5, 1.1
_PROBES, _MOST_CELLS = 1 << 18, 1 << 21
_CENTRES_PER_RADIUS, _PIXELS_PER_RADIUS = 16, 12
_SLOPE_OF_GALAXIES, _FALL_OF_SLOPE = 1.42, 0.1
_SPARSE_RADIUS, _SPARSE_MARGIN, _SPARSE_SLOPE = np.radians(2.0), 0.04, 1.25


class Inferred(NamedTuple):
    shape: Runs
    assumptions: str


def _tree(vectors: Floats) -> Any:
    return spatial.KDTree(vectors, balanced_tree=False, compact_nodes=False)


@dataclass(frozen=True, eq=False)
class _Near(Shape):
    """Within a chord of any of some points."""

    tree: Any
    chord: float

    @property
    def peak(self) -> float:
        return 1.0

    def distances(self, vectors: Floats, beyond: float = 0) -> Floats:
        return self.tree.query(vectors, distance_upper_bound=self.chord + beyond)[0]

    def at(self, vectors: Floats) -> Floats:
        return (self.distances(vectors) < self.chord).astype(float)

    def constant(self, order: int, pixels: Array) -> Floats:
        reach = healpix.pixel_radius(order)
        excess = (
            self.distances(healpix.pixel_centres(1 << order, pixels, nest=True), reach) - self.chord
        )
        return np.where(np.abs(excess) < reach, np.nan, excess < 0)


def _down_to(shape: Shape, side: float, execution: Execution) -> list[Level]:
    found = []
    for level in levels(shape, execution):
        found.append(level)
        is_fine = pixel_area(1 << level.order) <= side**2 or level.order == DEEPEST
        if is_fine or len(level.mixed) > _MOST_CELLS:
            break
    return found


def _ranges(cells: list[tuple[int, Array]]) -> tuple[Array, Array]:
    """Return the first pixel of the finest order in each cell, and their number."""
    starts = np.concatenate([pixels << shift_of(order) for order, pixels in cells])
    sizes = np.concatenate([np.full(len(pixels), 1 << shift_of(order)) for order, pixels in cells])
    return np.sort(starts), sizes[np.argsort(starts)]


def _empty_centres(near: _Near, execution: Execution) -> tuple[list[Level], Floats]:
    """Return the cells near the objects, and the centres of empty discs along their rim."""
    found = _down_to(near, near.chord / _CENTRES_PER_RADIUS, execution)
    centres = healpix.pixel_centres(1 << found[-1].order, found[-1].mixed, nest=True)
    return found, centres[near.at(centres) == 0]


def _probes(found: list[Level]) -> tuple[Floats, float]:
    """Return random points that are spread evenly over some cells, and the area of each."""
    cells = [*((x.order, x.even) for x in found), (found[-1].order, found[-1].mixed)]
    (starts, sizes), rng = _ranges(cells), np.random.default_rng(0)
    ends = np.cumsum(sizes)
    places = ((np.arange(_PROBES) + rng.random(_PROBES)) / _PROBES * ends[-1]).astype(np.int64)
    rows = np.searchsorted(ends[:-1], places, side="right")
    keys = starts[rows] + np.minimum(places - (ends - sizes)[rows], sizes[rows] - 1)
    return points_in(FINEST_ORDER, keys, rng), ends[-1] * pixel_area(1 << FINEST_ORDER) / _PROBES


class _Hull:
    """The hull for one radius, as seen by random probes of the sky near the objects.

    Small discs would bite into every void at an edge. So wide discs trace the edges, and small ones
    count only where their centres are beyond the reach of those.
    """

    def __init__(self, objects: Any, radius: float, execution: Execution) -> None:
        self.radius, self._near = radius, _Near(objects, radius)
        wide = min(_WIDER * radius, 2 * _LARGEST_RADIUS)
        outer = _Near(_tree(_empty_centres(_Near(objects, wide), execution)[1]), wide)
        cells, centres = _empty_centres(self._near, execution)
        self._discs = outer, _Near(_tree(centres[outer.at(centres) == 0]), radius)
        nearest = [objects.query(x.tree.data)[1] for x in self._discs]
        self._supports = len(np.unique(np.concatenate(nearest)))
        probes, self._probe_area = _probes(cells)
        probes = probes[self._near.at(probes) > 0]
        depths = np.max([x.chord - x.distances(probes) for x in self._discs], axis=0)
        self._margins = np.sort(depths[depths > 0])  # to the hull, from outside
        self._gaps = self._near.distances(probes[depths <= 0])  # to an object, from inside
        if len(self._gaps) < _PROBES // 1000:
            raise InputError(
                f"the objects enclose no area with discs of {_angle(radius)}; they lie on a line, "
                "or radius= is too small"
            )

    @cached_property
    def slope(self) -> float:
        """Of the chance exp(-(r / r0)^slope) that a disc is empty; 2 without clustering."""
        median, far = np.quantile(self._gaps, [0.5, 0.9])
        return float(np.log(np.log(10) / np.log(2)) / np.log(far / median))

    def void_radius(self) -> float:
        growth = (_RARITY / np.log(10)) ** (1 / np.clip(self.slope, 1, 2))
        return min(float(growth * np.quantile(self._gaps, 0.9)), _LARGEST_RADIUS)

    @property
    def missing(self) -> float:
        """The area beyond the hull, over its own.

        An object's share is that in a typical place, which clustering puts above the mean.
        """
        share = np.pi * np.median(self._gaps) ** 2 / np.log(2)
        probes = min(self._supports * share / self._probe_area, len(self._margins) / 2)
        return float(probes / len(self._gaps))

    def widened(self) -> Shape:
        margins = np.append(self._margins, 0)
        margin = margins[int(self.missing * len(self._gaps))]
        return Product(
            (self._near, *(Outside(_Near(x.tree, x.chord - margin)) for x in self._discs))
        )


def _settled_hull(objects: Any, execution: Execution) -> _Hull:
    """Start from small discs, so that the gaps between fields do not pass for voids."""
    some = objects.data[:: 1 + objects.n // 10_000]
    start = np.quantile(objects.query(some, [_NEIGHBOURS + 1])[0], 0.9)
    hull = _Hull(objects, min(float(start), _LARGEST_RADIUS), execution)
    # A slope like that of galaxies stays as the discs grow, unless they step over real gaps.
    least_slope = hull.slope - _FALL_OF_SLOPE if hull.slope > _SLOPE_OF_GALAXIES else 0
    for done in range(1, _ROUNDS):
        execution.report(done / _ROUNDS)
        if 1 / _SETTLED < (radius := hull.void_radius()) / hull.radius < _SETTLED:
            break
        if (revised := _Hull(objects, radius, execution)).slope < least_slope:
            break
        hull = revised
    return hull


def _as_runs(shape: Shape, side: float, keys: Array, execution: Execution) -> Runs:
    """A mixed pixel goes by its centre, and one that holds an object is always inside."""
    found = _down_to(shape, side, execution)
    order, edge = found[-1].order, found[-1].mixed
    is_inside = shape.at(healpix.pixel_centres(1 << order, edge, nest=True)) > 0
    starts, sizes = _ranges([*((x.order, x.even) for x in found), (order, edge[is_inside])])
    occupied = np.unique(keys >> shift_of(order))
    return Runs.of_ranges(starts, starts + sizes, np.ones(len(starts)), order).merged(
        Runs.of_pixels(order, occupied, np.ones(len(occupied))), np.maximum
    )


def _angle(radians: float) -> str:
    degrees = np.degrees(radians)
    return f"{degrees:.2g} deg" if degrees >= 1 else f"{60 * degrees:.2g} arcmin"


def infer(directions: Floats, radius: float | None, execution: Execution) -> Inferred:
    keys, rows = np.unique(healpix.keys_of(directions), return_index=True)
    if len(keys) < _FEWEST_OBJECTS:
        raise InputError(
            f"{len(keys)} distinct positions are too few to infer a footprint from; it takes "
            f"{_FEWEST_OBJECTS} at the very least, and thousands for a good one"
        )
    objects = _tree(directions[rows])
    hull = (
        _settled_hull(objects, execution) if radius is None else _Hull(objects, radius, execution)
    )
    shape = _as_runs(hull.widened(), hull.radius / _PIXELS_PER_RADIUS, keys, execution)
    execution.report(1.0)
    added, width = hull.missing, _angle(2 * hull.radius)
    if added > _SPARSE_MARGIN or hull.radius > _SPARSE_RADIUS or hull.slope < _SPARSE_SLOPE:
        warn(
            f"the catalogue is too sparse or too clumpy to show its footprint: with {len(keys)} "
            f"objects, holes and gaps under {width} across cannot be seen, and {added:.1%} of the "
            "area is a guess along the edges. 1 + xi is wrong by as much as the area; use the "
            "survey's own mask, or infer it from a denser sample"
        )
    return Inferred(
        shape,
        f"inferred from {len(keys)} objects, assuming even completeness, and that an empty patch "
        f"is a hole if over {width} across and else a void; the edges add {added:.1%} beyond the "
        "outermost objects",
    )
