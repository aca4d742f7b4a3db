"""The summed weight of all pairs, by which counts are normalised, with PIP weights or without."""

from typing import Any

import numpy as np

from .._util.arrays import Array, Floats, sums_by_index
from ..backends import Execution, Points
from ..backends.bit_sums import all_pairs_by_region
from ..backends.bits import BitWeights, bits_set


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


def _columns(points: Points) -> tuple[Array, Floats, Array]:
    size, bits = len(points.positions), points.bits
    weights = np.ones(size) if points.weights is None else points.weights
    return bits, weights, np.zeros(size, np.intp) if points.regions is None else points.regions


def with_individual_weights(points: Points, pip: BitWeights) -> Points:
    """Return the points with their individual inverse probabilities in their weights."""
    bits, weights, _ = _columns(points)
    return Points(
        points.positions, weights * pip.inverse_probability(bits_set(bits)), points.regions
    )


def _by_numbers_of_bits(pip: BitWeights, set_bits1: Array, set_bits2: Array) -> Floats:
    if pip.normalization == "total":
        return pip.if_independent(set_bits1, set_bits2)
    return np.outer(*map(pip.inverse_probability, (set_bits1, set_bits2)))


def terms_of_norm(pip: BitWeights, bits1: Array, bits2: Array) -> Floats:
    """Return what each of these pairs adds to the norm, over w1 w2."""
    if pip.normalization == "brute_force":
        return pip.inverse_probability(bits_set(bits1 & bits2))
    (kinds1, rows), (kinds2, columns) = (
        np.unique(bits_set(x), return_inverse=True) for x in (bits1, bits2)
    )
    return _by_numbers_of_bits(pip, kinds1, kinds2)[rows, columns]


def _tally(points: Points, region_count: int) -> tuple[Array, Floats]:
    """Return the numbers of bits that occur, and the summed weight by region and by number."""
    bits, weights, regions = _columns(points)
    kinds, places = np.unique(bits_set(bits), return_inverse=True)
    cells = regions.astype(np.intp) * len(kinds) + places
    return kinds, sums_by_index(cells, weights, region_count * len(kinds)).reshape(region_count, -1)


def norms_of(
    pip: BitWeights | None,
    first: Points,
    second: Points | None,
    region_count: int,
    execution: Execution,
) -> tuple[float, tuple[Floats, Floats] | None]:
    """Return the norm of a count; and if the points have regions, those within and across them."""
    by_region = first.regions is not None
    if pip is None:
        norms = region_norms(first, second, region_count) if by_region else None
        return pair_norm(first, second), norms
    within, across = _pip_norms(pip, first, second, region_count, execution)
    return float(within.sum() + across.sum() / 2), (within, across) if by_region else None


def _pip_norms(
    pip: BitWeights, first: Points, second: Points | None, region_count: int, execution: Execution
) -> tuple[Floats, Floats]:
    """Return the norms within and across regions. Points without regions are all in one."""
    other, (bits, weights, regions) = second or first, _columns(first)
    if pip.normalization == "brute_force":
        f = pip.inverse_probability(np.arange(64 * bits.shape[1] + 1))
        sets = _columns(first), _columns(other)
        within, across = all_pairs_by_region(*sets, f, region_count, execution)
    else:
        (kinds1, one), (kinds2, two) = (_tally(x, region_count) for x in (first, other))
        one = one @ _by_numbers_of_bits(pip, kinds1, kinds2)
        within = np.sum(one * two, axis=1)
        across = np.sum(one * (two.sum(axis=0) - two) + (one.sum(axis=0) - one) * two, axis=1)
    if second is None:
        own = weights**2 * terms_of_norm(pip, bits, bits)
        within = within - sums_by_index(regions, own, region_count)
    return within, across
