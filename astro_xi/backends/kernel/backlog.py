"""The queue between the sweep's vector code, which finds bins, and the increments.

The one keeps a CPU's vector units busy, and the other its loads and stores. So there are two
queues: while one fills, each turn of the same loop takes a few entries from the other, and the CPU
does both at once.
"""

from typing import Any

from .control import Variable, loop_while, when
from .plan import BUFFER_SLOTS, QUEUE_SLOTS, Variant
from .vector import F64, I32, I64, Value, lane_numbers
from .weighing import Weighing

_UNROLL = 8


class Backlog:
    """Emits the two queues. An entry is a bin, and any weights of its pair.

    Under the rules that weigh pairs, it has a slot of the buffer in place of the weight. What they
    need is kept for one point only, so those entries cannot wait.
    """

    def __init__(self, variant: Variant, job: Any, weighing: Weighing) -> None:
        self._variant, self._job, self._weighing = variant, job, weighing
        zero = job.stop.shape[0].like(0)
        self._start, self._end = Variable(zero), Variable(zero)  # of the queue that fills
        self._next, self._stop = Variable(zero), Variable(zero)  # of the one that empties
        self._weights = [Variable(zero.to(F64)) for _ in range(variant.weight_layers)]
        self._can_wait = not (variant.channels or variant.upweights or variant.pip)

    def start_point(self, weights: list[Value]) -> None:
        for own, weight in zip(self._weights, weights, strict=True):
            own.value = weight

    def _products(self, slot: Value, lanes: int) -> list[Value]:
        candidates = self._job.work.weights + slot
        return [
            candidates.load(k * BUFFER_SLOTS, lanes) * x.value for k, x in enumerate(self._weights)
        ]

    def enqueue(self, bins: Value, slot: Value, lanes: Value) -> None:
        """Add some lanes of the vector of candidates that starts at this slot."""
        work, isa, end = self._job.work, self._variant.isa, self._end.value
        rows, values, lanes = [work.queue], [bins], self._weighing.by_group(slot, lanes)
        if not self._can_wait:
            rows.append(work.queue + 2 * QUEUE_SLOTS)
            values.append(lane_numbers(slot.builder, isa.lanes) + slot.to(I32))
        elif self._variant.weighted:
            for layer, weights in enumerate(self._products(slot, isa.lanes)):
                isa.store_packed_wide(
                    work.queued_weights + end + 2 * layer * QUEUE_SLOTS, weights, lanes
                )
        self._end.value = isa.append(rows, end, values, lanes)

    def _add(self, count: int) -> None:
        work, counts, first = self._job.work, self._job.tally.quick, self._next.value
        entries, weights = work.queue + first, work.queued_weights + first
        indices = [entries[k].to(I64) for k in range(count)]  # before any store can delay them
        for k, index in enumerate(indices):
            if not self._can_wait:
                slot = entries[2 * QUEUE_SLOTS + k].to(I64)
                counts.add_layers(index, self._weighing.layers(slot, self._products(slot, 0)))
            elif self._variant.weighted:
                layers = range(self._variant.weight_layers)
                counts.add_layers(index, [weights[k + 2 * x * QUEUE_SLOTS] for x in layers])
            else:
                counts[index] += 1
        self._next.value += count

    def add_some(self, count: int) -> None:
        if self._can_wait:
            with when(self._next.value + count <= self._stop.value, likely=True):
                self._add(count)

    def _add_all(self) -> None:
        with loop_while(lambda: self._next.value + _UNROLL <= self._stop.value):
            self._add(_UNROLL)
        with loop_while(lambda: self._next.value < self._stop.value):
            self._add(1)

    def _swap(self) -> None:
        self._next.value, self._stop.value = self._start.value, self._end.value
        self._start.value = self._end.value = QUEUE_SLOTS - self._start.value

    def end_point(self) -> None:
        if not self._can_wait:
            self._swap()
            self._add_all()
            return
        with when(self._end.value - self._start.value > QUEUE_SLOTS - BUFFER_SLOTS - 32):
            self._add_all()
            self._swap()

    def finish(self) -> None:
        if not self._can_wait:
            return
        with loop_while(
            lambda: (self._next.value < self._stop.value) | (self._start.value < self._end.value)
        ):
            self._add_all()
            self._swap()
