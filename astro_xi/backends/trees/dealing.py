"""Cutting a count into units, and sharing them among tasks and ranks.

A unit is a row of (node of the first tree, node of the second, first's region, second's region).
"""

import heapq

import numpy as np

from ..._util.arrays import Array, Floats, slices
from ..._util.jit import compiled
from ..execution import Execution
from ..kernel.plan import Plan
from .traversal import MAX_UNIT_LEAVES, Walk, begin, new_walk, next_leaf
from .tree import Tree

_UNITS = 4096
_FEWEST_LEAVES_PER_TASK, _MOST_LEAVES_PER_TASK = 8, 4096
_ENOUGH_TO_DEAL = 256  # units per rank, at which dealing them out is balanced already
_PIECES_PER_RANK = 8
_SETUP_WORK = 3  # of a leaf, in partner leaves


def _subtrees(nodes: Array, roots: Array, most_leaves: int) -> tuple[Array, Array]:
    """Return, in order, the largest nodes of at most so many leaves, and the root of each."""
    found, level = [], roots
    while len(level):
        small = nodes["leaves"][level] <= most_leaves
        found.append(level[small])
        level = np.concatenate([level[~small] + 1, nodes["right"][level[~small]]])
    subtrees = np.sort(np.concatenate(found))
    return subtrees, np.searchsorted(roots, subtrees, side="right") - 1


def _in_reach(first: Array, second: Array, plan: Plan) -> Array:
    """Flag the pairs of these nodes whose bounds come close enough, in any periodic image."""
    search, gap2 = plan.search[0], 0.0
    for axis, period in enumerate(plan.period):
        ahead = second["low"][:, axis] - first["high"][:, axis, None]
        behind = first["low"][:, axis, None] - second["high"][:, axis]
        gaps = [np.maximum(ahead + shift, behind - shift) for shift in {0.0, period, -period}]
        gap2 += np.maximum(np.min(gaps, axis=0), 0) ** 2
    blur = first["radius"][:, None] + second["radius"] + 2 * search["slack"]
    return gap2 <= (np.hypot(search["reach"], search["reach_along"]) + blur) ** 2


def make_units(first: Tree, roots1: Array, second: Tree, roots2: Array, plan: Plan) -> Array:
    """Return the units that cover every pair. Regions are numbered by their place in the roots."""
    size = int(np.clip(len(first.leaves) // _UNITS, 1, MAX_UNIT_LEAVES))
    nodes, region = _subtrees(first.nodes, roots1, size)
    units = []
    for part in slices(len(nodes), 1024):
        near = _in_reach(first.nodes[nodes[part]], second.nodes[roots2], plan)
        if plan.search["unordered"][0]:
            near &= region[part, None] <= np.arange(len(roots2))
        rows, partner = np.nonzero(near)
        units.append(
            np.column_stack([nodes[part][rows], roots2[partner], region[part][rows], partner])
        )
    return np.concatenate(units)


@compiled
def _weigh(
    plan: Plan, first: Array, second: Array, units: Array, walk: Walk, whole: Floats, work: Floats
) -> None:
    """Traverse without counting: a unit's work is the number of pairs of leaves that it meets."""
    search = plan.search[0]
    for unit in range(len(units)):
        for k in range(len(plan.shifts)):
            shift = plan.shifts[k, 0], plan.shifts[k, 1], plan.shifts[k, 2]
            depth = begin(walk, units[unit, 0], units[unit, 1])
            while depth:
                depth, node, start, stop = next_leaf(
                    search, first, second, shift, walk, depth, plan.first_edges, whole
                )
                work[unit] += _SETUP_WORK * (node >= 0)
                for entry in range(start, stop):
                    b = second[walk.lists[entry]]
                    skipped = max(first[node].first_leaf - b.first_leaf, 0) * search.unordered
                    work[unit] += (
                        1 if first[node].diameter + b.diameter == 0 else b.leaves - skipped
                    )


def _work(first: Tree, second: Tree, plan: Plan, units: Array, execution: Execution) -> Floats:
    def weigh(part: slice) -> Floats:
        # Every unit costs something, or one rank would be given all those that meet no leaves.
        work, whole = np.ones(len(units[part])), np.zeros(len(plan.first_edges))
        _weigh(plan, first.nodes, second.nodes, units[part], new_walk(), whole, work)
        return work

    ranks = 1 if execution.comm is None else execution.comm.size
    parts = slices(len(units), -(-len(units) // (4 * ranks * execution.threads)))
    return np.concatenate(execution.silent().gather(weigh, parts))


def _halved(first: Tree, second: Tree, units: Array) -> Array:
    """Split each unit in the first tree if it can be, and otherwise in the second."""
    right1, right2 = first.nodes["right"][units[:, 0]], second.nodes["right"][units[:, 1]]
    rows, side = np.arange(len(units)), (right1 == 0).astype(int)
    left, right = units.copy(), units.copy()
    left[rows, side] += 1
    right[rows, side] = np.where(side, right2, right1)
    return np.concatenate([left, right])


def assign_ranks(
    first: Tree, second: Tree, plan: Plan, units: Array, ranks: int, execution: Execution
) -> tuple[Array, Array]:
    """Return the units, split further if need be, and the rank that each is for."""
    if ranks == 1 or len(units) >= _ENOUGH_TO_DEAL * ranks or not len(units):
        return units, np.arange(len(units)) % ranks
    work = _work(first, second, plan, units, execution)
    limit = work.sum() / (ranks * _PIECES_PER_RANK)
    while True:
        divisible = (first.nodes["right"][units[:, 0]] > 0) | (
            second.nodes["right"][units[:, 1]] > 0
        )
        heavy = (work > max(limit, 16 * _SETUP_WORK)) & divisible
        if not heavy.any():
            break
        halves = _halved(first, second, units[heavy])
        units = np.concatenate([units[~heavy], halves])
        work = np.concatenate([work[~heavy], _work(first, second, plan, halves, execution)])
    owners, loads = np.empty(len(units), int), [(0.0, rank) for rank in range(ranks)]
    for unit in np.argsort(-work, kind="stable"):  # the heaviest first, to the least loaded
        load, owners[unit] = loads[0]
        heapq.heapreplace(loads, (load + work[unit], loads[0][1]))
    return units, owners


def make_tasks(first: Tree, units: Array, wanted: float) -> list[Array]:
    """Return about so many tasks, each in one region of the first tree, sorted by the second's.

    Units are dealt out like cards, so that every task has its share of any dense clump.
    """
    leaves = first.nodes["leaves"][units[:, 0]].sum()
    wanted = max(wanted, len(first.leaves) / _MOST_LEAVES_PER_TASK)
    wanted = min(wanted, leaves / _FEWEST_LEAVES_PER_TASK)
    units = units[np.lexsort((units[:, 0], units[:, 3], units[:, 2]))]
    tasks = []
    for region in np.split(units, np.flatnonzero(np.diff(units[:, 2])) + 1) if len(units) else ():
        count = int(np.clip(round(wanted * len(region) / len(units)), 1, len(region)))
        tasks += [region[task::count].copy() for task in range(count)]
    return tasks
