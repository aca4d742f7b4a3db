"""The inner loop: every point of a leaf against the buffer of candidates, in float32.

Vector code finds the bins, and packs those of the pairs that certainly count into a queue. Scalar
code then increments the histogram, since two lanes may want the same bin. Pairs too near an edge
for float32 to decide are noted for the exact recount.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..separation import Vector
from ..trees.tree import LEAF_SIZE, WEIGHT
from .control import Variable, loop, when
from .cuts import Cuts
from .lookup import bracket_linear, bracket_log, bracket_table
from .plan import BUFFER_SLOTS, HISTOGRAM_COPIES, QUEUE_SLOTS, SLOT_BITS
from .quick import QuickPairs
from .vector import F32, I32, I64, Memory, Value
from .weighing import Weighing, leaf_item

_UNROLL = 8


class _Pairs(NamedTuple):
    """One point and one vector of candidates."""

    offset: Vector
    offset2: Value  # its square
    flat_bin: Value
    possible: Value  # whether it may be in a bin
    certain: Value  # whether that is sure


class Sweep(QuickPairs):
    """Emits the loop for one variant and one `Batch`."""

    registers = 2

    def __init__(self, name: str, binning: Any, frame: Any, job: Any, batch: Any) -> None:
        super().__init__(name, binning, frame, job, batch)
        self.cuts = Cuts(self.variant, frame, job.rules)
        self.weighing = Weighing(self.variant, self.lanes, frame, job)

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
        variant = self.variant
        pair, offset, offset2, in_reach, shaky = self.measure(point, self.candidates(slot))
        index, possible, certain = _settle(self.first_bracket(pair.length), self.binning.first)
        if variant.mode != "s" and pair.along is not None:
            lookup = self.binning.second
            column, *truths = _settle(self.second_bracket(pair.along, pair.length), lookup)
            index = index * lookup.bins + column
            possible, certain = possible & truths[0], certain & truths[1]
        if variant.has("Rp"):
            possible, certain = self.cuts.by_rp(pair, possible, certain)
        if shaky is not None:
            possible, certain = (possible | shaky) & in_reach, certain & ~shaky
        return _Pairs(offset, offset2, index.to(I32), possible, certain)

    def enqueue(self, queued: Variable, codes: Value, lanes: Value) -> None:
        for part, kept in zip(*(x.parts(self.isa.lanes) for x in (codes, lanes)), strict=True):
            self.isa.store_packed(self.work.queue + queued.value, part, kept)
            queued.value += kept.bits().popcount()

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

    def count(self) -> Value:
        """Count the batch. Return the number of doubts noted.

        If the leaf is itself in the buffer, from ``own_slot`` on, each point is hidden from itself
        by a NaN. Left in place, the NaN also keeps ``unordered`` pairs from being met twice.
        """
        batch, work, lanes, weighted = self.batch, self.work, self.lanes, self.variant.weighted
        queued = Variable(batch.size.like(0))
        self.load_weights()
        self.weighing.load_candidates(batch.size)
        with loop(0, batch.points) as i:
            point = self.own_point(i)
            self.cuts.start_point(self.from_observer(point))
            self.weighing.start_point(batch.leaf * LEAF_SIZE + i)
            own = (batch.own_slot + i).at_least(0)
            around = work.buffer + (own & -lanes)
            visible = around.load(0, lanes)
            with when(batch.own_slot >= 0):
                is_own = self.numbers.equals((own & (lanes - 1)).to(I32))
                around[0] = is_own.select(visible.like(np.nan), visible)

            slots = Variable(self.numbers)
            with loop(0, batch.size, lanes) as slot:
                pairs = self.classify(point, slot)
                self.weighing.measure(slot)
                codes = pairs.flat_bin
                if weighted:
                    codes = (codes << SLOT_BITS) | slots.value
                    slots.value += lanes
                self.sort_out(pairs, codes, queued, partial(self.note_doubts, i, slot))

            with when((batch.own_slot >= 0) & ~batch.unordered):
                around[0] = visible
            is_full = queued.value > QUEUE_SLOTS - BUFFER_SLOTS - lanes
            with when(is_full | i.equals(batch.points - 1) | weighted):
                weight = leaf_item(self.job.first.leaves, batch.leaf * LEAF_SIZE + i, WEIGHT)
                self.drain(queued.value, self.job.tally.quick, weight)
                queued.value = batch.size.like(0)
        return self.doubts.value


def _settle(bracket: tuple[Value, Value], lookup: Any) -> tuple[Value, Value, Value]:
    low, high = bracket
    index = high.floor()
    return index, (high >= 0) & (low < lookup.bins), index <= low
