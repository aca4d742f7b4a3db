"""Joining counts of adjoining ranges of separation, each with its own norm."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..bins import Bins
from ..results.channels import apply
from ..results.counts import PairCounts
from ..results.region_counts import RegionCounts, for_each_bin


def stacked(inner: PairCounts, outer: PairCounts, bins: Bins) -> PairCounts:
    """Return exact counts in ``bins``, whose first rows are those of ``inner``."""
    axis = -len(bins.shape)

    def joined(first: Any, second: Any) -> Array:
        return np.concatenate([first, second], axis)

    def by_region(counts: PairCounts) -> list[Array]:
        assert counts.regions is not None
        within = counts.regions.within
        return [np.broadcast_to(for_each_bin(x, within), within.shape) for x in counts.regions]

    parts = inner, outer
    return replace(
        inner,
        bins=bins,
        counts=joined(inner.counts, outer.counts),
        norm=joined(*(np.full(x.bins.shape, float(x.norm)) for x in parts)),
        regions=inner.regions and RegionCounts(*map(joined, *map(by_region, parts))),
        _channels={k: apply(joined, x, outer._channels[k]) for k, x in inner._channels.items()},
        _parts=None,
    )
