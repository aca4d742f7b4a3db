"""Ring sums by jackknife region, on a map whose pixels each belong to one region."""

import numpy as np

from ...._util.arrays import Array, Floats
from ...._util.jit import compiled, inlined
from ....backends import Execution
from ..maps.lattice import Lattice, lattice_index
from ..maps.rings import RingPattern, ring_cells
from .region_maps import RegionMap


@inlined
def _add(table: Floats, node: int, side: int, region: int, weights: Floats, values: Array) -> None:
    for row in range(len(weights)):
        for mode in range(np.uint64(len(values))):
            table[row, node, side, region, mode] += weights[row] * values[mode]


@inlined
def _add_one_mode(lattice: Lattice, cells: Array, own: int, weight: float, sums: Floats) -> None:
    within = across = 0.0
    for cell in cells:
        index = lattice_index(lattice, cell)
        value, region = np.float64(lattice.values[index, 0]), lattice.labels[index]
        if region == own:
            within += value
        elif value > 0:
            across += value
            sums[1, region, 0] += weight * value
    sums[0, own, 0] += weight * within
    sums[1, own, 0] += weight * across


@compiled
def _sum_by_region(
    vectors: Floats,
    weights: Floats,
    rows: Array,
    labels: Array,
    phases: Floats,
    lattice: Lattice,
    rings: Floats,
    cells: Array,
    table: Floats,
    scratch: Floats,
    stop: Array,
) -> None:
    nodes, modes = table.shape[1], table.shape[4]
    azimuths = len(cells) // nodes
    for i in range(len(phases)):
        if stop[0]:
            return
        ring_cells(vectors[i], phases[i], lattice, rings, cells)
        own, sums = labels[i], table[rows[i] :]
        for node in range(nodes):
            ring = cells[node * azimuths : (node + 1) * azimuths]
            if modes == weights.shape[1] == 1:
                _add_one_mode(lattice, ring, own, weights[i, 0], sums[0, node])
                continue
            for mode in range(modes):
                scratch[0, mode] = scratch[1, mode] = 0
            for cell in ring:
                index = lattice_index(lattice, cell)
                values, region = lattice.values[index], lattice.labels[index]
                if values[0] > 0:
                    for mode in range(np.uint64(modes)):
                        scratch[np.uint64(region != own), mode] += values[mode]
                    if region != own:
                        _add(sums, node, 1, region, weights[i], values)
            for side in range(2):
                _add(sums, node, side, own, weights[i], scratch[side])


def ring_sums_by_region(
    vectors: Floats,
    weights: Floats,
    rows: Array,
    labels: Array,
    *,
    shape: tuple[int, int],
    window: RegionMap,
    chords: Floats,
    points: int,
    execution: Execution,
) -> Floats:
    """Return weighted ring means by (row, chord, within or across, region, mode).

    A pair across a border is added to both its regions. ``vectors`` are ICRS. Each point has
    ``weights`` for a run of rows, whose starts must not decrease. ``shape`` holds the numbers of
    rows and regions.
    """
    pattern = RingPattern(len(vectors), chords, points)
    vectors = window.sky.in_map_frame(vectors)
    of_a_row = len(chords), 2, shape[1], window.ratios.shape[1]

    def run(part: slice) -> tuple[slice, Floats]:
        chosen, phases = pattern.turns(part)
        first, last = rows[chosen[0]], rows[chosen[-1]] + weights.shape[1] - 1
        table = np.zeros((last - first + 1, *of_a_row))
        _sum_by_region(
            vectors[chosen],
            weights[chosen] / pattern.per_centre,
            rows[chosen] - first,
            labels[chosen].astype(np.uint16),
            phases,
            window.lattice,
            pattern.rings,
            np.empty(pattern.rings.shape[1], np.int64),
            table,
            np.empty((2, of_a_row[-1])),
            execution.stop,
        )
        return slice(first, last + 1), table

    def dealt_to_this_rank() -> Floats:
        total = np.zeros((shape[0], *of_a_row))
        for span, table in execution.map(run, execution.share(pattern.tasks)):
            total[span] += table
        return total

    return execution.total(dealt_to_this_rank)
