"""Pair counts by jackknife region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Floats


def for_each_bin(norms: Floats, counts: Array) -> Floats:
    """Return norms by region, or by region and bin, so that they broadcast against counts."""
    return norms.reshape(norms.shape + (1,) * (counts.ndim - norms.ndim))


class RegionCounts(NamedTuple):
    """Pair counts by jackknife region.

    Attributes
    ----------
    within : ndarray of shape (regions, ``*bins.shape``)
        The pairs with both members in the region.
    across : ndarray of the same shape
        The pairs with one member in it. Such a pair is listed under both its regions.
    within_norm, across_norm : ndarray of shape (regions,)
        The norms of those two. They have the shape of the counts if they differ from bin to bin.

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
        """Return the pairs of all regions together, with each crossing pair once.

        Returns
        -------
        ndarray
            In the shape of the bins.

        Examples
        --------
        >>> within, across, norm = np.array([[4], [2]]), np.array([[3], [3]]), np.ones(2)
        >>> ax.methods.RegionCounts(within, across, norm, norm).total()
        array([9])
        """
        crossing = self.across.sum(axis=0)
        return self.within.sum(axis=0) + (
            crossing // 2 if crossing.dtype.kind == "i" else crossing / 2
        )

    def _mapped(self, merge: Callable[[Array], Array]) -> "RegionCounts":
        """Return the counts in other bins."""
        norms = self.within_norm, self.across_norm
        means = (x if np.ndim(x) == 1 else merge(x) / merge(np.ones(x.shape[1:])) for x in norms)
        return RegionCounts(merge(self.within), merge(self.across), *means)

    def _scaled(self, factor: float | Floats) -> "RegionCounts":
        """Return the counts and norms times one factor, or one for each bin."""
        by_bin = np.ndim(factor) > 0
        return RegionCounts(
            *((for_each_bin(x, self.within) if by_bin else x) * factor for x in self)
        )

    def _like(self, other: "RegionCounts") -> "RegionCounts":
        """Return the counts with norms for each bin, if the other's are."""
        is_coarser = np.ndim(self.within_norm) < np.ndim(other.within_norm)
        return self._scaled(np.ones(self.within.shape[1:])) if is_coarser else self

    def _plus(self, other: "RegionCounts") -> "RegionCounts":
        """Return the sum, region by region."""
        return RegionCounts(*map(np.add, self._like(other), other._like(self)))

    @property
    def _whole_norm(self) -> Floats:
        return self.within_norm.sum(axis=0) + self.across_norm.sum(axis=0) / 2

    @property
    def _shares(self) -> Floats:
        """Each region's fraction of the first catalogue's weight, plus that of the second's."""
        return (2 * self.within_norm + self.across_norm) / self._whole_norm
