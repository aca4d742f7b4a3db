"""What the check needs of a window. It is kept, so that many mocks in one window share it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import inf

from .._util.arrays import Floats
from ..backends import Points
from ..catalog import Catalog
from ..catalog.sky import angles_of, unit_vectors
from ..prepared import Preparable, PreparedWindow, prepared, prepared_by_content
from ..windows import Ball, Box, PeriodicBox, Window
from .cells.cell_tables import Table, Tables
from .cells.charts import Chart, SkyChart, SpaceChart
from .cells.patches import Patches
from .cells.samples import Kind, Sampler, map_shot_noise
from .detectors.coherence import CoherenceTest
from .detectors.coverage import Coverage

_OBJECTS_PER_ROW = 16
_WINDOW_POINTS_PER_ROW = 96


@dataclass(frozen=True, eq=False)
class Reference:
    """A sample of a window, and its tables. Rows are halved at most ``depth`` times.

    ``box`` is the lowest corner and the sides of a window that is a uniform box.
    """

    points: Points
    kind: Kind
    depth: int
    space: SpaceChart | None
    on_sky: bool
    box: tuple[Floats, Floats] | None
    map_shot_noise: float
    randoms: float  # how many give the points their shot noise; a window's own sample is even

    @classmethod
    def of(cls, window: Window | Catalog, sampler: Sampler, depth: int) -> Reference:
        points = sampler(window, _WINDOW_POINTS_PER_ROW << min(max(depth, 7), 9))
        space, on_sky, box = None, True, None
        if sampler.kind == "space":
            ndim, centre = points.positions.shape[1], None
            if isinstance(window, Ball):
                centre = tuple(sampler.converter.space(window).length(window.center))
            elif isinstance(window, Box | PeriodicBox):
                domain = window.domain(sampler.converter.space(window))
                box = domain.low, domain.size
            survey = window.on_sky if isinstance(window, Catalog) else window.in_redshift
            space = None if survey else SpaceChart(ndim, centre)
            # Other Cartesian randoms may be of a survey seen from the origin, or of any shape.
            on_sky = survey or (isinstance(window, Catalog) and ndim == 3)
        randoms = len(points.positions) if isinstance(window, Catalog) else inf
        return cls(points, sampler.kind, depth, space, on_sky, box, map_shot_noise(window), randoms)

    @cached_property
    def charts(self) -> list[Chart]:
        radial = {"angles": None, "redshift": "redshift", "space": "distance"}[self.kind]
        sky = [SkyChart.around(self.points.positions, radial)] if self.on_sky else []
        return [*([self.space] if self.space else []), *sky]

    @cached_property
    def tables(self) -> list[Tables]:
        return [Tables(chart, self.box or self.points, self.depth) for chart in self.charts]

    @cached_property
    def tests(self) -> dict[Table, CoherenceTest]:
        tested = (x for tables in self.tables for x in tables.tables if not x.view.voids_only)
        return {x: CoherenceTest(x.cells.weighted, x.elongated, x.view.sky_axes) for x in tested}

    def directions(self, points: Points) -> Points:
        """Return points of the data or the window as unit vectors."""
        positions = points.positions
        angles = angles_of(positions) if self.kind == "space" else positions
        return Points(unit_vectors(angles), points.weights)

    @cached_property
    def patches(self) -> Patches:
        """There are 1,024, or twice that from 4,096 objects on."""
        return Patches(self.directions(self.points), 10 + (self.depth >= 8))

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage(self.points, self.kind)


def reference_of(window: Window | Catalog, sampler: Sampler, objects: int) -> Reference:
    """Return the reference for a sample of this many objects, made anew only if need be."""
    fewest = min(objects, len(window)) if isinstance(window, Catalog) else objects
    depth = min(max((fewest // _OBJECTS_PER_ROW).bit_length() - 1, 3), 10)
    key = sampler.key(window)
    if isinstance(window, Ball | Box | PeriodicBox):  # a few of their points tell them apart
        owner = prepared_by_content(key)
    else:
        owner = prepared(window) if isinstance(window, Preparable) else PreparedWindow()
    name = "check", sampler.kind, depth
    return owner.get(name, lambda: Reference.of(window, sampler, depth), settings=key)
