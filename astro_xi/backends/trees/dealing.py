"""Cutting a count into node pairs, and dealing them to tasks and ranks.

A node pair is a row of (node of the first tree, node of the second, and the region of each).
"""

import heapq
import math
from itertools import pairwise
from typing import Any

import numpy as np
from numba import types

from ..._util.arrays import Array, Floats, run_starts, slices
from ..._util.jit import compiled
from ..execution import Execution
from ..kernel.bridge import emitted
from ..kernel.control import loop
from ..kernel.plan import Plan
from ..kernel.vector import F64, I64, Memory
from .traversal import GROUP_LEAVES, MAX_SUBTREE_LEAVES, Descent, each_image, new_lists
from .tree import Tree

_SUBTREES = 4096
_SAMPLED_NODES = 256
_TRIED_AT_ONCE = 1 << 14  # pairs of nodes; for fewer, numpy's overhead would take longer
_SPARSE_LEAF = 0.3  # its diameter, over the reach
_NEIGHBOURS = 64  # nodes
_SECONDS_PER_LEAF_PAIR = 2e-7
_FEWEST_LEAVES_PER_TASK, _MOST_LEAVES_PER_TASK = 8, 4096
_ENOUGH_TO_DEAL = 256  # node pairs per rank, at which dealing in turn is balanced already
_PIECES_PER_RANK = 32  # the work of a larger piece is misjudged by more
_WEIGHINGS_PER_RANK = 16  # not by thread: ranks may differ in threads, and must cut alike
_SETUP_WORK = 3  # of a leaf, in partner leaves


def _subtrees(nodes: Array, roots: Array, most_leaves: int, reach: float) -> Array:
    """Return, in order, the largest nodes of at most so many leaves.

    The kernel gains by taking a few leaves together, so those stay whole unless a clump is near.
    """
    leaves = nodes["leaves"]
    smallest = np.minimum.reduceat(nodes["diameter"], np.arange(0, len(nodes), _NEIGHBOURS))
    is_sparse = np.repeat(smallest > _SPARSE_LEAF * reach, _NEIGHBOURS)[: len(nodes)]
    is_small = (leaves <= most_leaves) | (leaves <= GROUP_LEAVES) & is_sparse
    large = np.flatnonzero(~is_small)
    found = np.concatenate([roots, large + 1, nodes["right"][large]])
    found = np.sort(found[is_small[found]])
    ends = found + 2 * leaves[found]
    return found[ends > np.append(0, np.maximum.accumulate(ends)[:-1])]  # not within another


def _reach(plan: Plan) -> float:
    return math.hypot(plan.search["reach"][0], plan.search["reach_along"][0])


def _in_reach(first: Array, second: Array, plan: Plan) -> Array:
    """Flag the pairs of these nodes whose bounds come close enough, in any periodic image."""
    search, gap2 = plan.search[0], 0.0
    for axis, period in enumerate(plan.period):
        ahead = second["low"][:, axis] - first["high"][:, axis, None]
        behind = first["low"][:, axis, None] - second["high"][:, axis]
        gaps = [np.maximum(ahead + shift, behind - shift) for shift in {0.0, period, -period}]
        gap2 += np.maximum(np.min(gaps, axis=0), 0) ** 2
    blur = first["radius"][:, None] + second["radius"] + 2 * search["slack"]
    return gap2 <= (_reach(plan) + blur) ** 2


def _pairs_in_reach(first: Array, second: Array, plan: Plan) -> tuple[Array, Array]:
    """Return in order the pairs that `_in_reach` would flag, without trying them all.

    The first nodes are halved again and again, and each half keeps the partners of its bounds.
    """
    pending, found = [(np.arange(len(first)), np.arange(len(second)))], []
    while pending:
        rows, partners = pending.pop()
        if len(rows) == 1 or len(rows) * len(partners) <= _TRIED_AT_ONCE:
            one, two = np.nonzero(_in_reach(first[rows], second[partners], plan))
            found.append(rows[one] * len(second) + partners[two])
            continue
        places = first["low"][rows] + first["high"][rows]
        for half in np.array_split(rows[np.argsort(places[:, np.ptp(places, axis=0).argmax()])], 2):
            bounds = np.zeros(1, first.dtype)
            bounds["low"], bounds["high"] = first["low"][half].min(0), first["high"][half].max(0)
            bounds["radius"] = first["radius"][half].max()
            pending.append((half, partners[_in_reach(bounds, second[partners], plan)[0]]))
    return np.divmod(np.sort(np.concatenate(found)), len(second))


def expected_seconds(first: Tree, second: Tree, plan: Plan) -> float:
    """Return roughly how long one core would count. Small leaves show where points are dense."""
    sample = first.nodes[:: 1 + len(first.nodes) // _SAMPLED_NODES]
    reach = _reach(plan)
    widths = 1 + 2.7 * reach / np.maximum(sample["diameter"], 1e-6 * reach)
    partners = np.minimum(
        widths**3 * sample["leaves"] * len(second.leaves) / len(first.leaves), len(second.leaves)
    )
    return (
        len(first.leaves)
        * float(partners[sample["leaves"] <= 2].sum())
        * _SECONDS_PER_LEAF_PAIR
        / len(sample)
    )


def make_node_pairs(first: Tree, roots1: Array, second: Tree, roots2: Array, plan: Plan) -> Array:
    """Return node pairs that cover every pair. Regions are numbered by their place in the roots."""
    size = len(first.leaves) // _SUBTREES
    nodes = _subtrees(first.nodes, roots1, min(max(size, 1), MAX_SUBTREE_LEAVES), _reach(plan))
    region = np.searchsorted(roots1, nodes, side="right") - 1
    if len(roots2) == 1 and not region[-1]:
        return np.column_stack([nodes, region, region, region])
    rows, partner = _pairs_in_reach(first.nodes[nodes], second.nodes[roots2], plan)
    node_pairs = np.column_stack([nodes[rows], roots2[partner], region[rows], partner])
    return node_pairs[region[rows] <= partner] if plan.search["unordered"][0] else node_pairs


@emitted(types.void)
def _add_work(
    plan: Any,
    first: Any,
    second: Any,
    node_pairs: Memory,
    lists: Memory,
    whole: Memory,
    work: Memory,
) -> None:
    plan = plan._replace(search=(search := plan.search[0].loaded()))
    with loop(0, node_pairs.shape[0]) as row, each_image(plan.shifts) as shift:
        descent = Descent(plan, first, second, shift, lists, whole)
        with descent.each_group(node_pairs.row(row)) as (a, start, stop):
            work[row] += (_SETUP_WORK * a.leaves).to(F64)
            with loop(start, stop) as entry:
                b = second[lists[entry].to(I64)]
                skipped = search.unordered.select((a.first_leaf - b.first_leaf).at_least(0), 0)
                stacked = search.stacks & (a.diameter + b.diameter).equals(0)
                work[row] += (~stacked).select((b.leaves - skipped) * a.leaves, 1).to(F64)


@compiled
def _weigh(
    plan: Plan,
    first: Array,
    second: Array,
    node_pairs: Array,
    lists: Array,
    whole: Floats,
    work: Floats,
) -> None:
    """Traverse without counting: a node pair's work is how many pairs of leaves it meets."""
    _add_work(plan, first, second, node_pairs, lists, whole, work)


def _work(first: Tree, second: Tree, plan: Plan, node_pairs: Array, execution: Execution) -> Floats:
    def weigh(part: slice) -> Floats:
        # Each costs something, or one rank would be given all those that meet no leaves.
        work, whole = np.ones(len(node_pairs[part])), np.zeros(len(plan.first_edges))
        _weigh(plan, first.nodes, second.nodes, node_pairs[part], new_lists(), whole, work)
        return work

    ranks = 1 if execution.comm is None else execution.comm.size
    parts = slices(len(node_pairs), -(-len(node_pairs) // (_WEIGHINGS_PER_RANK * ranks)))
    return np.concatenate(execution.silent().gather(weigh, parts))


def _halved(first: Tree, second: Tree, node_pairs: Array) -> Array:
    """Split each node pair in the first tree if it can be, and otherwise in the second."""
    right1, right2 = first.nodes["right"][node_pairs[:, 0]], second.nodes["right"][node_pairs[:, 1]]
    rows, side = np.arange(len(node_pairs)), (right1 == 0).astype(int)
    left, right = node_pairs.copy(), node_pairs.copy()
    left[rows, side] += 1
    right[rows, side] = np.where(side, right2, right1)
    return np.concatenate([left, right])


def assign_ranks(
    first: Tree, second: Tree, plan: Plan, node_pairs: Array, ranks: int, execution: Execution
) -> tuple[Array, Array]:
    """Return the node pairs, split further if need be, and the rank that each is for."""
    if ranks == 1 or len(node_pairs) >= _ENOUGH_TO_DEAL * ranks or not len(node_pairs):
        return node_pairs, np.arange(len(node_pairs)) % ranks
    work = _work(first, second, plan, node_pairs, execution)
    limit = work.sum() / (ranks * _PIECES_PER_RANK)
    while True:
        divisible = (first.nodes["right"][node_pairs[:, 0]] > 0) | (
            second.nodes["right"][node_pairs[:, 1]] > 0
        )
        heavy = (work > max(limit, 16 * _SETUP_WORK)) & divisible
        if not heavy.any():
            break
        halves = _halved(first, second, node_pairs[heavy])
        node_pairs = np.concatenate([node_pairs[~heavy], halves])
        work = np.concatenate([work[~heavy], _work(first, second, plan, halves, execution)])
    owners, loads = np.empty(len(node_pairs), int), [(0.0, rank) for rank in range(ranks)]
    for row in np.argsort(-work, kind="stable"):  # the heaviest first, to the least loaded
        load, owners[row] = loads[0]
        heapq.heapreplace(loads, (load + work[row], loads[0][1]))
    return node_pairs, owners


def make_tasks(first: Tree, node_pairs: Array, wanted: float) -> list[Array]:
    """Return about so many tasks, each in one region of the first tree, sorted by the second's.

    Node pairs are dealt out like cards, so that every task has its part of any dense clump.
    """
    if not len(node_pairs):
        return []
    leaves = first.nodes["leaves"][node_pairs[:, 0]].sum()
    wanted = max(wanted, len(first.leaves) / _MOST_LEAVES_PER_TASK)
    wanted = min(wanted, leaves / _FEWEST_LEAVES_PER_TASK)
    node_pairs = node_pairs[np.lexsort((node_pairs[:, 0], node_pairs[:, 3], node_pairs[:, 2]))]
    tasks = []
    for start, stop in pairwise([*run_starts(node_pairs[:, 2]).tolist(), len(node_pairs)]):
        count = min(max(round(wanted * (stop - start) / len(node_pairs)), 1), stop - start)
        tasks += [node_pairs[start + task : stop : count].copy() for task in range(count)]
    return tasks
