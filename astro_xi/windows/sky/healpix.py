"""The windows' use of healpy, which is imported on demand because it is slow to import.

Pixels are numbered in RING order, which exists at every nside.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import healpy
from ...errors import InputError
from ...io.maps.pixels import FINEST_ORDER as FINEST_ORDER
from ...io.maps.pixels import MAX_NSIDE as MAX_NSIDE
from ...io.maps.pixels import UNSEEN_BELOW, check_pixels, map_array, nside_of
from ...io.maps.pixels import checked_nside as checked_nside
from ...io.maps.pixels import frame_name as frame_name
from ...io.maps.pixels import rotated as rotated
from ...io.maps.pixels import rotation_into as rotation_into

MAX_ORDER = MAX_NSIDE.bit_length() - 1


class SparseMap(NamedTuple):
    nside: int
    pixels: Array
    values: Floats


def above_zero(values: Floats) -> Array:
    """Return which values of a map are above 0, or raise if any other is neither 0 nor UNSEEN."""
    if bad := np.count_nonzero(~(np.isfinite(values) & ((values >= 0) | (values < UNSEEN_BELOW)))):
        raise InputError(
            f"the map is negative or not finite in {bad} pixel(s); set them to 0 or UNSEEN"
        )
    return values > 0


def sparse_map(
    values: Any,
    *,
    nest: bool,
    pixels: Array | None = None,
    nside: int | None = None,
    most: int = MAX_NSIDE,
) -> SparseMap:
    """Return the pixels above zero, in RING order. UNSEEN and masked pixels are zero."""
    values = np.ma.filled(map_array(values), 0)
    nside = checked_nside(nside_of(values) if pixels is None else nside, nest=nest, most=most)
    seen, is_listed = np.flatnonzero(values), pixels is not None
    pixels, values = (
        seen if pixels is None else pixels[seen].astype(np.int64),
        values[seen].astype(float),
    )
    kept = above_zero(values)
    pixels, values = pixels[kept], values[kept]
    if not len(pixels):
        raise InputError("the map is empty: 100% of its pixels are 0 or UNSEEN")
    if is_listed:  # those of a whole map exist, and come once
        check_pixels(pixels, nside)
    pixels = nest_to_ring(nside, pixels) if nest else pixels
    order = np.argsort(pixels, kind="stable")
    return SparseMap(nside, pixels[order], values[order])


def pixel_area(nside: int) -> float:
    return np.pi / (3 * nside**2)


def nest_to_ring(nside: int, pixels: Array) -> Array:
    return healpy.nest2ring(nside, pixels)


def ring_to_nest(nside: int, pixels: Array) -> Array:
    return healpy.ring2nest(nside, pixels)


def pixel_of(nside: int, vectors: Floats, *, nest: bool = False) -> Array:
    return healpy.vec2pix(nside, *vectors.T, nest=nest)


def keys_of(vectors: Floats) -> Array:
    """Return NESTED pixel numbers so fine that only repeated positions share one."""
    return pixel_of(1 << FINEST_ORDER, vectors, nest=True)


def shift_of(order: int) -> int:
    """Return the bits by which a NESTED pixel's number is shorter than one of the finest order."""
    return 2 * (FINEST_ORDER - order)


def children(pixels: Array, depth: int = 1) -> Array:
    """Return the NESTED pixels that these are cut into, ``depth`` orders further down."""
    if not len(pixels):  # the offsets alone may take gigabytes
        return pixels
    return ((pixels[:, None] << 2 * depth) + np.arange(4**depth)).ravel()


def neighbourhoods(order: int, pixels: Array) -> Array:
    """Return each NESTED pixel and those that touch it, with shape (9, N)."""
    around = healpy.get_all_neighbours(1 << order, pixels, nest=True)
    return np.vstack([pixels, np.where(around < 0, pixels, around)])


def pixel_radius(order: int) -> float:
    """Return an angle from a pixel's centre that no part of any pixel reaches."""
    return 1.001 * float(healpy.max_pixrad(1 << order))


def pixel_centres(nside: int, pixels: Array, *, nest: bool = False) -> Floats:
    return np.stack(healpy.pix2vec(nside, pixels, nest=nest), axis=1)


def along_nested_curve(fractions: Floats) -> tuple[Floats, Floats]:
    """Map numbers in [0, 1] to a unit square, so that every short interval is compact."""
    cells = np.minimum(fractions * MAX_NSIDE**2, MAX_NSIDE**2 - 1).astype(np.int64)
    x, y, _ = healpy.pix2xyf(MAX_NSIDE, cells, nest=True)
    return (x + 0.5) / MAX_NSIDE, (y + 0.5) / MAX_NSIDE


def curve_numbers(nside: int, pixels: Array) -> Array:
    """Return the NESTED numbers of RING pixels, as if nside were the next power of two."""
    return healpy.xyf2pix(1 << (nside - 1).bit_length(), *healpy.pix2xyf(nside, pixels), nest=True)


def of_curve_numbers(nside: int, numbers: Array) -> Array:
    """Undo `curve_numbers`."""
    return healpy.xyf2pix(nside, *healpy.pix2xyf(1 << (nside - 1).bit_length(), numbers, nest=True))


def within_pixels(nside: int, pixels: Array, across: Floats, along: Floats) -> Floats:
    """Map the unit square evenly onto each pixel, through its tiny sub-pixels."""
    parts = 1 << (FINEST_ORDER - 1 - nside.bit_length())
    x, y, face = healpy.pix2xyf(nside, pixels)
    x, y = (
        k * parts + np.minimum(u * parts, parts - 1).astype(np.int64)
        for k, u in ((x, across), (y, along))
    )
    return pixel_centres(nside * parts, healpy.xyf2pix(nside * parts, x, y, face))


def invert_steps(cumulative: Floats, uniform: Floats) -> tuple[Array, Floats]:
    """Return the step of a distribution that each number picks, and how far across it."""
    uniform = np.minimum(uniform, np.nextafter(1, 0))
    step = np.searchsorted(cumulative, uniform, side="right") - 1
    return step, (uniform - cumulative[step]) / (cumulative[step + 1] - cumulative[step])


class MapSampler:
    def __init__(self, sparse: SparseMap) -> None:
        self._nside, self._pixels = sparse.nside, sparse.pixels
        self._order = np.argsort(curve_numbers(sparse.nside, sparse.pixels))
        cumulative = np.concatenate([[0], np.cumsum(sparse.values[self._order])])
        self._cumulative = cumulative / cumulative[-1]

    def __call__(self, first: Floats, second: Floats | None) -> tuple[Floats, Array]:
        """Map two uniform numbers to a direction in the map's frame, and its row of the map.

        One number alone follows a curve that fills the map.
        """
        rung, across = invert_steps(self._cumulative, first)
        if second is None:
            across, second = along_nested_curve(across)
        rows = self._order[rung]
        return within_pixels(self._nside, self._pixels[rows], across, second), rows
