"""Dual-tree traversal: which nodes of the second tree can pair with a node of the first.

A node of the first tree carries a list of such partners, all under one periodic shift. Each
child inherits the list and refines it: partners out of reach are dropped, those whose every pair
falls in one bin are counted whole, and those larger than the node are opened. No CPU can predict
those choices, so a partner is written to both lists, and only their lengths depend on it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import add
from typing import Any

import numpy as np
from numba import types

from ..._util.arrays import Array
from ..kernel.bridge import emitted
from ..kernel.control import Variable, loop, loop_while, when
from ..kernel.vector import F64, I32, I64, Memory, Value, lane_numbers
from .node_pairs import clear_of_cut, overlap

# A list stops being refined at this length. It is then coarser, but still complete.
MAX_PARTNERS = 8192

MAX_SUBTREE_LEAVES = 64  # in a subtree that is descended in one go
GROUP_LEAVES = 8  # share one list of partners, unless their own would count many more whole
_WIDEST_GROUP = 100  # over the reach; float32 is too coarse in the frame of a much wider one

# The scratch memory holds a stack, two queues of opened nodes, and the lists from the root down.
_QUEUES = 3 * (MAX_SUBTREE_LEAVES + 1)
_QUEUE_SIZE = MAX_PARTNERS + 2
_LISTS = _QUEUES + 2 * _QUEUE_SIZE


def new_lists() -> Array:
    return np.empty(_LISTS + MAX_PARTNERS * (MAX_SUBTREE_LEAVES + 1), np.int32)


def bin_of(edges: Memory, value: Value) -> Value:
    """Return k such that edges[k] <= value < edges[k + 1]; -1 or the bin count if there is none."""
    low, size = Variable(edges.shape[0].like(0)), Variable(edges.shape[0])
    with loop_while(lambda: size.value > 1):
        half = size.value >> 1
        low.value = (edges[low.value + half] <= value).select(low.value + half, low.value)
        size.value -= half
    return low.value - (~(edges[low.value] <= value)).to(I64)


find_bin = emitted(types.int64)(bin_of)  # the same, for numba functions


@contextmanager
def each_image(shifts: Memory) -> Iterator[list[Value]]:
    with loop(0, shifts.shape[0]) as image:
        yield [shifts.row(image)[axis] for axis in range(3)]


class Descent:
    """Emits the traversal for one image. Whole pairs of nodes are added to ``counts``.

    ``stays_shut(search, a, b, shift)`` tells which partners a group wants unopened.
    ``pair_weights(a, b)`` gives what all pairs of two nodes add to each layer of a bin.
    """

    def __init__(
        self,
        plan: Any,
        first: Any,
        second: Any,
        shift: list[Value],
        lists: Memory,
        counts: Memory,
        stays_shut: Callable[..., Value] | None = None,
        pair_weights: Callable[..., list[Value]] = lambda a, b: [a.weight * b.weight],
    ) -> None:
        self._pair_weights = pair_weights
        self._search, self._edges, self._first, self._second = (
            plan.search,
            plan.first_edges,
            first,
            second,
        )
        self._lists, self._counts, self._stays_shut, self._steps = lists, counts, stays_shut, shift
        # Corners are vectors of four, whose last lane is ignored.
        axes = lane_numbers(lists.builder, 4).to(I64)
        self._along = axes.equals(plan.search.axis)
        self._across = ((axes < 3) & ~self._along).select(axes.like(-1), 0)
        self._shift = shift[0].broadcast(4).with_lane(1, shift[1]).with_lane(2, shift[2])

    def _is_last(self, a: Any) -> Value:
        """Whether to stop at this node: it is a leaf, or a few that gain little from parting."""
        is_small = (a.leaves <= GROUP_LEAVES) & (a.diameter < _WIDEST_GROUP * self._search.reach)
        return a.right.equals(0) | is_small & (a.diameter > self._search.narrowest_group)

    def _squared(self, gaps: Value) -> Value:
        return ((gaps * gaps).view(I64) & self._across).view(F64).reduced(add)

    def _exceeds_along(self, gaps: Value, limit: Value) -> Value:
        return (self._along & (gaps > limit)).bits() > 0

    def _count_whole(self, a: Any, b: Any, near: Value, far: Value, wanted: Value) -> Value:
        """Count all pairs of two nodes at once if the distances share a bin; return whether so."""
        edges, counts = self._edges, self._counts
        index, bins = bin_of(edges, far), edges.shape[0] - 1
        place = index.at_least(0).at_most(bins - 1)
        shared = wanted & index.equals(place) & ((near >= edges[place]) | (edges[place] <= 0))
        counts.add_layers(place, [shared.select(x, 0) for x in self._pair_weights(a, b)])
        return shared | (index < 0)

    def _judge(self, a: Any, corners: list[Value], b: Any) -> tuple[Value, Value]:
        """Return whether ``b`` is still a partner of ``a``, and whether it is worth opening."""
        search = self._search
        ahead, behind = b.at("low").load(0, 4) - corners[1], corners[0] - b.at("high").load(0, 4)
        near, far = ahead.at_least(behind).at_least(0), abs(ahead.at_most(behind))
        near2, far2, blur = (
            self._squared(near),
            self._squared(far),
            a.radius + search.slack + b.radius,
        )
        outer, inner = search.reach + blur, (search.reach - blur).at_least(0)
        before = b.first_leaf + b.leaves <= a.first_leaf
        overlaps = overlap(search, a, b)
        beyond = (near2 > outer * outer) | self._exceeds_along(near, search.reach_along + blur)
        is_partner = Variable(~(beyond | search.unordered & before))
        with when(a.diameter + b.diameter < 2 * search.widest_bin):
            distances = near2.sqrt() - blur, far2.sqrt() + blur
            wanted = is_partner.value & ~overlaps & clear_of_cut(search, a, b, self._steps)
            is_partner.value &= ~self._count_whole(a, b, *distances, wanted)

        # A partner wholly in reach gains nothing from being opened, unless parts may count whole.
        inside = (far2 < inner * inner) & ~self._exceeds_along(far, search.reach_along)
        settled = inside & (a.diameter > search.widest_bin) | b.diameter.equals(0)
        if self._stays_shut:
            settled |= self._stays_shut(search, a, b, self._steps)
        larger = self._is_last(a) | (b.diameter > a.diameter)
        return is_partner.value, (b.right > 0) & larger & (overlaps | ~settled)

    def _refine(self, a: Any, start: Value, stop: Value) -> Value:
        """Refine the partners ``lists[start:stop]`` for ``a``. Append them; return the new end."""
        lists, end = self._lists, Variable(stop)
        corners = [a.at(name).load(0, 4) - self._shift for name in ("low", "high")]
        source, source_end, queue = Variable(start), Variable(stop), Variable(start.like(_QUEUES))
        with loop_while(lambda: source.value < source_end.value):  # one level of the second tree
            opened = Variable(queue.value)
            with loop(source.value, source_end.value) as entry:
                index = lists[entry]
                b = self._second[index.to(I64)].loaded()
                is_partner, is_large = self._judge(a, corners, b)
                held = end.value - stop + opened.value - queue.value + source_end.value - entry
                opens = is_partner & is_large & (held < MAX_PARTNERS - 1)
                lists[end.value], lists[opened.value] = index, index + 1
                lists[opened.value + 1] = b.right.to(I32)
                end.value += (is_partner & ~opens).to(I64)
                for child in (index.to(I64) + 1, b.right):
                    self._second[opens.select(child, 0)].at("diameter").prefetch()
                opened.value += 2 * opens.to(I64)
            source.value, source_end.value = queue.value, opened.value
            queue.value = 2 * _QUEUES + _QUEUE_SIZE - queue.value
        return end.value

    @contextmanager
    def each_group(self, node_pair: Memory) -> Iterator[tuple[Any, Value, Value]]:
        """Emit a loop over the groups that have partners. Yield one, and its list's ends."""
        stack, depth = self._lists, Variable(node_pair[0].like(0))

        def push(*row: Value) -> None:
            for column, item in enumerate(row):
                stack[3 * depth.value + column] = item.to(I32)
            depth.value += 1

        self._lists[_LISTS] = node_pair[1].to(I32)
        push(node_pair[0], depth.value + _LISTS, depth.value + _LISTS + 1)
        with loop_while(lambda: depth.value > 0):
            depth.value -= 1
            index, start, stop = (stack[3 * depth.value + k].to(I64) for k in range(3))
            a = self._first[index].loaded()
            end = self._refine(a, start, stop)
            with when((end > stop) & ~self._is_last(a)):
                push(a.right, stop, end)
                push(index + 1, stop, end)
            with when((end > stop) & self._is_last(a)):
                yield a, stop, end
