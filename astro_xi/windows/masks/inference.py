"""A mask from objects alone: the sky that no large empty disc can reach.

This is the alpha-convex hull (Rodriguez-Casal 2007). The discs are so large that a void would
hardly hold one. The hull lies inside the true edge, by about one object's share of the area for
each object that it rests on (Baldin & Reiss 2016), and it is widened by that much.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ...backends import Execution
from ...errors import InputError, warn
from .. import healpix
from ..healpix import pixel_area
from .combined import Outside, Product
from .raster import DEEPEST, Level, levels, points_in
from .runs import Runs, shift_of
from .shape import Shape

_FEWEST_OBJECTS, _NEIGHBOURS = 20, 16
_RARITY = 13.0  # a disc in the survey is empty with a chance of exp(-this)
_LARGEST_RADIUS = 0.5
_ROUNDS, _SETTLED = 5, 1.1
_PROBES, _MOST_CELLS = 1 << 18, 1 << 21
_CENTRES_PER_RADIUS, _PIXELS_PER_RADIUS = 16, 12
_SPARSE_RADIUS, _SPARSE_MARGIN = np.radians(2.0), 0.04


class Inferred(NamedTuple):
    shape: Runs
    assumptions: str


def _tree(vectors: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(vectors, balanced_tree=False, compact_nodes=False)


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


class _Hull:
    """The hull for one radius, as seen by random probes of the sky near the objects."""

    def __init__(self, objects: Any, radius: float, execution: Execution) -> None:
        self.radius, self.near = radius, _Near(objects, radius)
        found = _down_to(self.near, radius / _CENTRES_PER_RADIUS, execution)
        order, rim = found[-1].order, found[-1].mixed
        centres = healpix.pixel_centres(1 << order, rim, nest=True)
        distances, nearest = objects.query(centres, workers=execution.threads)
        self.centres = _tree(centres[distances >= radius])  # of the empty discs at the rim
        self.supports = len(np.unique(nearest[distances >= radius]))

        starts, sizes = _ranges([*((x.order, x.even) for x in found), (order, rim)])
        ends, rng = np.cumsum(sizes), np.random.default_rng(0)
        places = ((np.arange(_PROBES) + rng.random(_PROBES)) / _PROBES * ends[-1]).astype(np.int64)
        cells = np.searchsorted(ends[:-1], places, side="right")
        keys = starts[cells] + np.minimum(places - (ends - sizes)[cells], sizes[cells] - 1)
        probes = points_in(healpix.FINEST_ORDER, keys, rng)
        self.probe_area = ends[-1] * pixel_area(1 << healpix.FINEST_ORDER) / _PROBES
        gaps = objects.query(probes, workers=execution.threads)[0]
        depths = self.centres.query(probes, distance_upper_bound=radius, workers=execution.threads)[
            0
        ]
        is_inside, is_near = np.isinf(depths), gaps < radius
        self.gaps = gaps[is_inside & is_near]  # to the nearest object, from inside the hull
        self.margins = np.sort(radius - depths[is_near & ~is_inside])  # to the hull, from outside
        if len(self.gaps) < _PROBES // 1000:
            raise InputError(
                f"the objects enclose no area with discs of {np.degrees(radius):.2g} deg; they lie "
                "on a line, or radius= is too small"
            )

    def void_radius(self) -> float:
        """Extrapolate the chance that a disc is empty, as exp(-(r / r0)^slope)."""
        median, far = np.quantile(self.gaps, [0.5, 0.9])
        slope = np.clip(np.log(np.log(10) / np.log(2)) / np.log(far / median), 1, 2)
        return min(float(far * (_RARITY / np.log(10)) ** (1 / slope)), _LARGEST_RADIUS)

    def missing_probes(self) -> int:
        """An object's share is that in a typical place, which clustering makes above the mean."""
        share = np.pi * np.median(self.gaps) ** 2 / np.log(2)
        return min(round(self.supports * share / self.probe_area), len(self.margins) // 2)

    def widened(self) -> Shape:
        margin = self.margins[self.missing_probes()] if len(self.margins) else 0.0
        return Product((self.near, Outside(_Near(self.centres, self.radius - margin))))


def _settled_hull(objects: Any, execution: Execution) -> _Hull:
    """Start from small discs, so that the gaps between fields do not pass for voids."""
    some = objects.data[:: 1 + objects.n // 10_000]
    start = np.quantile(objects.query(some, [_NEIGHBOURS + 1])[0], 0.9)
    radius = min(float(start), _LARGEST_RADIUS)
    for done in range(1, _ROUNDS + 1):
        hull = _Hull(objects, radius, execution)
        execution.report(done / (_ROUNDS + 1))
        radius = hull.void_radius()
        if 1 / _SETTLED < radius / hull.radius < _SETTLED:
            break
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
    added, width = hull.missing_probes() / len(hull.gaps), _angle(2 * hull.radius)
    if added > _SPARSE_MARGIN or hull.radius > _SPARSE_RADIUS:
        warn(
            f"the catalogue is too sparse to show its footprint well: with {len(keys)} objects, "
            f"holes and gaps under {width} across cannot be seen, and the {added:.1%} of the area "
            "along the edges is a guess. 1 + xi is wrong by as much as the area; use the survey's "
            "own mask, or infer it from a denser sample"
        )
    return Inferred(
        shape,
        f"inferred from {len(keys)} objects, assuming even completeness, and that an empty patch "
        f"is a hole if over {width} across and else a void; the edges add {added:.1%} beyond the "
        "outermost objects",
    )
