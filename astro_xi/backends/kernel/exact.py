"""One pair in float64: the same operations, in the same order, as the brute-force backend."""

from typing import Any

import numpy as np
from numba import types

from ..._util.arrays import Floats
from ..._util.jit import helper
from ..separation import FLOAT64_SERIES_TERMS, Vector, dot, separate
from ..trees.traversal import bin_of
from .bridge import emitted
from .plan import Variant
from .vector import Value


class ExactLength:
    series_terms = FLOAT64_SERIES_TERMS

    def __init__(self, vector: Vector) -> None:
        self.square = dot(vector, vector)
        self.value = self.square.sqrt()

    def divide(self, numerator: Value) -> Any:
        return numerator / (self.value > 0).select(self.value, 1)


@emitted(types.UniTuple(types.float64, 2))
def exact_separation(
    name: str, first: Vector, second: Vector, offset: Vector, curvature: Value
) -> tuple[Value, Value]:
    """Return s or rp, and signed mu or pi."""
    variant = Variant.parse(name)
    pair = separate(
        first,
        second,
        offset,
        mode=variant.mode,
        los=variant.los,
        curvature=curvature if variant.curved else None,
        length=ExactLength,
    )
    return pair.length.value, pair.length.value if pair.along is None else pair.along


@helper
def nearest_image(first: float, second: float, period: float, shift: float) -> float:
    """Return the offset along one axis, or NaN if the nearest image is not the one at ``shift``.

    Half a period away, two images of a point are both in reach, and only one may count.
    """
    offset = second - first
    if period == 0:
        return offset
    image = period * np.rint(offset / period)
    return offset - image if image == -shift else np.nan


@helper
def flat_bin(
    length: float, along: float, first_edges: Floats, second_edges: Floats, two_axes: bool
) -> int:
    """Return the index in the flattened histogram, or -1."""
    row = bin_of(first_edges, length)
    if not 0 <= row < len(first_edges) - 1:
        return -1
    if not two_axes:
        return row
    column = bin_of(second_edges, along)
    return row * (len(second_edges) - 1) + column if 0 <= column < len(second_edges) - 1 else -1
