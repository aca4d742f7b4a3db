"""The summed weight of all pairs, by which counts are normalised."""

from typing import Any

import numpy as np

from .._util.arrays import Floats
from ..backends import Points


def total_weight(points: Points, power: int = 1) -> Any:
    return len(points.positions) if points.weights is None else float(np.sum(points.weights**power))


def pair_norm(first: Points, second: Points | None) -> float:
    """Return the summed weight of all ordered pairs; an exact integer without weights."""
    return (
        total_weight(first) ** 2 - total_weight(first, 2)
        if second is None
        else total_weight(first) * total_weight(second)
    )


def typical_weight(points: Points) -> float:
    """Return sum w^2 / sum w."""
    return total_weight(points, 2) / total if (total := total_weight(points)) else 1.0


def region_weights(points: Points, region_count: int, power: int = 1) -> Floats:
    assert points.regions is not None
    weights = None if points.weights is None else points.weights**power
    return np.bincount(points.regions, weights, region_count).astype(np.float64)


def norms_from_weights(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return the weight of the pairs within, and across the border of, regions of these weights."""
    return first * second, first * (second.sum() - second) + second * (first.sum() - first)


def region_norms(first: Points, second: Points | None, region_count: int) -> tuple[Floats, Floats]:
    within, across = norms_from_weights(
        region_weights(first, region_count), region_weights(second or first, region_count)
    )
    return within - (region_weights(first, region_count, 2) if second is None else 0), across
