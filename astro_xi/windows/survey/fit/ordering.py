"""Points in NESTED order, in which every HEALPix pixel of every size is one run of them."""

from collections.abc import Callable

import numpy as np

from ...._util.arrays import Array, Floats, slices
from ....backends import Execution
from ...sky.healpix import FINEST_ORDER, MAX_ORDER, pixel_area, shift_of

_KEY_BITS = 2 * FINEST_ORDER + 4
_ROWS = 1 << 16


def fill_in_parallel(out: Array, compute: Callable[[slice], Array], execution: Execution) -> Array:
    """Fill an array a few rows at a time, on this rank's threads."""

    def fill(rows: slice) -> None:
        out[rows] = compute(rows)

    list(execution.local().map(fill, slices(len(out), _ROWS)))
    return out


def pixels_of(keys: Array, order: int) -> Array:
    return keys >> shift_of(order)


def sorting_order(keys: Array) -> Array:
    """Sorting the row numbers within the keys' low bits is several times faster than argsort."""
    row_bits = len(keys).bit_length()
    packed, dropped = np.empty_like(keys), max(_KEY_BITS + row_bits - 63, 0)
    for rows in slices(len(keys), _ROWS):
        packed[rows] = keys[rows] >> dropped << row_bits | np.arange(rows.start, rows.stop)
    packed.sort()
    packed &= (1 << row_bits) - 1
    return packed


def _without_rounding_up(values: Array) -> Floats:
    """Return floats with the same highest bit, by clearing the one below it."""
    return (values & ~(values >> 1)).astype(float)


class Occupancy:
    """The pixels of each order that hold a point. ``keys`` are in order."""

    def __init__(self, keys: Array) -> None:
        # The coarsest order at which each point leaves the pixel of the one before it.
        self._keys, self._parting = keys, np.zeros(len(keys), np.uint8)
        counts = np.zeros(FINEST_ORDER + 2, np.int64)
        for rows in slices(len(keys) - 1, _ROWS):
            bits = np.frexp(_without_rounding_up(keys[1:][rows] ^ keys[rows]))[1]
            self._parting[1:][rows] = orders = np.maximum(FINEST_ORDER + 1 - (bits + 1) // 2, 0)
            counts += np.bincount(orders, minlength=len(counts))
        occupied = 1 + np.cumsum(counts)
        self.pixels, self.positions = occupied[: MAX_ORDER + 1], int(occupied[FINEST_ORDER])

    def runs(self, order: int) -> tuple[Array, Array]:
        """Return the occupied pixels, and where the points of each start. The end is added."""
        starts = np.flatnonzero(self._parting <= order)
        return pixels_of(self._keys[starts], order), np.append(starts, len(self._keys))

    def finest_order(self, per_pixel: float) -> int:
        """Return the finest order whose occupied pixels hold this many positions on average."""
        return int(np.flatnonzero(self.pixels * per_pixel <= self.positions).max(initial=0))

    @property
    def area(self) -> float:
        """The solid angle that the points cover, roughly."""
        order = self.finest_order(6)
        return float(self.pixels[order] * pixel_area(1 << order))
