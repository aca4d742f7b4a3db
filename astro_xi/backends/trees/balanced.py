"""Building a balanced tree: halve the points at the median, in place, until leaves are full.

While they are sorted, points are rows of (x, y, z, weight), so that one 32-byte move carries a
point. Each finished leaf is then transposed, where it lies, for the kernel's vector loads.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import types

from ..._util.arrays import Array, Floats, aligned_empty, kernel_input, slices
from ..._util.jit import compiled, helper, inlined
from ..execution import Execution
from ..kernel.bridge import emitted
from ..kernel.control import Variable, loop
from ..kernel.vector import Memory, Value
from ..protocol import Points
from .tree import LEAF_SIZE, NODE, WEIGHT, Tree, link

Direction = tuple[float, float, float]
Run = tuple[int, int]  # of nodes: the first, and the one after the last

_COPY_ROWS = 1 << 18
_SMALLEST_TASK_LEAVES = 1 << 10
_LARGEST_TASK_LEAVES = 1 << 14  # keeps Ctrl-C prompt
_SAMPLED_PIVOT_ROWS = 512


@emitted(types.void)
def _swap(rows: Memory, i: Value, j: Value) -> None:
    rows[4 * j], rows[4 * i] = rows.load(4 * i, 4), rows.load(4 * j, 4)


@emitted(types.UniTuple(types.float64, 7))
def _box_and_weight(rows: Memory, start: Value, stop: Value) -> tuple[Value, ...]:
    first = rows.load(4 * start, 4)
    low, high, total = Variable(first), Variable(first), Variable(first)
    with loop(start + 1, stop) as i:
        row = rows.load(4 * i, 4)
        low.value, high.value = low.value.at_most(row), high.value.at_least(row)
        total.value += row
    corners = [corner.value.lane(axis) for corner in (low, high) for axis in range(3)]
    return (*corners, total.value.lane(WEIGHT))


@emitted(types.void)
def transpose_leaf(rows: Memory, start: Value) -> None:
    leaf = rows + 4 * start
    order = np.arange(4 * LEAF_SIZE).reshape(LEAF_SIZE, 4).T.ravel().tolist()
    items = [leaf[index] for index in order]
    for index, item in enumerate(items):
        leaf[index] = item


@inlined
def height(rows: Floats, i: int, direction: Direction) -> float:
    row = np.uint64(i)
    return float(
        rows[row, 0] * direction[0] + rows[row, 1] * direction[1] + rows[row, 2] * direction[2]
    )


@helper
def _move_lower_first(
    rows: Floats, start: int, stop: int, direction: Direction, pivot: float
) -> int:
    """Partition without a branch, which on random keys is several times faster than with one."""
    boundary = start
    for i in range(start, stop):
        is_lower = height(rows, i, direction) < pivot
        _swap(rows, i, boundary)
        boundary += is_lower
    return boundary


@inlined
def _narrow(
    rows: Floats, start: int, stop: int, rank: int, direction: Direction, pivot: float
) -> tuple[int, int]:
    """Partition about ``pivot``, and return the part that still holds ``rank``."""
    boundary = _move_lower_first(rows, start, stop, direction, pivot)
    if boundary == start:  # the pivot is the lowest: set its ties aside, or this never ends
        return _move_lower_first(rows, start, stop, direction, np.nextafter(pivot, np.inf)), stop
    return (boundary, stop) if boundary <= rank else (start, boundary)


@helper
def _quickselect(rows: Floats, start: int, stop: int, rank: int, direction: Direction) -> None:
    """Reorder so that no point before ``rank`` is higher than one from there on."""
    seed = start
    while start < rank < stop:
        seed = (seed * 25173 + 13849) & 0xFFFF
        a = height(rows, start + (seed * (stop - start) >> 16), direction)
        b, c = height(rows, (start + stop) // 2, direction), height(rows, stop - 1, direction)
        median = max(min(a, b), min(max(a, b), c))
        start, stop = _narrow(rows, start, stop, rank, direction, median)


@helper
def _select(rows: Floats, start: int, stop: int, rank: int, direction: Direction) -> None:
    """Do as `_quickselect` in 1.5 passes, with pivots from a sample (Floyd and Rivest 1975)."""
    while start < rank < stop and stop - start >= _SAMPLED_PIVOT_ROWS:
        sample = 2 * int(np.sqrt(stop - start))
        stride = (stop - start) // sample
        for k in range(sample):
            _swap(rows, start + k, start + k * stride + (k * 40503 & 0xFFFF) * stride // 0x10000)
        # Aim a little towards the middle, so that `rank` ends up in the smaller part.
        fraction = (rank - start) / (stop - start)
        aim = start + int(sample * (fraction + (0.5 - fraction) / np.sqrt(sample)))
        _quickselect(rows, start, start + sample, aim, direction)
        start, stop = _narrow(rows, start, stop, rank, direction, height(rows, aim, direction))
    _quickselect(rows, start, stop, rank, direction)


@helper
def row_range(node: Any, size: int) -> tuple[int, int]:
    return LEAF_SIZE * node.first_leaf, min(LEAF_SIZE * (node.first_leaf + node.leaves), size)


@helper
def fit_box(rows: Floats, start: int, stop: int, node: Any) -> Direction:
    """Bound a node by a box, and return the direction of its longest side."""
    x0, y0, z0, x1, y1, z1, node.weight = _box_and_weight(rows, start, stop)
    node.low[0], node.low[1], node.low[2] = x0, y0, z0
    node.high[0], node.high[1], node.high[2] = x1, y1, z1
    dx, dy, dz = x1 - x0, y1 - y0, z1 - z0
    node.radius, node.diameter = 0.0, np.sqrt(dx * dx + dy * dy + dz * dz)
    if dx >= dy and dx >= dz:
        return 1.0, 0.0, 0.0
    return (0.0, 1.0, 0.0) if dy >= dz else (0.0, 0.0, 1.0)


@helper
def split(rows: Floats, start: int, stop: int, nodes: Array, index: int, along: Direction) -> None:
    """Split a node's points between its children, or finish it as a leaf."""
    node = nodes[index]
    if node.leaves == 1:
        node.right = 0
        transpose_leaf(rows, start)
        return
    half = (node.leaves + 1) // 2
    if node.diameter > 0:
        _select(rows, start, stop, start + half * LEAF_SIZE, along)
    link(nodes, index, half)


@inlined
def copy_point(positions: Floats, weights: Floats, i: int, rows: Floats, row: int) -> None:
    """Missing weights, given as an empty array, are 1; a missing third coordinate is 0."""
    rows[row, 0], rows[row, 1] = positions[i, 0], positions[i, 1]
    rows[row, 2] = positions[i, 2] if positions.shape[1] == 3 else 0.0
    rows[row, WEIGHT] = weights[i] if len(weights) else 1.0


@compiled
def _copy_rows(positions: Floats, weights: Floats, rows: Floats) -> None:
    for i in range(len(positions)):
        copy_point(positions, weights, i, rows, i)


def empty_tree(size: int) -> Tree:
    """Return the memory of a tree with full leaves, of which only the root's share is set."""
    leaves = -(-size // LEAF_SIZE)
    nodes = np.empty(2 * leaves - 1, NODE)
    nodes["first_leaf"][0], nodes["leaves"][0] = 0, leaves
    return Tree(aligned_empty((leaves, 4, LEAF_SIZE), np.float64), nodes)


def split_by_levels(
    nodes: Array, split_nodes: Callable[[int, int], None], execution: Execution
) -> list[list[Run]]:
    """Split each large node alone, and each small subtree whole. Return those runs, by level."""
    leaves, right = nodes["leaves"], nodes["right"]
    most = min(
        max(leaves[0] // (2 * execution.threads) + 1, _SMALLEST_TASK_LEAVES), _LARGEST_TASK_LEAVES
    )
    levels, level = [], [0]
    while level:
        levels.append(
            [(k, k + (2 * int(leaves[k]) - 1 if leaves[k] <= most else 1)) for k in level]
        )
        execution.map_briefly(lambda run: split_nodes(*run), levels[-1])
        level = [child for k in level if leaves[k] > most for child in (k + 1, int(right[k]))]
    return levels


def build_balanced(
    points: Points,
    build_nodes: Callable[[Floats, int, Array, int, int], None],
    execution: Execution,
) -> Tree:
    """Build a tree with ``build_nodes``, which bounds and splits a run of nodes in order."""
    tree = empty_tree(size := len(points.positions))
    rows = tree.leaves.reshape(-1, 4)
    rows[size:] = np.nan

    def copy(part: slice) -> None:
        weights = np.empty(0) if points.weights is None else points.weights[part]
        _copy_rows(kernel_input(points.positions[part]), kernel_input(weights), rows[part])

    execution.map_briefly(copy, slices(size, _COPY_ROWS))
    split_by_levels(tree.nodes, partial(build_nodes, rows, size, tree.nodes), execution)
    return tree
