"""The k-d tree backend (Zhao 2023, section 2.2)."""

from typing import Any

import numpy as np
from numba import types

from .._util.arrays import Array, Floats, kernel_input
from .._util.jit import compiled
from .execution import Execution
from .kernel.bridge import emitted
from .kernel.control import Variable, loop, when
from .kernel.vector import I64, Memory, Value
from .protocol import Points
from .rules import ALL_RULES
from .trees.balanced import empty_tree, split_by_levels
from .trees.counting import TreeBackend
from .trees.halving import KEY_ROWS, NO_POINT, halver
from .trees.tree import LEAF_SIZE, Tree, coordinates, enclose_children, leaf_at, set_box


def _fill_leaf(
    positions: Memory, weights: Memory, order: Memory, leaves: Memory, node: Any
) -> None:
    leaf, start = leaf_at(leaves, node.first_leaf), node.first_leaf * LEAF_SIZE
    first = coordinates(positions, order[start].to(I64))
    low, high = ([Variable(x) for x in first] for _ in range(2))
    total = Variable(first[0].like(0))
    with loop(0, (positions.shape[0] - start).at_most(LEAF_SIZE)) as i:
        row, weight = order[start + i].to(I64), Variable(total.value.like(1))
        with when(weights.shape[0] > 0):
            weight.value = weights[row]
        point = coordinates(positions, row)
        positions.row(order[(start + i - 2 * LEAF_SIZE).at_least(0)].to(I64)).prefetch()
        for k, x in enumerate([*point, weight.value]):
            leaf[k * LEAF_SIZE + i] = x
        for k, x in enumerate(point):
            low[k].value, high[k].value = low[k].value.at_most(x), high[k].value.at_least(x)
        total.value += weight.value
    set_box(node, [x.value for x in low], [x.value for x in high], total.value)


@emitted(types.void)
def _fill(
    positions: Memory, weights: Memory, order: Memory, tree: Any, first: Value, stop: Value
) -> None:
    with loop(0, stop - first) as done:
        index = stop - 1 - done
        node = tree.nodes[index]
        with when(node.right > 0):
            enclose_children(tree.nodes, index)
        with when(node.right.equals(0)):
            _fill_leaf(positions, weights, order, tree.leaves, node)


@compiled
def _fill_nodes(
    positions: Floats, weights: Floats, order: Array, tree: Tree, first: int, stop: int
) -> None:
    """Copy the points to their leaves, and bound a run of nodes, each after its children."""
    _fill(positions, weights, order, tree, first, stop)


class KDTree(TreeBackend):
    """A balanced k-d tree: boxes, halved across their longest side."""

    priority = 100
    abilities = ALL_RULES

    def build(self, points: Points, execution: Execution) -> Tree:
        positions, size = kernel_input(points.positions), len(points.positions)
        weights = kernel_input(np.empty(0) if points.weights is None else points.weights)
        tree, halve = empty_tree(size), halver(self.simd)
        order = np.arange(len(tree.leaves) * LEAF_SIZE, dtype=np.int32)
        # The keys borrow the leaves' memory, which is not needed until the order is known.
        keys = tree.leaves.view(np.int32).reshape(-1, len(order))[:KEY_ROWS]
        keys[:3, size:] = NO_POINT
        levels = split_by_levels(
            tree.nodes, lambda *run: halve(positions, keys, order, tree.nodes, *run), execution
        )
        tree.leaves[-1] = np.nan
        for runs in reversed(levels):
            execution.map_briefly(
                lambda run: _fill_nodes(positions, weights, order, tree, *run), runs
            )
        return tree
