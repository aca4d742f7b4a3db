"""Finding the objects that two sets share, and taking their self pairs out of a cross count."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Floats, slices, sums_by_index
from ..backends import Geometry, Points
from ..backends.pairwise import flat_bin, pair_factors, pair_of
from ..catalog.joining import row_hashes
from ..results.counts import PairCounts
from ..results.region_counts import RegionCounts
from .norms import terms_of_norm

_ROWS = 1 << 16
_SLOTS_PER_ROW = 16
_ROUNDING = 1e-11


def _perhaps_among(coordinates: Floats, others: Floats) -> Array:
    """Return the rows that are among the others, and a few percent of those that are not."""
    bits = (_SLOTS_PER_ROW * len(others) + 1).bit_length()
    taken, drop = np.zeros(1 << bits, bool), np.uint64(64 - bits)

    def slots(part: Floats) -> Array:
        return (row_hashes(part) >> drop).view(np.int64)

    for rows in slices(len(others), _ROWS):
        taken[slots(others[rows])] = True
    found = np.zeros(len(coordinates), bool)
    for rows in slices(len(coordinates), _ROWS):
        found[rows] = taken[slots(coordinates[rows])]
    return np.flatnonzero(found)


def _candidates(first: Floats, second: Floats) -> tuple[Array, Array]:
    """Sift each set by the other in turn, for as long as that shortens them."""
    if len(first) > len(second):
        return _candidates(second, first)[::-1]
    rows2 = _perhaps_among(second, first)
    rows1 = _perhaps_among(first, second[rows2])
    if len(rows1) + len(rows2) >= (len(first) + len(second)) / 2:
        return rows1, rows2
    fewer1, fewer2 = _candidates(first[rows1], second[rows2])
    return rows1[fewer1], rows2[fewer2]


def _places(coordinates: Floats) -> Array:
    """Number the distinct positions."""
    hashes = row_hashes(coordinates)
    _, examples, places = np.unique(hashes, return_index=True, return_inverse=True)
    if (coordinates[examples[places]] != coordinates).any():  # two positions have one hash
        return np.unique(coordinates + 0.0, axis=0, return_inverse=True)[1].ravel()
    return places


def _one_to_one(places1: Array, places2: Array) -> tuple[Array, Array]:
    """Match the k-th row of one set at each place with the k-th of the other."""
    order1, order2 = (np.argsort(x, kind="stable") for x in (places1, places2))
    sorted1, sorted2 = places1[order1], places2[order2]
    turns = np.arange(len(sorted1)) - np.searchsorted(sorted1, sorted1)
    partners = np.searchsorted(sorted2, sorted1) + turns
    found = partners < np.searchsorted(sorted2, sorted1, side="right")
    return order1[found], order2[partners[found]]


def shared_rows(first_positions: Floats, second_positions: Floats) -> tuple[Array, Array]:
    """Return the rows of each set at which the two have exactly the same coordinates.

    No row is matched twice: if one set has two objects at a position and the other has one, the
    two sets share one object. The time is linear in the sizes, but for sorting the matches.
    """
    rows1, rows2 = _candidates(first_positions, second_positions)
    places = _places(np.concatenate([first_positions[rows1], second_positions[rows2]]))
    found1, found2 = _one_to_one(places[: len(rows1)], places[len(rows1) :])
    order = np.argsort(found1)
    return rows1[found1[order]], rows2[found2[order]]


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
        counted = weights
        if rules.groups:
            same = self.first.extras["group"] == self.second.extras["group"]
            counted = weights * (same == (rules.groups == "same"))
        if not rules.weighs or not self.size:
            return counted, weights
        places, (bits1, bits2) = self.first.positions.T, (x.extras.get("bits") for x in self)
        if rules.pip is None or bits1 is None or bits2 is None:
            return counted * pair_factors(rules, places, places), weights
        factors = pair_factors(rules, places, places, (bits1, bits2))
        return counted * factors, weights * terms_of_norm(rules.pip, bits1, bits2)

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
    index = int(flat_bin(geometry, pair_of(replace(geometry, curvature=0.0), point, point))[0])
    if index < 0:
        return histograms
    flat = histograms.reshape(*np.shape(weights), -1).copy()
    left = flat[..., index] - weights
    flat[..., index] = np.where(np.abs(left) > _ROUNDING * np.abs(weights), left, 0)
    return flat.reshape(histograms.shape)
