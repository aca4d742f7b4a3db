"""The queue between the sweep's vector code, which finds bins, and the increments.

The one keeps a CPU's vector units busy, and the other its loads and stores. So there are two
queues: while one fills, each turn of the same loop takes a few entries from the other, and the CPU
does both at once.
"""

from typing import Any

from .control import Variable, loop_while, when
from .plan import BUFFER_SLOTS, QUEUE_SLOTS, Variant
from .vector import F64, I64, Value
from .weighing import Weighing

_UNROLL = 8


class Backlog:
    """Emits the two queues. An entry is a bin, and with weights also a slot of the buffer."""

    def __init__(self, variant: Variant, job: Any, weighing: Weighing) -> None:
        self._variant, self._job, self._weighing = variant, job, weighing
        zero = job.stop.shape[0].like(0)
        self._start, self._end = Variable(zero), Variable(zero)  # of the queue that fills
        self._next, self._stop = Variable(zero), Variable(zero)  # of the one that empties
        self._weight = Variable(zero.to(F64))  # of the point whose pairs that one holds
        # What these rules need of a pair is kept for one point only.
        self._can_wait = not any(map(variant.has, ("Mean", "Up", "Pip")))

    def enqueue(self, bins: Value, slots: Value, lanes: Value) -> None:
        values = [bins, slots] if self._variant.weighted else [bins]
        rows = [self._job.work.queue + 2 * QUEUE_SLOTS * k for k in range(len(values))]
        self._end.value = self._variant.isa.append(rows, self._end.value, values, lanes)

    def _add(self, count: int) -> None:
        job, entries = self._job, self._job.work.queue + self._next.value
        indices = [entries[k].to(I64) for k in range(count)]  # before any store can delay them
        for k, index in enumerate(indices):
            if self._variant.weighted:
                slot = entries[2 * QUEUE_SLOTS + k].to(I64)
                weight = self._weight.value * job.work.weights[slot]
                self._weighing.add(job.tally.quick, index, slot, weight)
            else:
                job.tally.quick[index] += 1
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

    def end_point(self, weight: Value) -> None:
        """With weights, a queue holds the pairs of one point."""
        if not self._can_wait:
            self._weight.value = weight
            self._swap()
            self._add_all()
            return
        is_full = self._end.value - self._start.value > QUEUE_SLOTS - BUFFER_SLOTS - 32
        with when(is_full | self._variant.weighted):
            self._add_all()
            self._swap()
            self._weight.value = weight

    def finish(self) -> None:
        if not self._can_wait:
            return
        with loop_while(
            lambda: (self._next.value < self._stop.value) | (self._start.value < self._end.value)
        ):
            self._add_all()
            self._swap()
