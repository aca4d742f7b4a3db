"""Counting pairs with any spatial index: share the work out, run the kernel, add the results."""

import threading
from abc import ABC, abstractmethod

import numpy as np

from ...arrays import Array, slices
from ..execution import Execution
from ..kernel.count import Job, Tally, counter
from ..kernel.instructions import choose_instruction_set
from ..kernel.plan import HISTOGRAM_COPIES, MAX_UNIT_LEAVES, make_plan, new_workspace
from ..protocol import Geometry, Points
from .tree import LEAF_SIZE, Tree

_MAX_POINTS = 2**31 - 2 * LEAF_SIZE
_UNITS = 2048
_TASKS = 128
_LEAVES_PER_TASK = 16


def subtrees(tree: Tree, root: int, most_leaves: int) -> Array:
    """Return, in order, the largest nodes under ``root`` with at most ``most_leaves`` leaves."""
    found, level = [], np.array([root])
    while len(level):
        small = tree.nodes["leaves"][level] <= most_leaves
        found.append(level[small])
        level = np.concatenate([level[~small] + 1, tree.nodes["right"][level[~small]]])
    return np.sort(np.concatenate(found))


def _tasks(tree: Tree) -> list[Array]:
    """Deal small subtrees out like cards, so that every task has its share of any dense clump."""
    leaves = len(tree.leaves)
    nodes = subtrees(tree, 0, int(np.clip(leaves // _UNITS, 2, MAX_UNIT_LEAVES)))
    units = np.column_stack([nodes, np.zeros_like(nodes)])
    tasks = min(max(_TASKS, len(units) // 64), -(-leaves // _LEAVES_PER_TASK), len(units))
    return [units[task::tasks].copy() for task in range(tasks)]


def _farthest(tree: Tree, *, tight: bool) -> float:
    """Return an upper bound on the points' distance from the origin."""
    if tight:
        blocks = (tree.leaves[part, :3] for part in slices(len(tree.leaves), 4096))
        return max(float(np.sqrt(np.nanmax((xyz**2).sum(axis=1)))) for xyz in blocks)
    root = tree.nodes[0]
    return float(np.linalg.norm(np.maximum(-root["low"], root["high"])) + root["radius"])


class TreeBackend(ABC):
    """A backend that differs from the others only in how it indexes points.

    Parameters
    ----------
    simd : {"auto", "avx512", "avx2", "portable"}
        The kernel's instruction set. All give the same counts; "auto" takes the fastest.
    """

    def __init__(self, *, simd: str = "auto") -> None:
        self._simd = choose_instruction_set(simd)

    @abstractmethod
    def build(self, points: Points, execution: Execution) -> Tree:
        """Index the points."""

    def declines(self, geometry: Geometry, first: Points, second: Points | None) -> str | None:
        if max(len(points.positions) for points in (first, second or first)) > _MAX_POINTS:
            return f"it holds at most {_MAX_POINTS} points per catalogue"
        return None

    def count(
        self, geometry: Geometry, first: Points, second: Points | None, execution: Execution
    ) -> Array:
        tree1 = self.build(first, execution)
        tree2 = tree1 if second is None else self.build(second, execution)
        weighted = first.weights is not None
        farthest = max(_farthest(tree, tight=geometry.curvature != 0) for tree in (tree1, tree2))
        variant, plan = make_plan(
            geometry, farthest, same=second is None, weighted=weighted, simd=self._simd
        )
        count_units = counter(variant)
        copies = HISTOGRAM_COPIES if plan.binning["copy_stride"][0] else 1
        zero = np.zeros(geometry.shape, np.float64 if weighted else np.int64)
        local = threading.local()

        def run(units: Array) -> Array:
            if not hasattr(local, "work"):
                local.work = new_workspace()
            tally = Tally(np.zeros(copies * zero.size, zero.dtype), np.zeros_like(zero).ravel())
            count_units(Job(tree1, tree2, plan, local.work, tally, execution.stop), units)
            quick = tally.quick.reshape(copies, *zero.shape).sum(axis=0)
            if plan.search["unordered"][0]:
                quick = quick + (quick[:, ::-1] if geometry.signed else quick)
            return quick + tally.exact.reshape(zero.shape)

        return execution.sum(run, _tasks(tree1), zero)
