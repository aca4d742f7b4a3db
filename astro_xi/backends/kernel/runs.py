"""Count two distant groups of points by sorting both, and taking whole runs of one.

Seen from far away, an edge cuts through a group almost as a plane does. So if the group is sorted
by distance, the points within that edge of a candidate are a run at the start. If the candidates
are sorted too, the runs of a whole vector of them end in one short window. Only that is measured:
about 25 of 256 points in a wide w(theta), where ``shells`` would measure a hundred.

A point a has the key k = |a|^2 / 2P - a.w, which orders by distance from the partner's centre, P w.
With a candidate written as b = D w + e, for any D,

    |b - a|^2 = |b|^2 + 2 D k + |a|^2 (1 - D / P) - 2 a.e.

The last two terms are small, and bounding them gives the window. The points between two windows
all lie in one bin. Their weights are added up afresh: a difference of running sums would lose a
small weight beside a large one.
"""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..separation import Vector, dot
from ..trees.node_pairs import centre_offset, clear_of_cut, overlap
from ..trees.traversal import GROUP_LEAVES
from ..trees.tree import LEAF_SIZE, Tree, leaf_at
from .bands import Bands
from .control import Variable, each_set_bit, loop, when
from .frame import TINY, Frame
from .gather import buffer_rows, gather, load_points
from .lookup import ROUNDING as U
from .plan import Plan, Variant
from .quick import QuickArithmetic
from .recount import recount_pair
from .sorting import Sorting
from .vector import F32, I32, I64, Memory, Value, lane_numbers

_BLOCK = 16  # points whose weights are also kept as a sum; a group has no more blocks than that
_MOST_POINTS = GROUP_LEAVES * LEAF_SIZE
_NEAREST = 0.6  # of a partner's centre, over the two diameters together
_PARTNER_LEAVES = 16
_SLACK = 256 * U  # of the largest square: several times all the roundings of keys and windows


def _typical_group(tree: Tree) -> float:
    leaves = tree.nodes["leaves"]
    is_group = (leaves <= GROUP_LEAVES) & (2 * leaves > min(leaves.max(), GROUP_LEAVES))
    return float(np.median(tree.nodes["diameter"][is_group])) if is_group.any() else np.inf


def pay(first: Tree, second: Tree, plan: Plan) -> bool:
    """Whether most partners will be distant. A few would not repay the work of telling which."""
    return bool(plan.search["reach"][0] > 1.5 * (_typical_group(first) + _typical_group(second)))


def is_distant(search: Any, a: Any, b: Any, shift: Vector) -> Value:
    """Whether ``b`` is for this path: small, and well clear of ``a``."""
    offset, size = centre_offset(a, b, shift), a.diameter + b.diameter
    gap = (size * _NEAREST).at_least(1e-6 * search.reach)  # float32 must hold its square
    is_small = (b.leaves <= _PARTNER_LEAVES) & (size > 0)
    is_apart = ~overlap(search, a, b) & clear_of_cut(search, a, b, shift)
    return is_small & is_apart & (dot(offset, offset) > gap * gap)


class Runs:
    """Emits the count of the group ``a`` with its distant partners."""

    def __init__(self, variant: Variant, frame: Frame, job: Any, a: Any, shift: Vector) -> None:
        self._variant, self._frame, self._job, self._a, self._shift = variant, frame, job, a, shift
        self._bands, self._lanes, work = Bands(frame, job), variant.isa.lanes, job.work
        self._group, self._points, self._gathered, self._candidates = (
            buffer_rows(variant, x)
            for x in (work.group, work.sorted_group, work.gathered, work.narrowed)
        )
        self._starts, self._ends, self._last_ends = map(work.windows.row, range(3))

        size, radius2 = Variable(a.leaves.like(0)), Variable(frame.half[0].like(TINY))
        with loop(a.first_leaf, a.first_leaf + a.leaves) as leaf:
            values = load_points(variant, frame, job, "first", leaf * LEAF_SIZE)
            exists, square = values[0].equals(values[0]), dot(values[:3], values[:3])
            size.value = variant.isa.append(self._group, size.value, values, exists)
            radius2.value = radius2.value.at_least(exists.select(square, 0).reduced(Value.at_least))
        self._size, self._radius = size.value, radius2.value.sqrt()

    def count(self, start: Value, stop: Value) -> Value:
        """Count those of ``lists[start:stop]``, and close up the others. Return their new end."""
        job, end = self._job, Variable(start)
        with loop(start, stop) as entry:
            job.work.lists[end.value] = index = job.work.lists[entry]
            b = job.second.nodes[index.to(I64)].loaded()
            taken = self._frame.trusted & is_distant(job.plan.search, self._a, b, self._shift)
            taken &= job.stop[0].equals(0)
            end.value += (~taken).to(I64)
            with when(taken):
                size = Variable(start.like(0))
                with loop(b.first_leaf, b.first_leaf + b.leaves) as leaf:
                    size.value = gather(self._variant, self._frame, job, leaf, leaf < 0, size.value)
                following = job.work.lists[(entry + 1).at_most(stop - 1)].to(I64)
                self._next = leaf_at(job.second.leaves, job.second.nodes[following].first_leaf)
                with when(size.value > 0):
                    self._count_partner(b, size.value)
        return end.value

    def _sort_candidates(self, size: Value) -> tuple[Value, Value]:
        """Return bounds on their squared distance from any point of the group."""
        rows, how = self._candidates, (self._job.work.sorting, self._lanes)
        squares = Sorting(self._gathered, rows, size, lambda x: dot(x, x), *how)
        for row in rows[:3]:
            row[size] = row[size - 1].broadcast(self._lanes)  # which widens no window
        far = (squares.greatest.sqrt() + self._radius) * (1 + _SLACK)
        near = (squares.least.sqrt() - self._radius - _SLACK * far).at_least(0)
        return near * near + TINY, far * far + TINY

    def _sort_group(self, b: Any) -> None:
        offset = [x * self._frame.inverse_scale for x in centre_offset(self._a, b, self._shift)]
        distance = dot(offset, offset).sqrt()
        self._sight, self._distance = [(x / distance).to(F32) for x in offset], distance.to(F32)

        def key_of(point: Vector) -> Value:
            return dot(point, point) * (0.5 / self._distance) - dot(point, self._sight)

        how = self._job.work.sorting, self._lanes
        self._order = Sorting(self._group, self._points, self._size, key_of, *how)
        for weights in self._points[4:]:  # their sums by block follow them
            with loop(0, self._size >> 4) as block:
                weights[block + _MOST_POINTS] = weights.load(block * _BLOCK, _BLOCK).reduced(add)

    def _count_partner(self, b: Any, size: Value) -> None:
        bands, (near2, far2) = self._bands, self._sort_candidates(size)
        self._sort_group(b)
        with loop(0, size, self._lanes) as slot:
            self._ends[slot] = size.to(I32).like(0)
        first = bands.passed(bands.ends, near2.view(I32))
        stop = bands.passed(bands.starts, far2.view(I32))
        with loop(first, (stop + 1).at_most(bands.count)) as edge:
            with loop(0, size, self._lanes) as slot:
                self._last_ends[slot] = self._ends[slot]
                self._starts[slot] = self._ends[slot] = self._size.to(I32)
                with when(edge < stop):
                    self._find_window(edge, slot, far2)
            self._count_at_edge(edge, size)

    def _find_window(self, edge: Value, slot: Value, far2: Value) -> None:
        """Points before it are within the edge of all these candidates, and those after it of none."""
        start, end = (x[edge].view(F32) for x in (self._bands.starts, self._bands.ends))
        point, radius = [row.load(slot, self._lanes) for row in self._candidates[:3]], self._radius
        depth = dot(point, self._sight).at_least(0.5 * self._distance)
        aside = [x - depth * along for x, along in zip(point, self._sight, strict=True)]
        margin = abs(1 - depth * (1 / self._distance)) * (radius * radius)
        margin += dot(aside, aside).sqrt() * (2 * radius) + _SLACK * (far2 + end)
        square, inverse, order = dot(point, point), 0.5 / depth, self._order
        low, high = (order.cell((x - square) * inverse) for x in (start - margin, end + margin))
        self._starts[slot] = order.before(low.reduced(Value.at_most))
        after = order.before(high.reduced(Value.at_least) + 1)
        self._ends[slot] = after.at_least(self._last_ends[slot])

    def _run_weights(self, start: Value, stop: Value) -> list[Value]:
        """Return by layer what the sorted points from one rank to another weigh; 0 if there are none."""
        if not self._variant.weighted:
            return [(stop - start).at_least(0)]
        lane, head, tail = lane_numbers(start.builder, _BLOCK), start & -_BLOCK, stop & -_BLOCK
        parts = [
            (head, (lane >= start - head) & (lane < stop - head)),
            (_MOST_POINTS, (lane * _BLOCK > head) & (lane * _BLOCK < tail)),
            (tail, lane < (tail > head).select(stop - tail, 0)),
        ]
        return [
            reduce(add, (chosen.select(x.load(k, _BLOCK), 0) for k, chosen in parts)).reduced(add)
            for x in self._points[4:]
        ]

    def _weights(self, rows: list[Memory], index: Value, lanes: int) -> list[Value]:
        one = index.to(I32).broadcast(lanes).like(1)
        return [x.load(index, lanes) for x in rows[4:]] or [one]

    def _count_at_edge(self, edge: Value, size: Value) -> None:
        """Count the run that ends at each window of this edge, and that window."""
        bands, isa, lanes = self._bands, self._variant.isa, self._lanes
        zeros = [x.like(0) for x in self._weights(self._candidates, size.like(0), lanes)]
        below, above = ([Variable(x) for x in zeros] for _ in range(2))
        with loop(0, size, lanes) as slot:
            done, start, end = self._last_ends[slot], self._starts[slot], self._ends[slot]
            for line in range(0, 4 * lanes, 8):  # there is time to fetch the next partner
                (self._next + (4 * slot + line)).prefetch()
            exists = lane_numbers(slot.builder, lanes) < (size - slot).to(I32)
            sums = [[Variable(x) for x in zeros] for _ in range(2)]
            # Where the last window overlaps this one, it took the pairs below this edge.
            self._measure(edge, slot, exists, start, done, [None, sums[1]])
            self._measure(edge, slot, exists, start.at_least(done), end, [*sums])
            runs = self._run_weights(done, start)
            for k, weights in enumerate(self._weights(self._candidates, slot, lanes)):
                own = exists.select(weights, 0)
                below[k].value += own * (isa.in_order(sums[0][k].value) + runs[k])
                above[k].value += own * isa.in_order(sums[1][k].value)
        for upper, totals in ((edge, below), (edge + 1, above)):
            amounts = (x.value.reduced(add).to(self._job.tally.quick.element) for x in totals)
            bands.add_below(upper, *amounts)

    def _measure(
        self, edge: Value, slot: Value, exists: Value, first: Value, stop: Value, sums: list[Any]
    ) -> None:
        """Add these ranks' weights to each candidate's sums in the bins below and above the edge."""
        variant, bands = self._variant, self._bands
        floor, start, end, ceiling = bands.around(edge)
        start = start.at_least(floor)  # a pair in two bands is recounted once
        candidates = [row.load(slot, self._lanes) for row in self._candidates[:3]]
        with loop(first.to(I64), stop.to(I64)) as rank:
            offset = [b - row[rank] for row, b in zip(self._points, candidates, strict=False)]
            square = QuickArithmetic(variant)(offset).square.view(I32)
            sides = square < start, (square - end).is_index((ceiling - end).at_least(0))
            for chosen, totals in zip(sides, sums, strict=True):
                for total, w in zip(
                    totals or [], self._weights(self._points, rank, 0), strict=False
                ):
                    total.value = variant.isa.added_where(total.value, chosen, w)
            in_band = (square - start).is_index(end - start).bits()
            with when(in_band > 0, likely=False), each_set_bit(in_band & exists.bits()) as lane:
                i, j = self._points[3][rank], self._candidates[3][slot + lane]
                recount_pair(variant, self._job, i.to(I64), j.to(I64), self._shift)
