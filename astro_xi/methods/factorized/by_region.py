"""RR and DR by region of a survey, without counting any pairs.

Regions are patches of sky, so their counts factorize as the totals do: f and g are split by
region, and the same integral over distance then serves every region at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..._util.arrays import Array, Floats
from ...catalog import Catalog
from ...physics.distances import DistanceSpline
from ...results.norms import norms_from_weights
from ...results.regions import RegionCounts
from ...windows import Footprint, Survey, Window, healpix
from ...windows.footprint import pixel_area
from ...windows.part import Part
from ...windows.partitions import Partition
from ..protocol import Request
from .angular import Block, chord_nodes, redshift_cells, spread_over
from .integration import integrate_parts
from .reach import needed_chord, redshift_range
from .region_rings import RegionMap, ring_sums_by_region

_NODE_GROWTH = 0.1
_POINTS_PER_OBJECT, _FEWEST_POINTS, _MOST_WINDOW_POINTS = 32, 1 << 19, 1 << 24
_FEWEST_AZIMUTHS = 8
_MOST_CELLS, _FEWEST_CELLS, _CELLS_TIMES_REGIONS = 128, 16, 1 << 17


class _Source(NamedTuple):
    """The first members of the pairs, in order of their row."""

    vectors: Floats
    weights: Floats
    rows: Array
    labels: Array
    edges: Floats  # of the redshift cells
    masses: Floats | None  # of the cells, if the points have no redshifts of their own


def _data_source(data: Catalog, request: Request) -> _Source:
    assert data.regions is not None
    weights = np.ones(len(data)) if data.weight is None else data.weight
    vectors, edges, rows = data.directions(), np.zeros(2), np.zeros(len(data), np.int64)
    if data.redshift is not None and not request.context.angular:
        cells = np.clip(_CELLS_TIMES_REGIONS // request.context.regions, _FEWEST_CELLS, _MOST_CELLS)
        # Half even and half by rank, so that neither a sparse tail nor an outlier makes them wide.
        low, high = data.redshift.min(), data.redshift.max() + 1e-6
        ranked = np.quantile(data.redshift, np.linspace(0, 1, cells // 2 + 1)[1:-1])
        edges = np.unique([*np.linspace(low, high, cells // 2 + 1), *ranked])
        edges = edges[np.diff(edges, prepend=-1) > 1e-9]
        rows = np.searchsorted(edges[1:-1], data.redshift, side="right")
    order = np.lexsort((healpix.pixel_of(1 << 8, vectors, nest=True), rows))
    columns = (x[order] for x in (vectors, weights / weights.sum(), rows, data.regions))
    return _Source(*columns, edges, None)  # type: ignore[call-arg, arg-type]


def _window_source(part: Part, window: RegionMap, size: int, *, angular: bool) -> _Source:
    vectors, places = spread_over(window.sky, size)
    labels, cells = window.labels[places], redshift_cells(part, angular=angular)
    weights = part.share * window.weights[labels] / np.bincount(labels)[labels]
    return _Source(vectors, weights, np.zeros(size, np.int64), labels, cells.edges, cells.masses)


def _area_preserving(chords: Floats) -> Floats:
    """Return the matrix that moves values at the nodes so that lines between them keep the area.

    A line lies above its curve by h^2 f'' / 12 on average. That bias would differ between regions.
    """
    steps = np.diff(chords)[:, None]
    bends = np.diff(np.diff(np.eye(len(chords)), axis=0) / steps, axis=0)
    bends *= (steps[:-1] ** 3 + steps[1:] ** 3) / (6 * (steps[:-1] + steps[1:]) ** 2)
    return np.eye(len(chords)) - np.pad(bends, ((1, 1), (0, 0)), mode="edge")


def factorizes(partition: Partition) -> bool:
    """Whether regions are patches of sky. Those drawn for a survey are; a user's may not be."""
    return getattr(partition, "is_patches_of_sky", True)


class Surveyor(Protocol):
    """The part of the method that the splitter uses."""

    memory_limit: float

    def survey(self, window: Window | Catalog, *, angular: bool) -> Survey: ...


@dataclass(frozen=True, eq=False)
class SkySplitter:
    """``size`` is about the number of objects."""

    method: Surveyor
    partition: Partition
    region_count: int
    size: int

    @cached_property
    def _map(self) -> Callable[[Footprint], RegionMap]:
        settings = self.partition, self.region_count, self.method.memory_limit
        return cache(lambda footprint: RegionMap(footprint, *settings))

    def __call__(self, request: Request) -> RegionCounts:
        context, region_count = request.context, self.region_count
        surveys = [self.method.survey(x, angular=context.angular) for x in request.windows]
        points = max(_POINTS_PER_OBJECT * self.size, _FEWEST_POINTS)
        if request.data is None:
            points = min(points, _MOST_WINDOW_POINTS)
            sources = [
                _window_source(
                    x, self._map(x.footprint), points // _FEWEST_AZIMUTHS, angular=context.angular
                )
                for x in surveys[0].parts
            ]
        else:
            sources = [_data_source(request.data, request)]
        redshifts = (0.0, 0.0)
        if not context.angular:
            redshifts = redshift_range([request.data or surveys[0], surveys[-1]])
        reach = needed_chord(context, redshifts)
        counts = sum(
            self._between(source, part, reach, points, request)
            for source in sources
            for part in surveys[-1].parts
        )
        first = sum(np.bincount(x.labels, x.weights, region_count) for x in sources)
        second = sum(x.share * self._map(x.footprint).weights for x in surveys[-1].parts)
        within, across = np.reshape(counts, (2, region_count, *context.geometry.shape))
        return RegionCounts(within, across, *norms_from_weights(np.array(first), np.array(second)))

    def _between(
        self, source: _Source, part: Part, reach: float, points: int, request: Request
    ) -> Floats:
        context, window = request.context, self._map(part.footprint)
        region_side = np.sqrt(part.footprint.area.to_value("sr") / self.region_count)
        first_step = min(np.sqrt(pixel_area(part.footprint.nside)), region_side / 15)
        chords = chord_nodes(first_step, _NODE_GROWTH, reach)
        cells = redshift_cells(part, angular=context.angular)
        distance = None
        if not context.angular:
            farthest = max(source.edges[-1], cells.edges[-1])
            distance = DistanceSpline(context.cosmology, context.bins.unit, farthest)

        with context.execution(f"{request.term} by region") as execution:
            sums = ring_sums_by_region(
                *source[:4],
                shape=(len(source.edges) - 1 if source.masses is None else 1, self.region_count),
                window=window,
                chords=chords,
                points=points,
                execution=execution,
            )
            sums = np.einsum("ij,rjkl->rikl", _area_preserving(chords), sums)
            table = (sums[:, :, 0] + sums[:, :, 1] / 2).sum(axis=2)
            sums /= np.where(table != 0, table, 1)[:, :, None, None]
            if source.masses is not None:
                table = table * source.masses[:, None]
            block = Block(
                chords,
                table,
                np.zeros(len(chords)),
                source.edges,
                cells.edges,
                cells.masses * part.share,
                np.full(len(table), -1),
                cells.labels,
                np.ones(len(cells.labels)),
            )
            return integrate_parts(
                block,
                sums.reshape(*sums.shape[:2], -1),
                context.geometry,
                distance,
                execution.silent(),
                reverse=request.term == "RD",
            )
