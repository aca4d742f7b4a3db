"""The general inner loop: every point of a team against the buffer of candidates, in float32.

Vector code finds the bins, and packs those of the pairs that certainly count into a queue. Scalar
code increments the histogram from a ``backlog``, since two lanes may want the same bin. Pairs too
near an edge for float32 to decide are noted for the exact recount.
"""

from typing import Any, NamedTuple

import numpy as np

from ..separation import Vector
from .backlog import Backlog
from .columns import weights_of
from .control import Carried, loop, when
from .cuts import Cuts
from .lookup import Bracket, FixedPoint, bracket_linear, bracket_log, bracket_ratio, bracket_table
from .quick import Measured, Point, QuickPairs
from .vector import F32, I32, Value
from .weighing import Weighing


class _Pairs(NamedTuple):
    """One point and one vector of candidates."""

    offset: Vector
    offset2: Value  # its square
    flat_bin: Value
    certain: Value  # whether float32 can decide the pair
    inside: Value  # and if so, whether it is in a bin
    maybe: Value  # a rough test of whether it can be in one
    possible: Value  # a closer test, for the lanes that are not certain


class Sweep(QuickPairs):
    """Emits the loop for one variant and one `Batch`."""

    team = 16  # half a leaf has an eighth fewer candidates

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.fixed = FixedPoint(self.binning.fraction_bits)
        self.cuts = Cuts(self.variant, self.frame, self.job.rules)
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
            error = length.inverse * absolute + error if is_mu else error
            low, high = bracket_table(binning.second, fixed, self.plan.second_table, value, error)
        elif is_mu:
            low, high = bracket_ratio(binning.second, fixed, value, error, absolute, length.inverse)
        else:
            low, high = bracket_linear(binning.second, fixed, value, error)
        if is_mu:
            high = high.at_most(
                binning.has_ceiling.select(fixed.of(binning.second.bins) - 1, 2**31 - 1)
            )
        return low.at_least(binning.has_floor.select(fixed.zero, -(2**31))), high

    def settle(self, brackets: list[tuple[Bracket, Value]]) -> tuple[Value, Value, Value, Value]:
        """Return the flat bin, and which lanes are certain, inside and possible."""
        fixed, inside = self.fixed, self.numbers >= 0
        index, origin, differences = (self.numbers.like(0) for _ in range(3))
        possible = inside
        for axis, ((low, high), bins) in enumerate(brackets):
            index = index * bins + (high >> fixed.fraction_bits)
            origin = origin * bins + (fixed.zero >> fixed.fraction_bits)
            differences |= low ^ high
            if not (axis and self.variant.all_mu):
                inside &= fixed.is_in_bins(high, bins)
            possible &= (high >= fixed.zero) & (low < fixed.of(bins))
        whole_bins = fixed.zero.like(-1) << fixed.fraction_bits
        # Neighbouring lanes go to different copies of the histogram, if there are any.
        index += (self.numbers & (self.binning.copies - 1)) * self.binning.copy_stride - origin
        return index, (differences & whole_bins).equals(0), inside, possible

    def classify(self, measured: Measured) -> _Pairs:
        """Find the bins. The theta cut is left to `decide`."""
        variant = self.variant
        pair, offset, offset2, in_reach, shaky = measured
        brackets = [(self.first_bracket(pair.length), self.binning.first.bins)]
        if variant.mode != "s" and pair.along is not None:
            brackets += [(self.second_bracket(pair.along, pair.length), self.binning.second.bins)]
        (index, certain, inside, possible), maybe = self.settle(brackets), self.numbers >= 0
        if variant.rp_cut:
            maybe, certain = self.cuts.by_rp(pair, maybe, certain)
        if shaky is not None and in_reach is not None:
            certain, maybe, possible = (
                certain & ~shaky,
                maybe | shaky,
                (possible | shaky) & in_reach,
            )
            if variant.mode == "rppi" or variant.curved:  # or else s has ruled those out
                inside &= in_reach
        return _Pairs(offset, offset2, index, certain, inside, maybe, possible)

    def decide(self, pairs: _Pairs) -> tuple[Value, Value, Value]:
        """Return the bins, and as bits the lanes that certainly count and those that are left."""
        clear = pairs.certain
        if self.variant.theta_cut:
            # Few pairs come near the cut, so that most vectors are spared its full test.
            clear &= self.cuts.clears_theta(pairs.offset, pairs.offset2)
        # LLVM would carry booleans as vectors, and pack them when the next step must wait for it.
        counting, left = (x.bits().opaque() for x in (pairs.inside & clear, pairs.maybe & ~clear))
        return pairs.flat_bin, counting, left

    def look_again(self, pairs: _Pairs, left: Value, slot: Value) -> Value:
        """Return which of the lanes that were left are in doubt."""
        left &= pairs.possible
        if not self.variant.theta_cut:
            return left
        left, certain = self.cuts.by_theta(pairs.offset, left & pairs.maybe, pairs.certain)
        self.backlog.enqueue(pairs.flat_bin, slot, left & certain)
        return left & ~certain

    def sweep_point(self, i: Value, point: Point) -> None:
        """Each turn measures one vector, classifies the one before, and queues the one before that.

        For one vector those steps are a chain, too long for the CPU to see past its end. Little is
        handed from turn to turn: the rare vector that needs a second look is measured again.
        """
        lanes, zero = self.lanes, i.like(0)

        def measure(slot: Value) -> Measured:
            return self.measure(point, self.candidates(slot))

        decided = Carried(self.decide(self.classify(measure(zero))))
        measured = Carried(measure(zero + lanes))
        with loop(0, self.batch.size, lanes) as slot:
            self.backlog.add_some(lanes * 5 // 8 + self.variant.weighted)
            following = self.classify(measured.exchange(measure(slot + 2 * lanes)))
            bins, counting, left = decided.exchange(self.decide(following))
            self.weighing.measure(slot)
            self.backlog.enqueue(bins, slot, counting.booleans(lanes))
            with when(left > 0, likely=False):
                pairs = self.classify(measure(slot))
                in_doubt = self.look_again(pairs, left.booleans(lanes), slot)
                self.doubts.note(i, slot, in_doubt.bits())

    def count(self) -> None:
        """Count the batch.

        If the team is itself in the buffer, from ``own_slot`` on, each point is hidden from itself
        by a NaN. Left in place, the NaN also keeps ``unordered`` pairs from being met twice.
        """
        batch, buffer, lanes = self.batch, self.work.buffer, self.lanes
        # NaN is never certainly in a bin, so the loop may run on to the end of its last vector.
        buffer[batch.size] = self.numbers.to(F32).like(np.nan)
        self.load_weights()
        self.weighing.load_candidates(batch.size)
        with loop(0, batch.points) as i:
            point, number = self.own_point(i), batch.first + i
            self.cuts.start_point(self.from_observer(point.position))
            self.weighing.start_point(number)
            self.backlog.start_point(weights_of(self.variant, self.job, "first", number))
            own = (batch.own_slot + i).at_least(0)
            around = buffer + (own & -lanes)
            visible = around.load(0, lanes)
            with when(batch.own_slot >= 0):
                is_own = self.numbers.equals((own & (lanes - 1)).to(I32))
                around[0] = is_own.select(visible.like(np.nan), visible)
            self.sweep_point(i, point)
            with when((batch.own_slot >= 0) & ~batch.unordered):
                around[0] = visible
            self.backlog.end_point()
        self.backlog.finish()
