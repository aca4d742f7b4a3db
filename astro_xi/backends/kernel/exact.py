"""One pair in float64: the same operations, in the same order, as the brute-force backend."""

from typing import Any

import numpy as np

from ..channels import Columns, Pair
from ..separation import FLOAT64_SERIES_TERMS, Vector, dot
from ..trees.traversal import bin_of
from .plan import Variant
from .vector import Value


class ExactLength:
    series_terms = FLOAT64_SERIES_TERMS
    sqrt, log = Value.sqrt, Value.log

    def __init__(self, vector: Vector) -> None:
        self.square = dot(vector, vector)
        self.value = self.square.sqrt()

    def divide(self, numerator: Value) -> Any:
        return numerator / (self.value > 0).select(self.value, 1)


def pair_of(
    variant: Variant, plan: Any, first: Vector, second: Vector, offset: Vector, *columns: Columns
) -> Pair:
    how = variant.mode, variant.los, plan.curvature if variant.curved else None, variant.angular
    return Pair(first, second, offset, (columns[0], columns[1]), *how, ExactLength)


def nearest_image(first: Value, second: Value, period: Value, shift: Value) -> Value:
    """Return the offset along one axis, or NaN if the nearest image is not the one at ``shift``.

    Half a period away, two images of a point are both in reach, and only one may count.
    """
    offset = second - first
    image = period.equals(0).select(period, period * (offset / period).rint())
    return (image + shift).equals(0).select(offset - image, np.nan)


def flat_bin(plan: Any, length: Value, along: Value | None) -> tuple[Value, Value]:
    """Return the index in the flattened histogram, and whether the pair is in any bin."""
    row = bin_of(plan.first_edges, length)
    inside = (row >= 0) & (row < plan.first_edges.shape[0] - 1)
    if along is None:
        return row, inside
    column, columns = bin_of(plan.second_edges, along), plan.second_edges.shape[0] - 1
    return row * columns + column, inside & (column >= 0) & (column < columns)
