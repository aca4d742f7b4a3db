"""Finding the polygon that holds a direction, through a tree of HEALPix cells.

A cap is a row (x, y, z, cm, sine): its axis, and 1 - cos and sin of its radius. A negative cm
stands for the rest of the sky. The caps of polygon k are the rows from ``starts[k]`` to
``starts[k + 1]``. Each leaf of the tree lists the polygons that may touch it, the last one first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, frozen, kernel_input
from ...._util.jit import compiled, inlined
from .. import healpix
from ..healpix import FINEST_ORDER
from .pixel_ranges import consecutive

_OUTSIDE, _ACROSS, _INSIDE = -1, 0, 1
_FEW, _MANY, _DEEPEST = 5, 24, 20  # polygons in a leaf, and the order
_ENTRIES_PER_POLYGON, _FEWEST_ENTRIES, _SPARE_ENTRIES = 32, 1 << 20, 1 << 25


class Tree(NamedTuple):
    children: Array  # the first of each node's four, or 0 for a leaf; the roots are nodes 0 to 11
    starts: Array  # of each node's entries
    entries: Array


@inlined
def _versine(caps: Floats, cap: int, vector: Floats) -> float:
    """Return 1 - cos of the angle to a cap's axis, in a form that is precise for small angles."""
    x, y, z = vector[0] - caps[cap, 0], vector[1] - caps[cap, 1], vector[2] - caps[cap, 2]
    return (x * x + y * y + z * z) / 2


@inlined
def _holds(caps: Floats, start: int, stop: int, vector: Floats) -> bool:
    for cap in range(start, stop):
        if (_versine(caps, cap, vector) <= abs(caps[cap, 3])) != (caps[cap, 3] > 0):
            return False
    return True


@inlined
def _side(caps: Floats, start: int, stop: int, centre: Floats, disc: tuple[float, float]) -> int:
    """Return where a disc lies, given its 1 - cos and its sine. In doubt, it lies across."""
    side = _INSIDE
    for cap in range(start, stop):
        size, distance = abs(caps[cap, 3]), _versine(caps, cap, centre)
        # 1 - cos of the sum of the two radii, and of their difference, is middle +- spread.
        middle, spread = size + disc[0] - size * disc[0], caps[cap, 4] * disc[1]
        is_within = distance < middle - spread and disc[0] < size
        is_beyond = distance > middle + spread and disc[0] < 2 - size
        if not (is_within or is_beyond):
            side = _ACROSS
        elif is_within != (caps[cap, 3] > 0):
            return _OUTSIDE
    return side


@inlined
def _node_of(tree: Tree, order: int, pixel: int) -> int:
    """Return the leaf that holds a pixel, or else the node that is the pixel."""
    node = pixel >> 2 * order
    while order and tree.children[node]:
        order -= 1
        node = tree.children[node] + (pixel >> 2 * order & 3)
    return node


@compiled
def _sift(
    caps: Floats,
    starts: Array,
    centres: Floats,
    disc: tuple[float, float],
    candidates: Array,
    spans: Array,
    kept: Array,
    counts: Array,
) -> None:
    """Keep those of each cell's candidates that touch it, as far as one that covers it."""
    total = 0
    for cell in range(len(centres)):
        for polygon in candidates[spans[cell, 0] : spans[cell, 1]]:
            side = _side(caps, starts[polygon], starts[polygon + 1], centres[cell], disc)
            if side != _OUTSIDE:
                kept[total] = polygon
                total += 1
                counts[cell] += 1
            if side == _INSIDE:
                break


@compiled
def _look_up(
    caps: Floats, starts: Array, weights: Floats, tree: Tree, keys: Array, at: Floats, out: Floats
) -> None:
    for row in range(len(out)):
        node = _node_of(tree, FINEST_ORDER, keys[row])
        for polygon in tree.entries[tree.starts[node] : tree.starts[node + 1]]:
            if _holds(caps, starts[polygon], starts[polygon + 1], at[row]):
                out[row] = weights[polygon]
                break


@compiled
def _find_constant(
    caps: Floats,
    starts: Array,
    weights: Floats,
    tree: Tree,
    order: int,
    pixels: Array,
    centres: Floats,
    disc: tuple[float, float],
    out: Floats,
) -> None:
    for row in range(len(out)):
        node = _node_of(tree, order, pixels[row])
        lowest, highest, side = np.inf, 0.0, _OUTSIDE
        for polygon in tree.entries[tree.starts[node] : tree.starts[node + 1]]:
            side = _side(caps, starts[polygon], starts[polygon + 1], centres[row], disc)
            if side != _OUTSIDE:
                lowest, highest = min(lowest, weights[polygon]), max(highest, weights[polygon])
            if side == _INSIDE:
                break
        is_even = highest == 0 or (side == _INSIDE and lowest == highest)
        out[row] = highest if is_even and not tree.children[node] else np.nan


def _discs(order: int, pixels: Array) -> tuple[Floats, tuple[float, float]]:
    """Return the centres of pixels, and the size of the disc about each that holds it."""
    radius, centres = (
        healpix.pixel_radius(order),
        healpix.pixel_centres(1 << order, pixels, nest=True),
    )
    return kernel_input(centres), (2 * np.sin(radius / 2) ** 2, np.sin(radius))


def _to_split(counts: Array, room: int) -> Array:
    """Choose the fullest cells whose entries fit in half the room. Very full ones may take more."""
    fullest = np.argsort(-counts, kind="stable")
    needed = np.empty_like(counts)
    needed[fullest] = 2 * np.cumsum(counts[fullest])
    return (counts > _FEW) & (needed <= room + _SPARE_ENTRIES * (counts > _MANY))


def grow(caps: Floats, starts: Array, report: Callable[[float], None]) -> Tree:
    """Polygons that share long edges never part, so the tree's size has a limit."""
    count = len(starts) - 1
    candidates, spans = np.arange(count, dtype=np.int32)[::-1].copy(), np.tile([0, count], (12, 1))
    pixels, nodes, room = np.arange(12), 12, max(_ENTRIES_PER_POLYGON * count, _FEWEST_ENTRIES)
    levels = []
    for order in range(_DEEPEST + 1):
        kept, counts = np.empty(np.diff(spans).sum(), np.int32), np.zeros(len(pixels), np.int64)
        _sift(caps, starts, *_discs(order, pixels), candidates, spans, kept, counts)
        split = _to_split(counts * (order < _DEEPEST), room)
        firsts, own = np.cumsum(counts) - counts, counts * ~split
        children = (nodes + 4 * (np.cumsum(split) - 1)) * split
        levels.append((children, own, kept[consecutive(firsts, own)]))
        candidates, spans = kept, np.column_stack([firsts, firsts + counts])[split].repeat(4, 0)
        pixels = healpix.children(pixels[split])
        nodes, room = nodes + len(pixels), room - int(own.sum())
        report(order / _DEEPEST)
        if not len(pixels):
            break
    report(1.0)
    children, own, entries = map(np.concatenate, zip(*levels, strict=True))
    return Tree(children.astype(np.int32), np.append(0, np.cumsum(own)), entries)


def weights_at(caps: Floats, starts: Array, weights: Floats, tree: Tree, vectors: Floats) -> Floats:
    out = np.zeros(len(vectors))
    _look_up(caps, starts, weights, tree, healpix.keys_of(vectors), kernel_input(vectors), out)
    return out


def constant_weights(
    caps: Floats, starts: Array, weights: Floats, tree: Tree, order: int, pixels: Array
) -> Floats:
    out, pixels = np.empty(len(pixels)), frozen(np.ascontiguousarray(pixels))
    _find_constant(caps, starts, weights, tree, order, pixels, *_discs(order, pixels), out)
    return out
