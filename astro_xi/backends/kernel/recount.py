"""The pairs that float32 leaves in doubt: noted by the inner loops, and then counted in float64."""

from typing import Any

from ..channels import Pair
from ..separation import Vector
from ..trees.tree import leaf_item
from .columns import columns_of, weights_of
from .control import Variable, each_set_bit, loop, when
from .exact import flat_bin, nearest_image, pair_of
from .plan import Variant
from .vector import I64, Value
from .weighing import channel_values, pair_factor

_NOTED_LANES = 32


class Doubts:
    """Emits a list of notes: a point of the team, a slot of the buffer, and a mask from there."""

    def __init__(self, job: Any) -> None:
        self._job, self._notes = job, job.work.doubts
        self._count = Variable(self._notes.shape[0].like(0))

    def note(self, point: Value, slot: Value, mask: Value) -> None:
        """An empty note is written too, and then overwritten: no CPU could predict a branch."""
        self._notes[self._count.value] = point << 48 | slot << 32 | mask
        self._count.value += (mask > 0).to(I64)

    def note_all(self, points: Value, size: Value) -> None:
        with loop(0, points) as point, loop(0, size, _NOTED_LANES) as slot:
            self.note(point, slot, slot.like(2**_NOTED_LANES - 1))

    def recount(self, variant: Variant, first: Value, size: Value, shift: Vector) -> None:
        job, search = self._job, self._job.plan.search
        with loop(0, self._count.value) as note:
            packed = self._notes[note]
            i, slot = first + (packed >> 48), packed >> 32 & 0xFFFF
            # Slots past the buffer's end hold no point, yet a NaN can put them in doubt.
            exists = (slot.like(1) << (size - slot).at_most(_NOTED_LANES)) - 1
            with each_set_bit(packed & exists) as lane:
                j = job.work.narrowed.numbers[slot + lane].to(I64)
                with when(~(search.same & j.equals(i) | search.unordered & (j < i))):
                    recount_pair(variant, job, i, j, shift)


def exact_pair(variant: Variant, job: Any, i: Value, j: Value, shift: Vector) -> Pair:
    """Return the pair of a point of each tree."""
    first = [leaf_item(job.first.leaves, i, axis) for axis in range(3)]
    second = [leaf_item(job.second.leaves, j, axis) for axis in range(3)]
    offset = [nearest_image(first[k], second[k], job.plan.period[k], shift[k]) for k in range(3)]
    columns = columns_of(variant, job, "first", i), columns_of(variant, job, "second", j)
    return pair_of(variant, job.plan, first, second, offset, *columns)


def recount_pair(variant: Variant, job: Any, i: Value, j: Value, shift: Vector) -> None:
    w1, w2 = weights_of(variant, job, "first", i), weights_of(variant, job, "second", j)
    weights = [(a * b).to(job.tally.exact.element) for a, b in zip(w1, w2, strict=True)]
    count_exactly(variant, job, (i, j), weights, shift)


def count_exactly(
    variant: Variant, job: Any, points: Vector, weights: Vector, shift: Vector
) -> None:
    """Add the pair of a point of each tree to its bin. ``weights`` are its own, by layer."""
    plan, counts, (i, j) = job.plan, job.tally.exact, points
    pair = exact_pair(variant, job, i, j, shift)
    factor = pair_factor(variant, job.rules, i, j, pair).to(counts.element)
    # The two orders of a pair share a bin, unless mu or pi has a sign.
    factor *= (1 + (plan.search.unordered & ~plan.signed).to(I64)).to(counts.element)
    layers = [x * factor for x in weights]
    layers += [layers[0] * x for x in channel_values(variant, pair)]
    length, along, _ = pair.separate()
    with loop(0, 1 + (plan.search.unordered & plan.signed).to(I64)) as order:
        if along is not None:
            along = plan.signed.select(order.equals(0).select(along, 0 - along), abs(along))
        index, inside = flat_bin(plan, length.value, along)
        with when(inside):
            counts.add_layers(index, layers)
