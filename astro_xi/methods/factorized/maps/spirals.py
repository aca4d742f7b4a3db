"""The mean of a map in annuli about a point, from a spiral of samples in each."""

from collections.abc import Callable
from math import pi
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ...._util.arrays import Array, Floats, kernel_input, slices, sums_by_index
from ...._util.jit import fused, inlined
from .lattice import NESTED_PARTS, Lattice, cell_of, lattice_index, tile_and_place
from .rings import GOLDEN, about_the_pole, axes_across

_MOST_AZIMUTHS, _POINTS_AT_ONCE = 256, 1 << 16


class ByRegion(NamedTuple):
    """For each centre, an entry for every region that it sees. The first is of its own."""

    starts: Array  # of each centre's entries, and their end
    regions: Array
    values: Array  # by (entry, annulus, mode)


@inlined
def _find_pixels(
    centre: Floats,
    phase: float,
    lattice: Lattice,
    rings: Array,
    cells: Array,
    pixels: Array,
    with_parts: bool = False,
) -> None:
    real = np.float32
    axes = axes_across(centre, phase)
    x, y, z = real(centre[0]), real(centre[1]), real(centre[2])
    ux, uy, uz = real(axes[0]), real(axes[1]), real(axes[2])
    vx, vy, vz = real(axes[3]), real(axes[4]), real(axes[5])
    for k in range(len(pixels)):
        a, b, d = rings[0, k], rings[1, k], rings[2, k]
        px, py, pz = a * x + b * ux + d * vx, a * y + b * uy + d * vy, a * z + b * uz + d * vz
        cells[0, k], cells[1, k], part = tile_and_place(
            px, py, pz, lattice.nside, lattice.tiles_per_row
        )
        if with_parts:
            cells[2, k] = part
    for k in range(len(pixels)):
        pixels[k] = lattice.tile_starts[np.uint32(cells[0, k])] + cells[1, k]


@intrinsic
def _sum_of_four(typing: Any, values: Any, rows: Any, column: Any) -> Any:
    """Return ``values[rows, column : column + 4].sum(axis=0)`` in vector instructions.

    The arrays are contiguous, and ``values`` is float32.
    """
    result = types.UniTuple(types.float32, 4)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, index = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 1)
        )
        four, width = ir.VectorType(ir.FloatType(), 4), builder.extract_value(table.shape, 1)
        start = builder.gep(table.data, [arguments[2]])
        half = builder.lshr(index.nitems, width.type(1))
        total = cgutils.alloca_once_value(builder, four(None))

        def row(number: Any) -> Any:
            offset = builder.mul(builder.load(builder.gep(index.data, [number])), width)
            address = builder.bitcast(builder.gep(start, [offset]), four.as_pointer())
            return builder.load(address, align=4)

        with cgutils.for_range(builder, half) as loop:
            pair = builder.fadd(row(loop.index), row(builder.add(loop.index, half)))
            builder.store(builder.fadd(builder.load(total), pair), total)
        with builder.if_then(builder.trunc(index.nitems, ir.IntType(1))):  # one is left over
            builder.store(builder.fadd(builder.load(total), row(builder.add(half, half))), total)
        lanes = [builder.extract_element(builder.load(total), width.type(k)) for k in range(4)]
        return context.make_tuple(builder, result, lanes)

    return result(values, rows, column), emit


@inlined
def _add_values(values: Array, pixels: Array, scale: float, out: Floats) -> None:
    """There is one mode, or a multiple of four."""
    one, two, three, pairs = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(len(pixels) // 2)
    if len(out) == 1:
        total = np.float64(values[pixels[-1], 0]) if len(pixels) % 2 else 0.0
        for k in range(pairs):
            total += values[pixels[k], 0] + values[pixels[k + pairs], 0]
        out[0] += scale * total
    for four in range(len(out) // 4):
        mode = np.uint64(4 * four)
        a, b, c, d = _sum_of_four(values, pixels, mode)  # type: ignore[call-arg]
        out[mode] += scale * a
        out[mode + one] += scale * b
        out[mode + two] += scale * c
        out[mode + three] += scale * d


@fused
def _add_samples(
    vectors: Floats,
    phases: Floats,
    own_density: Floats,
    lattice: Lattice,
    rings: Array,
    cells: Array,
    pixels: Array,
    means: Floats,
    stop: Array,
) -> None:
    """``means`` is by (point, annulus, mode)."""
    annuli = means.shape[1]
    azimuths = len(pixels) // annuli
    scale = 1 / (azimuths * phases.shape[1])
    for i in range(len(vectors)):
        centre = vectors[i]
        for phase in phases[i]:
            if stop[0]:
                return
            _find_pixels(centre, phase, lattice, rings, cells, pixels)
            for annulus in range(annuli):
                own = pixels[annulus * azimuths : (annulus + 1) * azimuths]
                _add_values(lattice.values, own, scale, means[i, annulus])
            if own_density[i] > 0:
                x, y, z = centre[0], centre[1], centre[2]
                cell = cell_of(x, y, z, lattice.nside, lattice.tiles_per_row)
                home = lattice_index(lattice, cell)
                for k in range(len(pixels)):
                    means[i, k // azimuths, 0] -= scale * own_density[i] * (pixels[k] == home)


@inlined
def _entry(region: int, count: int, first: int, found: ByRegion) -> tuple[int, int]:
    """Return a region's entry among those from ``first`` on, and how many entries there are."""
    for entry in range(first, count):
        if found.regions[entry] == region:
            return entry, count
    found.regions[count] = region
    found.values[count] = 0
    return count, count + 1


@fused
def _add_by_region(
    probes: Floats,
    scales: Floats,
    phases: Floats,
    own: Array,
    lattice: Lattice,
    rings: Array,
    cells: Array,
    pixels: Array,
    found: ByRegion,
    stop: Array,
) -> None:
    annuli, count = found.values.shape[1], 0
    azimuths = len(pixels) // annuli
    for i in range(len(probes)):
        first, count = _entry(own[i], count, count, found)
        for probe in range(0 if stop[0] else len(scales)):
            scale = scales[probe] / (azimuths * phases.shape[2])
            for phase in phases[i, probe]:
                _find_pixels(probes[i, probe], phase, lattice, rings, cells, pixels)
                for annulus in range(annuli):
                    start, end = np.uint64(annulus * azimuths), np.uint64((annulus + 1) * azimuths)
                    while start < end:  # samples that follow each other are mostly of one region
                        label, last = lattice.labels[pixels[start]], start + np.uint64(1)
                        while last < end and lattice.labels[pixels[last]] == label:
                            last += np.uint64(1)
                        if label:
                            entry, count = _entry(label - 1, count, first, found)
                            out = found.values[entry, annulus]
                            _add_values(lattice.values, pixels[start:last], scale, out)
                        start = last
        found.starts[i + 1] = count


@fused
def _add_even_samples(
    centres: Floats,
    phases: Floats,
    lattice: Lattice,
    parts: Array,
    rings: tuple[Array, Floats],
    scratch: tuple[Array, Array],
    sums: Floats,
    points: Floats,
    places: Array,
) -> int:
    """Add up the samples of known value. List the others, and their places in the flat ``sums``."""
    (cells, pixels), precise, count = scratch, rings[1], 0
    annuli = sums.shape[1]
    azimuths = len(pixels) // annuli
    for i in range(len(centres)):
        centre, axes = centres[i], axes_across(centres[i], phases[i])
        _find_pixels(centre, phases[i], lattice, rings[0], cells, pixels, True)
        for annulus in range(annuli):
            total = 0.0
            for k in range(annulus * azimuths, (annulus + 1) * azimuths):
                is_full, mixed = True, lattice.labels[pixels[k]] - 1
                is_known = True
                if mixed >= 0:
                    part = NESTED_PARTS[np.uint32(cells[2, k])]
                    is_full = parts[mixed, 0, part >> 3] >> (part & 7) & 1 == 1
                    is_known = is_full | (parts[mixed, 1, part >> 3] >> (part & 7) & 1 == 1)
                total += lattice.values[pixels[k], 0] * is_full
                if is_known:
                    continue
                a, b, d = precise[0, k], precise[1, k], precise[2, k]
                points[count, 0] = a * centre[0] + b * axes[0] + d * axes[3]
                points[count, 1] = a * centre[1] + b * axes[1] + d * axes[4]
                points[count, 2] = a * centre[2] + b * axes[2] + d * axes[5]
                places[count] = i * annuli + annulus
                count += 1
            sums[i, annulus] = total
    return count


class Spirals:
    """About ``samples`` points in each annulus, even in both azimuth and area."""

    def __init__(self, edges: Floats, samples: int) -> None:
        self._repeats = -(-samples // _MOST_AZIMUTHS)
        self._azimuths = azimuths = 2 * -(-samples // (2 * self._repeats))
        steps = np.arange(azimuths)
        fractions = (np.argsort(np.argsort(steps * GOLDEN % 1)) + 0.5) / azimuths
        chords = np.sqrt(edges[:-1, None] ** 2 + np.diff(edges**2)[:, None] * fractions)
        turns = (steps + GOLDEN * np.arange(len(edges) - 1)[:, None]) / azimuths
        self._precise_rings = about_the_pole(chords, 2 * pi * turns)
        self._rings = self._precise_rings.astype(np.float32)

    def _phases(self, count: int, rng: np.random.Generator) -> Floats:
        """Return a random turn for each spiral, by (point, repeat)."""
        steps = np.arange(self._repeats)
        # Repeats fill the gaps between the azimuths, and bring other radii to each.
        turns = steps / self._repeats + np.floor(steps * GOLDEN % 1 * self._azimuths)
        return 2 * pi * (rng.random((count, 1)) + turns / self._azimuths)

    def _scratch(self) -> tuple[Array, Array]:
        size = self._rings.shape[1]
        return np.empty((3, size), np.int32), np.empty(size, np.uint64)

    def exact_means(
        self,
        vectors: Floats,
        ceilings: Lattice,
        parts: Array,
        at: Callable[[Floats], Floats],
        rng: np.random.Generator,
        stop: Array,
    ) -> Floats:
        """Do as `means` for exact shapes, calling ``at`` where their raster leaves a doubt.

        The labels of ``ceilings`` are the rows of the raster's ``parts``, and -1 in even pixels.
        """
        phases, size = self._phases(len(vectors), rng).ravel(), self._rings.shape[1]
        centres = kernel_input(vectors.repeat(self._repeats, 0))
        at_once = _POINTS_AT_ONCE // size + 1
        fixed = ceilings, parts, (self._rings, self._precise_rings), self._scratch()
        points, places = np.empty((at_once * size, 3)), np.empty(at_once * size, np.int64)
        sums = np.zeros((len(phases), size // self._azimuths))
        for rows in slices(len(phases), at_once):
            if stop[0]:
                break
            own = sums[rows]
            count = _add_even_samples(centres[rows], phases[rows], *fixed, own, points, places)
            own += sums_by_index(places[:count], at(points[:count]), own.size).reshape(own.shape)
        return sums.reshape(len(vectors), self._repeats, -1, 1).mean(axis=1) / self._azimuths

    def means(
        self,
        vectors: Floats,
        own_density: Floats,
        lattice: Lattice,
        rng: np.random.Generator,
        stop: Array,
    ) -> Floats:
        """Return the means by (point, annulus, mode)."""
        phases, size = self._phases(len(vectors), rng), self._rings.shape[1]
        means = np.zeros((len(vectors), size // self._azimuths, lattice.values.shape[1]))
        inputs = map(kernel_input, (vectors, phases, own_density))
        _add_samples(*inputs, lattice, self._rings, *self._scratch(), means, stop)  # type: ignore[call-arg, arg-type]
        return means

    def by_region(
        self,
        probes: Floats,
        scales: Floats,
        own: Array,
        lattice: Lattice,
        region_count: int,
        rng: np.random.Generator,
        stop: Array,
    ) -> ByRegion:
        """Return the sum of ``scales`` times the means about each centre's probes."""
        size, samples = len(probes), self._rings.shape[1]
        phases = self._phases(size * len(scales), rng).reshape(size, len(scales), -1)
        room = size * min(region_count, 1 + samples * phases[0].size)
        shape = room, samples // self._azimuths, lattice.values.shape[1]
        starts, regions = np.zeros(size + 1, np.int64), np.empty(room, np.uint16)
        found = ByRegion(starts, regions, np.empty(shape, np.float32))
        inputs = *map(kernel_input, (probes, scales, phases)), own.astype(np.int64)
        _add_by_region(*inputs, lattice, self._rings, *self._scratch(), found, stop)  # type: ignore[call-arg, arg-type]
        return ByRegion(starts, *(x[: starts[-1]].copy() for x in found[1:]))
