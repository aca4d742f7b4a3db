"""The compiled loop from a subtree down to its pairs.

For each leaf of the first tree, and each periodic image of the second:

1. ``traversal`` lists the nodes that the leaf can pair with.
2. ``gather`` copies their points into a float32 buffer, relative to the leaf's centre, so that
   the inner loop is long and free of branches.
3. ``sweep`` bins every pair whose bin float32 can decide, given the bounds of ``frame``. If the
   bins are few and lie along one axis, ``shells`` does that faster.
4. ``exact`` redoes the rest, about one pair in 10^4, in float64.

The counts are therefore those of a float64 double loop. ``cuts`` and ``weighing`` add pair rules to
the last two steps. Each variant is compiled on first use, and holds only the rules that it needs.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros

from ..._util.arrays import Array, Floats
from ..._util.jit import compiled, helper, inlined
from ..trees.traversal import Shift, begin, next_leaf
from ..trees.tree import LEAF_SIZE, WEIGHT, Tree
from .bridge import emitted
from .exact import exact_separation, flat_bin, nearest_image
from .frame import place_frame
from .gather import gather, load_own
from .plan import BUFFER_SLOTS, Plan, Variant, Workspace
from .quick import Batch
from .rule_tables import RuleTables
from .shells import Shells
from .sweep import Sweep
from .vector import Value
from .weighing import add_pair, pair_factor

_FULL_BUFFER = BUFFER_SLOTS - 2 * LEAF_SIZE  # leaves room for a leaf, and as much padding


class Tally(NamedTuple):
    """Flattened histograms. If pairs are unordered, ``quick`` has one order and ``exact`` both.

    For the mean separation, each bin's weight is followed by its weight times separation.
    """

    quick: Array
    exact: Array


class Job(NamedTuple):
    first: Tree
    second: Tree
    plan: Plan
    work: Workspace
    tally: Tally
    stop: Array
    rules: RuleTables | None


@inlined
def _count_exactly(name: str, job: Job, i: int, j: int, shift: Shift, w1: float, w2: float) -> None:
    """Add the pair of point i of the first tree and point j of the second to its bin."""
    plan, counts = job.plan, job.tally.exact
    first, second = _position(job.first.leaves, i), _position(job.second.leaves, j)
    offset = (
        nearest_image(first[0], second[0], plan.period[0], shift[0]),
        nearest_image(first[1], second[1], plan.period[1], shift[1]),
        nearest_image(first[2], second[2], plan.period[2], shift[2]),
    )
    length, along = exact_separation(name, first, second, offset, plan.curvature)
    number = counts.dtype.type
    weight = number(w1) * number(w2) * number(pair_factor(name, job, i, j, first, second, offset))
    for _ in range(2 if plan.search[0].unordered else 1):
        along = along if plan.signed else abs(along)
        index = flat_bin(length, along, plan.first_edges, plan.second_edges, plan.two_axes)
        if index >= 0:
            add_pair(name, counts, index, weight, length)
        along = -along


@inlined
def _item(leaves: Floats, point: int, row: int) -> float:
    return float(leaves[point // LEAF_SIZE, row, point % LEAF_SIZE])


@inlined
def _position(leaves: Floats, point: int) -> Shift:
    return _item(leaves, point, 0), _item(leaves, point, 1), _item(leaves, point, 2)


@inlined
def _fill_buffer(
    name: str, job: Job, a: Any, shift: Shift, entry: int, stop: int, leaf: int
) -> tuple[int, int, int, int]:
    """Gather from the partners ``lists[entry:stop]``, starting at ``leaf``, until full.

    Return where to go on, the buffer's size, and where ``a`` itself lies in it, or -1.
    """
    work, same = job.work, job.plan.search[0].same
    size, own_slot = 0, -1
    while entry < stop:
        b = job.second.nodes[work.walk.lists[entry]]
        leaf, last = max(leaf, b.first_leaf), b.first_leaf + b.leaves
        stacked = job.plan.search[0].stacks and a.diameter + b.diameter == 0
        if stacked and not (same and b.first_leaf <= a.first_leaf < last):
            i, j = a.first_leaf * LEAF_SIZE, b.first_leaf * LEAF_SIZE
            _count_exactly(name, job, i, j, shift, a.weight, b.weight)  # two stacks of copies
            leaf = last
        while leaf < last:
            if size > _FULL_BUFFER:
                return entry, leaf, size, own_slot
            is_own = same and leaf == a.first_leaf
            own_slot = size if is_own else own_slot
            size = gather(name, work.frame[0], job.second.leaves, leaf, is_own, work, size)
            leaf += 1
        entry += 1
    return entry, leaf, size, own_slot


@emitted(types.int64)
def _count_batch(name: str, binning: Any, frame: Any, job: Any, batch: Any) -> Value:
    inner_loop = Shells if Variant.parse(name).first_lookup == "shells" else Sweep
    return inner_loop(name, binning, frame, job, batch).count()


@helper
def _doubt_all(doubts: Array, points: int, size: int) -> int:
    count = 0
    for point in range(points):
        for slot in range(0, size, 16):
            doubts[count, 0], doubts[count, 1], doubts[count, 2] = point, slot, 0xFFFF
            count += 1
    return count


@inlined
def _recount(name: str, job: Job, leaf: int, shift: Shift, doubts: int, size: int) -> None:
    """Count in float64 the pairs noted as (point of the leaf, first slot, mask of slots)."""
    search, notes = job.plan.search[0], job.work.doubts
    for note in range(doubts):
        i, mask = leaf * LEAF_SIZE + notes[note, 0], np.int64(notes[note, 2])
        # Slots past the buffer's end hold no point, yet a NaN can put them in doubt.
        mask &= (1 << min(32, size - notes[note, 1])) - 1
        while mask:
            j = job.work.numbers[notes[note, 1] + trailing_zeros(mask)]
            mask &= mask - 1
            if not (search.same and (j == i or (search.unordered and j < i))):
                w1, w2 = _item(job.first.leaves, i, WEIGHT), _item(job.second.leaves, j, WEIGHT)
                _count_exactly(name, job, i, j, shift, w1, w2)


@inlined
def _count_leaf(name: str, job: Job, a: Any, shift: Shift, entry: int, stop: int) -> None:
    plan, work, leaves, own = job.plan, job.work, job.first.leaves, a.first_leaf
    frame, unordered = work.frame[0], plan.search[0].unordered
    place_frame(frame, plan.scales[0], leaves, own, shift)
    points = load_own(frame, leaves, own, work.own)
    leaf = own * unordered
    while entry < stop and not job.stop[0]:
        entry, leaf, size, own_slot = _fill_buffer(name, job, a, shift, entry, stop, leaf)
        if frame.trusted:
            batch = Batch(own, points, size, own_slot, unordered)
            doubts = _count_batch(name, plan.binning[0], frame, job, batch)
        else:
            doubts = _doubt_all(work.doubts, points, size)
        _recount(name, job, own, shift, doubts, size)


@inlined
def _count_node_pair(name: str, job: Job, node_pair: Array, shift: Shift) -> None:
    plan, first, second, walk = job.plan, job.first.nodes, job.second.nodes, job.work.walk
    depth = begin(walk, node_pair[0], node_pair[1])
    while depth:
        depth, node, start, stop = next_leaf(
            plan.search[0], first, second, shift, walk, depth, plan.first_edges, job.tally.quick
        )
        if node >= 0:
            _count_leaf(name, job, first[node], shift, start, stop)


@cache
def counter(variant: Variant) -> Callable[[Job, Array, Array], None]:
    """Return the compiled function that counts node pairs, each into its row of the tally."""
    name = variant.name

    def count_node_pairs(job: Job, node_pairs: Array, rows: Array) -> None:
        shifts = job.plan.shifts
        for k in range(len(node_pairs)):
            tally = Tally(job.tally.quick[rows[k]], job.tally.exact[rows[k]])
            own = Job(job.first, job.second, job.plan, job.work, tally, job.stop, job.rules)
            for image in range(len(shifts)):
                _count_node_pair(
                    name, own, node_pairs[k], (shifts[image, 0], shifts[image, 1], shifts[image, 2])
                )

    return compiled(count_node_pairs, name)
