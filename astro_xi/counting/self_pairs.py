"""Taking out of a cross count the pairs of an object with itself, as an auto count does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, sums_by_index
from ..backends import Geometry, Points
from ..backends.pairwise import flat_bin, pair_factors
from ..results.counts import PairCounts
from ..results.region_counts import RegionCounts
from .coincidences import shared_rows
from .pip_norms import terms_of_norm

_ROUNDING = 1e-11


class SelfPairs(NamedTuple):
    """The objects that two sets share, as each set has them."""

    first: Points
    second: Points

    @classmethod
    def between(cls, first: Points, second: Points) -> "SelfPairs":
        rows1, rows2 = shared_rows(first.positions, second.positions)
        return cls(first.take(rows1), second.take(rows2))

    @property
    def size(self) -> int:
        return len(self.first.positions)

    @property
    def weights(self) -> Array:
        """The weight of each pair; whole numbers if neither set has weights."""
        w1, w2 = (np.ones(self.size, np.int64) if x.weights is None else x.weights for x in self)
        return w1 * w2

    def _in_bins_and_norm(self, geometry: Geometry) -> tuple[Array, Array]:
        """Return what each pair adds to the bin of zero separation, and to the norm."""
        rules, weights = geometry.rules, self.weights
        if not rules.weighs or not self.size:
            return weights, weights
        places, (bits1, bits2) = self.first.positions.T, (x.extras.get("bits") for x in self)
        if rules.pip is None or bits1 is None or bits2 is None:
            return weights * pair_factors(rules, places, places), weights
        factors = pair_factors(rules, places, places, (bits1, bits2))
        return weights * factors, weights * terms_of_norm(rules.pip, bits1, bits2)

    def taken_from(self, histogram: Array, geometry: Geometry) -> Array:
        """Return a histogram of all pairs, without these."""
        return _less(histogram, self._in_bins_and_norm(geometry)[0].sum(), geometry)

    def removed(self, counts: PairCounts, geometry: Geometry) -> PairCounts:
        """Return the counts of all pairs without these, in the norm and the regions too."""
        if not self.size:
            return counts
        return replace(
            counts,
            counts=self.taken_from(counts.counts, geometry),
            norm=counts.norm - self._in_bins_and_norm(geometry)[1].sum().item(),
            regions=counts.regions and self._by_region(counts.regions, geometry),
        )

    def _by_region(self, counts: RegionCounts, geometry: Geometry) -> RegionCounts:
        one, two, size = self.first.regions, self.second.regions, len(counts.within)
        assert one is not None
        assert two is not None

        def split(weights: Array) -> tuple[Array, Array]:
            # The user's labels may put the two copies of an object in different regions.
            across = sums_by_index(np.append(one, two), np.tile(weights * (one != two), 2), size)
            return sums_by_index(one, weights * (one == two), size), across

        in_bins, in_norm = map(split, self._in_bins_and_norm(geometry))
        return RegionCounts(
            _less(counts.within, in_bins[0], geometry),
            _less(counts.across, in_bins[1], geometry),
            counts.within_norm - in_norm[0],
            counts.across_norm - in_norm[1],
        )


def _less(histograms: Array, weights: Array, geometry: Geometry) -> Array:
    """Take a weight from each histogram's bin of zero separation, if it has one."""
    point = np.ones((len(geometry.period or "xyz"), 1))
    index = int(flat_bin(replace(geometry, curvature=0.0), point, point)[0])
    if index < 0:
        return histograms
    flat = histograms.reshape(*np.shape(weights), -1).copy()
    left = flat[..., index] - weights
    flat[..., index] = np.where(np.abs(left) > _ROUNDING * np.abs(weights), left, 0)
    return flat.reshape(histograms.shape)
