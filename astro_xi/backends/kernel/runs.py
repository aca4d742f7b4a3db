"""Count two distant groups of points by sorting both, and taking whole runs of one.

Seen from far away, an edge cuts through a group almost as a plane does. So if the group is sorted
by distance, the points within that edge of a candidate are a run at the start. If the candidates
are sorted too, the runs of a whole vector of them end in one short window. Only that is measured:
about a fifth of the group in a wide w(theta), where ``shells`` would measure half of it.

The points between two ``windows`` all lie in one bin, and ``run_weights`` has their sum.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import add
from typing import Any

import numpy as np

from ..separation import Vector, dot
from ..trees.node_pairs import centre_offset, clear_of_cut, overlap
from ..trees.traversal import GROUP_LEAVES
from ..trees.tree import LEAF_SIZE, Tree, leaf_at
from .bands import Bands
from .control import Carried, Variable, each_set_bit, loop, when
from .frame import TINY, Frame
from .gather import buffer_rows, gather, load_points
from .plan import Plan, Variant
from .quick import QuickArithmetic
from .recount import recount_pair
from .run_weights import RunWeights
from .sorting import Sorting
from .vector import F32, I32, I64, Memory, Value, lane_numbers
from .windows import SLACK, View, Windows

Sums = list[list[Variable]]  # below and above an edge, by layer

# These three counted a wide w(theta) fastest. A larger or nearer partner has wider windows.
_PARTNER_LEAVES = 16
_LEAST_DISTANCE = 2  # in the partner's diameters
_LEAST_GAP = 0.7  # between the centres, in both diameters together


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
    gap = (size * _LEAST_GAP).at_least(b.diameter * _LEAST_DISTANCE)
    gap = gap.at_least(1e-6 * search.reach)  # float32 must hold its square
    is_small = (b.leaves <= _PARTNER_LEAVES) & (size > 0)
    is_apart = ~overlap(search, a, b) & clear_of_cut(search, a, b, shift)
    return is_small & is_apart & (dot(offset, offset) > gap * gap)


def _weights(layers: list[Memory], index: Value, lanes: int) -> list[Value]:
    return [x.load(index, lanes) for x in layers] or [index.to(I32).broadcast(lanes).like(1)]


class Runs:
    """Emits the count of the group ``a`` with its distant partners."""

    def __init__(self, variant: Variant, frame: Frame, job: Any, a: Any, shift: Vector) -> None:
        self._variant, self._frame, self._job, self._a, self._shift = variant, frame, job, a, shift
        self._bands, self._lanes, work = Bands(frame, job), variant.isa.lanes, job.work
        buffers = work.group, work.gathered, work.narrowed
        self._group, self._gathered, self._candidates = (buffer_rows(variant, x) for x in buffers)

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
                following = job.second.nodes[job.work.lists[(entry + 1).at_most(stop - 1)].to(I64)]
                self._next = leaf_at(job.second.leaves, following.first_leaf)
                with when(size.value > 0):
                    self._count_partner(b, size.value)
        return end.value

    def _count_partner(self, b: Any, size: Value) -> None:
        work, bands, lanes = self._job.work, self._bands, self._lanes
        source, target = self._gathered, self._candidates
        self._by_square = Sorting(source, size, lambda x: dot(x, x), work.candidate_order, lanes)
        self._by_square.copy(source[:3] + source[4:], target[:3] + target[4:])
        for row in target[4:]:
            row[size] = row[0].broadcast(lanes).like(0)
        far = (self._by_square.greatest.sqrt() + self._radius) * (1 + SLACK)
        near = (self._by_square.least.sqrt() - self._radius - SLACK * far).at_least(0)

        offset = [x * self._frame.inverse_scale for x in centre_offset(self._a, b, self._shift)]
        distance = dot(offset, offset).sqrt()
        sight = [(x / distance).to(F32) for x in offset]
        view = View(self._radius, self._frame.half, sight, distance.to(F32))
        self._by_key = Sorting(self._group, self._size, view.key, work.point_order, lanes)
        self._run_weights = [
            RunWeights(weights, self._by_key.order, self._size, work.run_weights.row(k))
            for k, weights in enumerate(self._group[4:])
        ]

        windows = Windows(view, self._by_key, target, size, far * far, work.windows, lanes)
        first = bands.passed(bands.ends, (near * near + TINY).view(I32))
        last = bands.passed(bands.starts, (far * far + TINY).view(I32))
        with loop(first, (last + 1).at_most(bands.count)) as edge:
            windows.move(*(x.view(F32) for x in bands.around(edge)[1:]))
            self._count_at_edge(edge, windows, size)

    def _count_at_edge(self, edge: Value, windows: Windows, size: Value) -> None:
        """Count the run that ends at each window of this edge, and that window."""
        bands, isa, lanes = self._bands, self._variant.isa, self._lanes
        zeros = [x.like(0) for x in _weights(self._candidates[4:], size.like(0), lanes)]
        below, above = ([Variable(x) for x in zeros] for _ in range(2))
        limits = bands.around(edge)
        with loop(0, windows.count) as vector:
            slot, (done, start, end, next_start) = vector * lanes, windows.ranks(vector)
            for line in range(0, 4 * lanes, 8):  # there is time to fetch the next partner
                (self._next + (4 * slot + line)).prefetch()
            with when((end > done) | (start < done)):
                exists = lane_numbers(slot.builder, lanes) < (size - slot).to(I32)
                sums = [[Variable(x) for x in zeros] for _ in range(2)]
                is_plain = Variable((done <= start) & (end <= next_start))
                with when(is_plain.value, likely=True):
                    is_plain.value = self._part(limits, slot, (start, end), sums)
                with when(~is_plain.value, likely=False):
                    self._part_with_care(limits, slot, exists, (done, start, end), sums)
                runs = [x.of(done, start) for x in self._run_weights]
                runs = runs or [(start - done).at_least(0)]
                for k, weights in enumerate(_weights(self._candidates[4:], slot, lanes)):
                    own = isa.like_sums(weights) if weights.is_float else exists.select(weights, 0)
                    below[k].value = own.times_plus(sums[0][k].value + runs[k], below[k].value)
                    above[k].value = own.times_plus(sums[1][k].value, above[k].value)
        for upper, totals in ((edge, below), (edge + 1, above)):
            amounts = (x.value.reduced(add).to(self._job.tally.quick.element) for x in totals)
            bands.add_below(upper, *amounts)

    @contextmanager
    def _each_point(self, slot: Value, start: Value, end: Value) -> Iterator[tuple[Any, ...]]:
        """Yield a window's ranks, their slots, and their squares with a vector of candidates."""
        candidates = [row.load(slot, self._lanes) for row in self._candidates[:3]]
        order, start = self._by_key.order, start.to(I64)

        def offset(rank: Value) -> list[Value]:
            return [b - row[order[rank]] for row, b in zip(self._group, candidates, strict=False)]

        def square(offset: list[Value]) -> Value:
            return QuickArithmetic(self._variant)(offset).square.view(I32)

        # As in the sweep, each turn takes one step of three points: one's chain is too long.
        offsets, squares = Carried(offset(start + 1)), Carried(square(offset(start)))
        with loop(start, end.to(I64)) as rank:
            yield rank, order[rank], squares.exchange(square(offsets.exchange(offset(rank + 2))))

    def _add(self, own: Value, signs: Value, totals: list[Variable], *, negative: bool) -> None:
        for total, weight in zip(totals, _weights(self._group[4:], own, 0), strict=True):
            total.value = self._variant.isa.added_by_sign(
                total.value, signs, weight, negative=negative
            )

    def _part(
        self, limits: list[Value], slot: Value, window: tuple[Value, Value], sums: Sums
    ) -> Value:
        """Add a window's weights to each candidate's sums in the bins below and above the edge.

        Return whether they hold: a pair within the edge's band spoils them.
        """
        _, start, end, _ = limits
        nearest = Variable(start.broadcast(self._lanes).like(-1))
        with self._each_point(slot, *window) as (_, own, square):
            nearest.value = nearest.value.lowest_index(square - start)
            self._add(own, square - start, sums[0], negative=True)
            if self._variant.weighted:
                self._add(own, square - start, sums[1], negative=False)
        if not self._variant.weighted:  # whole numbers lose nothing in a difference
            sums[1][0].value = window[1] - window[0] - sums[0][0].value
        return nearest.value.is_index(end - start).bits().equals(0)

    def _part_with_care(
        self, limits: list[Value], slot: Value, exists: Value, ranks: tuple[Value, ...], sums: Sums
    ) -> None:
        """Do so again, with doubts recounted, for a window that may overlap those beside it.

        ``ranks`` has first where the last one ended. Its pairs are left out.
        """
        (floor, start, end, ceiling), (done, *window) = limits, ranks
        for total in (*sums[0], *sums[1]):
            total.value = 0
        with self._each_point(slot, *window) as (rank, own, square):
            in_band = exists & (square >= start.at_least(floor)) & (square < end)
            with each_set_bit(in_band.bits()) as lane:
                i, j = self._group[3][own], self._gathered[3][self._by_square.order[slot + lane]]
                recount_pair(self._variant, self._job, i.to(I64), j.to(I64), self._shift)
            self._add(own, (rank >= done.to(I64)).select(square - start, 0), sums[0], negative=True)
            self._add(own, (end - 1 - square) & (square - ceiling), sums[1], negative=True)
