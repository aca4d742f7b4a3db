"""What the check needs of a window. It is kept, so that many mocks in one window share it."""

from collections.abc import Hashable
from functools import cached_property, lru_cache

import numpy as np

from ..backends import Points
from ..catalog import Catalog
from ..windows import Ball, Box, PeriodicBox, Window
from .charts import Chart, SkyChart, SpaceChart
from .samples import Sampler, dithered, graininess
from .tables import Tables

_OBJECTS_PER_ROW = 16
_WINDOW_POINTS_PER_ROW = 128
_MOST_WINDOW_POINTS = 1 << 16


def depth_for(objects: int) -> int:
    """Return how often rows are halved for this many objects."""
    return min(max((objects // _OBJECTS_PER_ROW).bit_length() - 1, 2), 10)


def _charts(sampler: Sampler, window: Window | Catalog, points: Points) -> list[Chart]:
    positions = points.positions
    if sampler.kind != "space":
        return [SkyChart.around(positions, "redshift" if sampler.kind == "redshift" else None)]
    space = SpaceChart(positions.shape[1])
    if isinstance(window, Ball):
        centre = sampler.converter.space(window).length(window.center)
        return [SpaceChart(space.ndim, tuple(centre))]
    if isinstance(window, Box | PeriodicBox) or space.ndim == 2:
        return [space]
    sky = SkyChart.around(positions, "distance")
    # Cartesian randoms may be of a survey seen from the origin, or of any other shape.
    return [sky] if (window.on_sky if isinstance(window, Catalog) else window.in_redshift) else [space, sky]


class Reference:
    """It holds nothing of the window but a sample. ``smooth`` dithers that."""

    def __init__(
        self, sampler: Sampler, window: Window | Catalog, depth: int, *, smooth: bool = False
    ) -> None:
        self.kind, self.depth = sampler.kind, depth
        self.box = None
        if sampler.kind == "space" and isinstance(window, Box | PeriodicBox):
            domain = window.domain(sampler.converter.space(window))
            self.box = domain.low, domain.size
        size = min(_WINDOW_POINTS_PER_ROW << max(depth, 5), _MOST_WINDOW_POINTS)
        self.points = dithered(sampler(window, size)) if smooth else sampler(window, size)
        self.graininess = graininess(window)
        self.charts = _charts(sampler, window, self.points) if len(self.points.positions) else []

    @cached_property
    def tables(self) -> list[Tables]:
        return [Tables(chart, self.box or self.points, self.depth) for chart in self.charts]


@lru_cache(maxsize=4)
def _shelf(key: Hashable) -> dict[int, Reference]:
    return {}


def reference_of(sampler: Sampler, window: Window | Catalog, depth: int) -> Reference:
    shelf = _shelf(sampler.key(window))
    if depth not in shelf:
        shelf[depth] = Reference(sampler, window, depth)
    return shelf[depth]
