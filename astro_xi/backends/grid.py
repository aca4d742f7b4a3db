"""The regular-grid backend (Zhao 2023, section 2.1).

Points are sorted into equal cells in one pass. Only occupied cells are kept, and blocks of them
form the nodes that the shared traversal walks. A crowded cell is not divided in space.
"""

import numpy as np

from .._util.arrays import Array, Floats, aligned_empty, extent, kernel_input
from .._util.jit import compiled, helper
from .execution import Execution
from .protocol import Points
from .rules import ALL_RULES
from .trees.balanced import copy_point, fit_box, transpose_leaf
from .trees.counting import TreeBackend
from .trees.tree import LEAF_SIZE, NODE, Tree, enclose, link

_PER_CELL = 0.8 * LEAF_SIZE  # the mean that fills one leaf and seldom spills into a second
_FEWEST_PER_CELL = 0.65 * LEAF_SIZE
_MOST_REFINEMENTS = 3


def _cells_per_axis(sides: Floats, cells: float) -> Array:
    """Return counts that make about so many near-cubic cells. A thin axis gets one."""
    longest = np.sort(sides)[::-1]
    for ndim in range(np.count_nonzero(sides), 0, -1):
        width = np.exp((np.log(longest[:ndim]).sum() - np.log(max(cells, 1))) / ndim)
        if width <= longest[ndim - 1]:
            return np.maximum(np.round(sides / width), 1).astype(np.int64)
    return np.ones(len(sides), np.int64)


@compiled
def _locate(positions: Floats, low: Floats, scale: Floats, ranks: Array, cells: Array) -> None:
    for i in range(len(positions)):
        cell = 0
        for axis in range(positions.shape[1]):
            cell += ranks[axis, int((positions[i, axis] - low[axis]) * scale[axis])]
        cells[i] = cell


def _cell_numbers(positions: Floats, low: Floats, sides: Floats, shape: Array) -> Array:
    """Number each point's cell in Z order, so that blocks of cells are consecutive."""
    ranks, place = np.zeros((len(shape), shape.max()), np.int64), 0
    for bit in range(int(shape.max() - 1).bit_length()):
        for axis in np.flatnonzero((shape - 1) >> bit):
            ranks[axis] |= (np.arange(shape.max()) >> bit & 1) << place
            place += 1
    scale = shape * (1 - 1e-12) / np.maximum(sides, 1e-290)
    cells = np.empty(len(positions), np.int64)
    _locate(positions, low, scale, ranks, cells)
    return cells


def _sort_into_cells(positions: Floats) -> tuple[Array, Array]:
    """Return each point's cell, and each cell's population."""
    low, high = extent(positions)
    wanted, best = len(positions) / _PER_CELL, None
    for _ in range(_MOST_REFINEMENTS):  # a survey fills only part of its box
        cells = _cell_numbers(positions, low, high - low, _cells_per_axis(high - low, wanted))
        sizes = np.bincount(cells)
        mean = len(positions) / np.count_nonzero(sizes)
        if best is None or mean >= _FEWEST_PER_CELL:
            best = cells, sizes
        wanted *= mean / _PER_CELL
        if mean < 1.2 * _PER_CELL or wanted > len(positions) / 8:
            break
    assert best is not None
    return best


@compiled
def _scatter(
    positions: Floats, weights: Floats, cells: Array, next_row: Array, rows: Floats
) -> None:
    for i in range(len(positions)):
        copy_point(positions, weights, i, rows, next_row[cells[i]])
        next_row[cells[i]] += 1


@helper
def _left_leaves(cells: Array, first: int, count: int) -> int:
    """Part a run of leaves where the highest bit of their cell numbers changes."""
    differing, bit = cells[first] ^ cells[first + count - 1], 0
    if not differing:
        return count // 2
    while differing >> (bit + 1):
        bit += 1
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if cells[first + middle] >> bit & 1 else (middle, high)
    return high


@compiled
def _build_nodes(rows: Floats, cells: Array, nodes: Array) -> None:
    nodes[0].first_leaf, nodes[0].leaves = 0, len(cells)
    for index in range(len(nodes)):
        node = nodes[index]
        node.right = 0
        if node.leaves > 1:
            half = _left_leaves(cells, node.first_leaf, node.leaves)
            link(nodes, index, half)
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        if node.right:
            enclose(nodes, index)
            continue
        start = stop = node.first_leaf * LEAF_SIZE
        while stop < start + LEAF_SIZE and not np.isnan(rows[stop, 0]):
            stop += 1
        fit_box(rows, start, stop, node)
        transpose_leaf(rows, start)


class Grid(TreeBackend):
    """Regular cells, sized to hold about one leaf of points. Best for uniform data."""

    priority = 40
    abilities = ALL_RULES

    def build(self, points: Points, execution: Execution) -> Tree:
        positions = kernel_input(points.positions)
        cells, sizes = _sort_into_cells(positions)
        leaves = -(-sizes // LEAF_SIZE)
        rows = aligned_empty((leaves.sum() * LEAF_SIZE, 4), np.float64)
        rows[:] = np.nan
        weights = kernel_input(np.empty(0) if points.weights is None else points.weights)
        _scatter(positions, weights, cells, (np.cumsum(leaves) - leaves) * LEAF_SIZE, rows)
        nodes = np.empty(2 * leaves.sum() - 1, NODE)
        _build_nodes(rows, np.repeat(np.arange(len(leaves)), leaves), nodes)
        return Tree(rows.reshape(-1, 4, LEAF_SIZE), nodes)
