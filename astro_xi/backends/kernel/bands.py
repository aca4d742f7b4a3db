"""The edges of one axis as float32 sees them: thin bands, as wide as its error.

A squared length below a band's start is certainly below the edge, and one from its end on is
certainly not. Squares are compared as integers, whose order is the same.
"""

from typing import Any

import numpy as np

from .control import Variable, loop
from .frame import Frame
from .lookup import MAX_SHELL_EDGES
from .vector import F32, I32, I64, Memory, Value

OUTSIDE = int(np.float32(np.inf).view(np.int32))  # a square that is above every band

_LANES = 16


class Bands:
    """Emits the bands of one frame."""

    def __init__(self, frame: Frame, job: Any) -> None:
        self._frame, self._job = frame, job
        self.count = job.plan.binning.first.bins.to(I64) + 1
        self.starts, self.ends = job.work.bands, job.work.bands + MAX_SHELL_EDGES

    def place(self) -> None:
        """No square of a pair is 0, so nothing is in doubt at an edge of 0."""
        absolute, shrunk = self._frame.absolute, 1 - self._frame.relative
        with loop(0, self.count, _LANES) as k:
            edge = self._job.plan.first_table.view(F32).load(k, _LANES)
            start, end = (edge * shrunk - absolute).at_least(0), (edge + absolute) / shrunk
            self.starts[k] = (start * start).view(I32).at_least(1)
            self.ends[k] = (edge > 0).select((end * end).view(I32), 1)

    def passed(self, bounds: Memory, square: Value) -> Value:
        """Return how many of the bounds are at most this square. Their padding is infinite."""
        count = Variable(self.count.like(0))
        with loop(0, self.count, _LANES) as k:
            count.value += (bounds.load(k, _LANES) <= square).bits().popcount()
        return count.value.at_most(self.count)

    def around(self, edge: Value) -> list[Value]:
        """Return where the bins below and above an edge certainly start and end."""
        floor = (edge > 0).select(self.ends[(edge - 1).at_least(0)], 0)
        ceiling = (edge + 1 < self.count).select(self.starts[edge + 1], OUTSIDE)
        return [floor, self.starts[edge], self.ends[edge], ceiling]

    def add_below(self, edge: Value, *amounts: Value) -> None:
        """Add to each layer of the bin that ends at this edge, if there is one."""
        is_bin = (edge - 1).is_index(self.count - 1)
        layers = [is_bin.select(x, 0) for x in amounts]
        self._job.tally.quick.add_layers(is_bin.select(edge - 1, 0), layers)
