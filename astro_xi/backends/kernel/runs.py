"""Count two distant groups of points by sorting one of them, and taking whole runs of it.

Seen from far away, an edge cuts through a group almost as a plane does. So if the group is sorted
by distance, the points within that edge of a candidate are a run at the start. Only a short window
at the run's end must be measured: about a dozen of 256 points in a wide w(theta), where ``shells``
would measure a hundred. One sort serves all the candidates of a partner node, and all edges.

A point a has the key k = |a|^2 / 2P - a.w, which orders by distance from the partner's centre, P w.
With a candidate written as b = D w + e, for any D,

    |b - a|^2 = |b|^2 + 2 D k + |a|^2 (1 - D / P) - 2 a.e.

The last two terms are small, and bounding them gives the window. Bins are differences of the counts
below their edges. Sums of weights would lose digits that way, so they never come here.
"""

from operator import add
from typing import Any

import numpy as np

from ..separation import Vector, dot
from ..trees.traversal import GROUP_LEAVES
from ..trees.tree import Tree
from .bands import Bands
from .control import Variable, loop, loop_while, when
from .frame import TINY, Frame
from .gather import buffer_rows, gather
from .lookup import ROUNDING as U
from .plan import QUEUE_SLOTS, Plan, Variant
from .quick import QuickArithmetic
from .recount import exact_pair
from .sorting import LAST_CELL, WINDOW_STEP, SortedGroup
from .vector import F32, I32, I64, Value, lane_numbers

_PARTNER_LEAVES = 16
_SLACK = 256 * U  # of the largest square: several times all the roundings of keys and windows


def _typical_group(tree: Tree) -> float:
    leaves = tree.nodes["leaves"]
    is_group = (leaves <= GROUP_LEAVES) & (2 * leaves > min(leaves.max(), GROUP_LEAVES))
    return float(np.median(tree.nodes["diameter"][is_group])) if is_group.any() else np.inf


def pay(first: Tree, second: Tree, plan: Plan) -> bool:
    """Whether most partners will be distant. A few would not repay the work of telling which."""
    return bool(plan.search["reach"][0] > 1.5 * (_typical_group(first) + _typical_group(second)))


def _offset(a: Any, b: Any, shift: Vector) -> list[Value]:
    """Return the way from the centre of one node to that of the other."""
    ends = zip(a.low, a.high, b.low, b.high, shift, strict=True)
    return [0.5 * ((b0 - a0) + (b1 - a1)) + step for a0, a1, b0, b1, step in ends]


def is_distant(search: Any, a: Any, b: Any, shift: Vector) -> Value:
    """Whether ``b`` is for this path: small, and farther than the two diameters together."""
    offset, size = _offset(a, b, shift), a.diameter + b.diameter
    gap = size.at_least(1e-6 * search.reach)  # float32 must hold its square
    is_apart = ~search.same | (b.first_leaf >= a.first_leaf + a.leaves)
    is_apart |= b.first_leaf + b.leaves <= a.first_leaf
    return is_apart & (b.leaves <= _PARTNER_LEAVES) & (size > 0) & (dot(offset, offset) > gap * gap)


class Runs:
    """Emits the count of the group ``a`` with its distant partners."""

    def __init__(self, variant: Variant, frame: Frame, job: Any, a: Any, shift: Vector) -> None:
        self._variant, self._frame, self._job, self._a, self._shift = variant, frame, job, a, shift
        self._bands, self._lanes = Bands(frame, job), variant.isa.lanes
        self._group = SortedGroup(variant, frame, job, a)
        self._rows = buffer_rows(variant, job.work.gathered)
        self._queue = [job.work.queue + k * QUEUE_SLOTS for k in range(3)]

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
                self._count_partner(b)
        return end.value

    def _gather(self, b: Any) -> tuple[Value, Value, Value]:
        """Return the number of candidates, and bounds on their squared distance from any point."""
        size, lanes = Variable(b.leaves.like(0)), self._lanes
        with loop(b.first_leaf, b.first_leaf + b.leaves) as leaf:
            size.value = gather(self._variant, self._frame, self._job, leaf, leaf < 0, size.value)
        first = [row[0].broadcast(lanes) for row in self._rows[:3]]
        for row, x in zip(self._rows, first, strict=False):
            row[size.value] = x  # so that the last vector holds nothing odd
        least, greatest = (Variable(dot(first, first)) for _ in range(2))
        with loop(0, size.value, lanes) as slot:
            point = [row.load(slot, lanes) for row in self._rows[:3]]
            least.value = least.value.at_most(dot(point, point))
            greatest.value = greatest.value.at_least(dot(point, point))
        far = (greatest.value.reduced(Value.at_least).sqrt() + self._group.radius) * (1 + _SLACK)
        near = (least.value.reduced(Value.at_most).sqrt() - self._group.radius) - _SLACK * far
        return size.value, near.at_least(0) * near.at_least(0) + TINY, far * far + TINY

    def _count_partner(self, b: Any) -> None:
        bands, (size, near2, far2) = self._bands, self._gather(b)
        offset = [x * self._frame.inverse_scale for x in _offset(self._a, b, self._shift)]
        distance = dot(offset, offset).sqrt()
        sight, distance = [(x / distance).to(F32) for x in offset], distance.to(F32)
        with when(size > 0):
            self._group.sort(sight, distance)
            first = bands.passed(bands.ends, near2.view(I32))
            stop, counted = bands.passed(bands.starts, far2.view(I32)), Variable(size.like(0))
            with loop(first, stop) as edge:
                queued, whole = self._find_windows(edge, size, sight, distance, far2)
                below = whole * self._group.size + self._measure_windows(edge, queued)
                bands.add_below(edge, below - counted.value)
                counted.value = below
            with when(stop < bands.count):
                bands.add_below(stop, size * self._group.size - counted.value)

    def _find_windows(
        self, edge: Value, size: Value, sight: Vector, distance: Value, far2: Value
    ) -> tuple[Value, Value]:
        """Queue the candidates that have one. Return how many do, and how many have all within."""
        group, lanes = self._group, self._lanes
        start, end = (x[edge].view(F32) for x in (self._bands.starts, self._bands.ends))
        queued, whole = Variable(size.like(0)), Variable(size.like(0))
        with loop(0, size, lanes) as slot:
            point = [row.load(slot, lanes) for row in self._rows[:3]]
            depth = dot(point, sight).at_least(0.5 * distance)
            aside = [x - depth * along for x, along in zip(point, sight, strict=True)]
            margin = abs(1 - depth * (1 / distance)) * (group.radius * group.radius)
            margin += dot(aside, aside).sqrt() * (2 * group.radius) + _SLACK * (far2 + end)
            square, inverse = dot(point, point), 0.5 / depth
            low, high = (group.cell((x - square) * inverse) for x in (start - margin, end + margin))
            slots = lane_numbers(slot.builder, lanes) + slot.to(I32)
            exists = slots < size.to(I32)
            whole.value += (exists & (low > LAST_CELL)).bits().popcount()
            keep = exists & (low <= LAST_CELL) & (high > 0)
            items = [slots, low, high]
            queued.value = self._variant.isa.append(self._queue, queued.value, items, keep)
        return queued.value, whole.value

    def _measure_windows(self, edge: Value, queued: Value) -> Value:
        """Return the pairs of the queued candidates that lie below the edge."""
        group, lanes, length = self._group, self._lanes, QuickArithmetic(self._variant)
        start, end = self._bands.starts[edge], self._bands.ends[edge]
        below, measured = Variable(queued.like(0)), Variable(start.broadcast(lanes).like(0))
        with loop(0, queued) as entry:
            slot, low, high = (row[entry].to(I64) for row in self._queue)
            candidate, first = [row[slot] for row in self._rows[:3]], group.before(low)
            below.value += first
            with loop(first, group.before(high + 1), WINDOW_STEP) as rank:
                steps = []
                for k in range(0, WINDOW_STEP, lanes):
                    points = group.points(rank + k, lanes)
                    offset = [b - a for a, b in zip(points, candidate, strict=True)]
                    steps.append(length(offset).square.view(I32) - start)
                    measured.value -= steps[-1] >> 31
                nearest = steps[0].lowest_index(steps[-1])
                with when(nearest.is_index(end - start).bits() > 0, likely=False):
                    for k, part in enumerate(steps):
                        in_band = part.is_index(end - start).bits()
                        below.value += self._recount(edge, slot, rank + k * lanes, in_band)
        return below.value + measured.value.reduced(add).to(I64)

    def _recount(self, edge: Value, slot: Value, rank: Value, in_band: Value) -> Value:
        """Return how many of the pairs in doubt lie below the edge in float64."""
        job, mask, below = self._job, Variable(in_band), Variable(slot.like(0))
        with loop_while(lambda: mask.value > 0):
            i, j = self._group.number(rank + mask.value.trailing_zeros()), self._rows[3][slot]
            pair = exact_pair(self._variant, job, i, j.to(I64), self._shift).separate()
            below.value += (pair.length.value < job.plan.first_edges[edge]).to(I64)
            mask.value &= mask.value - 1
        return below.value
