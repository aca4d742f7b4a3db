"""The layout that every spatial index shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, aligned_empty
from ..._util.jit import inlined
from ..kernel.vector import Memory, Value

LEAF_SIZE = 32
WEIGHT = 3  # the row of a leaf that follows x, y and z

# A node's points lie within `radius` of the box [low, high]: a plain box has no radius, and a
# plain ball has low == high. Nodes are in depth-first order, so a left child follows its parent.
NODE = np.dtype(
    [
        ("low", "f8", 3),
        ("high", "f8", 3),
        ("radius", "f8"),
        ("diameter", "f8"),
        ("weight", "f8"),  # without weights, the number of points
        ("first_leaf", "i8"),
        ("leaves", "i8"),
        ("right", "i8"),  # 0 for a leaf
    ],
    align=True,
)


class Tree(NamedTuple):
    """A binary tree whose root is node 0, or several trees end to end.

    ``leaves`` has shape (number of leaves, 4, LEAF_SIZE). A leaf that is not full ends in NaN.
    """

    leaves: Floats
    nodes: Array


def leaf_at(leaves: Memory, leaf: Value) -> Memory:
    return leaves + leaf * (4 * LEAF_SIZE)


def leaf_row(leaf: Memory, row: int) -> Value:
    return leaf.load(row * LEAF_SIZE, LEAF_SIZE)


def leaf_item(leaves: Memory, point: Value, row: int) -> Value:
    return leaves[4 * (point & -LEAF_SIZE) + row * LEAF_SIZE + (point & (LEAF_SIZE - 1))]


def leaf_box(leaf: Memory) -> tuple[list[Value], list[Value]]:
    """Return the lowest and the highest corner."""
    rows = [leaf_row(leaf, axis) for axis in range(3)]
    rows = [row.equals(row).select(row, row.lane(0)) for row in rows]
    return [x.reduced(Value.at_most) for x in rows], [x.reduced(Value.at_least) for x in rows]


@inlined
def link_children(nodes: Array, index: int, left_leaves: int) -> None:
    node = nodes[index]
    node.right = index + 2 * left_leaves
    left, right = nodes[index + 1], nodes[node.right]
    left.first_leaf, left.leaves = node.first_leaf, left_leaves
    right.first_leaf, right.leaves = node.first_leaf + left_leaves, node.leaves - left_leaves


def joined(trees: Sequence[Tree]) -> tuple[Tree, Array]:
    """Return the trees end to end, and the index of each root."""
    roots, first_leaves = (np.cumsum([0, *(len(tree[k]) for tree in trees)]) for k in (1, 0))
    if len(trees) == 1:
        return trees[0], roots[:-1]
    leaves = aligned_empty((first_leaves[-1], 4, LEAF_SIZE), np.float64)
    np.concatenate([tree.leaves for tree in trees], out=leaves)
    nodes = np.empty(roots[-1], NODE)
    for tree, root, first_leaf in zip(trees, roots, first_leaves, strict=False):
        own = nodes[root : root + len(tree.nodes)]
        own[:] = tree.nodes
        own["first_leaf"] += first_leaf
        own["right"] += root * (own["right"] > 0)
    return Tree(leaves, nodes), roots[:-1]
