"""The layout that every spatial index shares."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Floats
from ...jit import inlined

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
        ("first_leaf", "i4"),
        ("leaves", "i4"),
        ("right", "i4"),  # 0 for a leaf
    ],
    align=True,
)


class Tree(NamedTuple):
    """A binary tree whose root is node 0.

    ``leaves`` has shape (number of leaves, 4, LEAF_SIZE). A leaf that is not full ends in NaN.
    """

    leaves: Floats
    nodes: Array


@inlined
def is_leaf(node: Any) -> bool:
    return bool(node.right == 0)
