"""One part of a window as a map whose pixels each belong to one jackknife region."""

from collections.abc import Callable
from math import ceil, sqrt

import numpy as np

from ...._util.arrays import Array, Floats, slices
from ....windows import Footprint
from ....windows.sky import healpix
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import SparseMap, pixel_area
from ....windows.survey.fit.fit import Fit
from ....windows.survey.parts import Component, FittedPart
from ..blocks import redshift_cells
from ..maps.lattice import make_lattice
from ..maps.mode_maps import mode_sums

_PIXELS_PER_REGION, _FEWEST_PIXELS, _MOST_PIXELS = 1 << 10, 1 << 17, 1 << 22
_RANDOMS_PER_PIXEL, _MOST_PIXELS_OF_A_FIT = 4, 1 << 19
_NEGLIGIBLE_VARIANCE = 1e-5


def _map_of_fit(fit: Fit, *, angular: bool) -> SparseMap:
    """Return A_0, and beside it A_k / A_0 of each mode that varies over the sky.

    The ratios are those of larger patches, or their noise would need many more samples.
    """
    occupancy = fit.occupancy
    affordable = np.flatnonzero(occupancy.pixels <= _MOST_PIXELS_OF_A_FIT).max()
    order = min(occupancy.finest_order(_RANDOMS_PER_PIXEL), int(affordable))
    varying = 0
    if not angular and fit.variances is not None:
        varying = int((fit.variances > _NEGLIGIBLE_VARIANCE).sum())
    order = max(order, fit.patches[0]) if varying else order
    pixels, starts = occupancy.runs(order)
    values = mode_sums(fit, starts, np.ones((len(fit.modes), 1)))
    if varying:
        coarser, patches, amplitudes = fit.patches
        own = amplitudes[np.searchsorted(patches, pixels >> 2 * (order - coarser))]
        values = np.hstack([values, own[:, 1 : 1 + varying] / own[:, :1]])
    pixels = healpix.nest_to_ring(1 << order, pixels)
    rows = np.argsort(pixels)
    return SparseMap(1 << order, pixels[rows], values[rows])


class RegionMap:
    """The map is subdivided until a region has very many pixels."""

    def __init__(
        self,
        part: Component,
        region_of: Callable[[Floats], Array],
        region_count: int,
        memory_limit: float,
        *,
        angular: bool,
    ) -> None:
        if isinstance(part, FittedPart):
            coarse, frame = _map_of_fit(part.fit, angular=angular), "icrs"
        else:
            footprint, frame = part.footprint, part.footprint.frame
            coarse = SparseMap(footprint.nside, footprint.pixels, footprint.values[:, None])
        self.pixel_side = np.sqrt(pixel_area(coarse.nside))
        self.area = len(coarse.pixels) * pixel_area(coarse.nside)
        wanted = np.clip(_PIXELS_PER_REGION * region_count, _FEWEST_PIXELS, _MOST_PIXELS)
        parts = min(ceil(sqrt(wanted / len(coarse.pixels))), healpix.MAX_NSIDE // coarse.nside)
        finer = healpix.subdivided(coarse, parts)
        self.sky = sky = SkyDensity(
            Footprint(finer._replace(values=finer.values[:, 0]), frame=frame),
            part.fit.rotation if isinstance(part, FittedPart) else None,
        )
        self.ratios = np.insert(finer.values[:, 1:], 0, 1, axis=1)  # by (pixel, mode)
        cells = redshift_cells(part, angular=angular)
        self.cells = cells._replace(modes=cells.modes[:, : self.ratios.shape[1]])
        self.labels = np.concatenate(
            [region_of(sky.centres(rows)) for rows in slices(len(sky.pixels), 1 << 20)]
        )
        self.weights = np.bincount(self.labels, sky.values, region_count) * pixel_area(sky.nside)
        maps = finer._replace(values=sky.values[:, None] * self.ratios)
        self.lattice = make_lattice(maps, memory_limit, self.labels)
