"""DR: the weighted mean over the data of each bin's volume inside the window, over V."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from ..._util.arrays import Floats, kernel_input, slices
from ..._util.jit import compiled, helper, inlined
from ...backends import Execution, Geometry, Points
from ...physics.volumes import bin_volumes, shell_volumes
from ...windows.ball import BallDomain
from ...windows.box import BoxDomain
from .solids import Measure, ball_inside, lens, sector_inside

_THIN = 1e-6  # below this relative width, a difference of two volumes has too few digits
_EVALUATIONS_PER_TASK = 1 << 19


@inlined
def _nearest_face(gaps: Floats) -> float:
    nearest = np.inf
    for gap in gaps:
        nearest = min(nearest, gap)
    return nearest


@inlined
def _inside(r: float, gaps: Floats, radius: float, ndim: int) -> Measure:
    """``gaps`` are those of a box; or, with a ``radius``, the distance to a ball's centre."""
    return lens(r, radius, gaps[0], ndim) if radius > 0 else ball_inside(r, gaps)


@compiled
def _shells(
    gaps: Floats, radius: float, ndim: int, edges: Floats, whole: Floats, out: Floats
) -> None:
    """Fill ``out`` with the measure of each point's shells inside the window."""
    for i in range(len(gaps)):
        point = gaps[i]
        depth = radius - point[0] if radius > 0 else _nearest_face(point)
        inner = np.nan
        for k in range(len(whole)):
            low, high = edges[k], edges[k + 1]
            if high <= depth:
                out[i, k] = whole[k]
            elif high - low < _THIN * high:  # two-point Gauss rule on the surface
                middle, half = (high + low) / 2, (high - low) / 2
                below = _inside(middle - half / sqrt(3), point, radius, ndim)[1]
                out[i, k] = half * (
                    below + _inside(middle + half / sqrt(3), point, radius, ndim)[1]
                )
                inner = np.nan
            else:
                inner = _inside(low, point, radius, ndim)[0] if np.isnan(inner) else inner
                outer = _inside(high, point, radius, ndim)[0]
                out[i, k], inner = outer - inner, outer


@helper
def _above(r: float, mu: float, gaps: Floats, signed: bool) -> float:
    """The part of a ball in the box whose cosine (or its modulus) on the last axis exceeds mu."""
    across, behind, ahead = gaps[:-2], gaps[-2], gaps[-1]
    if not signed:
        if min(behind, ahead) >= r:
            return 2 * sector_inside(r, mu, r, across)
        return sector_inside(r, mu, ahead, across) + sector_inside(r, mu, behind, across)
    if mu >= 0:
        return sector_inside(r, mu, ahead, across)
    halves = sector_inside(r, 0.0, ahead, across) + sector_inside(r, 0.0, behind, across)
    return halves - sector_inside(r, -mu, behind, across)


@compiled
def _sectors(
    gaps: Floats,
    weights: Floats,
    edges: Floats,
    mu: Floats,
    whole: Floats,
    work: Floats,
    total: Floats,
) -> None:
    """Add to ``total`` the weighted measure of each (s, mu) bin inside the box."""
    for i in range(len(gaps)):
        depth, have_inner = _nearest_face(gaps[i]), False
        for k in range(len(edges) - 1):
            if edges[k + 1] <= depth:
                for m in range(len(mu) - 1):
                    total[k, m] += weights[i] * whole[k, m]
                continue
            for edge in range(k + have_inner, k + 2):
                for m in range(len(mu)):
                    work[edge % 2, m] = _above(edges[edge], mu[m], gaps[i], mu[0] < 0)
            inner, outer, have_inner = work[k % 2], work[(k + 1) % 2], True
            for m in range(len(mu) - 1):
                total[k, m] += weights[i] * ((outer[m] - inner[m]) - (outer[m + 1] - inner[m + 1]))


def _shell_table(gaps: Floats, edges: Floats, ndim: int, radius: float = 0.0) -> Floats:
    table = np.empty((len(gaps), len(edges) - 1))
    _shells(
        kernel_input(gaps), radius, ndim, kernel_input(edges), shell_volumes(edges, ndim), table
    )
    return table


def _in_box(
    box: BoxDomain, geometry: Geometry, *, mirror: bool
) -> Callable[[Floats, Floats], Floats]:
    ndim, edges = box.dimensions, geometry.edges[0]
    axes = sorted(range(ndim), key=lambda axis: axis == geometry.los_axis)  # line of sight last

    def total(positions: Floats, weights: Floats) -> Floats:
        gaps = np.stack([positions - box.low, box.high - positions], axis=2)[:, axes]
        gaps = np.maximum(gaps[:, :, :: -1 if mirror else 1], 0).reshape(len(positions), -1)
        if geometry.mode == "s":
            return np.einsum("i,ik->k", weights, _shell_table(gaps, edges, ndim))
        second = geometry.edges[1]
        if geometry.mode == "rppi":
            behind, ahead = gaps[:, -2:-1], gaps[:, -1:]
            reached = np.clip(second, -behind, ahead)
            along = np.diff(reached if geometry.signed else reached + np.minimum(second, behind))
            return np.einsum(
                "ik,im->km", _shell_table(gaps[:, :-2], edges, ndim - 1), weights[:, None] * along
            )
        sums, work = np.zeros(geometry.shape), np.empty((2, len(second)))
        inputs = map(kernel_input, (gaps, weights, edges, second, bin_volumes(geometry, ndim)))
        _sectors(*inputs, work, sums)  # type: ignore[call-arg]
        return sums

    return total


def _in_ball(ball: BallDomain, geometry: Geometry) -> Callable[[Floats, Floats], Floats]:
    def total(positions: Floats, weights: Floats) -> Floats:
        distance = np.minimum(np.linalg.norm(positions - ball.center, axis=1), ball.radius)
        table = _shell_table(distance[:, None], geometry.edges[0], ball.dimensions, ball.radius)
        return np.einsum("i,ik->k", weights, table)

    return total


def probabilities(
    domain: BoxDomain | BallDomain,
    data: Points,
    geometry: Geometry,
    execution: Execution,
    *,
    mirror: bool,
) -> Floats:
    """Return DR, or with ``mirror``, RD."""
    if isinstance(domain, BallDomain):
        total = _in_ball(domain, geometry)
    else:
        total = _in_box(domain, geometry, mirror=mirror)
    size = len(data.positions)
    weights = np.broadcast_to(1.0, size) if data.weights is None else data.weights
    tasks = slices(size, int(np.clip(_EVALUATIONS_PER_TASK // np.prod(geometry.shape), 1, 1 << 14)))
    zero = np.zeros(geometry.shape)
    sums = execution.sum(lambda rows: total(data.positions[rows], weights[rows]), tasks, zero)
    assert domain.volume is not None
    return sums / (weights.sum() * domain.volume)
