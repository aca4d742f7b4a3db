"""From an exact shape to a map whose pixels hold its mean weight, and to its area.

Pixels that the shape fills evenly are settled at once, and the mixed ones are cut in four, again
and again. One random point decides each of the smallest, so the result has no bias.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, frozen, slices, sums_by_index
from ...._util.spelling import either
from ....backends import Execution
from ....errors import InputError
from .. import healpix
from ..healpix import FINEST_ORDER, MAX_ORDER, SparseMap, pixel_area, shift_of
from .shape import Pixelated, Shape

DEEPEST = 24
# The methods hold a map in blocks of 32 by 32 pixels, which count however empty they are.
BLOCK_DEPTH, MOST_BLOCKS = 5, 1 << 15

_MOST_PIXELS, _MOST_PIXELS_ON_REQUEST = 5 << 20, 1 << 27
PARTS_DEPTH = 3
_MIXED_ENOUGH = 0.02  # of a map's pixels
_CELLS_AT_ONCE, _PILOT_CELLS, _MOST_POINTS = 1 << 16, 1 << 11, 1 << 26
_ERROR_PER_POINT = 2.5e-12  # the area's relative error that is accepted grows with the work
_OFF_THE_GRID = np.array([3e-12, 7e-12, 11e-12])  # or points would lie on the equator itself


class Raster(NamedTuple):
    means: SparseMap
    ceilings: SparseMap  # of the weight, in every pixel that may be above 0 anywhere
    is_mixed: Array  # each of those pixels
    area: float
    # For each mixed pixel, a bit for each of its 64 NESTED parts: whether that is at the ceiling,
    # and whether it is 0. A part of which neither is known must be looked up in the shape.
    parts: Array


class Level(NamedTuple):
    order: int
    even: Array  # the pixels above 0 that are first found to be even at this order
    values: Floats
    mixed: Array


def levels(shape: Shape, execution: Execution) -> Iterator[Level]:
    pixels = np.arange(12)
    for order in range(DEEPEST + 1):
        parts = [pixels[rows] for rows in slices(len(pixels), _CELLS_AT_ONCE)]
        found = execution.local().map(lambda x, order=order: shape.constant(order, x), parts)  # type: ignore[misc]
        values = np.concatenate([np.empty(0), *found])
        level = Level(order, pixels[values > 0], values[values > 0], pixels[np.isnan(values)])
        yield level
        pixels = healpix.children(level.mixed)


def points_in(order: int, pixels: Array, rng: np.random.Generator) -> Floats:
    """Return one random unit vector in each pixel."""
    keys = (pixels << shift_of(order)) + rng.integers(1 << shift_of(order), size=len(pixels))
    vectors = healpix.pixel_centres(1 << FINEST_ORDER, keys, nest=True)
    return vectors + np.cross(_OFF_THE_GRID, vectors)


def is_surely_not_empty(shape: Shape) -> bool:
    """Look for any part above 0, at far less cost than a map."""
    rng = np.random.default_rng(0)
    for order, even, _, mixed in levels(shape, Execution()):
        if len(even) or shape.at(points_in(order, mixed, rng)).any():
            return True
        if not 0 < len(mixed) < _CELLS_AT_ONCE:
            break
    return False


def _down_to_the_map(shape: Shape, nside: int | None, execution: Execution) -> list[Level]:
    found, counts, even = [], [], 0
    for level in levels(shape, execution):
        even = 4 * even + len(level.even)
        found.append(level)
        counts.append(even + len(level.mixed))
        at_most = 4 * counts[-1]  # at the next order
        if nside is None:
            blocks = counts[max(level.order + 1 - BLOCK_DEPTH, 0)]
            is_large = at_most > _MOST_PIXELS or blocks > MOST_BLOCKS or level.order == MAX_ORDER
            if is_large or len(level.mixed) <= _MIXED_ENOUGH * counts[-1]:
                break
        elif nside == 1 << level.order:
            break
        elif at_most > _MOST_PIXELS_ON_REQUEST:
            raise InputError(
                f"a map of this mask at nside {nside} would pass the limit of "
                f"{_MOST_PIXELS_ON_REQUEST} pixels; take nside {1 << level.order} or less"
            )
    return found


def _depth(shape: Shape, order: int, mixed: Array, even: float) -> tuple[int, float]:
    """Return how often to cut the mixed pixels, and the points that this leaves, from a trial.

    ``even`` is the area found so far, in pixels.
    """
    rng, cells, scale, depth = np.random.default_rng(0), mixed, 1.0, 0
    while len(cells) and order + depth < DEEPEST and 4 * scale * len(cells) <= _MOST_POINTS:
        if len(cells) > _PILOT_CELLS:
            scale *= len(cells) / _PILOT_CELLS
            cells = rng.choice(cells, _PILOT_CELLS, replace=False)
        points = scale * len(cells)
        area = even + scale * np.count_nonzero(shape.at(points_in(order + depth, cells, rng)))
        if depth and 0.3 * np.sqrt(points) <= _ERROR_PER_POINT * points * area:
            break
        cells, depth = healpix.children(cells), depth + 1
        values = shape.constant(order + depth, cells)
        even, cells = 4 * even + scale * np.count_nonzero(values > 0), cells[np.isnan(values)]
    return depth, scale * len(cells)


def _sampled(shape: Shape, order: int, pixels: Array, depth: int) -> tuple[Floats, Array]:
    """Return each pixel's mean weight, its fraction above 0 and its ceiling; and its `parts`."""
    found, cells, owners = np.zeros((3, len(pixels))), pixels, np.arange(len(pixels))
    parts = np.full((len(pixels), 4**PARTS_DEPTH), np.nan)

    def add(rows: Array, values: Floats, ceilings: Floats | float, step: int) -> None:
        found[0] += sums_by_index(rows, values, len(pixels)) / 4**step
        found[1] += sums_by_index(rows, values > 0, len(pixels)) / 4**step
        np.maximum.at(found[2], rows, ceilings)

    for step in range(1, depth + 1):
        cells, owners = healpix.children(cells), owners.repeat(4)
        values = shape.constant(order + step, cells)
        if step <= PARTS_DEPTH:
            places = (owners << 2 * step) + (cells & 4**step - 1)
            parts.reshape(-1, 4 ** (PARTS_DEPTH - step))[places] = values[:, None]
        is_even, is_mixed = values > 0, np.isnan(values)
        add(owners[is_even], values[is_even], values[is_even], step)
        cells, owners = cells[is_mixed], owners[is_mixed]
    points = points_in(order + depth, cells, np.random.default_rng(pixels[0]))
    add(owners, shape.at(points), shape.peak, depth)
    flags = np.stack([parts == found[2, :, None], parts == 0], axis=1)
    return found, np.packbits(flags, axis=2, bitorder="little")


def _summed(shape: Pixelated, order: int, pixels: Array) -> tuple[Floats, Array]:
    weight, inside = shape.means(order, pixels)
    return np.stack([weight, inside, shape.peak * (inside > 0)]), _no_parts(len(pixels))


def _no_parts(count: int) -> Array:
    return np.zeros((count, 2, 4**PARTS_DEPTH // 8), np.uint8)


def _of_mixed(
    shape: Shape, order: int, mixed: Array, even: int, execution: Execution
) -> tuple[Floats, Array]:
    measure: Callable[[slice], tuple[Floats, Array]]
    if isinstance(shape, Pixelated):
        at_once = max(min(len(mixed) // 64, _CELLS_AT_ONCE), 1)
        measure = lambda rows: _summed(shape, order, mixed[rows])  # noqa: E731
    else:
        depth, points = _depth(shape, order, mixed, even)
        at_once = max(int(_CELLS_AT_ONCE * len(mixed) / max(points, len(mixed), 1)), 1)
        measure = lambda rows: _sampled(shape, order, mixed[rows], depth)  # noqa: E731
    none = np.empty((3, 0)), _no_parts(0)
    found, parts = zip(none, *execution.map(measure, slices(len(mixed), at_once)), strict=True)
    return np.hstack(found), np.concatenate(parts)


def rasterize(shape: Shape, nside: int | None, execution: Execution) -> Raster:
    """Without an ``nside``, take one at which few pixels are mixed, if memory allows."""
    found = _down_to_the_map(shape, nside, execution)
    order, mixed = found[-1].order, found[-1].mixed
    even = np.concatenate([healpix.children(x.even, order - x.order) for x in found])
    values = np.concatenate([x.values.repeat(4 ** (order - x.order)) for x in found])
    (means, inside, ceilings), parts = _of_mixed(shape, order, mixed, len(even), execution)
    if not (area := (len(even) + inside.sum()) * pixel_area(1 << order)):
        raise InputError(
            "the mask is empty: it has no area of a weight above 0. Check that masks which were "
            "combined overlap; or, if a file's weights mean nothing, read it with "
            + either("weighted=False", "--mask-weights ignore")
        )
    pixels = healpix.nest_to_ring(1 << order, np.concatenate([even, mixed]))
    rows = np.argsort(pixels)

    def as_map(of_mixed: Floats) -> SparseMap:
        whole = np.concatenate([values, of_mixed])
        kept = rows[whole[rows] > 0]
        return SparseMap(1 << order, frozen(pixels[kept]), frozen(whole[kept]))

    numbers = rows[np.concatenate([values, ceilings])[rows] > 0] - len(even)
    is_mixed = numbers >= 0
    return Raster(as_map(means), as_map(ceilings), is_mixed, float(area), parts[numbers[is_mixed]])
