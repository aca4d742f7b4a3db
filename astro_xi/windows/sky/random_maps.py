"""The map of a catalogue of randoms."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, frozen, run_starts, slices
from ...catalog import Catalog
from ...errors import InputError
from . import healpix
from .healpix import MAX_ORDER, SparseMap

_FEWEST_PER_PIXEL = 2.0  # distinct positions per occupied pixel, for the map itself
_ENOUGH_PER_PIXEL = 24.0  # for an empty pixel to mean that the survey did not go there


class RandomMap(NamedTuple):
    sums: SparseMap
    self_pairs: Floats  # what each pixel owes to a position's pairing with itself
    outline: "RandomMap | None" = None  # coarser, and full enough to tell inside from outside


def _finest_order(positions: Array, per_pixel: float) -> int:
    """Return the finest HEALPix order whose occupied pixels hold this many positions on average."""
    for order in range(MAX_ORDER, 0, -1):
        occupied = np.count_nonzero(np.diff(positions >> healpix.shift_of(order))) + 1
        if len(positions) >= per_pixel * occupied:
            return order
    return 0


def finest_pixels(catalog: Catalog) -> Array:
    parts = slices(len(catalog), 1 << 20)
    return np.concatenate([healpix.keys_of(catalog[x].directions()) for x in parts])


def map_of_randoms(fine: Array, weights: Floats | None, nside: int | None) -> RandomMap:
    """Return the map of the randoms in these `finest_pixels`."""
    weights = np.ones(len(fine)) if weights is None else weights
    if (weights < 0).any() or not weights.any():
        raise InputError("the weights of randoms must be positive or 0, and not all 0")
    by_position = np.argsort(fine)
    by_position = by_position[weights[by_position] > 0]
    starts = run_starts(fine[by_position])
    positions, summed = fine[by_position[starts]], np.add.reduceat(weights[by_position], starts)

    def binned(order: int) -> RandomMap:
        pixels = positions >> healpix.shift_of(order)
        first = run_starts(pixels)
        ring = healpix.nest_to_ring(1 << order, pixels[first])
        by_ring = np.argsort(ring)
        sums, squares = (np.add.reduceat(summed**power, first)[by_ring] for power in (1, 2))
        return RandomMap(SparseMap(1 << order, ring[by_ring], sums), frozen(squares / sums))

    if nside is None:
        order = _finest_order(positions, _FEWEST_PER_PIXEL)
    else:
        order = healpix.checked_nside(nside, nest=True).bit_length() - 1
    outline = binned(min(order, _finest_order(positions, _ENOUGH_PER_PIXEL)))
    return binned(order)._replace(outline=outline)
