"""The method ``analytic``."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..._util.arrays import Floats
from ...backends import Geometry
from ...catalog import Catalog
from ...context import Context
from ...physics.volumes import cut_bin_volumes
from ...results.counts import PairCounts
from ...windows import Ball, Box, PeriodicBox, Window
from ...windows.partitions import Partition, SubBoxes
from ..protocol import Request, Splitter
from . import data_pairs, window_pairs
from .by_region import SubBoxSplitter, has_sub_box_counts

_MOST_BINS = 1 << 22
_NODES = {True: 16, False: 3}  # in each bin, by whether its probability is cheap


def mean_separations(
    probabilities: Callable[[Geometry], Floats], geometry: Geometry, most_nodes: int
) -> Floats:
    """Return the mean separation in each bin, from the probabilities of narrower bins.

    With C(x) the probability of a bin's pairs below x, the mean is hi - (integral of C) / C(hi).
    The narrower bins end at the nodes of a Gauss rule for that integral.
    """
    count = int(np.clip(_MOST_BINS // np.prod(geometry.shape), 2, most_nodes))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    edges = np.maximum(geometry.edges[0], geometry.rules.min_rp)  # no pair is closer than its rp
    low, widths = edges[:-1, None], np.diff(edges)[:, None]
    finer = np.append(low + widths * np.append(0, (nodes + 1) / 2), edges[-1])
    found = probabilities(replace(geometry, edges=(finer, *geometry.edges[1:])))
    below = found.reshape(len(low), count + 1, -1).cumsum(axis=1)
    shares = np.divide(
        below[:, :-1], below[:, -1:], out=np.zeros_like(below[:, :-1]), where=below[:, -1:] != 0
    )
    return (low + widths * (1 - np.einsum("j,ijk->ik", weights / 2, shares))).reshape(
        geometry.shape
    )


class Analytic:
    """Exact RR and DR in a periodic box, rectangle, cuboid, disc or sphere.

    RR costs O(1) and DR O(N). It serves bins in s; and in a box of either kind, (s, mu) and
    (rp, pi) along an axis. DR needs all the data inside the window. It applies a cut in rp in a
    periodic box only.
    """

    priority = 100
    abilities = frozenset({"min_rp", "mean_separation"})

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
        if context.geometry.rules.min_rp and context.geometry.period is None:
            return "it applies min_rp in a periodic box only"
        if request.data is not None and (outside := _count_outside(request.data, window, context)):
            return (
                f"its {request.term} is for data inside the window, and {outside} of "
                f"{len(request.data)} objects lie outside {window!r}"
            )
        return None

    def expected(self, request: Request) -> PairCounts:
        context, separation = request.context, None
        probabilities = _probabilities(request, context.geometry)
        if context.geometry.rules.mean_separation:
            is_cheap = request.data is None or context.geometry.period is not None
            separation = probabilities * mean_separations(
                partial(_probabilities, request), context.geometry, _NODES[is_cheap]
            )
        return context.result(probabilities, separation=separation)

    def by_region(self, requests: Mapping[str, Request], partition: Partition) -> Splitter | None:
        rr = requests["RR"]
        if rr.context.geometry.rules.min_rp or not _divides(partition, rr.window, rr.context):
            return None
        assert isinstance(partition, SubBoxes)
        # Rounded down, so that like mocks use one cached RR.
        size = 1 << max(len(x.data or ()) for x in requests.values()).bit_length() - 1
        return SubBoxSplitter(partition, size) if has_sub_box_counts(rr, partition) else None


def _divides(partition: Partition, window: Window | Catalog, context: Context) -> bool:
    """Whether the regions are sub-boxes of this very window. A user's may be those of another."""
    if not isinstance(partition, SubBoxes) or not isinstance(window, Box | PeriodicBox):
        return False
    box = window.domain(context.space(window))
    same_place = np.array_equal([partition.low, partition.sides], [box.low, box.size])
    return same_place and partition.periodic == isinstance(window, PeriodicBox)


def _count_outside(data: Catalog, window: Window, context: Context) -> int:
    """A cross-correlation pairs each sample with the other's window, which need not hold it."""
    if isinstance(window, PeriodicBox):
        return 0
    density = window.domain(context.space(window)).density(context.points(data).positions)
    return len(density) - int(np.count_nonzero(density))


def _probabilities(request: Request, geometry: Geometry) -> Floats:
    window, context = request.window, request.context
    if geometry.period is not None:
        return cut_bin_volumes(geometry, context.ndim) / np.prod(geometry.period)
    assert isinstance(window, Box | Ball)
    domain = window.domain(context.space(window))
    if request.data is None:
        return window_pairs.probabilities(domain, geometry)
    with context.execution(request.term) as execution:
        return data_pairs.probabilities(
            domain,
            context.points(request.data),
            geometry,
            execution,
            mirror=request.term == "RD",
        )
