"""Find where the ratio of data to window is off in the same way all along a row of a table.

This is an analysis of variance. The rows come from repeated bisection, and the contrast across each
cut is judged by its scatter among the columns: a mismatch repeats in them, and clustering does not.
docs/derivations.rst derives the test, and says what each constant trades.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import special
from ..._util.jit import compiled

_POOLED_P_VALUE, _SINGLE_P_VALUE = 1e-4, 1e-5  # chosen, for a whole table
_LEAST_SINGLE_F = 19  # even with infinitely many columns, that single p-value needs 19.5
_CHI2_MEDIAN = 0.455  # with one degree of freedom
# The rest are tuned, on the mocks of benchmarks/window_check.py.
_WIDE_COLUMNS, _WIDE_POWER = 4, 1.5
_LARGE_VOLUME, _SMALL_VOLUME = 1e-4, 3e-4  # mean squares of clustering
_USUAL_INFLATION, _LEAST_POOLED_F, _LEAST_OFFSET = 4, 1.55, 0.014
_COARSE_CUTS, _OFFSET_PER_FINER_CUT = 3, 0.007  # lets the seams between a survey's plates pass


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
        children = heap[2 * size : 4 * size]
        np.add(children[::2], children[1::2], out=heap[size : 2 * size])
    return heap[2::2], heap[1 : len(table)]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


@compiled
def _sums_of_squares(heap: Floats, fraction: Floats, shares: Floats, found: Floats) -> None:
    """Find each cut's squared contrast, and its squared residuals in narrow and in wide columns.

    ``heap`` is a row of scratch memory for each cut, followed by the table.
    """
    width = heap.shape[1] // _WIDE_COLUMNS
    for cut in range(len(fraction) - 1, -1, -1):
        first, second, whole = heap[2 * cut + 1], heap[2 * cut + 2], heap[cut]
        contrast = narrow = wide = 0.0
        for k in range(len(whole)):
            whole[k] = first[k] + second[k]
            first[k] -= whole[k] * fraction[cut, k]
            contrast += first[k]
        for group in range(_WIDE_COLUMNS):
            merged = 0.0
            for k in range(np.uint64(group * width), np.uint64((group + 1) * width)):
                residual = first[k] - contrast * shares[cut, k]
                narrow, merged = narrow + residual * residual, merged + residual
            wide += merged * merged
        found[0, cut], found[1, cut], found[2, cut] = contrast * contrast, narrow, wide


class CoherenceTest:
    """The test of one table. The cuts of each level follow those of the coarser ones."""

    def __init__(self, window: Floats, elongated: Array, sky_axes: int) -> None:
        levels = np.arange(len(elongated))
        self._elongated, self._starts = elongated, 2**levels - 1
        self._level = np.repeat(levels, 2**levels)
        finer = np.maximum(levels / sky_axes - _COARSE_CUTS, 0) if sky_axes else 0 * levels
        self._least_offset = _LEAST_OFFSET + _OFFSET_PER_FINER_CUT * finer
        first, whole = _halves(window)
        self._fraction = _ratio(first, whole)
        weights = first * (1 - self._fraction)
        total = weights.sum(axis=1)
        self._shares = _ratio(weights, total[:, None])
        wide = np.einsum("ijk->ij", self._shares.reshape(len(total), _WIDE_COLUMNS, -1))
        bessel = [1 - (x**2).sum(axis=1) for x in (self._shares, wide)]
        scale = _ratio(1.0 * (bessel[1] > 0.4), total)  # a cut in about one wide column is left out
        self._scales = np.array([scale, *(_ratio(scale, x) for x in bessel)])
        self._freedom = np.maximum(1 / np.maximum(1 - bessel[0], 1e-9) - 1, 1)

    def mean_squares(self, data: Floats) -> Floats:
        """Return each cut's signal S = X^2 / V, and its noise N in narrow and in wide columns.

        In column k the window has the weights A and B in the two halves, and the data a and b.
        X is the sum of x_k = (a B - b A) / (A + B), and V that of v_k = A B / (A + B). With the
        shares q_k = v_k / V, N = sum (x_k - q_k X)^2 / (V (1 - sum q_k^2)).
        """
        heap, found = np.empty((2 * len(data) - 1, data.shape[1])), np.empty_like(self._scales)
        heap[-len(data) :] = data
        _sums_of_squares(heap, self._fraction, self._shares, found)
        return found * self._scales

    def _cumulative(self, values: Floats) -> Floats:
        """Return, for each level, the sum over its cuts and all coarser ones."""
        return np.add.reduceat(values, self._starts).cumsum()

    def inflation(self, signal: Floats, narrow: Floats, wide: Floats, objects: float) -> Floats:
        """Return, by level, a tuned factor on N for clustering that neighbouring columns share.

        It is (N_wide / N)^1.5 (1 + (N - 1 / objects - 1e-4) / 3e-4), with neither part below 1. In
        a pencil beam one cluster fills a row, so the median S / N of finer cuts is a third part.
        """
        depth = len(self._starts)
        pooled = np.clip(np.arange(depth), 2, depth - 1)  # the first cuts are too few to go by
        wide_over_narrow = _ratio(self._cumulative(wide), self._cumulative(narrow))
        clustering = self._cumulative(narrow) / (2 * self._starts + 1) - 1 / objects
        inflation = np.maximum(wide_over_narrow[pooled], 1) ** _WIDE_POWER
        inflation *= 1 + np.maximum(clustering[pooled] - _LARGE_VOLUME, 0) / _SMALL_VOLUME
        if self._elongated.any():
            ratios = np.split(_ratio(signal, narrow), self._starts[1:])
            medians = [float(np.median(x)) / _CHI2_MEDIAN for x in ratios]
            for level in map(int, np.flatnonzero(self._elongated)):
                finer = medians[max(level + 1, 3) :]
                inflation[level] *= max(1, *finer) if finer else 1e9
        return inflation

    def pooled_f_test(self, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Return F = sum S / sum N over the cuts down to each level, and its p-value.

        The degrees of freedom are Satterthwaite's: (sum N)^2 over sum N^2, and over sum N^2 / nu.
        """
        expected = self._cumulative(noise)
        freedoms = (_ratio(expected**2, self._cumulative(noise**2 / x)) for x in (1, self._freedom))
        ratio = _ratio(self._cumulative(signal), expected)
        return ratio, special.fdtrc(*freedoms, ratio)

    def single_p_values(self, signal: Floats, noise: Floats) -> Floats:
        """Return each cut's chance that F(1, nu) > S / N, where nu = 1 / sum q_k^2 - 1."""
        return special.fdtrc(1, self._freedom, _ratio(signal, noise))

    def __call__(self, data: Floats, objects: float, map_shot_noise: float) -> Mismatch | None:
        """Return any mismatch. Its offset is the sum of S - N over the cuts that show it."""
        signal, narrow, wide = self.mean_squares(data)
        most = self._cumulative(signal - narrow).max()
        if most < _LEAST_OFFSET / 2:
            return None
        if most <= _LEAST_OFFSET and (signal <= _LEAST_SINGLE_F * narrow).all():
            return None  # as the tests below would find, at far greater cost
        inflation = self.inflation(signal, narrow, wide, objects)[self._level]
        noise, levels = narrow * inflation + map_shot_noise, len(self._starts)
        weight = 1 / np.maximum(inflation, _USUAL_INFLATION)  # or one inflated level drowns all
        ratio, p_value = self.pooled_f_test(weight * signal, weight * noise)
        excess = self._cumulative(signal - noise)
        # Both p-values have Bonferroni's correction.
        pooled = (p_value < _POOLED_P_VALUE / levels) & (ratio > _LEAST_POOLED_F)
        pooled &= excess > self._least_offset
        single = self.single_p_values(signal, noise) < _SINGLE_P_VALUE / levels / 2**self._level
        depth = int(self._level[single].max(initial=-1)) + 1
        offset = float((signal - noise)[single].sum())
        if pooled.any() and excess[pooled].max() > offset:
            best = int(np.argmax(pooled & (excess > 0.9 * excess[pooled].max())))
            return Mismatch(float(excess[best]), best + 1)
        return Mismatch(offset, depth) if offset > self._least_offset[depth - 1] else None
