"""The bins of redshift of a fitted window, and what they are too wide to show."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, sums_and_squares
from ....backends import Execution
from ....catalog import Catalog
from ...radial.distribution import histogram_edges
from ...radial.histograms import subdivided
from .ordering import fill_in_parallel

SUB_BINS = 16  # in each bin of the default histogram
_MOST_BINS = 1200
_SIGMAS, _NEGLIGIBLE_VARIANCE = 5, 1e-4


class SubBins(NamedTuple):
    """The sums of w and of w^2 in equal parts of each bin, by (bin, part)."""

    weights: Floats
    squares: Floats


def _has_finer_structure(sub_bins: SubBins) -> bool:
    """Whether the halves of the bins differ by more than their noise."""
    halves = sub_bins.weights.reshape(len(sub_bins.weights), 2, -1).sum(axis=2)
    used = halves.sum(axis=1) > 0
    halves, totals = halves[used], halves[used].sum(axis=1)
    noise = sub_bins.squares[used].sum(axis=1) / totals
    excess = ((halves[:, 0] - halves[:, 1]) ** 2 / totals - noise).sum()
    scatter = np.sqrt(2 * (noise**2).sum())
    return excess > max(_SIGMAS * scatter, _NEGLIGIBLE_VARIANCE * totals.sum())


def bin_redshifts(
    randoms: Catalog, weights: Floats, execution: Execution
) -> tuple[Floats, Array, SubBins]:
    """Return edges, each random's bin, and the sub-bins.

    Redshifts that were shuffled from the data have structure on all scales, and get finer bins.
    """
    redshift, edges = randoms.redshift, histogram_edges(randoms)
    assert redshift is not None
    size, steps = SUB_BINS * (len(edges) - 1), SUB_BINS * np.arange(len(edges), dtype=float)
    is_even = np.allclose(np.diff(edges), np.diff(edges).mean(), rtol=1e-9, atol=0)
    known = [0, -1] if is_even else slice(None)  # a search among two edges is far quicker

    def sub_bins_of(rows: slice) -> Array:
        return np.minimum(np.interp(redshift[rows], edges[known], steps[known]), size - 1)

    index = fill_in_parallel(np.empty(len(redshift), np.int32), sub_bins_of, execution)
    sums, parts = sums_and_squares(index, weights, size), 1
    while True:
        sub_bins = SubBins(*(x.reshape(-1, SUB_BINS // parts) for x in sums))
        is_finest = 2 * len(sub_bins.weights) > _MOST_BINS or 2 * parts == SUB_BINS
        if is_finest or not _has_finer_structure(sub_bins):
            finer = subdivided(edges, np.full(len(edges) - 1, parts))
            return finer, (index // (SUB_BINS // parts)).astype(np.uint16), sub_bins
        parts *= 2
