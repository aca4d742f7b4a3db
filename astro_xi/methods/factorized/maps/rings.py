"""The mean of a map on rings about many points.

Rings are sampled directly, so the map is exact at every angle, far below its pixels too.
"""

from math import copysign, cos, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, slices
from ...._util.jit import compiled, inlined
from ....backends import Execution
from .lattice import Lattice, cell_of, lattice_index

_MOST_AZIMUTHS = 32
_TASKS = 64
GOLDEN = (sqrt(5) - 1) / 2


def about_the_pole(chords: Floats, azimuths: Floats) -> Floats:
    """Return unit vectors as `ring_cells` takes them: along the centre, and twice across."""
    sine = chords * np.sqrt(1 - chords**2 / 4)
    parts = np.broadcast_arrays(1 - chords**2 / 2, sine * np.cos(azimuths), sine * np.sin(azimuths))
    return np.stack(parts).reshape(3, -1)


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
        steps = np.arange(azimuths) + GOLDEN * np.arange(len(chords))[:, None]
        self.rings = about_the_pole(chords[:, None], 2 * pi * steps / azimuths)

    def turns(self, task: slice) -> tuple[Array, Floats]:
        """Return the centre and the phase of each set of rings in a task."""
        numbers = np.arange(task.start, task.stop)
        return numbers // self._repeats, numbers * GOLDEN % 1 * (4 * pi / self._azimuths)


@inlined
def axes_across(centre: Floats, phase: float) -> tuple[float, ...]:
    """Return the components of two unit vectors at right angles to a third and to each other."""
    x, y, z = centre[0], centre[1], centre[2]
    sign = copysign(1.0, z)
    fold, c, s = -1 / (sign + z), cos(phase), sin(phase)
    ux = c * (1 + sign * x * x * fold) + s * x * y * fold
    uy = c * sign * x * y * fold + s * (sign + y * y * fold)
    uz = -c * sign * x - s * y
    return ux, uy, uz, y * uz - z * uy, z * ux - x * uz, x * uy - y * ux


@inlined
def ring_cells(centre: Floats, phase: float, lattice: Lattice, rings: Floats, cells: Array) -> None:
    """Fill ``cells`` with those of the points on the rings about a centre."""
    x, y, z = centre[0], centre[1], centre[2]
    ux, uy, uz, vx, vy, vz = axes_across(centre, phase)
    for k in range(len(cells)):
        a, b, d = rings[0, k], rings[1, k], rings[2, k]
        px, py, pz = a * x + b * ux + d * vx, a * y + b * uy + d * vy, a * z + b * uz + d * vz
        cells[k] = cell_of(px, py, pz, lattice.nside, lattice.tiles_per_row)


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
        own = cell_of(centre[0], centre[1], centre[2], lattice.nside, lattice.tiles_per_row)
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
