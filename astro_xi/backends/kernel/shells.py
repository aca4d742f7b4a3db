"""The inner loop for bins along one axis: s, theta, or rp with a single bin of pi.

``sweep`` pays for a root, a lookup and a scalar increment for each pair. But the pairs of a leaf
with one vector of candidates, a tile, are all about equally far apart, and so straddle only a few
edges: often one, if the bins are logarithmic. Here their squared lengths are compared with each of
those edges, and the lanes below it are added up. That takes four vector instructions per edge,
and nothing per pair.

An edge is a thin band, as wide as float32's error. A pair within a band is struck from the tile
and noted for the exact recount. Squares are compared as integers, whose order is the same.
"""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..trees.tree import LEAF_SIZE, WEIGHT, item_at
from .control import Variable, loop, loop_while, when
from .lookup import MAX_SHELL_EDGES
from .lookup import ROUNDING as U
from .quick import QuickPairs
from .vector import F32, I32, I64, Memory, Value

_OUTSIDE = int(np.float32(np.inf).view(np.int32))  # in place of a pair that does not count
_IN_DOUBT = _OUTSIDE + 1
_FAR_AWAY = 1e15  # in place of a missing candidate
_WEIGHT_CHAINS = 2  # independent sums, since an addition takes several cycles


class Shells(QuickPairs):
    """Emits the loop for one variant and one `Batch`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.edges = self.binning.first.bins.to(I64) + 1
        self.starts, self.ends = self.work.bands, self.work.bands + MAX_SHELL_EDGES
        self.has_doubts = Variable(self.edges.like(0))

    def row(self, point: Value | int) -> Value:
        return self.work.tile.load(point * self.lanes, self.lanes)

    def place_bands(self) -> None:
        """No square is 0, so nothing is in doubt at an edge of 0."""
        absolute, shrunk = self.frame.absolute, 1 - self.frame.relative
        with loop(0, self.edges, self.lanes) as k:
            edge = self.plan.first_table.view(F32).load(k, self.lanes)
            start, end = (edge * shrunk - absolute).at_least(0), (edge + absolute) / shrunk
            self.starts[k] = (start * start).view(I32).at_least(1)
            self.ends[k] = (edge > 0).select((end * end).view(I32), 1)

    def passed(self, bounds: Memory, square: Value) -> Value:
        """Return how many of the bounds are at most this square. Their padding is infinite."""
        count = Variable(self.edges.like(0))
        with loop(0, self.edges, self.lanes) as k:
            count.value += (bounds.load(k, self.lanes) <= square).bits().popcount()
        return count.value.at_most(self.edges)

    def squares(self, point: Value, candidates: list[Value]) -> tuple[Value, Value]:
        """Return one row of the tile, and its lanes that are in doubt whatever the edges."""
        pair, _, _, in_reach, shaky = self.measure(self.own_point(point), candidates)
        squares, unsure = pair.length.square.view(I32), self.numbers < 0
        if pair.along is not None:
            top = self.binning.pi_max
            depth, error = abs(pair.along), self.frame.second_error + 4 * U * top
            inside = depth < top + error
            squares, unsure = inside.select(squares, _OUTSIDE), inside & (depth >= top - error)
        if in_reach is not None:
            squares, unsure = in_reach.select(squares, _OUTSIDE), (unsure | shaky) & in_reach
        return squares, unsure

    def fill_tile(self, slot: Value, candidates: list[Value]) -> tuple[Value, Value]:
        """Return bounds on the least and the greatest square."""
        batch, outside = self.batch, self.numbers.like(_OUTSIDE)
        least, greatest = Variable(outside), Variable(outside.like(0))
        any_unsure = Variable(self.numbers < 0)
        with loop(0, batch.points, unroll=4) as i:
            squares, unsure = self.squares(i, candidates)
            self.work.tile[i * self.lanes] = squares
            least.value = least.value.at_most(squares)
            greatest.value = greatest.value.at_least(squares)
            any_unsure.value |= unsure
        self.has_doubts.value = any_unsure.value.bits()

        place = self.numbers + (slot - batch.own_slot).to(I32)  # in the leaf, if they are its own
        is_own = (place >= 0) & (place < LEAF_SIZE) & (batch.own_slot >= 0)
        with when((is_own | any_unsure.value).bits() > 0, likely=False):
            least.value, greatest.value = outside, outside
            with loop(0, batch.points) as i:
                is_met = is_own & (place.equals(i.to(I32)) | (place < i.to(I32)) & batch.unordered)
                squares = self.squares(i, candidates)[1].select(outside + 1, self.row(i))
                self.work.tile[i * self.lanes] = squares = is_met.select(outside, squares)
                least.value = least.value.at_most(squares)
        return least.value.reduced(Value.at_most), greatest.value.reduced(Value.at_least)

    def count_below(self, start: Value) -> tuple[Value, Value]:
        """Return how many squares lie below ``start``, and in each lane the least step above it."""
        count, nearest = self.numbers.like(0), self.numbers.like(-1)
        for squares in map(self.row, range(LEAF_SIZE)):
            count -= (squares - start) >> 31
            nearest = nearest.lowest_index(squares - start)
        return count.reduced(add).to(I64), nearest

    def weigh_between(self, floor: Value, start: Value, weights: Value) -> Value:
        """Return the sum of w1 w2 over the squares from ``floor`` up to ``start``."""
        own = item_at(self.job.first.leaves, self.batch.first, WEIGHT)
        sums = [weights.like(0)] * _WEIGHT_CHAINS
        for i in range(LEAF_SIZE):
            squares, total = self.row(i), sums.pop(0)
            sums.append(((squares < start) & (squares >= floor)).select(total + own[i], total))
        return (reduce(add, sums) * weights).reduced(add)

    def strike_doubts(self, start: Value, end: Value) -> None:
        with loop(0, self.batch.points) as i:
            squares = self.row(i)
            in_band = (squares >= start) & (squares < end)
            self.work.tile[i * self.lanes] = in_band.select(squares.like(_IN_DOUBT), squares)
        self.has_doubts.value = 1

    def add_below(self, edge: Value, amount: Value) -> None:
        self.job.tally.quick[(edge - 1).at_least(0)] += (edge > 0).select(amount, 0)

    def count_tile(self, slot: Value) -> None:
        weighted, candidates = self.variant.weighted, self.candidates(slot)
        exists = (self.numbers < (self.batch.size - slot).to(I32)) & (abs(candidates[0]) >= 0)
        least, greatest = self.fill_tile(slot, [exists.select(x, _FAR_AWAY) for x in candidates])
        edge = Variable(self.passed(self.ends, least))
        # A difference of two sums of weights would lose digits, so each of their bins has a pass.
        stop = Variable((self.passed(self.starts, greatest) + int(weighted)).at_most(self.edges))
        counted, floor = Variable(slot.like(0)), Variable(least.like(0))
        with loop_while(lambda: edge.value < stop.value):
            start, end = self.starts[edge.value], self.ends[edge.value]
            found, nearest = self.count_below(start)
            if weighted:
                weights = exists.select(self.work.weights.load(slot, self.lanes), 0)
                found = self.weigh_between(floor.value, start, weights)
            is_clear = nearest.is_index(end - start).bits().equals(0)
            self.add_below(
                edge.value, is_clear.select(found if weighted else found - counted.value, 0)
            )
            with when(~is_clear, likely=False):  # and then try this edge again
                self.strike_doubts(start, end)
                stop.value = self.edges
            with when(is_clear, likely=True):
                counted.value = counted.value if weighted else found
                edge.value, floor.value = edge.value + 1, end
        if not weighted:
            with when(stop.value < self.edges):
                self.add_below(stop.value, self.batch.points * self.lanes - counted.value)

    def count(self) -> None:
        self.place_bands()
        self.load_weights()
        with loop(self.batch.points, self.edges.like(LEAF_SIZE)) as i:
            self.work.tile[i * self.lanes] = self.numbers.like(_OUTSIDE)
        with loop(0, self.batch.size, self.lanes) as slot:
            self.count_tile(slot)
            with when(self.has_doubts.value > 0, likely=False), loop(0, self.batch.points) as i:
                self.doubts.note(i, slot, self.row(i).equals(_IN_DOUBT).bits())
