"""Pair counts by jackknife region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Floats


class RegionCounts(NamedTuple):
    """Per region: the pairs with both members in it, those with one, and the norms of each.

    ``within`` and ``across`` have the shape ``(regions, *bins.shape)``. A pair that crosses a
    border is in ``across`` of both its regions.

    Examples
    --------
    >>> ax.methods.RegionCounts(*np.array([[[4], [2]], [[3], [3]]]), np.ones(2), np.ones(2)).total()
    array([9])
    """

    within: Array
    across: Array
    within_norm: Floats
    across_norm: Floats

    def total(self) -> Array:
        """Return all pairs; one that crosses a border is listed under two regions."""
        crossing = self.across.sum(axis=0)
        return self.within.sum(axis=0) + (
            crossing // 2 if crossing.dtype.kind == "i" else crossing / 2
        )

    def mapped(self, merge: Callable[[Array], Array]) -> "RegionCounts":
        """Return the counts in other bins.

        :meta private:
        """
        return self._replace(within=merge(self.within), across=merge(self.across))

    def plus(self, other: "RegionCounts") -> "RegionCounts":
        """Return the sum, region by region.

        :meta private:
        """
        return RegionCounts(*map(np.add, self, other))

    def resampled(self, changes: Floats, cross_weight: float) -> Floats:
        """Return normalised counts, for each row of changes to the regions' weights.

        A pair within a region takes its whole change, and one across a border takes
        ``cross_weight`` times the change of each of its two regions.

        :meta private:
        """
        counts = self.total() + np.tensordot(changes, self.within + cross_weight * self.across, 1)
        whole = self.within_norm.sum() + self.across_norm.sum() / 2
        norms = whole + changes @ (self.within_norm + cross_weight * self.across_norm)
        with np.errstate(divide="ignore", invalid="ignore"):
            return counts / norms.reshape(-1, *[1] * (counts.ndim - 1))
