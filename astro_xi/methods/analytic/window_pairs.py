"""RR: the integral over each bin of the window's overlap with its own shifted copy, over V^2.

He (2021) gives these as polynomials up to the shortest side. Here they are one-dimensional
integrals of positive functions, split at every kink, so they hold up to the diameter and lose no
digits in thin bins or tiny ones.
"""

import numpy as np

from ..._util.arrays import Floats, slices, sums_by_index
from ...backends import Geometry
from ...windows.ball import BallDomain
from ...windows.box import BoxDomain
from .solids import lens

# Tanh-sinh quadrature on [0, 1], which does not mind the square roots at the ends of an interval.
_T = np.arange(-51, 52) / 16
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_T)))
_WEIGHTS = np.pi / 16 * np.cosh(_T) / (4 * np.cosh(np.pi / 2 * np.sinh(_T)) ** 2)
_ARC_NODES, _ARC_WEIGHTS = np.polynomial.legendre.leggauss(10)
_BINS_AT_ONCE = 256


def _nodes(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    width = (high - low)[..., None]
    return low[..., None] + width * _NODES, width * _WEIGHTS


def _ring_overlap(rho: Floats, sides: Floats) -> Floats:
    """Return the integral of prod(L - |d|) over the offsets d of length rho, in 1-D or 2-D."""
    if len(sides) == 1:
        return 2 * np.maximum(sides[0] - rho, 0)
    a, b = sides
    overlap = rho * (2 * np.pi * a * b - 4 * (a + b) * rho + 2 * rho**2)  # He, eq. 63
    long = rho > min(a, b)
    r = rho[long][:, None]
    start, stop = np.arccos(np.minimum(a / r, 1)), np.arcsin(np.minimum(b / r, 1))
    half = np.maximum(stop - start, 0) / 2
    angle = start + half * (1 + _ARC_NODES)
    overlap[long] = (
        4 * r * half * (a - r * np.cos(angle)) * (b - r * np.sin(angle))
    ) @ _ARC_WEIGHTS
    return overlap


def _ring_kinks(sides: Floats) -> list[float]:
    return [*sides, float(np.linalg.norm(sides))]


def _leg(hypotenuse: Floats, other: Floats | float) -> Floats:
    return np.sqrt(np.maximum((hypotenuse - other) * (hypotenuse + other), 0))


def _sectors(limits: Floats, across: Floats, height: float) -> Floats:
    """Integrate over rows of (s from, s to, mu from, mu to), with mu >= 0."""
    s1, s2, mu1, mu2 = limits.T
    sin1, sin2 = _leg(1, mu1), _leg(1, mu2)  # type: ignore[arg-type]
    with np.errstate(divide="ignore"):
        tan1, tan2 = sin1 / mu1, sin2 / mu2
    kinks = [s1 * sin1, s1 * sin2, s2 * sin1, s2 * sin2, _leg(s1, height), _leg(s2, height)]
    kinks += [height * tan1, height * tan2, *(np.full_like(s1, x) for x in _ring_kinks(across))]
    cuts = np.sort(np.clip(kinks, s1 * sin2, s2 * sin1), axis=0)
    _, row = pieces = np.nonzero(cuts[1:] > cuts[:-1])
    rho, weights = _nodes(cuts[:-1][pieces], cuts[1:][pieces])

    s1, s2, tan1, tan2 = (x[row, None] for x in (s1, s2, tan1, tan2))
    inner, outer = _leg(s1, rho), _leg(s2, rho)
    with np.errstate(divide="ignore", invalid="ignore"):
        bottom, top = np.fmax(inner, rho / tan1), np.fmin(np.minimum(outer, height), rho / tan2)
        between_spheres = (bottom == inner) & (top == outer) & (inner > 0)
        span = np.where(between_spheres, (s2 - s1) * (s2 + s1) / (inner + outer), top - bottom)
    along = np.maximum(span, 0) * (height - (top + bottom) / 2)
    return sums_by_index(
        row, (weights * along * _ring_overlap(rho, across)).sum(axis=1), len(limits)
    )


def _both_signs(edges: Floats, *, signed: bool) -> list[tuple[Floats, Floats]]:
    """Return each bin's range of |mu| or |pi| ahead, and behind."""
    ahead = np.maximum(edges, 0)
    behind = np.maximum(-edges, 0)
    return [
        (ahead[:-1], ahead[1:]),
        (behind[1:], behind[:-1]) if signed else (ahead[:-1], ahead[1:]),
    ]


def _box(sides: Floats, geometry: Geometry) -> Floats:
    axis = len(sides) - 1 if geometry.los_axis is None else geometry.los_axis
    across, height, edges = np.delete(sides, axis), sides[axis], geometry.edges[0]
    second = np.array([0.0, 1.0]) if geometry.mode == "s" else geometry.edges[1]
    if geometry.mode == "rppi":
        cuts = np.clip(np.sort([0, *_ring_kinks(across)])[:, None, None], edges[:-1], edges[1:])[
            :, 0
        ]
        rho, weights = _nodes(cuts[:-1], cuts[1:])
        rings = (weights * _ring_overlap(rho, across)).sum(axis=(0, 2))
        ranges = np.minimum(_both_signs(second, signed=geometry.signed), height)
        return np.outer(
            rings, sum((high - low) * (height - (high + low) / 2) for low, high in ranges)
        )
    total = np.zeros(geometry.shape)
    for low, high in _both_signs(second, signed=geometry.signed)[: 1 + geometry.signed]:
        limits = np.stack(
            np.broadcast_arrays(edges[:-1, None], edges[1:, None], low, high), -1
        ).reshape(-1, 4)
        parts = [
            _sectors(limits[rows], across, height) for rows in slices(len(limits), _BINS_AT_ONCE)
        ]
        total += np.concatenate(parts).reshape(geometry.shape)
    return total if geometry.signed else 2 * total


def _ball(radius: float, ndim: int, edges: Floats) -> Floats:
    edges = np.minimum(edges, 2 * radius)
    distance, weights = _nodes(edges[:-1], edges[1:])
    overlap = np.vectorize(lambda d: lens(radius, radius, d, ndim)[0])(distance)
    return (
        weights * overlap * (2 * np.pi * distance if ndim == 2 else 4 * np.pi * distance**2)
    ).sum(axis=1)


def probabilities(domain: BoxDomain | BallDomain, geometry: Geometry) -> Floats:
    """Return the probability that two uniform points fall in each bin."""
    assert domain.volume is not None
    if isinstance(domain, BallDomain):
        return _ball(domain.radius, domain.dimensions, geometry.edges[0]) / domain.volume**2
    return _box(domain.size, geometry) / domain.volume**2
