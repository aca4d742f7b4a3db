"""The layout that every spatial index shares."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..._util.arrays import Array, Floats, aligned_empty, slices
from ..execution import Execution
from ..kernel.bridge import emitted
from ..kernel.vector import F64, Memory, Value
from ..separation import dot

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


def item_at(leaves: Memory, point: Value, row: int) -> Memory:
    return leaves + (4 * (point & -LEAF_SIZE) + row * LEAF_SIZE + (point & (LEAF_SIZE - 1)))


def leaf_item(leaves: Memory, point: Value, row: int) -> Value:
    return item_at(leaves, point, row)[0]


def box_of(rows: list[Value]) -> tuple[list[Value], list[Value]]:
    """Return the lowest and the highest corner of points that may end in NaN."""
    rows = [row.equals(row).select(row, row.lane(0)) for row in rows]
    return [x.reduced(Value.at_most) for x in rows], [x.reduced(Value.at_least) for x in rows]


def coordinates(positions: Memory, row: Value) -> list[Value]:
    """Return x, y and z of a row of (N, 2) or (N, 3) positions. A missing z is 0."""
    point, ndim = positions.row(row), positions.shape[1]
    return [point[0], point[1], point[ndim - 1] * (ndim - 2).to(F64)]


def set_box(node: Any, low: list[Value], high: list[Value], weight: Value) -> None:
    sides = [b - a for a, b in zip(low, high, strict=True)]
    for axis in range(3):
        node.at("low")[axis], node.at("high")[axis] = low[axis], high[axis]
    node.radius, node.diameter, node.weight = weight.like(0), dot(sides, sides).sqrt(), weight


def enclose_children(nodes: Any, index: Value) -> None:
    left, right = nodes[index + 1], nodes[nodes[index].right]
    low, high = map(Value.at_most, left.low, right.low), map(Value.at_least, left.high, right.high)
    set_box(nodes[index], list(low), list(high), left.weight + right.weight)


def link_children(nodes: Any, index: Value, left_leaves: Value) -> None:
    node = nodes[index]
    node.right = index + 2 * left_leaves
    left, right = nodes[index + 1], nodes[node.right]
    left.first_leaf, left.leaves = node.first_leaf, left_leaves
    right.first_leaf, right.leaves = node.first_leaf + left_leaves, node.leaves - left_leaves


# The same, for numba functions.
enclose, link = (emitted(types.void)(emit) for emit in (enclose_children, link_children))


def over_nodes(combine: np.ufunc, by_leaf: Array, nodes: Array) -> Array:
    """Combine the rows of each node's leaves, as by ``np.add`` or ``np.minimum``."""
    ends = np.column_stack([nodes["first_leaf"], nodes["first_leaf"] + nodes["leaves"]])
    return combine.reduceat(np.concatenate([by_leaf, by_leaf[:1]]), ends.ravel())[::2].copy()


def node_sums(tree: Tree, by_place: Floats) -> Floats:
    """Add up a number of each place in the leaves, without their padding."""
    by_leaf = by_place.reshape(-1, LEAF_SIZE).sum(axis=1, where=~np.isnan(tree.leaves[:, 0]))
    return over_nodes(np.add, by_leaf, tree.nodes)


def swap_in_weights(tree: Tree, weights: Floats | None) -> Array:
    """Take the row numbers out of a tree that was built with those as its weights.

    Builders move a point as one row of four floats, so this is how they carry its number for
    nothing. Return the row of each place in the leaves; in a leaf's padding, that of its first.
    """
    places = tree.leaves[:, WEIGHT]
    rows = np.where(np.isnan(places), places[:, :1], places).astype(np.intp)
    places[:] = 1 if weights is None else weights[rows]
    tree.nodes["weight"] = node_sums(tree, places)
    return rows.ravel()


def swap_in_positions(tree: Tree, positions: Floats, rows: Array, execution: Execution) -> None:
    """Give each place in the leaves the position of its row, and bound the nodes anew by boxes."""
    nodes, corners = tree.nodes, np.empty((2, len(tree.leaves), 3))

    def move(part: slice) -> None:
        places = positions.take(rows.reshape(-1, LEAF_SIZE)[part].T, axis=0)
        corners[:, part] = places.min(axis=0), places.max(axis=0)
        leaves = tree.leaves[part, :3]
        np.copyto(leaves, places.transpose(1, 2, 0), where=~np.isnan(leaves[:, :1]))

    execution.map_briefly(move, slices(len(tree.leaves), 1024))
    nodes["low"] = over_nodes(np.minimum, corners[0], nodes)
    nodes["high"] = over_nodes(np.maximum, corners[1], nodes)
    nodes["diameter"] = np.linalg.norm(nodes["high"] - nodes["low"], axis=1)


def join_trees(trees: Sequence[Tree]) -> tuple[Tree, Array]:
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
