"""HEALPix's NESTED curve, for a map of any nside in any frame.

Every pixel of every size is one run of keys along it.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats
from ....windows.sky import healpix
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import FINEST_ORDER, MAX_ORDER, rotated, shift_of


class Curve(NamedTuple):
    rotation: Floats  # from ICRS
    nside: int = 1 << FINEST_ORDER  # that of the keys

    def keys(self, directions: Floats) -> Array:
        pixels = rotated(directions, self.rotation)
        if self.nside == 1 << FINEST_ORDER:
            return healpix.keys_of(pixels)
        return healpix.curve_numbers(self.nside, healpix.pixel_of(self.nside, pixels))

    def ring_pixels(self, keys: Array, order: int) -> tuple[int, Array]:
        """Return the nside of an order, and the RING pixels that hold some keys."""
        nside = self.nside >> FINEST_ORDER - order
        return nside, healpix.of_curve_numbers(nside, keys >> shift_of(order))

    def directions(self, keys: Array, order: int = FINEST_ORDER) -> Floats:
        """Return the ICRS centres of the pixels of an order that hold some keys."""
        return rotated(healpix.pixel_centres(*self.ring_pixels(keys, order)), self.rotation.T)


class Pixels(NamedTuple):
    """A map in the order of its curve."""

    curve: Curve
    order: int
    keys: Array  # the first of each pixel
    masses: Floats  # by (pixel, mode)

    @classmethod
    def of(cls, sky: SkyDensity) -> "Pixels":
        order = (sky.nside - 1).bit_length()
        keys = healpix.curve_numbers(sky.nside, sky.pixels) << shift_of(order)
        rows, curve = np.argsort(keys), Curve(sky.rotation, sky.nside << FINEST_ORDER - order)
        return cls(curve, order, keys[rows], sky.values[rows, None] / sky.values.sum())

    def order_for(self, count: float) -> int:
        """Return the first order at which there are so many pixels."""
        more = int(np.ceil(np.log2(max(count / len(self.keys), 1)) / 2))
        return max(min(self.order + more, MAX_ORDER), self.order)

    def at_order(self, order: int) -> "Pixels":
        """Return the same map in smaller pixels."""
        depth = order - self.order
        keys = healpix.children(self.keys >> shift_of(self.order), depth) << shift_of(order)
        return Pixels(self.curve, order, keys, self.masses.repeat(4**depth, axis=0) / 4**depth)
