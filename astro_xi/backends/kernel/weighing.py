"""What a pair adds to its bin under pair rules, in float64.

float32 only decides the bin. A sum of weights or separations needs every digit, so the candidates
are also held in float64. Channels and angles are found for whole vectors of them, beside the
bins. So are common bits. Table lookups wait for the scalar code that adds the pairs.
"""

from collections.abc import Callable
from typing import Any

from .. import channels
from ..rules import direction, squared_chord, versine
from ..trees.tree import leaf_item
from .columns import column, column_rows, columns_of
from .control import Variable, loop, loop_while
from .exact import ExactLength, pair_of
from .plan import BUFFER_SLOTS, Variant
from .rule_tables import CELL_SHIFT, COLUMNS, COMMON_BITS, DIRECTIONS, MARKS, POSITIONS, VERSINES
from .vector import I64, Memory, Value


def _upweight(rules: Any, angle: Value) -> Value:
    """The leading bits of ``angle``, which is 1 - cos(theta), lead to its segment or one before."""
    cell = (angle.view(I64) >> CELL_SHIFT).at_least(rules.first_cell).at_most(rules.last_cell)
    row = Variable(rules.cells[cell - rules.first_cell].to(I64))
    with loop_while(lambda: angle >= rules.segments[row.value], likely=False):
        row.value += 4
    knot, value, slope = (rules.segments[row.value + k] for k in (1, 2, 3))
    return value + slope * (angle - knot)


def _marks(rules: Any, side: str, point: Value) -> Memory:
    return getattr(rules, f"{side}_marks") + point.to(I64) * rules.mark_size


def _common_bits(rules: Any, point: Value, partners_word: Callable[[Value], Value]) -> Value:
    own = _marks(rules, "first", point)
    common = Variable(partners_word(rules.mark_size.like(1)).like(0))
    with loop(1, rules.mark_size) as k:
        common.value += (partners_word(k) & own[k]).popcount()
    return common.value


def _pip_factor(variant: Variant, rules: Any, kind1: Value, kind2: Value, common: Value) -> Value:
    factor = (rules.corrections + kind1 * rules.second_kinds)[kind2] * rules.by_common_bits[common]
    return factor + rules.defaults[common] if variant.pip_default else factor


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

    def _row(self, row: Value | int) -> Memory:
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
        if variant.pip:
            with loop(0, self._rules.mark_size) as word:
                row, numbers = self._row(MARKS + word).view(I64), job.work.narrowed.numbers
                with loop(0, size, unroll=4) as slot:
                    row[slot] = _marks(self._rules, "second", numbers[slot])[word]
                row[size] = size.broadcast(self._lanes).like(0)  # those lanes are looked up too
        axes = range(3 if variant.channels or variant.upweights else 0)
        rows = [k for x in column_rows(variant, "second").values() for k in x]
        if axes or rows:
            with loop(0, size) as slot:
                point = job.work.narrowed.numbers[slot].to(I64)
                for k in axes:
                    self._row(POSITIONS + k)[slot] = leaf_item(job.second.leaves, point, k)
                for k in rows:
                    self._row(COLUMNS + k)[slot] = column(job, "second", k)[point]
        if self._variant.upweights:
            with loop(0, size, self._lanes) as slot:
                for k, x in enumerate(direction(self._vectors(POSITIONS, slot), ExactLength)):
                    self._row(DIRECTIONS + k)[slot] = x

    def start_point(self, point: Value, last: Value) -> None:
        """Take the point of the first tree that `measure` is for, and the one that `factor` is."""
        self._position = [leaf_item(self._job.first.leaves, point, k) for k in range(3)]
        self._direction = direction(self._position, ExactLength)
        self._own = columns_of(self._variant, self._job, "first", point)
        if self._variant.pip:
            self._point, self._last_kind = point, _marks(self._rules, "first", last)[0]

    def measure(self, slot: Value) -> list[Value]:
        """Return the channels of a vector of pairs, and leave what `factor` needs."""
        variant = self._variant
        if variant.upweights:
            directions = self._direction, self._vectors(DIRECTIONS, slot)
            self._row(VERSINES)[slot] = versine(*directions, angular=variant.angular)
        if variant.pip:
            self._row(COMMON_BITS).view(I64)[slot] = _common_bits(
                self._rules,
                self._point,
                lambda k: self._row(MARKS + k).view(I64).load(slot, self._lanes),
            )
        if not variant.channels:
            return []
        first, second = self._position, self._vectors(POSITIONS, slot)
        offset = [b - (a - x) for a, b, x in zip(first, second, self._frame.shift, strict=True)]
        columns = self._own, self._columns(slot)
        return channel_values(
            variant, pair_of(variant, self._job.plan, first, second, offset, *columns)
        )

    def groups_count(self, slot: Value) -> Value:
        """Return the lanes of a vector of pairs that the cut by group keeps."""
        return _groups_count(self._variant, self._own, self._columns(slot))

    def factor(self, slot: Value) -> Any:
        """Return the weight of the pair in this slot, over w1 w2."""
        factor: Any = 1
        if self._variant.pip:
            kind, common = (self._row(k).view(I64)[slot] for k in (MARKS, COMMON_BITS))
            factor = _pip_factor(self._variant, self._rules, self._last_kind, kind, common)
        if self._variant.upweights:
            return _upweight(self._rules, self._row(VERSINES)[slot]) * factor
        return factor


def pair_factor(variant: Variant, rules: Any, i: Value, j: Value, pair: channels.Pair) -> Value:
    """Return one pair's weight over w1 w2, which is 0 if it is cut."""
    factor = pair.first[0].like(1)
    directions = direction(pair.first, ExactLength), direction(pair.second, ExactLength)
    if variant.pip:
        own, other = _marks(rules, "first", i), _marks(rules, "second", j)
        factor = _pip_factor(
            variant, rules, own[0], other[0], _common_bits(rules, i, other.__getitem__)
        )
    if variant.upweights:
        factor = factor * _upweight(rules, versine(*directions, angular=variant.angular))
    if variant.theta_cut:
        factor = (squared_chord(*directions) >= rules.min_chord2).select(factor, 0)
    if variant.rp_cut:
        factor = (pair.separate("rppi").length.value >= rules.min_rp).select(factor, 0)
    if variant.groups:
        factor = _groups_count(variant, *pair.columns).select(factor, 0)
    return factor
