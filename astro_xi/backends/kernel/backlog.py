"""The increments of the sweep, which run one point behind the vector code that finds the bins.

The one keeps a CPU's loads and stores busy, and the other its vector units. So each turn of the
loop adds a vector of the last point's pairs, and leaves in their place those of the current point.

A pair that does not count goes to a spare bin. That is cheaper than packing the others together,
and it leaves every pair in the slot of its candidate, where the weight is.
"""

from collections.abc import Iterator
from typing import Any

from .columns import weights_of
from .plan import BUFFER_SLOTS, Variant
from .vector import I64, Memory, Value, lane_numbers
from .weighing import Weighing


class Backlog:
    """Emits the row of waiting pairs. Each has a bin, and what it adds to the layers of that bin.

    With one layer, that is the candidate's weight times a factor. With more, they are found for
    whole vectors and laid side by side, so that two go in one addition.
    """

    def __init__(self, variant: Variant, job: Any, weighing: Weighing) -> None:
        self._variant, self._job, self._weighing = variant, job, weighing
        self.layers, self._lanes = variant.weight_layers + len(variant.channels), variant.isa.lanes
        binning = job.plan.binning
        spare = lane_numbers(job.stop.builder, self._lanes) + binning.copies * binning.bins
        self._spare = spare * self.layers

    def start_point(self, point: Value, last: Value) -> None:
        """Take the point whose pairs will be put in the row, and the one whose pairs wait there."""
        self._own = weights_of(self._variant, self._job, "first", point)
        self._last_weight = weights_of(self._variant, self._job, "first", last)[0]
        self._weighing.start_point(point, last)

    def _amounts(self, layer: int, slot: Value) -> tuple[Memory, int]:
        """Return where those of a layer and of any next one lie, and how many layers that is."""
        width = min(2, self.layers - layer)
        return self._job.work.amounts + (slot * width + layer * BUFFER_SLOTS), width

    def or_spare(self, bins: Value, counting: Value) -> Value:
        return counting.select(bins, self._spare)

    def is_bin(self, bins: Value) -> Value:
        return bins < self._spare

    def put(self, slot: Value, bins: Value) -> None:
        if self._variant.groups:
            bins = self.or_spare(bins, self._weighing.groups_count(slot))
        self._job.work.bins[slot] = bins

    def weigh(self, slot: Value) -> None:
        """Leave what a vector of pairs would add."""
        channels, weights = self._weighing.measure(slot), self._job.work.narrowed.weights + slot
        if self.layers > 1:
            layers = [
                x * weights.load(k * BUFFER_SLOTS, self._lanes) for k, x in enumerate(self._own)
            ]
            layers += [layers[0] * x for x in channels]
            for k in range(0, self.layers, 2):
                place, width = self._amounts(k, slot)
                place[0] = layers[k].interleaved(layers[k + 1]) if width == 2 else layers[k]

    def _waiting(self, start: Value) -> Iterator[tuple[Value, Value]]:
        """Yield a vector's slots and bins. ``sorting`` says why several load at once."""
        for first in range(0, self._lanes, 4):
            slots = [start + k for k in range(first, first + 4)]
            yield from [(slot, self._job.work.bins[slot].to(I64)) for slot in slots]

    def add(self, start: Value) -> None:
        """Add the vector of waiting pairs that starts at this slot."""
        work, counts = self._job.work, self._job.tally.quick
        for slot, index in self._waiting(start):
            if not self._variant.weighted:
                counts[index] += 1
                continue
            factor = self._weighing.factor(slot)
            if self.layers == 1:
                weight = self._last_weight * factor
                counts[index] = work.narrowed.weights[slot].times_plus(weight, counts[index])
                continue
            for k in range(0, self.layers, 2):
                (place, width), row = self._amounts(k, slot), counts + (index + k)
                row[0] = row.load(0, width) + place.load(0, width) * factor
