"""The general inner loop: every point of a team against the buffer of candidates, in float32.

Vector code finds the bins of the pairs that certainly count. Scalar code increments the histogram
from a ``backlog``, since two lanes may want the same bin. Pairs too near an edge for float32 to
decide are noted for the exact recount.
"""

from contextlib import nullcontext
from typing import Any

import numpy as np

from .backlog import Backlog
from .control import Carried, loop, when
from .lookup import Bracket, FixedPoint, bracket_linear, bracket_log, bracket_ratio, bracket_table
from .quick import Measured, Point, QuickPairs
from .vector import F32, I32, Value
from .weighing import Weighing


class Sweep(QuickPairs):
    """Emits the loop for one variant and one `Batch`."""

    team = 16  # half a leaf has an eighth fewer candidates

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.fixed = FixedPoint(self.binning.fraction_bits)
        self.weighing = Weighing(self.variant, self.lanes, self.frame, self.job)
        self.backlog = Backlog(self.variant, self.job, self.weighing)

    def first_bracket(self, length: Any) -> Bracket:
        lookup, frame = (self.binning.first, self.fixed), self.frame
        if self.variant.first_lookup == "linear":
            return bracket_linear(*lookup, length.value, frame.first_error)
        if self.variant.first_lookup == "log":
            return bracket_log(*lookup, length, frame.absolute, frame.relative)
        error = length.value * frame.relative + frame.absolute
        return bracket_table(*lookup, self.plan.first_table, length.value, error)

    def second_bracket(self, along: Value, length: Any) -> Bracket:
        binning, fixed, error = self.binning, self.fixed, self.frame.second_error
        value = (along.view(I32) & binning.sign_mask).view(F32)
        is_mu, absolute = self.variant.mode == "smu", 2.01 * self.frame.absolute
        if self.variant.second_lookup != "linear":
            error = length.rough_inverse * absolute + error if is_mu else error
            low, high = bracket_table(binning.second, fixed, self.plan.second_table, value, error)
        elif is_mu:
            low, high = bracket_ratio(
                binning.second, fixed, value, error, absolute, length.rough_inverse
            )
        else:
            low, high = bracket_linear(binning.second, fixed, value, error)
        if is_mu:
            high = high.at_most(
                binning.has_ceiling.select(fixed.of(binning.second.bins) - 1, 2**31 - 1)
            )
        return low.at_least(binning.has_floor.select(fixed.zero, -(2**31))), high

    def settle(self, brackets: list[tuple[Bracket, Value]]) -> tuple[Value, Value, Value]:
        """Return the flat bin, whether float32 can decide it, and if so whether it is a bin."""
        fixed, inside = self.fixed, self.numbers >= 0
        index, origin, differences = (self.numbers.like(0) for _ in range(3))
        for axis, ((low, high), bins) in enumerate(brackets):
            index = index * bins + (high >> fixed.fraction_bits)
            origin = origin * bins + (fixed.zero >> fixed.fraction_bits)
            differences |= low ^ high
            if not (axis and self.variant.all_mu):
                inside &= fixed.is_in_bins(high, bins)
        whole_bins = fixed.zero.like(-1) << fixed.fraction_bits
        # Neighbouring lanes go to different copies of the histogram, if there are any.
        index += (self.numbers & (self.binning.copies - 1)) * self.binning.bins - origin
        return index, (differences & whole_bins).equals(0), inside

    def classify(self, measured: Measured) -> tuple[Value, Value]:
        """Return the bins, spare unless a pair certainly counts, and the doubts as bits."""
        variant, rows = self.variant, self.binning.first.bins
        pair, _, _, in_reach, shaky = measured
        brackets = [(self.first_bracket(pair.length), rows)]
        if variant.mode != "s" and pair.along is not None:
            brackets += [(self.second_bracket(pair.along, pair.length), self.binning.second.bins)]
        index, certain, inside = self.settle(brackets)
        possible = brackets[0][0][0] < self.fixed.of(rows)
        if variant.rp_cut:
            may_pass, passes = self.cuts.by_rp(pair)
            possible, certain = possible & may_pass, certain & passes
        if shaky is not None and in_reach is not None:
            certain &= ~shaky
            if variant.mode == "rppi" or variant.curved or variant.rp_cut:  # else s is enough
                possible, inside = (possible | shaky) & in_reach, inside & in_reach
        index *= self.backlog.layers
        # LLVM would carry booleans as vectors, and pack them when the next step must wait for it.
        return self.backlog.or_spare(index, inside & certain), (possible & ~certain).bits().opaque()

    def cut_by_theta(self, i: Value) -> None:
        """Take from a point's waiting pairs those that do not certainly pass."""
        with loop(0, self.batch.near_cut, self.lanes) as slot:
            may_pass, passes = self.passes_theta(i, slot)
            bins = self.work.bins.load(slot, self.lanes)
            self.work.bins[slot] = self.backlog.or_spare(bins, passes)
            self.doubts.note(i, slot, (self.backlog.is_bin(bins) & may_pass & ~passes).bits())

    def sweep_point(self, i: Value, point: Point) -> None:
        """Each turn measures one vector, classifies the one before, and stores the one before that.

        For one vector those steps are a chain, too long for the CPU to see past its end.
        """
        lanes, zero = self.lanes, i.like(0)

        def measure(slot: Value) -> Measured:
            return self.measure(point, self.candidates(slot))

        decided = Carried(self.classify(measure(zero)))
        measured = Carried(measure(zero + lanes))
        with loop(0, self.batch.size, lanes) as slot:
            with when(i > 0, likely=True):
                self.backlog.add(slot)
            following = self.classify(measured.exchange(measure(slot + 2 * lanes)))
            bins, in_doubt = decided.exchange(following)
            self.backlog.put(slot, bins)
            # Of eight pairs, one is so seldom in doubt that a branch beats an empty note.
            with when(in_doubt > 0, likely=False) if lanes == 8 else nullcontext():
                self.doubts.note(i, slot, in_doubt)

    def count(self) -> None:
        """Count the batch.

        If the team is itself in the buffer, from ``own_slot`` on, each point is hidden from itself
        by a NaN. Left in place, the NaN also keeps ``unordered`` pairs from being met twice.
        """
        batch, buffer, lanes = self.batch, self.work.narrowed.positions, self.lanes
        # NaN is never certainly in a bin, so the loop may run on to the end of its last vector.
        buffer[batch.size] = self.numbers.to(F32).like(np.nan)
        self.weighing.load_candidates(batch.size)
        with loop(0, batch.points) as i:
            point, number = self.own_point(i), batch.first + i
            self.backlog.start_point(number, (number - 1).at_least(batch.first))
            own = (batch.own_slot + i).at_least(0)
            around = buffer + (own & -lanes)
            visible = around.load(0, lanes)
            with when(batch.own_slot >= 0):
                is_own = self.numbers.equals((own & (lanes - 1)).to(I32))
                around[0] = is_own.select(visible.like(np.nan), visible)
            self.sweep_point(i, point)
            with loop(0, batch.size, lanes) as slot:  # its chain would stall the main loop
                self.backlog.weigh(slot)
            if self.variant.theta_cut:
                self.cut_by_theta(i)
            with when((batch.own_slot >= 0) & ~batch.unordered):
                around[0] = visible
        last = batch.first + (batch.points - 1).at_least(0)
        self.backlog.start_point(last, last)
        with when(batch.points > 0), loop(0, batch.size, lanes) as slot:
            self.backlog.add(slot)
