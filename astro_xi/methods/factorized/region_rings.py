"""Ring sums by jackknife region, on a map whose pixels each belong to one region."""

from collections.abc import Callable
from math import ceil, sqrt

import numpy as np

from ..._util.arrays import Array, Floats, slices
from ..._util.jit import compiled
from ...backends import Execution
from ...windows import Footprint, healpix
from ...windows.footprint import SkyDensity, pixel_area
from .rings import Lattice, RingPattern, lattice_index, make_lattice, ring_cells

_PIXELS_PER_REGION, _FEWEST_PIXELS, _MOST_PIXELS = 1 << 10, 1 << 17, 1 << 22


class RegionMap:
    """A footprint with a region for each pixel, subdivided until a region has very many."""

    def __init__(
        self,
        footprint: Footprint,
        region_of: Callable[[Floats], Array],
        region_count: int,
        memory_limit: float,
    ) -> None:
        wanted = np.clip(_PIXELS_PER_REGION * region_count, _FEWEST_PIXELS, _MOST_PIXELS)
        parts = min(
            ceil(sqrt(wanted / len(footprint.pixels))), healpix.MAX_NSIDE // footprint.nside
        )
        finer = healpix.subdivided(
            healpix.SparseMap(footprint.nside, footprint.pixels, footprint.values), parts
        )
        self.sky = sky = SkyDensity(Footprint(finer, frame=footprint.frame))
        self.labels = np.concatenate(
            [region_of(sky.centres(rows)) for rows in slices(len(sky.pixels), 1 << 20)]
        )
        self.weights = np.bincount(self.labels, sky.values, region_count) * pixel_area(sky.nside)
        self.lattice = make_lattice(sky, memory_limit, self.labels)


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
    stop: Array,
) -> None:
    nodes = table.shape[1]
    azimuths = len(cells) // nodes
    for i in range(len(phases)):
        if stop[0]:
            return
        ring_cells(vectors[i], phases[i], lattice, rings, cells)
        for node in range(nodes):
            sums, within, across = table[rows[i], node], 0.0, 0.0
            for k in range(node * azimuths, (node + 1) * azimuths):
                index = lattice_index(lattice, cells[np.uint64(k)])
                value, region = np.float64(lattice.values[index]), lattice.labels[index]
                if region == labels[i]:
                    within += value
                elif value > 0:
                    across += value
                    sums[1, region] += weights[i] * value
            sums[0, labels[i]] += weights[i] * within
            sums[1, labels[i]] += weights[i] * across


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
    """Return weighted ring means by (row, chord, within or across, region).

    A pair across a border is added to both its regions. ``vectors`` are ICRS, ``rows`` must not
    decrease, and ``shape`` holds the numbers of rows and regions.
    """
    pattern = RingPattern(len(vectors), chords, points)
    vectors = window.sky.in_map_frame(vectors)

    def run(part: slice) -> tuple[slice, Floats]:
        chosen, phases = pattern.turns(part)
        first, last = rows[chosen[0]], rows[chosen[-1]]
        table = np.zeros((last - first + 1, len(chords), 2, shape[1]))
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
            execution.stop,
        )
        return slice(first, last + 1), table

    def dealt_to_this_rank() -> Floats:
        total = np.zeros((shape[0], len(chords), 2, shape[1]))
        for span, table in execution.map(run, execution.share(pattern.tasks)):
            total[span] += table
        return total

    return execution.total(dealt_to_this_rank)
