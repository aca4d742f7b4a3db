"""A map whose pixels each belong to one jackknife region, and its ring sums by region."""

from collections.abc import Callable
from math import ceil, sqrt

import numpy as np

from ...._util.arrays import Array, Floats, slices
from ...._util.jit import compiled, inlined
from ....backends import Execution
from ....windows import Footprint
from ....windows.sky import healpix
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import SparseMap, pixel_area
from ....windows.survey.fit.fit import Fit
from ....windows.survey.parts import Component, FittedPart
from ..blocks import redshift_cells
from ..maps.lattice import Lattice, bytes_of, lattice_index, make_lattice
from ..maps.mode_maps import mode_sums
from ..maps.rings import RingPattern, ring_cells

_PIXELS_PER_REGION, _FEWEST_PIXELS, _MOST_PIXELS = 1 << 10, 1 << 17, 1 << 22
_RANDOMS_PER_PIXEL, _MOST_PIXELS_OF_A_FIT = 4, 1 << 19
_NEGLIGIBLE_VARIANCE = 1e-5


def noise_of_map(randoms: int) -> float:
    """Return about the relative variance among the pixels of a fit to so many randoms."""
    # An order has four times the pixels of the one before, so the limits are missed by about two.
    return 1 / (2 * max(_RANDOMS_PER_PIXEL, randoms / _MOST_PIXELS_OF_A_FIT))


def _map_of_fit(fit: Fit, *, angular: bool) -> SparseMap:
    """Return A_0, and beside it A_k / A_0 of each mode that varies over the sky.

    The ratios are those of larger patches, or their noise would need many more samples.
    """
    occupancy = fit.occupancy
    affordable = np.flatnonzero(occupancy.pixels <= _MOST_PIXELS_OF_A_FIT).max()
    order = min(occupancy.finest_order(_RANDOMS_PER_PIXEL), int(affordable))
    varying = 0
    if not angular and fit.variances is not None:
        varying = int((fit.variances > _NEGLIGIBLE_VARIANCE).sum())
    order = max(order, fit.patches[0]) if varying else order
    pixels, starts = occupancy.runs(order)
    values = mode_sums(fit, starts, np.ones((len(fit.modes), 1)))
    if varying:
        coarser, patches, amplitudes = fit.patches
        own = amplitudes[np.searchsorted(patches, pixels >> 2 * (order - coarser))]
        values = np.hstack([values, own[:, 1 : 1 + varying] / own[:, :1]])
    pixels = healpix.nest_to_ring(1 << order, pixels)
    rows = np.argsort(pixels)
    return SparseMap(1 << order, pixels[rows], values[rows])


class RegionMap:
    """The map is subdivided until a region has very many pixels; a field has its ``portion``."""

    def __init__(
        self,
        part: Component,
        region_of: Callable[[Floats], Array],
        region_count: int,
        memory_limit: float,
        *,
        angular: bool,
        portion: float = 1.0,
    ) -> None:
        if isinstance(part, FittedPart):
            coarse, frame = _map_of_fit(part.fit, angular=angular), "icrs"
        else:
            footprint, frame = part.footprint, part.footprint.frame
            coarse = SparseMap(footprint.nside, footprint.pixels, footprint.values[:, None])
        self.pixel_side = np.sqrt(pixel_area(coarse.nside))
        self.area = len(coarse.pixels) * pixel_area(coarse.nside)
        wanted = np.clip(_PIXELS_PER_REGION * region_count, _FEWEST_PIXELS, _MOST_PIXELS)
        parts = min(
            ceil(sqrt(portion * wanted / len(coarse.pixels))), healpix.MAX_NSIDE // coarse.nside
        )
        finer = healpix.subdivided(coarse, parts)
        self.sky = sky = SkyDensity(
            Footprint(finer._replace(values=finer.values[:, 0]), frame=frame),
            part.fit.rotation if isinstance(part, FittedPart) else None,
        )
        self.ratios = np.insert(finer.values[:, 1:], 0, 1, axis=1)  # by (pixel, mode)
        cells = redshift_cells(part, angular=angular)
        self.cells = cells._replace(modes=cells.modes[:, : self.ratios.shape[1]])
        self.labels = np.concatenate(
            [region_of(sky.centres(rows)) for rows in slices(len(sky.pixels), 1 << 20)]
        )
        self.weights = np.bincount(self.labels, sky.values, region_count) * pixel_area(sky.nside)
        maps = finer._replace(values=sky.values[:, None] * self.ratios)
        self.lattice = make_lattice(maps, memory_limit, self.labels)

    @property
    def size(self) -> int:
        """About its bytes: the density and its sampler take 48 for each pixel."""
        own = self.ratios.nbytes + self.labels.nbytes + bytes_of(self.lattice)
        return own + 48 * len(self.labels)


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
