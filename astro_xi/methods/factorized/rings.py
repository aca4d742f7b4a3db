"""The mean of a map on rings about many points: the angular half of f and g.

Rings are sampled directly, so the map is exact at every angle, far below its pixels too. In the
HEALPix projection (Gorski et al. 2005) pixels are the cells of a square lattice turned by 45
degrees, and finding one is plain arithmetic that the compiler vectorises. The lattice is stored in
tiles, so that memory follows the area covered.
"""

from math import copysign, cos, pi, sin, sqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ...arrays import Array, Floats, kernel_input, slices
from ...backends import Execution
from ...jit import compiled, inlined
from ...windows import healpix
from ...windows.footprint import SkyDensity
from .memory import check_memory

_TILE_BITS = 5
_TILE = 1 << _TILE_BITS
_MOST_AZIMUTHS = 32
_TASKS = 64
_GOLDEN = (sqrt(5) - 1) / 2
# atan(t) / t in t^2 on [0, 1], in quarter turns, good to 1e-9.
_ARCTAN = tuple(
    Chebyshev.interpolate(lambda x: np.arctan(x**0.5) / x**0.5 * 2 / pi, 10, [0, 1])
    .convert(kind=Polynomial)
    .coef[::-1]
)


class Lattice(NamedTuple):
    nside: int
    tiles_per_row: int
    tile_starts: Array  # into `values`; the empty tiles share the first
    values: Array


@inlined
def _cell(x: float, y: float, z: float, nside: int, tiles_per_row: int) -> int:
    """Return the tile of a unit vector's pixel, and in the low bits its place in the tile."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-300)
    series = 0.0
    for coefficient in _ARCTAN:
        series = series * (ratio * ratio) + coefficient
    turn = ratio * series if abs(x) >= abs(y) else 1 - ratio * series
    turn = 2 - turn if x < 0 else turn
    turn = min(4 - turn, 4 - 1e-12) if y < 0 else turn

    polar = abs(z) > 2 / 3
    squeeze = sqrt(3 * max(1 - abs(z), 1e-16)) if polar else 1.0
    meridian = np.floor(turn) + 0.5
    across = meridian + (turn - meridian) * squeeze
    up = copysign(1 - squeeze / 2, z) if polar else 0.75 * z
    p, q = int(np.int32(nside * (0.5 + across - up))), int(np.int32(nside * (0.5 + across + up)))
    lap = 4 * nside if p + q + 1 >= 9 * nside else 0  # the lattice closes on itself at longitude 0
    p, q = p - lap, q - lap
    tile = (p >> _TILE_BITS) * tiles_per_row + (q >> _TILE_BITS)
    return ((tile << _TILE_BITS | p & (_TILE - 1)) << _TILE_BITS) | q & (_TILE - 1)


@compiled
def _cells(vectors: Floats, nside: int, tiles_per_row: int, cells: Array) -> None:
    for i in range(len(cells)):
        cells[i] = _cell(vectors[i, 0], vectors[i, 1], vectors[i, 2], nside, tiles_per_row)


def make_lattice(sky: SkyDensity, memory_limit: float) -> Lattice:
    tiles_per_row = 5 * sky.nside // _TILE + 1
    cells = np.empty(len(sky.pixels), np.int64)
    for part in slices(len(cells), 1 << 20):
        centres = kernel_input(healpix.pixel_centres(sky.nside, sky.pixels[part]))
        _cells(centres, sky.nside, tiles_per_row, cells[part])
    tiles, places = np.divmod(cells, _TILE**2)
    used = np.zeros(tiles_per_row**2, bool)
    used[tiles] = True
    size = (int(used.sum()) + 1) * _TILE**2
    check_memory("the map", 4 * size + 8 * len(used), memory_limit, "use a lower nside")
    starts = np.cumsum(used) * used * _TILE**2
    values = np.zeros(size, np.float32)
    values[starts[tiles] + places] = sky.values
    return Lattice(sky.nside, tiles_per_row, starts, values)


class Centres(NamedTuple):
    """The points about which rings are drawn, in the map's frame."""

    vectors: Floats
    weights: Floats
    rows: Array  # of the table, to add to
    own_share: Floats  # taken off the map inside the point's own pixel


@compiled
def _sum_rings(
    centres: Centres,
    phases: Floats,
    lattice: Lattice,
    rings: Floats,
    cells: Array,
    table: Floats,
    stop: Array,
) -> None:
    """Add each weighted ring sum to its row, and the sum with alternating signs to the last row."""
    nodes, nside, tiles_per_row = table.shape[1], lattice.nside, lattice.tiles_per_row
    azimuths = len(cells) // nodes
    for i in range(len(phases)):
        if stop[0]:
            return
        x, y, z = centres.vectors[i, 0], centres.vectors[i, 1], centres.vectors[i, 2]
        sign = copysign(1.0, z)
        fold, c, s = -1 / (sign + z), cos(phases[i]), sin(phases[i])
        east, north = (
            (1 + sign * x * x * fold, sign * x * y * fold, -sign * x),
            (x * y * fold, sign + y * y * fold, -y),
        )
        ux, uy, uz = (
            c * east[0] + s * north[0],
            c * east[1] + s * north[1],
            c * east[2] + s * north[2],
        )
        vx, vy, vz = y * uz - z * uy, z * ux - x * uz, x * uy - y * ux
        for k in range(len(cells)):
            a, b, d = rings[0, k], rings[1, k], rings[2, k]
            cells[k] = _cell(
                a * x + b * ux + d * vx,
                a * y + b * uy + d * vy,
                a * z + b * uz + d * vz,
                nside,
                tiles_per_row,
            )
        own, own_share = _cell(x, y, z, nside, tiles_per_row), centres.own_share[i]
        for node in range(nodes):
            even = odd = 0.0
            for k in range(node * azimuths, (node + 1) * azimuths):
                cell = np.uint64(cells[np.uint64(k)])
                start = lattice.tile_starts[cell >> np.uint64(2 * _TILE_BITS)]
                value = np.float64(lattice.values[np.uint64(start) + cell % np.uint64(_TILE**2)])
                if own_share > 0 and cell == own:
                    value -= own_share
                even, odd = odd, even + value
            table[centres.rows[i], node] += centres.weights[i] * (even + odd)
            table[-1, node] += centres.weights[i] * (even - odd)


def ring_means(
    centres: Centres,
    rows: int,
    lattice: Lattice,
    chords: Floats,
    samples: int,
    execution: Execution,
) -> tuple[Floats, Floats]:
    """Return the weighted sum of ring means by (row, chord), and each chord's standard error.

    About ``samples`` points are taken per chord. Neighbouring centres should be neighbours on the
    sky: their rings start at different phases, and so fill each other's gaps.
    """
    size = len(centres.vectors)
    per_centre = min(-(-samples // size), 1 << 13)
    azimuths = min(per_centre + per_centre % 2, _MOST_AZIMUTHS)
    repeats = -(-per_centre // azimuths)
    angle = 2 * pi * (np.arange(azimuths) + _GOLDEN * np.arange(len(chords))[:, None]) / azimuths
    sine = (chords * np.sqrt(1 - chords**2 / 4))[:, None]
    rings = np.stack(
        np.broadcast_arrays(
            1 - chords[:, None] ** 2 / 2, sine * np.cos(angle), sine * np.sin(angle)
        )
    )
    rings = rings.reshape(3, -1)

    def run(part: slice) -> Floats:
        numbers = np.arange(part.start, part.stop)
        chosen = Centres(*(values[numbers // repeats] for values in centres))
        phases = numbers * _GOLDEN % 1 * (4 * pi / azimuths)
        table = np.zeros((rows + 1, len(chords)))
        _sum_rings(
            chosen,
            phases,
            lattice,
            rings,
            np.empty(rings.shape[1], np.int64),
            table,
            execution.stop,
        )
        table /= azimuths * repeats
        table[-1] **= 2  # half the azimuths against the other half: a cautious measure of noise
        return table

    tasks = slices(size * repeats, -(-size * repeats // _TASKS))
    total = execution.sum(run, tasks, np.zeros((rows + 1, len(chords))))
    return total[:-1], np.sqrt(total[-1])
