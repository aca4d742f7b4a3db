"""Find where the data's density over the window's is off in the same way all along a row.

A mismatch is coherent where clustering is not: a wrong n(z) repeats in every patch of sky, and a
wrong mask in every slice of redshift. The rows of a table are the pieces of a window that was
halved again and again, and its columns divide each row. At each cut, the contrast between the two
halves is judged by its scatter among the columns. The squares of all contrasts add up to the
variance of the density ratio, which is what the mismatch adds to xi.

The constants were set with the mocks of benchmarks/check_cases.py.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import special
from ..._util.jit import compiled

_FEW_COLUMNS = 4
_REDNESS_POWER = 1.5
# The variance that clustering gives a contrast: where caution starts, and how much more doubles it.
_LARGE_VOLUME, _SMALL_VOLUME = 1e-4, 3e-4
_USUAL_INFLATION = 4
_LEAST_RATIO = 1.55
_LEAST_OFFSET = 0.014
# Real surveys have faint seams between their plates, which add little at any one separation.
_COARSE_CUTS, _OFFSET_PER_FINER_CUT = 3, 0.007
_POOLED_CHANCE, _SINGLE_CHANCE = 1e-4, 1e-5
_LEAST_SINGLE_RATIO = 19  # that can have the single chance, even with infinitely many columns


class Mismatch(NamedTuple):
    """``offset`` is about what it adds to xi. ``depth`` cuts resolve it."""

    offset: float
    depth: int


def _halves(table: Floats) -> tuple[Floats, Floats]:
    """Return the weight of the first half of every piece, and of the piece, largest first."""
    size = len(table)
    heap = np.empty((2 * size, table.shape[1]))
    heap[size:] = table
    while size := size // 2:
        np.add(
            heap[2 * size : 4 * size : 2],
            heap[2 * size + 1 : 4 * size : 2],
            out=heap[size : 2 * size],
        )
    return heap[2::2], heap[1 : len(table)]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


def _merged(table: Floats) -> Floats:
    return np.einsum("ijk->ij", table.reshape(len(table), _FEW_COLUMNS, -1))


@compiled
def _contrast_cuts(heap: Floats, fraction: Floats, shares: Floats, found: Floats) -> None:
    """Find each cut's contrast, and its squared residuals in narrow and in wide columns.

    ``heap`` is a row of scratch memory for each cut, followed by the table.
    """
    width = heap.shape[1] // _FEW_COLUMNS
    for cut in range(len(fraction) - 1, -1, -1):
        first, second, whole = heap[2 * cut + 1], heap[2 * cut + 2], heap[cut]
        contrast = narrow = wide = 0.0
        for k in range(len(whole)):
            whole[k] = first[k] + second[k]
            first[k] -= whole[k] * fraction[cut, k]
            contrast += first[k]
        for group in range(_FEW_COLUMNS):
            merged = 0.0
            for k in range(np.uint64(group * width), np.uint64((group + 1) * width)):
                residual = first[k] - contrast * shares[cut, k]
                narrow, merged = narrow + residual * residual, merged + residual
            wide += merged * merged
        found[0, cut], found[1, cut], found[2, cut] = contrast * contrast, narrow, wide


class CoherenceTest:
    """The test of one table.

    ``thick`` marks the levels whose pieces are longer than a row is wide. ``angles`` is how many
    of RA and Dec the finest cuts are made in.
    """

    def __init__(self, window: Floats, thick: Array, angles: int) -> None:
        finer = np.maximum(np.arange(len(thick)) / max(angles, 1) - _COARSE_CUTS, 0)
        self._least = _LEAST_OFFSET + _OFFSET_PER_FINER_CUT * finer * (angles > 0)
        self._thick, self._starts = thick, 2 ** np.arange(len(thick)) - 1
        self._level = np.repeat(np.arange(len(thick)), self._starts + 1)
        first, whole = _halves(window)
        self._fraction = _ratio(first, whole)
        weights = first * (1 - self._fraction)
        total = weights.sum(axis=1)
        self._shares = _ratio(weights, total[:, None])
        # Of the squared residuals in all columns, and in a few wide ones: 1 - 1 / columns.
        unbiased = [1 - (x**2).sum(axis=1) for x in (self._shares, _merged(self._shares))]
        scale = _ratio(1.0 * (unbiased[1] > 0.4), total)
        self._scales = np.array([scale, *(_ratio(scale, x) for x in unbiased)])
        self._freedom = 1 / np.maximum(1 - unbiased[0], 1e-9) - 1

    def _powers(self, data: Floats) -> Floats:
        """Return each cut's squared contrast, and what narrow and wide columns expect of it."""
        heap, found = np.empty((2 * len(data) - 1, data.shape[1])), np.empty_like(self._scales)
        heap[-len(data) :] = data
        _contrast_cuts(heap, self._fraction, self._shares, found)
        return found * self._scales

    def _cumulative(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts).cumsum()

    def _inflation(self, signal: Floats, narrow: Floats, wide: Floats, shot: float) -> Floats:
        """Return, by level, how much more than their scatter clustering could give the columns.

        In a small volume neighbouring columns are alike, so that wide ones scatter more than
        narrow ones predict, and whole rows more still; walls and filaments add long tails. In a
        pencil beam one cluster fills a row, and shows instead as contrasts between finer pieces.
        """
        depth = len(self._starts)
        pooled = np.clip(np.arange(depth), 2, depth - 1)  # the first cuts are too few to go by
        redness = _ratio(self._cumulative(wide), self._cumulative(narrow))
        clustering = self._cumulative(narrow) / (2 * self._starts + 1) - shot
        inflation = np.maximum(redness[pooled], 1) ** _REDNESS_POWER
        inflation *= 1 + np.maximum(clustering[pooled] - _LARGE_VOLUME, 0) / _SMALL_VOLUME
        if self._thick.any():
            ratios = np.split(_ratio(signal, narrow), self._starts[1:])
            typical = [float(np.median(x)) / 0.455 for x in ratios]  # the median of chi-squared
            for level in map(int, np.flatnonzero(self._thick)):
                inflation[level] *= max(1, *typical[max(level + 1, 3) :] or [1e9])
        return inflation

    def __call__(self, data: Floats, objects: float, shot_noise: float) -> Mismatch | None:
        """``shot_noise`` is the variance that the window's own noise gives every contrast."""
        signal, narrow, wide = self._powers(data)
        most = self._cumulative(signal - narrow).max()
        if most < _LEAST_OFFSET / 2:
            return None
        if most <= _LEAST_OFFSET and (signal <= _LEAST_SINGLE_RATIO * narrow).all():
            return None  # as the tests below would find, at far greater cost
        inflation = self._inflation(signal, narrow, wide, 1 / objects)[self._level]
        noise = narrow * inflation + shot_noise
        levels, freedom = len(self._starts), np.maximum(self._freedom, 1)

        # Many cuts may each show a little of it,
        trust = 1 / np.maximum(inflation, _USUAL_INFLATION)  # or one doubtful level drowns all
        found, expected = self._cumulative(trust * signal), self._cumulative(trust * noise)
        terms = _ratio(expected**2, self._cumulative((trust * noise) ** 2))
        columns = _ratio(expected**2, self._cumulative((trust * noise) ** 2 / freedom))
        ratio, excess = _ratio(found, expected), self._cumulative(signal - noise)
        pooled = (special.fdtrc(terms, columns, ratio) < _POOLED_CHANCE / levels) & (
            ratio > _LEAST_RATIO
        )
        pooled &= excess > self._least
        # or a few cuts all of it.
        alone = (
            special.fdtrc(1, freedom, _ratio(signal, noise))
            < _SINGLE_CHANCE / levels / 2**self._level
        )
        depth = int(self._level[alone].max(initial=-1)) + 1
        offset = float((signal - noise)[alone].sum())
        if pooled.any() and excess[pooled].max() > offset:
            best = int(np.argmax(pooled & (excess > 0.9 * excess[pooled].max())))
            return Mismatch(float(excess[best]), best + 1)
        return Mismatch(offset, depth) if offset > self._least[depth - 1] else None
