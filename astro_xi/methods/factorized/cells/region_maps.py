"""A part of a window as a map whose pixels each belong to one jackknife region."""

from collections.abc import Callable

import numpy as np

from ...._util.arrays import Array, Floats, run_starts, slices, sums_by_index
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import SparseMap, pixel_area, shift_of
from ....windows.survey.fit.fit import Fit
from ....windows.survey.parts import Component, FittedPart
from ..maps.lattice import Lattice, make_lattice
from ..maps.mode_maps import mode_sums, modes_of
from .curve import Curve, Pixels

_RANDOMS_PER_PIXEL = 4


def _map_of_fit(fit: Fit, wanted: float, *, angular: bool) -> Pixels:
    occupancy = fit.occupancy
    enough = int(np.searchsorted(occupancy.pixels, wanted))
    order = min(occupancy.finest_order(_RANDOMS_PER_PIXEL), enough)
    pixels, starts = occupancy.runs(order)
    masses = mode_sums(fit, starts, modes_of(fit, angular=angular)) / fit.total_weight
    return Pixels(Curve(fit.rotation), order, pixels << shift_of(order), masses)


class RegionMap:
    """It has at least the ``wanted`` number of pixels, so that borders are well drawn."""

    def __init__(
        self,
        part: Component,
        region_of: Callable[[Floats], Array],
        region_count: int,
        wanted: float,
        *,
        angular: bool,
    ) -> None:
        if isinstance(part, FittedPart):
            coarse = _map_of_fit(part.fit, wanted, angular=angular)
        else:
            coarse = Pixels.of(SkyDensity(part.footprint))
        self.pixels = curve, order, keys, masses = coarse.at_order(coarse.order_for(wanted))
        centres = (curve.directions(keys[rows], order) for rows in slices(len(keys), 1 << 20))
        self.labels = np.concatenate(list(map(region_of, centres))).astype(np.uint16)
        self.weights = sums_by_index(self.labels, masses[:, 0], region_count)

    @property
    def size(self) -> int:
        return self.pixels.keys.nbytes + self.pixels.masses.nbytes + self.labels.nbytes

    def _means(self, order: int) -> Floats:
        """Return the mean over each region's share of each larger pixel."""
        larger = self.pixels.keys >> shift_of(order)
        starts = run_starts(names := larger << 16 | self.labels)
        groups, lengths = (
            np.unique(names[starts], return_inverse=True)[1],
            np.diff(starts, append=len(names)),
        )
        sums = np.zeros((groups.max() + 1, self.pixels.masses.shape[1]))
        np.add.at(sums, groups, np.add.reduceat(self.pixels.masses, starts))
        return (sums / np.bincount(groups, lengths)[:, None])[groups].repeat(lengths, axis=0)

    def lattice(self, memory_limit: float, smoothed: int | None = None) -> Lattice:
        """Lay out the map, or that ``smoothed`` to an order as `deblurred_maps` does.

        Smoothing lowers the noise of sampling, and moves no weight from one region to another.
        """
        curve, order, keys, masses = self.pixels
        if smoothed is not None:
            masses = (4 * self._means(smoothed) - self._means(smoothed - 1)) / 3
        nside, pixels = curve.ring_pixels(keys, order)
        maps = SparseMap(nside, pixels, masses / pixel_area(nside))
        return make_lattice(maps, memory_limit, self.labels)
