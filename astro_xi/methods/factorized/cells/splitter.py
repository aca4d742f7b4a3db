"""RR and DR by region of a survey, without counting any pairs.

Regions are patches of sky, so their counts factorize as the totals do: f and g are split by
region, and the same integral over distance then serves every region at once.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, sums_by_index
from ...._util.fields import RESOURCE
from ....catalog import Catalog
from ....counting.norms import norms_from_weights
from ....physics.distances import DistanceSpline
from ....prepared import PreparedWindow
from ....results.mirrors import flipped, has_mirror_images
from ....results.region_counts import RegionCounts
from ....windows import Survey, Window
from ....windows.partitions import Partition
from ....windows.sky import healpix
from ....windows.survey.parts import FittedPart
from ...crowding import Crowding, tracers
from ...protocol import Request, Splitter
from ..blocks import Block, chord_nodes, spread_over
from ..integrate.integration import integrate_parts
from ..limits import Shelf, needed_chord, redshift_range
from ..neighbourhoods import FEW_FIELDS, Objects, fields_in_reach, objects_in_reach
from ..tabulate.tables import as_survey
from .noise import MOST_ADDED, added_variance
from .region_maps import RegionMap, noise_of_map, ring_sums_by_region

_NODE_GROWTH = 0.1
_POINTS_PER_OBJECT, _FEWEST_POINTS, _MOST_WINDOW_POINTS = 32, 1 << 19, 1 << 24
_FEWEST_AZIMUTHS = 8
_EFFORTS = (1, 2, 4)  # beyond these, counting stand-ins is as quick
_MANY_MODES = 8  # assumed of a fit, which may not have been made yet
_MOST_CELLS, _FEWEST_CELLS, _CELLS_TIMES_REGIONS = 128, 16, 1 << 17


class _Source(NamedTuple):
    """The first members of the pairs, in order of their row."""

    vectors: Floats
    weights: Floats  # by (point, mode)
    rows: Array
    labels: Array
    edges: Floats  # of the redshift cells
    cell_rows: tuple[Array, Floats]  # how the cells draw on the rows, as in `Origins`


Sources = list[tuple[_Source, int]]  # each with the points on its rings


def _cell_count(region_count: int, modes: int) -> int:
    return int(np.clip(_CELLS_TIMES_REGIONS // (region_count * modes), _FEWEST_CELLS, _MOST_CELLS))


def _data_source(objects: Objects, request: Request, modes: int) -> _Source:
    data, weights = objects.chosen()
    assert data.regions is not None
    vectors, edges, rows = data.directions(), np.zeros(2), np.zeros(len(data), np.int64)
    if data.redshift is not None and not request.context.angular:
        cells = _cell_count(request.context.regions, modes)
        # Half even and half by rank, so that neither a sparse tail nor an outlier makes them wide.
        low, high = data.redshift.min(), data.redshift.max() + 1e-6
        ranked = np.quantile(data.redshift, np.linspace(0, 1, cells // 2 + 1)[1:-1])
        edges = np.unique([*np.linspace(low, high, cells // 2 + 1), *ranked])
        edges = edges[np.diff(edges, prepend=-1) > 1e-9]
        rows = np.searchsorted(edges[1:-1], data.redshift, side="right")
    order = np.lexsort((healpix.pixel_of(1 << 8, vectors, nest=True), rows))
    weights = weights[order, None]
    one_each = np.arange(len(edges) - 1), np.ones((len(edges) - 1, 1))
    return _Source(vectors[order], weights, rows[order], data.regions[order], edges, one_each)


def _window_source(window: RegionMap, share: float, size: int) -> _Source:
    """The rows are the window's modes."""
    vectors, places = spread_over(window.sky, size)
    labels, cells = window.labels[places], window.cells
    weights = share * window.weights[labels] / np.bincount(labels)[labels]
    all_shared = np.zeros(len(cells.masses), np.int64), np.ascontiguousarray(cells.by_mode)
    by_mode = weights[:, None] * window.ratios[places]
    return _Source(vectors, by_mode, np.zeros(size, np.int64), labels, cells.edges, all_shared)


def _portion(survey: Survey, number: int) -> float:
    """Return a field's effort, as a share of that for a whole survey."""
    parts = survey.components
    return 1.0 if len(parts) <= FEW_FIELDS else min(parts[number].share + 1 / len(parts), 1)


def _area_preserving(chords: Floats) -> Floats:
    """Return the matrix that moves values at the nodes so that lines between them keep the area.

    A line lies above its curve by h^2 f'' / 12 on average. That bias would differ between regions.
    """
    steps = np.diff(chords)[:, None]
    bends = np.diff(np.diff(np.eye(len(chords)), axis=0) / steps, axis=0)
    bends *= (steps[:-1] ** 3 + steps[1:] ** 3) / (6 * (steps[:-1] + steps[1:]) ** 2)
    return np.eye(len(chords)) - np.pad(bends, ((1, 1), (0, 0)), mode="edge")


def _randoms_in(window: Window | Catalog) -> list[int]:
    """Return the number of randoms in each of a window's fits."""
    if isinstance(window, Catalog):
        return [len(window)]
    assert isinstance(window, Survey)
    return [len(x.fit.keys) for x in window.components if isinstance(x, FittedPart)]


def mirrored(found: RegionCounts) -> RegionCounts:
    return found._replace(within=flipped(found.within), across=flipped(found.across))


def with_mirrored_rd(split: Splitter, shared: PreparedWindow, request: Request) -> RegionCounts:
    """For one sample, RD is often the mirror image of DR, which ``shared`` then keeps."""
    context = request.context
    if request.data is None or not has_mirror_images(context.bins, context.geometry.los):
        return split(request)
    found = shared.get(
        "DR",
        lambda: split(replace(request, term="DR")),
        settings=(request.data, context, request.window),
    )
    return found if request.term == "DR" else mirrored(found)


def factorizes(partition: Partition) -> bool:
    """Whether regions are patches of sky. Those drawn for a survey are; a user's may not be."""
    return getattr(partition, "is_patches_of_sky", True)


@dataclass(frozen=True, eq=False)
class SkySplitter:
    """``size`` is about the number of objects. ``effort`` multiplies the points on the rings."""

    memory_limit: float
    partition: Partition
    region_count: int
    size: int
    effort: int = 1
    _shared: PreparedWindow = field(default_factory=PreparedWindow, metadata=RESOURCE)

    def _points(self, *, of_window: bool) -> int:
        points = max(_POINTS_PER_OBJECT * self.size, _FEWEST_POINTS)
        return self.effort * (min(points, _MOST_WINDOW_POINTS) if of_window else points)

    def precise_for(self, requests: Mapping[str, Request]) -> "SkySplitter | None":
        """Return this with the effort that makes its errors slight for these data, if any does."""
        samples = [Crowding(x) for x in dict.fromkeys(tracers(requests))]
        points = self._points(of_window=True) * np.array(_EFFORTS)
        randoms = [size for x in requests["RR"].windows for size in _randoms_in(x)]
        even_cells = _cell_count(self.region_count, _MANY_MODES if randoms else 1) // 2
        map_noise = max(map(noise_of_map, randoms), default=0)
        added = added_variance(samples, requests["RR"].context, points, even_cells, map_noise)
        enough = np.flatnonzero(added <= MOST_ADDED)
        return replace(self, effort=_EFFORTS[enough[0]]) if len(enough) else None

    def _map(self, survey: Survey, number: int, *, angular: bool) -> RegionMap:
        part, settings = survey.components[number], (self.partition, self.region_count)
        portion = _portion(survey, number)
        name = part.fit if isinstance(part, FittedPart) else part[:2]
        return self._shared.get("maps", lambda: Shelf(self.memory_limit)).get(
            (name, portion),
            lambda: RegionMap(part, *settings, self.memory_limit, angular=angular, portion=portion),
            lambda x: x.size,
        )

    def __call__(self, request: Request) -> RegionCounts:
        return with_mirrored_rd(self._split, self._shared, request)

    def _window_sources(
        self, request: Request, surveys: list[Survey], reach: float
    ) -> Iterator[Sources]:
        """For each part of the second window, yield the parts of the first that are in reach."""
        first, angular = surveys[0], request.context.angular

        @cache
        def source(number: int) -> tuple[_Source, int]:
            points = int(self._points(of_window=True) * _portion(first, number))
            window, share = (
                self._map(first, number, angular=angular),
                first.components[number].share,
            )
            return _window_source(window, share, points // _FEWEST_AZIMUTHS), points

        near = fields_in_reach(first.components, surveys[-1].components, reach, [request.context])
        for column in near.T:
            yield list(map(source, np.flatnonzero(column)))

    def _data_sources(self, request: Request, survey: Survey, reach: float) -> Iterator[Sources]:
        """For each part of the window, yield the objects that are in reach."""
        data, points = request.data, self._points(of_window=False)
        assert data is not None
        for number, rows in enumerate(objects_in_reach(data, survey.components, reach)):
            modes = self._map(survey, number, angular=request.context.angular).ratios.shape[1]
            own = points if rows is None else points * len(rows) // len(data)
            yield [(_data_source(Objects(data, rows), request, modes), own)] if own else []

    def _split(self, request: Request) -> RegionCounts:
        context, region_count, data = request.context, self.region_count, request.data
        surveys, angular = [as_survey(x, context) for x in request.windows], context.angular
        redshifts = (0.0, 0.0) if angular else redshift_range([data or surveys[0], surveys[-1]])
        reach = needed_chord(context, redshifts)
        if data is None:
            sources = self._window_sources(request, surveys, reach)
        else:
            sources = self._data_sources(request, surveys[-1], reach)
        counts, second = np.zeros(1), np.zeros(region_count)
        for number, (part, near) in enumerate(zip(surveys[-1].components, sources, strict=True)):
            window = self._map(surveys[-1], number, angular=angular)
            second += part.share * window.weights
            for source, points in near:
                counts = counts + part.share * self._between(source, window, reach, points, request)
        first = second
        if data is not None:
            assert data.regions is not None
            first = sums_by_index(data.regions, Objects(data).chosen()[1], region_count)
        elif len(surveys) > 1:
            first = np.zeros(region_count)
            for number, part in enumerate(surveys[0].components):
                first += part.share * self._map(surveys[0], number, angular=angular).weights
        within, across = np.reshape(counts, (2, region_count, *context.geometry.shape))
        return RegionCounts(within, across, *norms_from_weights(first, second))

    def _between(
        self, source: _Source, window: RegionMap, reach: float, points: int, request: Request
    ) -> Floats:
        context, cells, (first_rows, row_weights) = request.context, window.cells, source.cell_rows
        region_side = np.sqrt(window.area / self.region_count)
        chords = chord_nodes(min(window.pixel_side, region_side / 15), _NODE_GROWTH, reach)
        distance = None
        if not context.angular:
            farthest = max(source.edges[-1], cells.edges[-1])
            distance = DistanceSpline(context.cosmology, context.bins.unit, farthest)

        with context.execution(f"{request.term} by region") as execution:
            sums = ring_sums_by_region(
                *source[:4],
                shape=(first_rows[-1] + row_weights.shape[1], self.region_count),
                window=window,
                chords=chords,
                points=points,
                execution=execution,
            )
            sums = np.einsum("ij,rjslk->riksl", _area_preserving(chords), sums, order="C")
            table = (sums[:, :, :, 0] + sums[:, :, :, 1] / 2).sum(axis=-1)
            block = Block(
                chords,
                table[first_rows] * row_weights[:, :1, None],  # it gives only the scales
                np.zeros(len(chords)),
                source.edges,
                cells.edges,
                cells.by_mode,
                np.full(len(first_rows), -1),
                cells.labels,
                np.ones(len(cells.labels)),
            )
            return integrate_parts(
                block,
                sums.reshape(*sums.shape[:3], -1),
                source.cell_rows,
                context.geometry,
                distance,
                execution.silent(),
                reverse=request.term == "RD",
            )
