"""The randoms in small annuli about a point, counted exactly where any map would be too coarse.

In NESTED order, runs of randoms are compact. So boxes about those runs make a tree with no sorting.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, frozen, kernel_input
from ...._util.jit import compiled
from ....backends import Execution
from ....windows.survey.fit.fit import Fit
from ....windows.survey.fit.ordering import fill_in_parallel

_LEAF, _BRANCHES = 32, 8
_GUESSES = 1024
_SAME_POSITION = 1.5e-7  # a chord that is only the rounding of float32


class Tree(NamedTuple):
    vectors: Array
    weights: Array
    bins: Array
    low: Array  # the corners of the boxes, from the leaves up to the root
    high: Array
    level_starts: Array


def make_tree(fit: Fit, execution: Execution) -> Tree:
    vectors = fill_in_parallel(np.empty((len(fit.keys), 3), np.float32), fit.vectors, execution)
    lows, highs, step = [vectors], [vectors], _LEAF
    while len(lows) == 1 or len(lows[-1]) > 1:
        starts = np.arange(0, len(lows[-1]), step)
        lows.append(np.minimum.reduceat(lows[-1], starts))
        highs.append(np.maximum.reduceat(highs[-1], starts))
        step = _BRANCHES
    level_starts = np.cumsum([0, *map(len, lows[1:])])
    boxes = np.concatenate(lows[1:]), np.concatenate(highs[1:])
    return Tree(vectors, frozen(fit.weights), frozen(fit.bins), *boxes, level_starts)


@compiled
def _add_neighbours(
    centres: Array,
    tree: Tree,
    modes: Floats,
    edges: Floats,
    guesses: Array,
    stack: Array,
    rows: Array,
    squares: Array,
    sums: Floats,
    stop: Array,
) -> None:
    """``sums`` is by (centre, annulus, mode). ``guesses`` are annuli, at even steps of chord."""
    reach, least = np.float32(edges[-1] ** 2), np.float32(max(edges[0], _SAME_POSITION) ** 2)
    zero, per_chord, last = np.float32(0), (len(guesses) - 2) / edges[-1], len(edges) - 2
    for i in range(len(centres)):
        if stop[0]:
            return
        x, y, z = centres[i, 0], centres[i, 1], centres[i, 2]
        stack[0, 0], stack[0, 1], size = len(tree.level_starts) - 1, 0, 1
        while size:
            size -= 1
            level, node = stack[size, 0], stack[size, 1]
            if level:
                offset, count = tree.level_starts[level - 1], tree.level_starts[level]
                for child in range(node * _BRANCHES, min((node + 1) * _BRANCHES, count - offset)):
                    box = np.uint64(offset + child)
                    dx = max(tree.low[box, 0] - x, x - tree.high[box, 0], zero)
                    dy = max(tree.low[box, 1] - y, y - tree.high[box, 1], zero)
                    dz = max(tree.low[box, 2] - z, z - tree.high[box, 2], zero)
                    stack[size, 0], stack[size, 1] = level - 1, child
                    size += dx * dx + dy * dy + dz * dz < reach  # type: ignore[assignment]
                continue
            found = np.uint64(0)
            end = np.uint64(min((node + 1) * _LEAF, len(tree.weights)))
            for j in range(np.uint64(node * _LEAF), end):
                dx, dy, dz = tree.vectors[j, 0] - x, tree.vectors[j, 1] - y, tree.vectors[j, 2] - z
                square = dx * dx + dy * dy + dz * dz
                rows[found], squares[found] = j, square
                found += np.uint64((square < reach) & (square >= least))
            for k in range(found):
                chord = sqrt(squares[k])
                annulus = guesses[np.uint64(chord * per_chord)]
                while chord >= edges[annulus + 1] and annulus < last:
                    annulus += 1
                out, weight = sums[i, np.uint64(annulus)], tree.weights[rows[k]]
                of_bin = modes[tree.bins[rows[k]]]
                for mode in range(np.uint64(len(out))):
                    out[mode] += weight * of_bin[mode]


def neighbour_sums(
    centres: Floats, tree: Tree, modes: Floats, edges: Floats, stop: Array
) -> Floats:
    """Return the sum of w u_k by (centre, annulus, k), without randoms at the centre itself."""
    steps = np.arange(_GUESSES + 2) * edges[-1] / _GUESSES
    sums = np.zeros((len(centres), len(edges) - 1, modes.shape[1]))
    _add_neighbours(
        np.ascontiguousarray(centres, np.float32),
        tree,
        kernel_input(modes),
        kernel_input(edges),
        np.searchsorted(edges[1:-1], steps, side="right"),
        np.empty((_BRANCHES * len(tree.level_starts) + 1, 2), np.int64),
        np.empty(_LEAF + 1, np.uint64),
        np.empty(_LEAF + 1, np.float32),
        sums,
        stop,
    )
    return sums
