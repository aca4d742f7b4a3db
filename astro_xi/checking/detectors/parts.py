"""Find a part of the sky, of any shape and orientation, whose density is unlike that of the rest.

The parts that are tried are bands and caps about many axes, and the largest empty areas. Each is
judged by the likelihood ratio of Kulldorff's (1997) scan statistic, over the factor by which
clustering inflates the variance. The constants are tuned; see docs/derivations.rst.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import csgraph, sparse, special
from ..._util.jit import compiled
from ...catalog.sky import unit_vectors
from ..cells.patches import Patches

# ICRS directions, from the definitions of the frames. astropy's own are slow to import.
NAMED_AXES = {
    "Galactic latitude": (192.85948, 27.12825),
    "ecliptic latitude": (270.0, 66.56072),
    "the Galactic centre": (266.40499, -28.93617),
}
_EVEN_AXES, _AXES_INSIDE, _STEPS = 400, 128, 48
# The thresholds. That of voids is paid once, for each separate area, and for each patch of edge.
_FOR_A_DEFICIT, _FOR_AN_EXCESS, _OFF_IF_NAMED = 34, 50, 10
_OF_CLIPPED, _OF_WHOLE = 1.5, 1.2  # the factors on the two scores of an excess
_FOR_VOIDS, _PER_VOID, _PER_EDGE_PATCH = 20, 33, 1.25
LEAST_OFFSET, _LEAST_CLIP, _LARGE_PART = 0.014, 3, 3
_THIN, _MOST_VOIDS, _LEAST_REST, _LEAST_RIMS = 0.3, 8, 0.3, (0.4, 0.6)


class Part(NamedTuple):
    """``margin`` is its score less its threshold. A band has an ``axis``, and cosines from it."""

    patches: Array
    margin: float
    axis: Floats | None = None
    cosines: tuple[float, float] = (-1, 1)
    name: str | None = None


@compiled
def _scan_bands(
    axes: Floats, centres: Floats, data: Floats, window: Floats, scratch: Floats, best: Floats
) -> None:
    """Put in ``best`` the chi^2, the axis and the two cosines of the best deficit and excess."""
    heights, sums, total = scratch[2], scratch, 0.0
    for count in data:
        total += count
    for a in range(len(axes)):
        low, high = 1.0, -1.0
        for i in range(len(data)):
            height = axes[a, 0] * centres[0, i] + axes[a, 1] * centres[1, i]
            heights[i] = height = height + axes[a, 2] * centres[2, i]
            low, high = min(low, height), max(high, height)
        step = (high - low + 1e-12) / (_STEPS - 1e-6)
        for k in range(_STEPS + 1):
            sums[0, k] = sums[1, k] = 0
        for i in range(len(data)):
            slot = np.uint64((heights[i] - low) * (1 / step) + 1)
            sums[0, slot] += data[i] - window[i]
            sums[1, slot] += window[i]
        for k in range(_STEPS):
            sums[0, k + 1] += sums[0, k]
            sums[1, k + 1] += sums[1, k]
        for i in range(_STEPS):
            for j in range(i + 1, _STEPS + 1):
                excess, expected = sums[0, j] - sums[0, i], sums[1, j] - sums[1, i]
                variance = expected * (total - expected) + total
                side = int((excess > 0) == (2 * expected < total))
                if excess * excess > best[side, 0] * variance:
                    best[side, 0], best[side, 1] = excess * excess / variance, a
                    best[side, 2], best[side, 3] = low + i * step, low + j * step


def dispersion(counts: Floats, shares: Floats, part: Array, block: int) -> tuple[float, float]:
    """Return the variance over the mean of a part's counts in blocks, and how many blocks it has.

    With the blocks' shares q, it is sum (n - q N)^2 / (N (1 - sum q^2)), and 1 / sum q^2.
    """
    found, weights = ((x * part).reshape(-1, block).sum(axis=1) for x in (counts, shares))
    if not (total := found.sum()) or not weights.any():
        return 0.0, 0.0
    weights /= weights.sum()
    squares = weights @ weights
    return np.square(found - weights * total).sum() / total / max(1 - squares, 1e-9), 1 / squares


def deviance(counts: Floats, shares: Floats, *parts: Array) -> float:
    """Return 2 sum n ln(n / expected) over the parts: Poisson's likelihood ratio."""
    found, weights = (np.array([x[part].sum() for part in parts]) for x in (counts, shares))
    if not (found.any() and weights.all()):
        return 0.0
    return 2 * special.xlogy(found, found / weights * weights.sum() / found.sum()).sum()


def _score(patches: Patches, counts: Floats, part: Array, least: float) -> float:
    """Return the deviance between a part and what lies beyond its rim, over their dispersion."""
    shares, rest, size = patches.shares, ~patches.grown(part), np.count_nonzero(part)
    if (gain := deviance(counts, shares, part, rest)) < _FOR_A_DEFICIT - _OFF_IF_NAMED:
        return 0.0
    blocks = [max(len(part) >> cuts, 1) for cuts in (10, 8, 6, 4)]
    found, number = np.transpose([dispersion(counts, shares, rest, x) for x in blocks])
    by_block = np.maximum(found, least)
    if (found < least * (1 + 2 * np.sqrt(2 / np.maximum(number, 1)))).all():
        by_block[:] = least  # within 2 sigma of shot noise at every size
    inflation = by_block[: np.searchsorted(blocks, size) + 1].max()
    # Beyond the largest blocks, it is taken to grow as it did up to them.
    power = np.log(by_block[-1] / by_block[-2]) / np.log(4)
    inflation *= max(size / blocks[-1], 1) ** max(power, 0)
    own = (dispersion(counts, shares, part, x) for x in blocks)
    inflation = max([inflation, *(x for x, count in own if count >= 3)])
    # Large parts leave few others to compare with, which matters more if there is clustering.
    clustering = np.clip(by_block.max() / least - 1, 1 / 3, 1)
    return gain / inflation / (1 + _LARGE_PART * part.mean() * clustering)


def _even_axes() -> Floats:
    """Return a Fibonacci lattice over one hemisphere."""
    steps = np.arange(_EVEN_AXES) + 0.5
    angles = steps * 180 * (3 - 5**0.5), np.degrees(np.arcsin(steps / _EVEN_AXES))
    return unit_vectors(np.column_stack(angles))


def _bands(patches: Patches, counts: Floats, least: float) -> Iterator[Part]:
    clipped = np.minimum(counts, max(_LEAST_CLIP, 2 * counts.mean()))  # a rich cluster is no band
    inside = patches.centres.T[:: max(len(counts) // _AXES_INSIDE, 1)]
    named = [(name, unit_vectors(np.array([x]))) for name, x in NAMED_AXES.items()]
    expected, scratch = patches.shares * clipped.sum(), np.empty((3, len(counts) + _STEPS))
    for name, axes in [*named, (None, np.vstack([_even_axes(), inside]))]:
        best = np.zeros((2, 4))
        _scan_bands(axes, patches.centres, clipped, expected, scratch, best)
        for is_excess, (_, row, low, high) in enumerate(best):
            heights = (axis := axes[int(row)]) @ patches.centres
            band = (heights >= low) & (heights < high)
            smaller = band if band.mean() <= 0.5 else ~band
            if not band.all() and (heights[smaller] >= high).all():  # a cap, and not all but it
                band, low, high = smaller, high, heights.max()
            score = _score(patches, clipped, smaller, least)
            if is_excess and score:  # clipping may have flattened one cluster
                whole = _score(patches, counts, smaller, least)
                score = min(_OF_CLIPPED * score, _OF_WHOLE * whole)
            threshold = (_FOR_A_DEFICIT, _FOR_AN_EXCESS)[is_excess] - _OFF_IF_NAMED * bool(name)
            yield Part(band, score - threshold, axis, (low, high), name)


def _largest_areas(patches: Patches, flagged: Array) -> tuple[Array, int]:
    """Return the connected areas that are at least half the size of the largest, and how many."""
    turns, own = np.nonzero(flagged & flagged[patches.neighbours])
    links = np.ones(len(own)), (own, patches.neighbours[turns, own])
    graph = sparse.coo_array(links, (len(flagged),) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1]
    sizes = np.bincount(labels, flagged)
    largest = np.argsort(-sizes)[: min(np.count_nonzero(2 * sizes >= sizes.max()), _MOST_VOIDS)]
    return np.isin(labels, largest), len(largest)


def _voids(patches: Patches, counts: Floats) -> Iterator[Part]:
    """Yield the empty areas if they end sharply. The density falls slowly towards a true void."""
    clipped = np.minimum(counts, _LEAST_CLIP)
    around = clipped[patches.neighbours].sum(axis=0)
    empty = (counts == 0) & patches.grown(around < _THIN * np.quantile(around, 0.7))
    if np.count_nonzero(empty) < LEAST_OFFSET * len(empty):
        return
    inner, number = _largest_areas(patches, empty & (patches.shares > 0))
    part, edge = inner, np.count_nonzero(inner & patches.grown(~inner))
    for least in _LEAST_RIMS:
        rim = (outer := patches.grown(inner)) & ~inner
        if not rim.any() or counts[rim].mean() < least * counts[~inner].mean():
            return
        inner = outer
    near = patches.grown(part)
    if 1 - near.mean() >= _LEAST_REST:
        # Among tight clumps, whole patches are empty more often than their mean would have it.
        chance = np.mean(counts[~near] == 0) + 0.01
        score = min(_score(patches, clipped, part, 1), -2 * np.log(chance) * part.sum())
        yield Part(part, score - _PER_EDGE_PATCH * edge - _FOR_VOIDS - _PER_VOID * number)


def offset_of(data: float, window: float) -> float:
    """Return the variance of the ratio, if a part has these fractions of the two weights."""
    return (data - window) ** 2 / max(window * (1 - window), 1e-300)


def find_part(patches: Patches, data: Floats, objects: float, randoms: float) -> Part | None:
    """Return the part that differs most surely, if any does. ``data`` are the patches' shares."""
    counts, least = data * objects, 1 + objects / randoms
    parts = [
        x
        for x in (*_bands(patches, counts, least), *_voids(patches, counts))
        if x.margin > 0
        and offset_of(data[x.patches].sum(), patches.shares[x.patches].sum()) > LEAST_OFFSET
    ]
    if (best := max(parts, key=lambda x: x.margin, default=None)) is None:
        return None
    # An axis that people know says more, if its band is much the same part.
    named = (x for x in parts if x.name and abs(np.corrcoef(x.patches, best.patches)[0, 1]) > 0.7)
    return max(named, key=lambda x: x.margin, default=best)
