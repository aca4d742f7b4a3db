"""The method ``analytic``."""

from collections.abc import Mapping

import numpy as np

from ..._util.arrays import Floats
from ...catalog import Catalog
from ...context import Context
from ...physics.volumes import bin_volumes
from ...results.counts import PairCounts
from ...windows import Ball, Box, PeriodicBox, Window
from ...windows.partitions import Partition, SubBoxes
from ..protocol import Request, Splitter
from . import data_pairs, window_pairs
from .by_region import SubBoxSplitter, has_sub_box_counts


class Analytic:
    """Exact RR and DR in a periodic box, rectangle, cuboid, disc or sphere.

    RR costs O(1) and DR O(N). It serves bins in s; and in a box of either kind, (s, mu) and
    (rp, pi) along an axis. DR needs all the data inside the window.
    """

    priority = 100

    def declines(self, request: Request) -> str | None:
        window, context = request.window, request.context
        if not isinstance(window, PeriodicBox | Box | Ball) or request.window2 is not None:
            return "it needs one PeriodicBox, Box or Ball as the window"
        if context.angular or context.geometry.curvature:
            return "it needs bins of length in flat space"
        if context.geometry.mode != "s" and (
            isinstance(window, Ball) or context.geometry.los_axis is None
        ):
            return "it serves (s, mu) and (rp, pi) in a box only, along x, y or z"
        if request.data is not None and (outside := _count_outside(request.data, window, context)):
            return (
                f"its {request.term} is for data inside the window, and {outside} of "
                f"{len(request.data)} objects lie outside {window!r}"
            )
        return None

    def expected(self, request: Request) -> PairCounts:
        context = request.context
        if context.geometry.period is not None:
            volumes = bin_volumes(context.geometry, context.ndim)
            return context.result(volumes / np.prod(context.geometry.period))
        return context.result(_open_window(request))

    def by_region(self, requests: Mapping[str, Request], partition: Partition) -> Splitter | None:
        if isinstance(partition, SubBoxes) and has_sub_box_counts(requests["RR"], partition):
            return SubBoxSplitter(partition)
        return None


def _count_outside(data: Catalog, window: Window, context: Context) -> int:
    """A cross-correlation pairs each sample with the other's window, which need not hold it."""
    density = window.domain(context.space(window)).density(context.points(data).positions)
    return len(density) - int(np.count_nonzero(density))


def _open_window(request: Request) -> Floats:
    window, context = request.window, request.context
    assert isinstance(window, Box | Ball)
    domain = window.domain(context.space(window))
    if request.data is None:
        return window_pairs.probabilities(domain, context.geometry)
    with context.execution(request.term) as execution:
        return data_pairs.probabilities(
            domain,
            context.points(request.data),
            context.geometry,
            execution,
            mirror=request.term == "RD",
        )
