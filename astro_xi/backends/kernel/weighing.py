"""What a pair adds to its bin under pair rules, in float64.

float32 only decides the bin. A sum of weights or separations needs every digit, so the candidates
are also held in float64. Separations and angles are found for whole vectors of them, beside the
bins, and are left by slot. Table lookups and bit counts wait for the scalar code that empties the
queue, and so are paid for only by the pairs that count.
"""

from typing import Any

from ..rules import angle_of, direction, squared_chord, versine
from ..separation import Vector
from ..trees.tree import leaf_item
from .control import Variable, loop, loop_while
from .exact import ExactLength, exact_separation
from .plan import BUFFER_SLOTS, Variant
from .rule_tables import CELL_SHIFT, DIRECTIONS, LENGTHS, POSITIONS, VERSINES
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


def _summed_separation(variant: Variant, length: Value) -> Value:
    return angle_of(length, Value.sqrt) if variant.angular else length


class Weighing:
    """Emits the float64 part of the sweep."""

    def __init__(self, variant: Variant, lanes: int, frame: Any, job: Any) -> None:
        self._variant, self._lanes, self._frame, self._job = variant, lanes, frame, job
        self._rules = job.rules

    def _row(self, row: int) -> Memory:
        return self._rules.scratch + row * BUFFER_SLOTS

    def _vectors(self, first_row: int, slot: Value) -> list[Value]:
        return [self._row(first_row + k).load(slot, self._lanes) for k in range(3)]

    def load_candidates(self, size: Value) -> None:
        if self._variant.separation or self._variant.upweights:
            with loop(0, size) as slot:
                point = self._job.work.numbers[slot].to(I64)
                for k in range(3):
                    self._row(POSITIONS + k)[slot] = leaf_item(self._job.second.leaves, point, k)
        if self._variant.upweights:
            with loop(0, size, self._lanes) as slot:
                for k, x in enumerate(direction(self._vectors(POSITIONS, slot), ExactLength)):
                    self._row(DIRECTIONS + k)[slot] = x

    def start_point(self, point: Value) -> None:
        """Take the point of the first tree whose pairs follow."""
        self._position = [leaf_item(self._job.first.leaves, point, k) for k in range(3)]
        self._direction = direction(self._position, ExactLength)
        centres = zip(self._position, self._frame.centre, self._frame.image_centre, strict=True)
        self._image = [x - (centre - image) for x, centre, image in centres]
        if self._variant.pip:
            self._bits = _BitString(self._variant, self._rules, point)

    def measure(self, slot: Value) -> None:
        """Leave what one vector of candidates needs, whether or not they count."""
        variant = self._variant
        if variant.upweights:
            directions = self._direction, self._vectors(DIRECTIONS, slot)
            self._row(VERSINES)[slot] = versine(*directions, angular=variant.angular)
        if variant.separation:
            second = self._vectors(POSITIONS, slot)
            offset = [b - a for a, b in zip(self._image, second, strict=True)]
            pair = exact_separation(variant, self._job.plan, self._position, second, offset)
            self._row(LENGTHS)[slot] = _summed_separation(variant, pair.length.value)

    def add(self, counts: Memory, index: Value, slot: Value, weight: Value) -> None:
        """Add the pair in this slot, whose weight is w1 w2, to a histogram."""
        if self._variant.pip:
            weight = weight * self._bits.factor(self._job.work.numbers[slot])
        if self._variant.upweights:
            weight = weight * _upweight(self._rules, self._row(VERSINES)[slot])
        if self._variant.separation:
            both = weight.broadcast(2).with_lane(1, weight * self._row(LENGTHS)[slot])
            counts[2 * index] = counts.load(2 * index, 2) + both
        else:
            counts[index] += weight


def pair_factor(
    variant: Variant, job: Any, i: Value, j: Value, first: Vector, second: Vector, offset: Vector
) -> Value:
    """Return one pair's weight over w1 w2, which is 0 if it is cut."""
    rules, factor = job.rules, first[0].like(1)
    directions = direction(first, ExactLength), direction(second, ExactLength)
    if variant.pip:
        factor = factor * _BitString(variant, rules, i).factor(j)
    if variant.upweights:
        factor = factor * _upweight(rules, versine(*directions, angular=variant.angular))
    if variant.theta_cut:
        factor = (squared_chord(*directions) >= rules.min_chord2).select(factor, 0)
    if variant.rp_cut:
        pair = exact_separation(variant._replace(mode="rppi"), job.plan, first, second, offset)
        factor = (pair.length.value >= rules.min_rp).select(factor, 0)
    return factor


def add_pair(variant: Variant, counts: Memory, index: Value, weight: Value, length: Value) -> None:
    if variant.separation:
        counts[2 * index] += weight
        counts[2 * index + 1] += weight * _summed_separation(variant, length)
    else:
        counts[index] += weight
