"""The pairs that float32 leaves in doubt: noted by the inner loops, and then counted in float64."""

from typing import Any

from ..separation import Separation, Vector
from ..trees.tree import WEIGHT, leaf_item
from .control import Variable, loop, loop_while, when
from .exact import exact_separation, flat_bin, nearest_image
from .plan import Variant
from .vector import I32, I64, Value
from .weighing import add_pair, pair_factor

_NOTED_LANES = 32


class Doubts:
    """Emits a list of notes: a point of the team, a slot of the buffer, and a mask from there."""

    def __init__(self, job: Any) -> None:
        self._job, self._notes = job, job.work.doubts
        self._count = Variable(self._notes.shape[0].like(0))

    def note(self, point: Value, slot: Value, mask: Value) -> None:
        with when(mask > 0, likely=False):
            for column, item in enumerate((point, slot, mask)):
                self._notes[3 * self._count.value + column] = item.to(I32)
            self._count.value += 1

    def note_all(self, points: Value, size: Value) -> None:
        with loop(0, points) as point, loop(0, size, _NOTED_LANES) as slot:
            self.note(point, slot, slot.like(2**_NOTED_LANES - 1))

    def recount(self, variant: Variant, first: Value, size: Value, shift: Vector) -> None:
        job, search = self._job, self._job.plan.search
        with loop(0, self._count.value) as note:
            point, slot, lanes = (self._notes[3 * note + k].to(I64) for k in range(3))
            # Slots past the buffer's end hold no point, yet a NaN can put them in doubt.
            mask = Variable(lanes & ((slot.like(1) << (size - slot).at_most(_NOTED_LANES)) - 1))
            with loop_while(lambda: mask.value > 0):
                i = first + point
                j = job.work.numbers[slot + mask.value.trailing_zeros()].to(I64)
                mask.value &= mask.value - 1
                with when(~(search.same & j.equals(i) | search.unordered & (j < i))):
                    w1, w2 = (
                        leaf_item(job.first.leaves, i, WEIGHT),
                        leaf_item(job.second.leaves, j, WEIGHT),
                    )
                    count_exactly(variant, job, (i, j), (w1, w2), shift)


def exact_pair(
    variant: Variant, job: Any, i: Value, j: Value, shift: Vector
) -> tuple[Separation, Vector, Vector, Vector]:
    """Return the separation of a point of each tree, both points, and their offset."""
    first = [leaf_item(job.first.leaves, i, axis) for axis in range(3)]
    second = [leaf_item(job.second.leaves, j, axis) for axis in range(3)]
    offset = [nearest_image(first[k], second[k], job.plan.period[k], shift[k]) for k in range(3)]
    return exact_separation(variant, job.plan, first, second, offset), first, second, offset


def count_exactly(
    variant: Variant, job: Any, points: Vector, weights: Vector, shift: Vector
) -> None:
    """Add the pair of a point of the first tree and one of the second to its bin."""
    plan, counts, (i, j) = job.plan, job.tally.exact, points
    pair, first, second, offset = exact_pair(variant, job, i, j, shift)
    w1, w2, factor = (
        x.to(counts.element)
        for x in (*weights, pair_factor(variant, job, i, j, first, second, offset))
    )
    # The two orders of a pair share a bin, unless mu or pi has a sign.
    w1 *= (1 + (plan.search.unordered & ~plan.signed).to(I64)).to(counts.element)
    with loop(0, 1 + (plan.search.unordered & plan.signed).to(I64)) as order:
        along = pair.along
        if along is not None:
            along = plan.signed.select(order.equals(0).select(along, 0 - along), abs(along))
        index, inside = flat_bin(plan, pair.length.value, along)
        with when(inside):
            add_pair(variant, counts, index, w1 * w2 * factor, pair.length.value)
