"""The separation of a pair, written once for every kind of number.

The same lines run on numpy arrays (the brute-force backend), emit float64 machine code (the
exact recount) and emit float32 vector code (the kernel). Only square roots and division differ,
and `Arithmetic` supplies those. A vector is a sequence of its coordinates.
"""

from collections.abc import Sequence
from math import factorial
from typing import Any, NamedTuple, Protocol

import numpy as np

AXES = ("x", "y", "z")

Number = Any
Vector = Sequence[Number]

# Largest |curvature| r^2 at which this many terms of sinh(x)/x are exact in float64.
MAX_CURVATURE_PHASE = 64.0
FLOAT64_SERIES_TERMS = 26


class Length(Protocol):
    """The length of a vector."""

    square: Number
    value: Number

    def divide(self, numerator: Number) -> Number:
        """Return ``numerator / length``, taking 0 / 0 as 0."""


class Arithmetic(Protocol):
    """What differs between kinds of number."""

    @property
    def series_terms(self) -> int:
        """How many terms of sinh(x) / x reach this precision."""

    def __call__(self, vector: Vector) -> Length:
        """Return the length of ``vector``."""


class ArrayLength:
    """`Arithmetic` on numpy arrays."""

    series_terms = FLOAT64_SERIES_TERMS
    sqrt, log = np.sqrt, np.log

    def __init__(self, vector: Vector) -> None:
        self.square = dot(vector, vector)
        self.value = np.sqrt(self.square)

    def divide(self, numerator: Number) -> Number:
        return numerator / np.where(self.value > 0, self.value, 1.0)


class Separation(NamedTuple):
    """A pair's coordinates in the histogram."""

    length: Length  # s or rp
    along: Number | None  # signed mu or pi
    sights: tuple[Length, ...]  # the lines of sight used; ill-defined when short


def dot(left: Vector, right: Vector) -> Number:
    total = left[0] * right[0]
    for a, b in zip(left[1:], right[1:], strict=True):
        total = total + a * b
    return total


def transverse_ratio(phase: Number, terms: int) -> Number:
    """Return t / r of Demina et al. (2018) eq. 6: sinh(x) / x for x^2 = ``phase``."""
    total = 1 / factorial(2 * terms - 1)
    for power in reversed(range(terms - 1)):
        total = phase * total + 1 / factorial(2 * power + 1)
    return total


def _radial_mean(r1: Length, r2: Length, at_first: Vector, at_second: Vector) -> Vector:
    """Return (r1 at_first + r2 at_second) / (r1 + r2)."""
    total = r1.value + r2.value + 1e-30
    w1, w2 = r1.value / total, r2.value / total
    return [w1 * a + w2 * b for a, b in zip(at_first, at_second, strict=True)]


def line_of_sight(first: Vector, second: Vector, los: str, length: Arithmetic) -> Vector:
    """Return where the line of sight crosses the pair (twice that, for the midpoint)."""
    if los == "midpoint":
        return [a + b for a, b in zip(first, second, strict=True)]
    if los == "bisector":
        return _radial_mean(length(first), length(second), second, first)
    return first if los == "first" else second


def curved_offset(
    first: Vector, second: Vector, offset: Vector, curvature: Number, length: Arithmetic
) -> tuple[Vector, Length]:
    """Return the offset of a pair in curved space, and the bisector that it rests on.

    Points sit at their radial distance r. Demina et al. (2018) eqs. 9-11 then keep the part of
    the offset along the bisector, and stretch the rest by (t1 + t2) / (r1 + r2).
    """
    r1, r2 = length(first), length(second)
    ratio1, ratio2 = (transverse_ratio(curvature * r.square, length.series_terms) for r in (r1, r2))
    (stretch,) = _radial_mean(r1, r2, [ratio1], [ratio2])
    bisector = line_of_sight(first, second, "bisector", length)
    size = length(bisector)
    radial = (1 - stretch) * size.divide(size.divide(dot(offset, bisector)))
    return [stretch * d + radial * b for d, b in zip(offset, bisector, strict=True)], size


def separate(
    first: Vector,
    second: Vector | None,
    offset: Vector,
    *,
    mode: str,
    los: str | None,
    curvature: Number | None,
    length: Arithmetic,
) -> Separation:
    """Return (s), (s, mu) or (rp, pi) of a pair; ``offset`` is second - first, nearest image.

    Without ``second``, it is first + offset, which may differ from it by a rounding.
    """
    sights: tuple[Length, ...] = ()
    if second is None:
        if los == "midpoint" and curvature is None:  # only their sum matters, and this is sooner
            first, second = [2 * a for a in first], offset
        else:
            second = [a + d for a, d in zip(first, offset, strict=True)]
    if curvature is not None:
        offset, bisector = curved_offset(first, second, offset, curvature, length)
        sights = (bisector,)
    if mode == "s" or los is None:
        return Separation(length(offset), None, sights)

    if los in AXES:
        axis = AXES.index(los)
        pi = offset[axis]
        across = [d for k, d in enumerate(offset) if k != axis]
    else:
        sight = line_of_sight(first, second, los, length)
        size = length(sight)
        sights = (*sights, size)
        pi = size.divide(dot(offset, sight))
        # Projecting, unlike s^2 - pi^2, keeps the digits of rp in a long cylinder.
        across = [d - size.divide(pi) * x for d, x in zip(offset, sight, strict=True)]
    if mode == "rppi":
        return Separation(length(across), pi, sights)
    s = length(offset)
    return Separation(s, s.divide(pi), sights)
