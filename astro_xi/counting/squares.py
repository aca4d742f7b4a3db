"""The sum of (w1 w2)^2 in each bin, which is the Poisson variance of a weighted count.

It does not follow from the mean weight, since neighbours often have like weights. Counting it would
double the time, so a sample gives its ratio to the sum of w1 w2. That ratio changes slowly from
bin to bin, and most of the sample's noise cancels in it. If the weights vary too much for a small
sample, the inner bins, which hold few pairs, are counted in full.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._util.arrays import Array, Floats, extent, slices
from ..backends import Geometry, Points
from ..results.counts import PairCounts

Counter = Callable[[Geometry, Sequence[Points]], Array]

_PRECISION = 0.02
_LEAST_CONTRAST = 1.01  # of the weights; below it the mean weight is as good
_FEWEST_PAIRS, _MANY_PAIRS = 256, 2000
# A sample is counted twice, and a fraction f of the objects has f^2 of the pairs.
_FRACTION, _HEAVY_FRACTION, _LARGEST_FRACTION, _AMPLE_OBJECTS = 1 / 8, 1 / 5, 1 / 4, 1 << 16
_SHARE_IN_FULL, _FEW_PAIRS, _AMPLE_PAIRS = 0.03, 5e6, 1e9
_EFFORT_UNDER_RULES = 0.25  # each pair costs more, and the far ones differ little
_CACHED_ROWS = 1 << 13
_NEIGHBOURS_IN_A_CELL, _FEWEST_CELLS_ACROSS = 2, 32


def _weights(points: Points) -> Floats:
    return np.ones(len(points.positions)) if points.weights is None else points.weights


def _with_squared_weights(sets: Sequence[Points]) -> list[Points]:
    return [x._replace(weights=_weights(x) ** 2) for x in sets]


def with_squared_factors(geometry: Geometry) -> Geometry:
    """Return the geometry in which a pair's own weight is squared too."""
    rules, table = geometry.rules, geometry.rules.upweights
    upweights = table and table._replace(values=table.values**2)
    pip = rules.pip and rules.pip._replace(power=2)
    return replace(geometry, rules=replace(rules, upweights=upweights, pip=pip))


def _pairs_needed(weights: Floats) -> float:
    """Return how many pairs, chosen blindly, give the ratio if both members have one weight.

    The sum of w1 w2 is taken to follow w, not w^2, since light objects often have more neighbours.
    """
    fourth = np.square(np.square(weights / weights.max()))
    variance = len(weights) * np.sum((fourth / fourth.sum() - weights / weights.sum()) ** 2)
    return max(float(variance) / _PRECISION**2, _FEWEST_PAIRS)


def _cell_side(counts: PairCounts, geometry: Geometry, points: Points) -> float:
    """Return the side of cells that hold a few objects each."""
    edges, rows = geometry.edges[0], _pairs_by_row(counts)
    below_the_bins = 1 / (1 - (edges[0] / edges[1:]) ** 2)
    neighbours = np.cumsum(rows) * below_the_bins / len(points.positions)
    near = edges[1:][np.maximum.accumulate(neighbours) <= _NEIGHBOURS_IN_A_CELL]
    low, high = extent(points.positions)
    largest = float((high - low).max() or 1) / _FEWEST_CELLS_ACROSS
    return max(min(2 * near.max(initial=0), largest), 1e-4 * largest)


def _by_cell(points: Points, side: float, fraction: float) -> Points:
    """Keep whole cells, which saves far more close pairs than keeping single objects would."""
    steps = np.random.default_rng(0).random(points.positions.shape[1])

    def is_kept(part: slice) -> Array:
        key = np.einsum("ij,j->i", np.floor(points.positions[part] / side), steps)
        key = 1e3 * (key - np.floor(key))
        key *= key  # so that the cells kept form no lattice
        return key - np.floor(key) < fraction

    blocks = slices(len(points.positions), _CACHED_ROWS)
    return points.take(np.flatnonzero(np.concatenate([is_kept(x) for x in blocks])))


def _by_weight(points: Points, seed: int, most: float) -> tuple[Points, Points, float]:
    """Keep heavy objects more often. Return stand-ins for w and w^2, and a typical chance."""
    weights = _weights(points)
    shares = [x / x.sum() for x in (weights, weights**3)]
    size = min(_HEAVY_FRACTION * len(weights), most)
    chances = np.minimum(size * (shares[0] + shares[1]) / 2, 1)
    rows = np.flatnonzero(np.random.default_rng(seed).random(len(weights)) < chances)
    kept = points.take(rows)
    plain, squares = (kept._replace(weights=weights[rows] ** k / chances[rows]) for k in (1, 2))
    return plain, squares, float(np.sum(chances * shares[0]))


def _pairs_by_row(counts: PairCounts) -> Floats:
    """Return about how many pairs of the typical weight each bin of the first axis holds."""
    return counts.counts.reshape(len(counts.counts), -1).sum(axis=1) / counts.pair_weight


def _window_sums(values: Floats, reach: int, axis: int) -> Floats:
    totals, places = np.insert(values.cumsum(axis), 0, 0, axis), np.arange(values.shape[axis])
    ends = np.minimum(places + reach + 1, len(places)), np.maximum(places - reach, 0)
    return totals.take(ends[0], axis) - totals.take(ends[1], axis)


def _pooled_ratio(squares: Floats, sums: Floats, enough: float) -> Floats:
    """Return squares / sums, each bin with as many of its neighbours as make enough of a sum."""
    both = np.reshape([squares, sums], (2, len(sums), -1))
    ratio, pending, reaches = np.zeros(both.shape[1:]), np.ones(both.shape[1:], bool), [0, 0]
    while pending.any():
        top, bottom = _window_sums(_window_sums(both, reaches[0], 1), reaches[1], 2)
        shares = np.add(reaches, 1) / ratio.shape
        ready = pending & ((bottom >= enough) | (shares.min() >= 1))
        ratio[ready] = top[ready] / np.maximum(bottom[ready], 1e-300)
        pending &= ~ready
        axis = int(shares[1] <= shares[0])
        reaches[axis] = 2 * reaches[axis] + 1
    return ratio.reshape(sums.shape)


def _from_cells(
    counts: PairCounts, geometry: Geometry, sets: Sequence[Points], count: Counter, needed: float
) -> Floats | None:
    """Return the sums from a small share of the objects, or None if that is too few."""
    fewest = min(sets, key=lambda points: len(points.positions))
    size, enough = len(fewest.positions), needed * counts.pair_weight / 2
    # The objects of one cell are alike, which matters more the more the weights vary.
    objects = needed * (4 if needed < _MANY_PAIRS else 16)
    fraction = max(min(_FRACTION, _AMPLE_OBJECTS / size), objects / size)
    if fraction > _LARGEST_FRACTION:
        return None
    side = _cell_side(counts, geometry, fewest)
    sample = [_by_cell(x, side, fraction) for x in sets]
    if (sums := count(geometry, sample)).sum() < 4 * enough:
        return None
    return counts.counts * _pooled_ratio(
        count(geometry, _with_squared_weights(sample)), sums, enough
    )


def _from_heavy_objects(
    counts: PairCounts, geometry: Geometry, sets: Sequence[Points], count: Counter
) -> Floats:
    """Count the inner bins, which hold few pairs, in full; sample the rest."""
    mean_weight = _weights(sets[0]).mean() * _weights(sets[-1]).mean()
    pairs = np.cumsum(_pairs_by_row(counts)) * counts.pair_weight / mean_weight
    effort = _EFFORT_UNDER_RULES if geometry.rules.weighs else 1
    in_full = np.clip(effort * _SHARE_IN_FULL * pairs[-1], _FEW_PAIRS, _AMPLE_PAIRS)
    inner = int(np.searchsorted(pairs, in_full, "right"))
    squares = np.zeros(geometry.shape)
    if inner < len(pairs):
        plain, heavier, chances = zip(
            *(_by_weight(x, seed, effort * 2 * _AMPLE_OBJECTS) for seed, x in enumerate(sets)),
            strict=True,
        )
        enough = 2 * mean_weight / (_PRECISION**2 * chances[0] * chances[-1])
        ratio = _pooled_ratio(
            count(with_squared_factors(geometry), heavier), count(geometry, plain), enough
        )
        squares += counts.counts * ratio
    if inner:
        near = replace(geometry, edges=(geometry.edges[0][: inner + 1], *geometry.edges[1:]))
        squares[:inner] = count(with_squared_factors(near), _with_squared_weights(sets))
    return squares


def summed_squares(
    counts: PairCounts, geometry: Geometry, sets: Sequence[Points], count: Counter
) -> Floats | None:
    """Return the sums for the counts of one set or two, or None if all weights are alike."""
    given = [x.weights for x in sets if x.weights is not None]
    alike = all(x.max() <= _LEAST_CONTRAST * x.min() for x in given if len(x))
    if not counts.counts.any() or (alike and not geometry.rules.weighs):
        return None
    if any(x.min() < 0 for x in given):  # the sum of w1 w2 is then no measure of the pairs
        return count(with_squared_factors(geometry), _with_squared_weights(sets))
    if geometry.rules.weighs:  # close pairs are the heavy ones, and too few for a sample
        return _from_heavy_objects(counts, geometry, sets, count)
    needed = max(map(_pairs_needed, given))
    found = _from_cells(counts, geometry, sets, count, needed)
    return _from_heavy_objects(counts, geometry, sets, count) if found is None else found
