"""From a separation (sigma, pi) and a depth along the line of sight, back to the two points.

Vectors here are (across, along) in the plane of the pair and the observer.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ....backends.separation import ArrayLength, Vector, curved_offset

FRACTION_BEFORE_SIGHT = {"first": 0.0, "midpoint": 0.5, "second": 1.0}
_MOST_ITERATIONS, _SETTLED, _STEP = 40, 1e-10, 1e-4


class Pairs(NamedTuple):
    """``measure`` is d^3 x1 d^3 x2 per unit of depth, solid angle and volume of separation."""

    first: Floats  # radial distances
    second: Floats
    chord: Floats
    measure: Floats


def least_depth(pi: Floats, los: str) -> Floats:
    return np.abs(pi) / 2 if los == "bisector" else np.zeros_like(pi)


def flat_points(depth: Floats, sigma: Floats, pi: Floats, los: str) -> tuple[Vector, Vector]:
    """``depth`` is where the line crosses the pair; for the bisector, that of the midpoint."""
    if los == "bisector":
        slope, near, far = sigma / (2 * depth), depth - pi / 2, depth + pi / 2
        return (-slope * near, near), (slope * far, far)
    before = FRACTION_BEFORE_SIGHT[los]
    return (-before * sigma, depth - before * pi), ((1 - before) * sigma, depth + (1 - before) * pi)


def _curved_offset(depth: Floats, sigma: Floats, pi: Floats, los: str, curvature: float) -> Vector:
    first, second = flat_points(depth, sigma, pi, los)
    return curved_offset(first, second, (sigma, pi), curvature, ArrayLength)[0]


def _flat_separation(
    depth: Floats, sigma: Floats, pi: Floats, los: str, curvature: float
) -> tuple[Floats, Floats, Floats]:
    """Return the flat separation that curvature takes to (sigma, pi), and the ratio of volumes."""
    flat_sigma, flat_pi, size = sigma + 0 * depth, pi + 0 * depth, np.hypot(sigma, pi)
    for _ in range(_MOST_ITERATIONS):
        found = _curved_offset(depth, flat_sigma, flat_pi, los, curvature)
        if (np.hypot(found[0] - sigma, found[1] - pi) < _SETTLED * size).all():
            break
        flat_sigma, flat_pi = flat_sigma * sigma / found[0], flat_pi + pi - found[1]
    wider = _curved_offset(depth, flat_sigma * (1 + _STEP), flat_pi, los, curvature)
    longer = _curved_offset(depth, flat_sigma, flat_pi + _STEP * size, los, curvature)
    across, along = np.subtract(wider, found), np.subtract(longer, found)
    area = across[0] * along[1] - across[1] * along[0]
    return flat_sigma, flat_pi, flat_sigma**2 * _STEP**2 * size / (np.abs(area) * sigma)


def pairs_at(depth: Floats, sigma: Floats, pi: Floats, los: str, curvature: float) -> Pairs:
    """Return the pairs with this separation, sigma > 0, at each depth."""
    volume_ratio: Floats | float = 1.0
    if curvature:
        sigma, pi, volume_ratio = _flat_separation(depth, sigma, pi, los, curvature)
    (x1, y1), (x2, y2) = flat_points(depth, sigma, pi, los)
    r1, r2 = np.sqrt(x1 * x1 + y1 * y1) + 1e-300, np.sqrt(x2 * x2 + y2 * y2) + 1e-300
    chord = np.sqrt((x2 / r2 - x1 / r1) ** 2 + (y2 / r2 - y1 / r1) ** 2)
    measure = (r1 * r2) ** 2 / (depth**2 + sigma**2 / 4) if los == "bisector" else depth**2 + 0 * r1
    return Pairs(r1, r2, chord, measure * volume_ratio)
