"""The inner loop for bins along one axis: s, theta, or rp with a single bin of pi.

``sweep`` pays for a root, a lookup and a scalar increment for each pair. But the pairs of a leaf
with 16 neighbouring candidates, a tile, are all about equally far apart, and so straddle only a few
edges: often one, if the bins are logarithmic. Here their squared lengths are compared with each of
those edges, and the lanes below it are added up. That takes two or three instructions per vector
and edge, and nothing per pair.

A pair within one of the ``bands`` is struck from the tile, and noted for the exact recount.
"""

from itertools import cycle
from operator import add
from typing import Any

from ..trees.tree import LEAF_SIZE
from .bands import OUTSIDE, Bands
from .columns import weights_at
from .control import Variable, loop, loop_while, when
from .frame import FAR_AWAY
from .lookup import ROUNDING as U
from .plan import BUFFER_SLOTS, TILE_WIDTH
from .quick import QuickPairs
from .vector import I8, I16, I32, I64, Value, lane_numbers

# In place of a square. All are above any edge, and a greater one overrules a lesser.
_IN_DOUBT, _HIDDEN = OUTSIDE + 1, OUTSIDE + 2
_TILE = LEAF_SIZE * TILE_WIDTH


class Shells(QuickPairs):
    """Emits the loop for one variant and one `Batch`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.columns = lane_numbers(self.numbers.builder, TILE_WIDTH)
        self.bands = Bands(self.frame, self.job)
        self.has_doubts = Variable(self.batch.size.like(0))
        top = self.binning.pi_max
        error = self.frame.second_error + 4 * U * top
        start, end = (top - error).at_least(0), top + error
        self.pi_end2 = end * end
        self.pi_band = (self.pi_end2 - start * start).view(I32) + 1

    def row(self, point: Value | int) -> Value:
        return self.work.tile.load(point * TILE_WIDTH, TILE_WIDTH)

    def strike(self, point: Value, columns: Value, mark: int) -> None:
        """Choosing between the mark and the row would become a masked store: slow on AMD."""
        marks = columns.select(self.columns.like(mark), 0)
        self.work.tile[point * TILE_WIDTH] = self.row(point).at_least(marks)

    def exists(self, slot: Value) -> Value:
        x = self.work.narrowed.positions.load(slot, TILE_WIDTH)
        return (self.columns < (self.batch.size - slot).to(I32)) & (abs(x) >= 0)

    def squares(self, point: Value, candidates: list[Value]) -> tuple[Value, Value]:
        """Return a vector of the tile, and how far each lane's pi^2 lies below that of its edge.

        Those less than ``pi_band`` below it are in doubt, whatever the edges.
        """
        pair, _, _, in_reach, shaky = self.measure(self.own_point(point), candidates)
        squares, steps = pair.length.square.view(I32), self.numbers.like(-1)
        if pair.along is not None:
            steps = (-pair.along).times_plus(pair.along, self.pi_end2).view(I32)
            squares = (steps >= 0).select(squares, OUTSIDE)
        if in_reach is not None and shaky is not None:
            squares = in_reach.select(squares, OUTSIDE)
            steps = in_reach.select(shaky.select(steps.like(0), steps), -1)
        return squares, steps

    def fill_tile(self, slot: Value) -> tuple[Value, Value]:
        """Return bounds on the least and the greatest square."""
        columns, vectors = range(0, TILE_WIDTH, self.lanes), {}
        for column, exists in zip(columns, self.exists(slot).parts(self.lanes), strict=True):
            vectors[column] = [exists.select(x, FAR_AWAY) for x in self.candidates(slot + column)]
        least, greatest, nearest = (Variable(self.numbers.like(x)) for x in (OUTSIDE, 0, -1))
        # With more than two vectors in hand, AVX2 would run out of registers.
        with loop(0, self.batch.points, unroll=4 if len(vectors) == 1 else 1) as i:
            row = {column: self.squares(i, candidates) for column, candidates in vectors.items()}
            for column, (squares, steps) in row.items():
                self.work.tile[i * TILE_WIDTH + column] = squares
                least.value = least.value.at_most(squares)
                greatest.value = greatest.value.at_least(squares)
                nearest.value = nearest.value.lowest_index(steps)
        self.has_doubts.value = nearest.value.is_index(self.pi_band).bits()
        with when(self.has_doubts.value > 0, likely=False), loop(0, self.batch.points) as i:
            greatest.value = OUTSIDE
            for column, candidates in vectors.items():
                squares, steps = self.squares(i, candidates)
                marked = steps.is_index(self.pi_band).select(squares.like(_IN_DOUBT), squares)
                self.work.tile[i * TILE_WIDTH + column] = marked
        if self.variant.mode == "rppi":  # most tiles reach beyond pi, so it is not worth finding
            greatest.value = OUTSIDE
        return least.value.reduced(Value.at_most), greatest.value.reduced(Value.at_least)

    def hide_own(self, slot: Value, least: Value, greatest: Value) -> tuple[Value, Value]:
        """A point meets neither itself nor, if pairs are unordered, those before it."""
        batch, bounds = self.batch, [Variable(least), Variable(greatest)]
        place = self.columns + (slot - batch.own_slot).to(I32)  # in the leaf, if they are its own
        is_own = place.is_index(batch.points.to(I32)) & (batch.own_slot >= 0)
        with when(is_own.bits() > 0, likely=False):
            lag = Variable(is_own.select(0 - place, -LEAF_SIZE))
            hidden = batch.unordered.select(place.like(LEAF_SIZE), 1)
            lowest = Variable(place.like(OUTSIDE))
            with loop(0, batch.points, unroll=2) as i:
                self.strike(i, lag.value.is_index(hidden), _HIDDEN)
                lowest.value, lag.value = lowest.value.at_most(self.row(i)), lag.value + 1
            bounds[0].value, bounds[1].value = lowest.value.reduced(Value.at_most), OUTSIDE
        return bounds[0].value, bounds[1].value

    def cut_by_theta(self, slot: Value, greatest: Value) -> Value:
        """Strike out the pairs that do not certainly pass; return the new greatest square."""
        is_near = slot < self.batch.near_cut
        with when(is_near), loop(0, self.batch.points) as i:
            for column in range(0, TILE_WIDTH, self.lanes):
                place = self.work.tile + (i * TILE_WIDTH + column)
                squares = place.load(0, self.lanes)
                may_pass, passes = self.passes_theta(i, slot + column)
                in_doubt = may_pass & ~passes & (squares < OUTSIDE)
                marks = in_doubt.select(squares.like(_IN_DOUBT), may_pass.select(squares, _HIDDEN))
                place[0] = squares.at_least(marks)
                self.has_doubts.value |= in_doubt.bits()
        return is_near.select(greatest.like(OUTSIDE), greatest)

    def compare(self, end: Value, width: Value, element: Any) -> tuple[Value, Value]:
        """Return how many squares lie below a band's end, and whether any may lie in the band.

        A step down from the end keeps its sign when it is clipped to a narrower ``element``. So
        two or four vectors go as one.
        """
        lanes, last = self.lanes * 32 // element.width, end - 1
        above, nearest = (Variable(end.to(element).broadcast(lanes).like(x)) for x in (0, -1))

        def steps(k: Value, size: int) -> Value:
            if size == self.lanes:
                return last - self.work.tile.load(k, size)
            halves = steps(k, size // 2), steps(k + size // 2, size // 2)
            return self.isa.clipped(Value.followed_by(*halves))

        with loop(0, self.batch.size.like(_TILE), lanes, unroll=16 * self.lanes // lanes) as k:
            clipped = steps(k, lanes)
            above.value -= clipped >> (element.width - 1)
            nearest.value = nearest.value.lowest_index(clipped)
        is_near = nearest.value.is_index(width.at_most(1 << (element.width - 1)).to(element))
        return _TILE - add(*above.value.halves()).to(I16).reduced(add).to(I64), is_near.bits()

    def count_below(self, start: Value, end: Value) -> tuple[Value, Value]:
        """Strike out the squares in a band. Return the number below it, and the number struck."""
        width, zero = end - start, self.batch.size.like(0)
        below, near, struck = (Variable(zero) for _ in range(3))
        for element, fits in ((I8, width < 128), (I16, width >= 128)):
            with when(fits):
                below.value, near.value = self.compare(end, width, element)
        with when(~near.value.equals(0), likely=False), loop(0, self.batch.points) as i:
            in_band = (self.row(i) - start).is_index(width)
            self.strike(i, in_band, _IN_DOUBT)
            struck.value += in_band.bits().popcount()
        return below.value - struck.value, struck.value

    def weigh_between(self, floor: Value, start: Value, slot: Value) -> list[Value]:
        """Return by layer the sum of w1 w2 over the squares from ``floor`` up to ``start``."""
        own = weights_at(self.variant, self.job, "first", self.batch.first)
        lanes = self.lanes
        # Two vectors at a time, since an addition takes several cycles.
        both = [[Variable(x.load(0, lanes).like(0)) for x in own] for _ in range(2)]
        with loop(0, self.batch.points * TILE_WIDTH, 2 * lanes, unroll=2) as first:
            for k, totals in zip((first, first + lanes), both, strict=True):
                squares = self.work.tile.load(k, lanes)
                inside = (floor - 1 - squares) & (squares - start)  # as a sign
                i = k >> (TILE_WIDTH.bit_length() - 1)
                for terms, total in zip(own, totals, strict=True):
                    total.value = self.isa.added_by_sign(total.value, inside, terms[i])
        sums = []
        for layer, two in enumerate(zip(*both, strict=True)):
            weights = self.work.narrowed.weights.load(slot + layer * BUFFER_SLOTS, TILE_WIDTH)
            parts = cycle(self.exists(slot).select(weights, 0).parts(lanes))
            sums += [add(*(x.value * self.isa.like_sums(next(parts)) for x in two)).reduced(add)]
        return sums

    def count_tile(self, slot: Value) -> None:
        weighted, bands = self.variant.weighted, self.bands
        least, greatest = self.hide_own(slot, *self.fill_tile(slot))
        if self.variant.theta_cut:
            greatest = self.cut_by_theta(slot, greatest)
        edge = Variable(bands.passed(bands.ends, least))
        # A difference of two sums of weights would lose digits, so each of their bins has a pass.
        stop = Variable((bands.passed(bands.starts, greatest) + int(weighted)).at_most(bands.count))
        counted, floor = Variable(slot.like(0)), Variable(least.like(0))
        with loop_while(lambda: edge.value < stop.value):
            start, end = bands.starts[edge.value], bands.ends[edge.value]
            found, struck = self.count_below(start, end)
            if weighted:
                bands.add_below(edge.value, *self.weigh_between(floor.value, start, slot))
            else:
                bands.add_below(edge.value, found - counted.value)
            with when(struck > 0, likely=False):
                self.has_doubts.value, stop.value = 1, bands.count
            counted.value, floor.value, edge.value = found, end, edge.value + 1
        if not weighted:
            with when(stop.value < bands.count):
                bands.add_below(stop.value, self.batch.points * TILE_WIDTH - counted.value)

    def count(self) -> None:
        with loop(self.batch.points, self.batch.size.like(LEAF_SIZE)) as i:
            self.work.tile[i * TILE_WIDTH] = self.columns.like(OUTSIDE)
        with loop(0, self.batch.size, TILE_WIDTH) as slot:
            self.count_tile(slot)
            with when(self.has_doubts.value > 0, likely=False), loop(0, self.batch.points) as i:
                self.doubts.note(i, slot, self.row(i).equals(_IN_DOUBT).bits())
