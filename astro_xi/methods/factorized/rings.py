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

from ..._util.arrays import Array, Floats, kernel_input, slices
from ..._util.jit import compiled, inlined
from ...backends import Execution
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
    labels: Array  # jackknife regions, laid out like `values`; or empty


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


def make_lattice(sky: SkyDensity, memory_limit: float, labels: Array | None = None) -> Lattice:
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
    laid_out = np.zeros(0 if labels is None else size, np.uint16)
    if labels is not None:
        laid_out[starts[tiles] + places] = labels
    return Lattice(sky.nside, tiles_per_row, starts, values, laid_out)


@inlined
def lattice_index(lattice: Lattice, cell: int) -> int:
    start = lattice.tile_starts[np.uint64(cell) >> np.uint64(2 * _TILE_BITS)]
    return np.uint64(start) + np.uint64(cell) % np.uint64(_TILE**2)  # type: ignore[return-value]


class RingPattern:
    """About ``points`` points per chord, spread over the rings about so many ``centres``.

    Neighbouring centres should be neighbours on the sky: their rings start at different phases,
    and so fill each other's gaps.
    """

    def __init__(self, centres: int, chords: Floats, points: int) -> None:
        wanted = min(-(-points // centres), 1 << 13)
        self._azimuths = azimuths = min(wanted + wanted % 2, _MOST_AZIMUTHS)
        self._repeats = -(-wanted // azimuths)
        self.per_centre = azimuths * self._repeats
        self.tasks = slices(centres * self._repeats, -(-centres * self._repeats // _TASKS))
        steps = np.arange(azimuths) + _GOLDEN * np.arange(len(chords))[:, None]
        angle, chords = 2 * pi * steps / azimuths, chords[:, None]
        sine = chords * np.sqrt(1 - chords**2 / 4)
        parts = np.broadcast_arrays(1 - chords**2 / 2, sine * np.cos(angle), sine * np.sin(angle))
        self.rings = np.stack(parts).reshape(3, -1)

    def turns(self, task: slice) -> tuple[Array, Floats]:
        """Return the centre and the phase of each set of rings in a task."""
        numbers = np.arange(task.start, task.stop)
        return numbers // self._repeats, numbers * _GOLDEN % 1 * (4 * pi / self._azimuths)


@inlined
def ring_cells(centre: Floats, phase: float, lattice: Lattice, rings: Floats, cells: Array) -> None:
    """Fill ``cells`` with those of the points on the rings about a centre."""
    x, y, z = centre[0], centre[1], centre[2]
    sign = copysign(1.0, z)
    fold, c, s = -1 / (sign + z), cos(phase), sin(phase)
    ux = c * (1 + sign * x * x * fold) + s * x * y * fold
    uy = c * sign * x * y * fold + s * (sign + y * y * fold)
    uz = -c * sign * x - s * y
    vx, vy, vz = y * uz - z * uy, z * ux - x * uz, x * uy - y * ux
    for k in range(len(cells)):
        a, b, d = rings[0, k], rings[1, k], rings[2, k]
        px, py, pz = a * x + b * ux + d * vx, a * y + b * uy + d * vy, a * z + b * uz + d * vz
        cells[k] = _cell(px, py, pz, lattice.nside, lattice.tiles_per_row)


class Centres(NamedTuple):
    """The points about which rings are drawn, in the map's frame."""

    vectors: Floats
    weights: Floats
    rows: Array  # of the table, to add to
    own_density: Floats  # taken off the map inside the point's own pixel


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
    nodes = table.shape[1]
    azimuths = len(cells) // nodes
    for i in range(len(phases)):
        if stop[0]:
            return
        centre, own_density = centres.vectors[i], centres.own_density[i]
        ring_cells(centre, phases[i], lattice, rings, cells)
        own = _cell(centre[0], centre[1], centre[2], lattice.nside, lattice.tiles_per_row)
        for node in range(nodes):
            even = odd = 0.0
            for k in range(node * azimuths, (node + 1) * azimuths):
                cell = cells[np.uint64(k)]
                value = np.float64(lattice.values[lattice_index(lattice, cell)])
                if own_density > 0 and cell == own:
                    value -= own_density
                even, odd = odd, even + value
            table[centres.rows[i], node] += centres.weights[i] * (even + odd)
            table[-1, node] += centres.weights[i] * (even - odd)


def ring_means(
    centres: Centres,
    rows: int,
    lattice: Lattice,
    chords: Floats,
    points: int,
    execution: Execution,
) -> tuple[Floats, Floats]:
    """Return the weighted sum of ring means by (row, chord), and each chord's standard error."""
    pattern, shape = RingPattern(len(centres.vectors), chords, points), (rows + 1, len(chords))

    def run(task: slice) -> Floats:
        chosen, phases = pattern.turns(task)
        table, cells = np.zeros(shape), np.empty(pattern.rings.shape[1], np.int64)
        part = Centres(*(values[chosen] for values in centres))
        _sum_rings(part, phases, lattice, pattern.rings, cells, table, execution.stop)
        table /= pattern.per_centre
        table[-1] **= 2  # half the azimuths against the other half: a cautious measure of noise
        return table

    total = execution.sum(run, pattern.tasks, np.zeros(shape))
    return total[:-1], np.sqrt(total[-1])
