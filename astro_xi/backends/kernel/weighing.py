"""What a pair adds to its bin under pair rules, in float64.

float32 only decides the bin. A sum of weights or separations needs every digit, so the candidates
are also held in float64. Channels and angles are found for whole vectors of them, beside the
bins, and are left by slot. Table lookups and bit counts wait for the scalar code that empties the
queue, and so are paid for only by the pairs that count.
"""

from typing import Any

from .. import channels
from ..rules import direction, squared_chord, versine
from ..trees.tree import leaf_item
from .columns import column, column_rows, columns_of
from .control import Variable, loop, loop_while
from .exact import ExactLength, pair_of
from .plan import BUFFER_SLOTS, Variant
from .rule_tables import CELL_SHIFT, CHANNELS, COLUMNS, DIRECTIONS, POSITIONS, VERSINES
from .vector import I64, Memory, Value


def _upweight(rules: Any, angle: Value) -> Value:
    """The leading bits of ``angle``, which is 1 - cos(theta), lead to its segment or one before."""
    cell = (angle.view(I64) >> CELL_SHIFT).at_least(rules.first_cell).at_most(rules.last_cell)
    row = Variable(rules.cells[cell - rules.first_cell].to(I64))
    with loop_while(lambda: angle >= rules.segments[row.value], likely=False):
        row.value += 4
    knot, value, slope = (rules.segments[row.value + k] for k in (1, 2, 3))
    return value + slope * (angle - knot)


class _BitString:
    """The bits of a point of the first tree. Two words are the usual case, and need no loop."""

    def __init__(self, variant: Variant, rules: Any, point: Value) -> None:
        self._rules, self._is_long = rules, variant.long_bits
        self._marks = self._marks_of(rules.first_marks, point)
        self._corrections = rules.corrections + self._marks[0] * rules.second_kinds
        self._first_words = [self._marks[1], self._marks[2]]

    def _marks_of(self, marks: Memory, point: Value) -> Memory:
        return marks + point.to(I64) * (self._rules.mark_size if self._is_long else 3)

    def factor(self, partner: Value) -> Value:
        marks = self._marks_of(self._rules.second_marks, partner)
        counts = [(word & marks[1 + k]).popcount() for k, word in enumerate(self._first_words)]
        common = Variable(counts[0] + counts[1])
        if self._is_long:
            with loop(3, self._rules.mark_size) as k:
                common.value += (self._marks[k] & marks[k]).popcount()
        weight, default = (
            x[common.value] for x in (self._rules.by_common_bits, self._rules.defaults)
        )
        return self._corrections[marks[0]].times_plus(weight, default)


def _groups_count(variant: Variant, first: channels.Columns, second: channels.Columns) -> Value:
    same = first["group"][0].view(I64).equals(second["group"][0].view(I64))
    return same if variant.groups == "same" else ~same


def channel_values(variant: Variant, pair: channels.Pair) -> list[Value]:
    return [channels.CHANNELS[name](pair) for name in variant.channels]


class Weighing:
    """Emits the float64 part of the sweep."""

    def __init__(self, variant: Variant, lanes: int, frame: Any, job: Any) -> None:
        self._variant, self._lanes, self._frame, self._job = variant, lanes, frame, job
        self._rules = job.rules

    def _row(self, row: int) -> Memory:
        return self._rules.scratch + row * BUFFER_SLOTS

    def _vectors(self, first_row: int, slot: Value) -> list[Value]:
        return [self._row(first_row + k).load(slot, self._lanes) for k in range(3)]

    def _columns(self, slot: Value) -> channels.Columns:
        return {
            name: [self._row(COLUMNS + k).load(slot, self._lanes) for k in rows]
            for name, rows in column_rows(self._variant, "second").items()
        }

    def load_candidates(self, size: Value) -> None:
        variant, job = self._variant, self._job
        axes = range(3 if variant.channels or variant.upweights else 0)
        rows = [k for x in column_rows(variant, "second").values() for k in x]
        if axes or rows:
            with loop(0, size) as slot:
                point = job.work.numbers[slot].to(I64)
                for k in axes:
                    self._row(POSITIONS + k)[slot] = leaf_item(job.second.leaves, point, k)
                for k in rows:
                    self._row(COLUMNS + k)[slot] = column(job, "second", k)[point]
        if self._variant.upweights:
            with loop(0, size, self._lanes) as slot:
                for k, x in enumerate(direction(self._vectors(POSITIONS, slot), ExactLength)):
                    self._row(DIRECTIONS + k)[slot] = x

    def start_point(self, point: Value) -> None:
        """Take the point of the first tree whose pairs follow."""
        self._position = [leaf_item(self._job.first.leaves, point, k) for k in range(3)]
        self._direction = direction(self._position, ExactLength)
        self._own = columns_of(self._variant, self._job, "first", point)
        if self._variant.pip:
            self._bits = _BitString(self._variant, self._rules, point)

    def measure(self, slot: Value) -> None:
        """Leave what one vector of candidates needs, whether or not they count."""
        variant = self._variant
        if variant.upweights:
            directions = self._direction, self._vectors(DIRECTIONS, slot)
            self._row(VERSINES)[slot] = versine(*directions, angular=variant.angular)
        if variant.channels:
            first, second = self._position, self._vectors(POSITIONS, slot)
            offset = [b - a + x for a, b, x in zip(first, second, self._frame.shift, strict=True)]
            columns = self._own, self._columns(slot)
            pair = pair_of(variant, self._job.plan, first, second, offset, *columns)
            for k, value in enumerate(channel_values(variant, pair)):
                self._row(CHANNELS + k)[slot] = value

    def by_group(self, slot: Value, lanes: Value) -> Value:
        """Return those of these lanes that count."""
        if not self._variant.groups:
            return lanes
        return lanes & _groups_count(self._variant, self._own, self._columns(slot))

    def layers(self, slot: Value, weights: list[Value]) -> list[Value]:
        """Return what the pair in this slot adds to its bin, given its products of weights."""
        if self._variant.pip:
            factor = self._bits.factor(self._job.work.numbers[slot])
            weights = [x * factor for x in weights]
        if self._variant.upweights:
            factor = _upweight(self._rules, self._row(VERSINES)[slot])
            weights = [x * factor for x in weights]
        rows = range(CHANNELS, CHANNELS + len(self._variant.channels))
        return weights + [weights[0] * self._row(k)[slot] for k in rows]


def pair_factor(variant: Variant, rules: Any, i: Value, j: Value, pair: channels.Pair) -> Value:
    """Return one pair's weight over w1 w2, which is 0 if it is cut."""
    factor = pair.first[0].like(1)
    directions = direction(pair.first, ExactLength), direction(pair.second, ExactLength)
    if variant.pip:
        factor = factor * _BitString(variant, rules, i).factor(j)
    if variant.upweights:
        factor = factor * _upweight(rules, versine(*directions, angular=variant.angular))
    if variant.theta_cut:
        factor = (squared_chord(*directions) >= rules.min_chord2).select(factor, 0)
    if variant.rp_cut:
        factor = (pair.separate("rppi").length.value >= rules.min_rp).select(factor, 0)
    if variant.groups:
        factor = _groups_count(variant, *pair.columns).select(factor, 0)
    return factor
