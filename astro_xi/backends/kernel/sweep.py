"""The inner loop: every point of a leaf against the buffer of candidates, in float32.

Vector code finds the bins, and packs those of the pairs that certainly count into a queue. Scalar
code then increments the histogram, since two lanes may want the same bin. Pairs too near an edge
for float32 to decide are noted for the exact recount.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..separation import Vector, dot, separate
from ..trees.tree import LEAF_SIZE, WEIGHT
from .bridge import emitted
from .cuts import Cuts
from .frame import FLOAT32_SERIES_TERMS, TINY
from .instructions import INSTRUCTION_SETS
from .lookup import bracket_linear, bracket_log, bracket_table
from .plan import BUFFER_SLOTS, HISTOGRAM_COPIES, QUEUE_SLOTS, SLOT_BITS, Variant
from .vector import F32, I32, I64, Memory, Value, Variable, lane_numbers, loop, when
from .weighing import Weighing, leaf_item

_UNROLL = 8


class Batch(NamedTuple):
    """One leaf and one fill of the buffer."""

    leaf: int
    points: int  # in the leaf
    size: int  # of the buffer
    own_slot: int  # where the leaf's own points start in the buffer, or -1
    unordered: bool


class _Pairs(NamedTuple):
    """One point and one vector of candidates."""

    offset: Vector
    offset2: Value  # its square
    flat_bin: Value
    possible: Value  # whether it may be in a bin
    certain: Value  # whether that is sure


class _QuickLength:
    """A length from 1 / sqrt, so that nothing is divided."""

    def __init__(self, isa: Any, vector: Vector) -> None:
        self.square: Any = TINY
        for x in vector:
            self.square = x * x + self.square
        lanes = self.square.broadcast(isa.lanes)
        self.rough_inverse = isa.rough_inverse_sqrt(lanes)
        self.value, self.inverse = isa.sqrt_and_inverse(lanes, self.rough_inverse)

    def divide(self, numerator: Value) -> Any:
        return numerator * self.inverse


class _QuickArithmetic(NamedTuple):
    isa: Any
    series_terms: int = FLOAT32_SERIES_TERMS

    def __call__(self, vector: Vector) -> _QuickLength:
        return _QuickLength(self.isa, vector)


class _Sweep:
    """Emits the loop for one variant."""

    def __init__(self, name: str, binning: Any, frame: Any, job: Any) -> None:
        self.variant = Variant.parse(name)
        self.isa = INSTRUCTION_SETS[self.variant.simd]
        self.binning, self.frame, self.plan, self.work = binning, frame, job.plan, job.work
        self.length = _QuickArithmetic(self.isa)
        self.cuts = Cuts(self.variant, frame, job.rules)
        self.weighing = Weighing(self.variant, self.isa.lanes, frame, job)

    def first_bracket(self, length: Any) -> tuple[Value, Value]:
        lookup, frame = self.binning.first, self.frame
        if self.variant.first_lookup == "linear":
            return bracket_linear(lookup, length.value, frame.first_error)
        if self.variant.first_lookup == "log":
            errors = frame.absolute, frame.relative
            return bracket_log(lookup, length.square, length.rough_inverse, *errors)
        error = length.value * frame.relative + frame.absolute
        return bracket_table(lookup, self.plan.first_table, length.value, error)

    def second_bracket(self, along: Value, length: Any) -> tuple[Value, Value]:
        binning, error = self.binning, self.frame.second_error
        value = (along.view(I32) & binning.sign_mask).view(F32).at_least(binning.second_floor)
        if self.variant.mode == "smu":
            value = value.at_most(binning.second_ceiling)
            error = length.inverse * (2.01 * self.frame.absolute) + error
        if self.variant.second_lookup == "linear":
            return bracket_linear(binning.second, value, error)
        return bracket_table(binning.second, self.plan.second_table, value, error)

    def classify(self, point: list[Value], slot: Value) -> _Pairs:
        """Find the bins. The theta cut is left to `sort_out`."""
        variant, frame = self.variant, self.frame
        buffer = self.work.buffer + slot
        offset = [buffer.load(k * BUFFER_SLOTS, self.isa.lanes) - point[k] for k in range(3)]
        first = [x + centre for x, centre in zip(point, frame.position, strict=True)]
        pair = separate(
            first,
            [x + d for x, d in zip(first, offset, strict=True)],
            offset,
            mode="smu" if variant.mode == "s" and variant.has("Rp") else variant.mode,
            los=variant.los,
            curvature=self.binning.curvature if variant.curved else None,
            length=self.length,
        )
        index, possible, certain = _settle(self.first_bracket(pair.length), self.binning.first)
        if variant.mode != "s" and pair.along is not None:
            lookup = self.binning.second
            column, *truths = _settle(self.second_bracket(pair.along, pair.length), lookup)
            index = index * lookup.bins + column
            possible, certain = possible & truths[0], certain & truths[1]
        if variant.has("Rp"):
            possible, certain = self.cuts.by_rp(pair, possible, certain)
        is_whole = variant.mode != "rppi" and not variant.curved
        offset2 = pair.length.square if is_whole else dot(offset, offset)
        in_reach = offset2 <= frame.reach2
        for number, sight in enumerate(pair.sights):
            doubled = variant.los == "midpoint" and (number > 0 or not variant.curved)
            shaky = sight.square < frame.shortest_sight2 * (4 if doubled else 1)
            possible, certain = (possible | shaky) & in_reach, certain & ~shaky
        return _Pairs(offset, offset2, index.to(I32), possible, certain)

    def enqueue(self, queued: Variable, codes: Value, lanes: Value) -> None:
        self.isa.store_packed(self.work.queue + queued.value, codes, lanes)
        queued.value += lanes.bits().popcount()

    def sort_out(
        self, pairs: _Pairs, codes: Value, queued: Variable, note: Callable[[Value], None]
    ) -> None:
        """Queue the codes of the pairs that certainly count, and ``note`` the lanes in doubt."""
        possible, certain = pairs.possible, pairs.certain
        if not self.variant.has("Theta"):
            self.enqueue(queued, codes, possible & certain)
            note(possible & ~certain)
            return
        # Few pairs come near the cut, so that most vectors are spared its full test.
        clear = certain & self.cuts.clears_theta(pairs.offset, pairs.offset2)
        self.enqueue(queued, codes, possible & clear)
        rest = possible & ~clear
        with when(rest.bits() > 0, likely=False):
            rest, certain = self.cuts.by_theta(pairs.offset, rest, certain)
            self.enqueue(queued, codes, rest & certain)
            note(rest & ~certain)

    def drain(self, queued: Value, counts: Memory, weight: Value) -> None:
        """Add the queue to the histogram. Neighbours go to different copies, if there are any."""
        copies = [counts + self.binning.copy_stride * k for k in range(HISTOGRAM_COPIES)]

        def add(entry: Value, copy: Memory) -> None:
            code = self.work.queue[entry].to(I64)
            if self.variant.weighted:
                slot = code & (BUFFER_SLOTS - 1)
                self.weighing.add(copy, code >> SLOT_BITS, slot, weight * self.work.weights[slot])
            else:
                copy[code] += 1

        in_full_rounds = queued & -_UNROLL
        with loop(0, in_full_rounds, _UNROLL) as entry:
            for k in range(_UNROLL):
                add(entry + k, copies[k % HISTOGRAM_COPIES])
        with loop(in_full_rounds, queued) as entry:
            add(entry, counts)

    def note_doubts(self, doubts: Variable, point: Value, slot: Value, lanes: Value) -> None:
        with when(lanes.bits() > 0, likely=False):
            for column, item in enumerate((point, slot, lanes.bits())):
                self.work.doubts[3 * doubts.value + column] = item.to(I32)
            doubts.value += 1


def _settle(bracket: tuple[Value, Value], lookup: Any) -> tuple[Value, Value, Value]:
    low, high = bracket
    index = high.floor()
    return index, (high >= 0) & (low < lookup.bins), index <= low


@emitted(types.int64)
def sweep(name: str, binning: Any, frame: Any, job: Any, batch: Any) -> Value:
    """Count a `Batch`. Return the number of doubts noted.

    If the leaf is itself in the buffer, from ``own_slot`` on, each point is hidden from itself by
    a NaN. Left in place, the NaN also keeps ``unordered`` pairs from being met twice.
    """
    work, points, size, own_slot = job.work, batch.points, batch.size, batch.own_slot
    code = _Sweep(name, binning, frame, job)
    lanes, weighted = code.isa.lanes, code.variant.weighted
    numbers = lane_numbers(size.builder, lanes)
    queued, doubts = Variable(size.like(0)), Variable(size.like(0))
    if weighted:
        with loop(0, size) as slot:
            work.weights[slot] = leaf_item(job.second.leaves, work.numbers[slot].to(I64), WEIGHT)
    code.weighing.load_candidates(size)
    with loop(0, points) as i:
        point = [work.own[i + axis * LEAF_SIZE] for axis in range(3)]
        code.cuts.start_point([x + centre for x, centre in zip(point, frame.position, strict=True)])
        code.weighing.start_point(batch.leaf * LEAF_SIZE + i)
        own = (own_slot + i).at_least(0)
        around = work.buffer + (own & -lanes)
        visible = around.load(0, lanes)
        with when(own_slot >= 0):
            is_own = numbers.equals((own & (lanes - 1)).to(I32))
            around[0] = is_own.select(visible.like(np.nan), visible)

        slots = Variable(numbers)
        with loop(0, size, lanes) as slot:
            pairs = code.classify(point, slot)
            code.weighing.measure(slot)
            codes = pairs.flat_bin
            if weighted:
                codes = (codes << SLOT_BITS) | slots.value
                slots.value += lanes
            code.sort_out(pairs, codes, queued, partial(code.note_doubts, doubts, i, slot))

        with when((own_slot >= 0) & ~batch.unordered):
            around[0] = visible
        is_full = queued.value > QUEUE_SLOTS - BUFFER_SLOTS - lanes
        with when(is_full | i.equals(points - 1) | weighted):
            weight = leaf_item(job.first.leaves, batch.leaf * LEAF_SIZE + i, WEIGHT)
            code.drain(queued.value, job.tally.quick, weight)
            queued.value = size.like(0)
    return doubts.value
