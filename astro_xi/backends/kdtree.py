"""The k-d tree backend (Zhao 2023, section 2.2)."""

from .execution import Execution
from .protocol import Points
from .rules import ALL_RULES
from .trees.balanced import build_balanced, build_box_nodes
from .trees.counting import TreeBackend
from .trees.tree import Tree


class KDTree(TreeBackend):
    """A balanced k-d tree: boxes, halved across their longest side."""

    priority = 100
    abilities = ALL_RULES

    def build(self, points: Points, execution: Execution) -> Tree:
        return build_balanced(points, build_box_nodes, execution)
