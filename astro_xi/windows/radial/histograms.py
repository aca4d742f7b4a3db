"""Histograms of redshifts as plain arrays, and their default bins."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Array, Floats

_FULLEST_OVER_MEAN = 5  # a Gaussian's is about 4
_GROUPS = 16
_WIDEST_OVER_BULK = 1.5  # leaves a triangle the bins that it has without outliers
_MOST_BINS = 4096


class Histogram(NamedTuple):
    edges: Floats
    counts: Floats

    def contains(self, redshift: ArrayLike) -> Array:
        filled = np.concatenate([[False], self.counts > 0, [False]])
        ends = self.edges[filled[1:] != filled[:-1]]  # of filled stretches; usually only two
        z = np.asarray(redshift, float)  # the margin admits a cut that was made in float32
        below, above = (np.searchsorted(ends, z * (1 + x), side="right") for x in (-2e-7, 2e-7))
        return (below | above) % 2 == 1


def subdivided(edges: Floats, parts: Array) -> Floats:
    """Cut each bin into its number of equal parts, keeping the old edges to the last bit."""
    starts = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(starts[-1] + 1), starts, edges)


def default_bin_count(size: float) -> float:
    """Return 2 N^(1/3), the Rice rule, before it is rounded."""
    return float(2 * size ** (1 / 3))


def _edges_around_gaps(z: Floats, bins: int) -> Floats:
    """Give the bulk about ``bins`` bins, and each stretch without objects one empty bin."""
    z = np.sort(z)
    quantiles = z[np.linspace(0, len(z) - 1, _GROUPS + 1).astype(int)]
    bulk = _GROUPS * np.median(np.diff(quantiles))
    narrowest = (z[-1] - z[0]) / _MOST_BINS
    widest = max(_WIDEST_OVER_BULK * bulk / bins, narrowest)
    gaps = np.flatnonzero(np.diff(z) > 2 * widest)
    starts, ends = z[np.append(0, gaps + 1)], z[np.append(gaps, -1)]
    width = np.clip((ends - starts).sum() / bins, narrowest, widest)
    margins = np.maximum(width - (ends - starts), 0) / 2  # so that a lone object has a whole bin
    runs = []
    for start, end in zip(np.maximum(starts - margins, 0), ends + margins, strict=True):
        # The last edge lies above the last object, which would else fall into the gap's bin.
        top = np.nextafter(end, np.inf)
        runs.append(np.linspace(start, top, 1 + max(1, round((end - start) / width))))
    return np.concatenate(runs)


def default_histogram(z: Floats, weight: Floats | None) -> tuple[Array, Floats]:
    """Return counts and edges: 2 N^(1/3) equal bins, unless outliers or gaps would waste them."""
    bins = int(np.ceil(default_bin_count(len(z))))
    counts, edges = np.histogram(z, bins, weights=weight)
    is_even = counts.all() and counts.max() <= _FULLEST_OVER_MEAN * counts.mean()
    if is_even or len(z) < 4 * _GROUPS:
        return counts, edges
    edges = _edges_around_gaps(z, bins)
    index = np.searchsorted(edges, z, side="right") - 1
    return np.bincount(index, weight, len(edges) - 1), edges
