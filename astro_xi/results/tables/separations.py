"""The separation at which a table or a plot puts each bin: its mean if known, or its centre."""

from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...physics.units import with_unit
from ..channels import SEPARATION
from ..counts import PairCounts
from ..measured import Measured


def source(result: Measured) -> PairCounts | None:
    """Return the counts whose mean separation is the result's."""
    found = (result.counts.get(name) for name in ("RR", "DD", *result.counts))
    return next((x for x in found if x is not None and SEPARATION in x._channels), None)


def _centres(counts: PairCounts) -> Array:
    return np.asarray(counts.bins.centers[counts.bins.axes[0]])


def row_means(counts: PairCounts, columns: Array | slice = slice(None)) -> Any:
    """Return the mean of each row over these columns, weighted by the counts."""
    means = _centres(counts)
    if SEPARATION in counts._channels:
        sums, pairs = (
            (x / counts.norm).reshape(len(means), -1)[:, columns].sum(axis=1)
            for x in (counts._channels[SEPARATION].total, counts.counts)
        )
        means = np.divide(sums, pairs, out=means.copy(), where=pairs != 0)
    return with_unit(means, counts.bins.unit)


def by_row(result: Measured, columns: Array | slice) -> Any:
    counts = source(result)
    return (
        result.bins.centers[result.bins.axes[0]]
        if counts is None
        else _in(result, row_means(counts, columns))
    )


def by_bin(result: Measured) -> Any:
    bins, counts = result.bins, source(result)
    centres = bins.centers[bins.axes[0]][np.indices(bins.shape)[0]]
    if counts is None:
        return centres
    means = _in(result, counts.mean_separation)
    return np.where(np.isnan(means), centres, means)


def _in(result: Measured, lengths: Any) -> Any:
    """Terms may have equal bins in different units."""
    return lengths if result.bins.unit is None else lengths.to(result.bins.unit)
