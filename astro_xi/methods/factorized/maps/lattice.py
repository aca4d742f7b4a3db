"""A HEALPix map laid out so that the pixel of a direction is quick to find.

In the HEALPix projection (Gorski et al. 2005) pixels are the cells of a square lattice turned by 45
degrees, and finding one is plain arithmetic that the compiler vectorises. The lattice is stored in
tiles, so that memory follows the area covered.
"""

from math import copysign, pi, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ...._util.arrays import Array, Floats, kernel_input, slices
from ...._util.jit import compiled, inlined
from ....windows.sky import healpix
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import SparseMap
from ..limits import check_memory

_TILE_BITS = 5
_TILE = 1 << _TILE_BITS


def _arctan_series(degree: int) -> Floats:
    """Return the coefficients of atan(t) / t in t^2 on [0, 1], in quarter turns."""
    fit = Chebyshev.interpolate(lambda x: np.arctan(x**0.5) / x**0.5 * 2 / pi, degree, [0, 1])
    return fit.convert(kind=Polynomial).coef.astype(float)


_ARCTAN = tuple(_arctan_series(10)[::-1])  # good to 1e-9
_SHORT_ARCTAN = tuple(_arctan_series(7).astype(np.float32))  # good to 1e-7


_X, _Y = np.arange(64) % 8, 7 - np.arange(64) // 8  # HEALPix's axes, of each part of a pixel
NESTED_PARTS = np.sum(
    [(_X >> k & 1) << 2 * k | (_Y >> k & 1) << 2 * k + 1 for k in range(3)], axis=0
)


class Lattice(NamedTuple):
    nside: int
    tiles_per_row: int
    tile_starts: Array  # into `values`; the empty tiles share the first
    values: Array
    labels: Array  # 1 + that of each pixel, or 0 outside the map, like `values`; or empty


@inlined
def _tangent(x: float, y: float) -> float:
    """Return the tangent of the angle to the nearest axis."""
    return min(abs(x), abs(y)) / max(abs(x), abs(y), type(x)(1e-30))


@inlined
def _project(x: float, y: float, z: float, turn: float) -> tuple[float, float]:
    """Return a unit vector's place along the lattice's two axes, for nside 1.

    ``turn`` is its longitude from the nearest axis, in quarter turns.
    """
    real = type(x)
    half, one, two, four = real(0.5), real(1), real(2), real(4)
    turn = turn if abs(x) >= abs(y) else one - turn
    turn = two - turn if x < real(0) else turn
    turn = four - turn if y < real(0) else turn

    polar = abs(z) > real(2 / 3)
    squeeze = sqrt(real(3) * (x * x + y * y) / (one + abs(z))) if polar else one
    meridian = min(np.floor(turn), real(3)) + half
    across = half + meridian + (turn - meridian) * max(squeeze, real(1e-8))
    up = copysign(one - squeeze * half, z) if polar else real(0.75) * z
    return across - up, across + up


@inlined
def cell_of(x: float, y: float, z: float, nside: int, tiles_per_row: int) -> int:
    """Return the tile of a unit vector's pixel, and in the low bits its place in the tile."""
    tangent, series = _tangent(x, y), 0.0
    for coefficient in _ARCTAN:
        series = series * (tangent * tangent) + coefficient
    first, second = _project(x, y, z, tangent * series)
    last = 5 * nside - 1  # a longitude just under 360 may round up to the lattice's border
    p, q = np.int32(min(nside * first, last)), np.int32(min(nside * second, last))
    lap = 4 * nside if p + q + 1 >= 9 * nside else 0  # the lattice closes on itself at longitude 0
    p, q = p - lap, q - lap
    tile = (p >> _TILE_BITS) * tiles_per_row + (q >> _TILE_BITS)
    place = (p & (_TILE - 1)) << _TILE_BITS | q & (_TILE - 1)
    return tile << 2 * _TILE_BITS | place  # type: ignore[return-value]


@inlined
def tile_and_place(x: Any, y: Any, z: Any, nside: int, tiles_per_row: int) -> tuple[Any, ...]:
    """As `cell_of`, to 0.1 arcsec; and then which of the 8 by 8 parts of the pixel it is in.

    It is all in float32, which vectorises several times better.
    """
    real, c = np.float32, _SHORT_ARCTAN
    tangent = _tangent(x, y)
    t2 = tangent * tangent
    t4 = t2 * t2
    low = c[0] + c[1] * t2 + (c[2] + c[3] * t2) * t4
    high = c[4] + c[5] * t2 + (c[6] + c[7] * t2) * t4
    first, second = _project(x, y, z, tangent * (low + high * (t4 * t4)))
    last = real(5 * nside - 1)
    across, along, eight, seven = real(nside) * first, real(nside) * second, real(8), real(7)
    p, q = min(np.trunc(across), last), min(np.trunc(along), last)
    part = min(np.trunc(eight * (across - p)), seven) * eight + min(
        np.trunc(eight * (along - q)), seven
    )
    lap = real(4 * nside) if p + q >= real(9 * nside - 1) else real(0)
    p, q, side = p - lap, q - lap, real(_TILE)
    row, column = np.floor(p / side), np.floor(q / side)
    place = (p - row * side) * side + (q - column * side)
    return np.int32(row * real(tiles_per_row) + column), np.int32(place), np.int32(part)


@compiled
def _cells(vectors: Floats, nside: int, tiles_per_row: int, cells: Array) -> None:
    for i in range(len(cells)):
        cells[i] = cell_of(vectors[i, 0], vectors[i, 1], vectors[i, 2], nside, tiles_per_row)


def make_lattice(
    sky: SkyDensity | SparseMap, memory_limit: float, labels: Array | None = None
) -> Lattice:
    """Lay out a map, which may have several values in each pixel along a second axis."""
    tiles_per_row = 5 * sky.nside // _TILE + 1
    cells = np.empty(len(sky.pixels), np.int64)
    for part in slices(len(cells), 1 << 16):
        centres = kernel_input(healpix.pixel_centres(sky.nside, sky.pixels[part]))
        _cells(centres, sky.nside, tiles_per_row, cells[part])
    used, pieces = np.zeros(tiles_per_row**2, bool), slices(len(cells), 1 << 16)
    for part in pieces:
        used[cells[part] // _TILE**2] = True
    size = (int(used.sum()) + 1) * _TILE**2
    per_pixel = sky.values[0].size
    check_memory("the map", 4 * size * per_pixel + 8 * len(used), memory_limit, "use a lower nside")
    starts = np.cumsum(used) * used * _TILE**2
    values = np.zeros((size, *sky.values.shape[1:]), np.float32)
    laid_out = np.zeros(
        0 if labels is None else size, np.uint16 if labels is None else labels.dtype
    )
    for part in pieces:
        places = starts[cells[part] // _TILE**2] + cells[part] % _TILE**2
        values[places] = sky.values[part]
        if labels is not None:
            laid_out[places] = labels[part] + 1
    return Lattice(sky.nside, tiles_per_row, starts, values, laid_out)


def bytes_of(lattice: Lattice) -> int:
    return lattice.tile_starts.nbytes + lattice.values.nbytes + lattice.labels.nbytes


@inlined
def lattice_index(lattice: Lattice, cell: int) -> int:
    start = lattice.tile_starts[np.uint64(cell) >> np.uint64(2 * _TILE_BITS)]
    return np.uint64(start) + np.uint64(cell) % np.uint64(_TILE**2)  # type: ignore[return-value]
