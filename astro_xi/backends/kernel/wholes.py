"""Count a candidate with a whole team at once, if all those pairs share a bin.

Where bins are much wider than leaves, as in a wide w(theta), only pairs near an edge need be
measured. The traversal leaves a band as wide as two nodes around each edge. Testing each candidate
against the team's box leaves one as wide as the team, for the price of two pairs. The traversal can
then stop at groups of leaves, and has far less to do.

Candidates come in runs that lie along one edge, so only the two bins beside it are tried.
"""

from operator import add
from typing import Any

from ..separation import Vector, dot
from ..trees.tree import LEAF_SIZE
from .bands import OUTSIDE, Bands
from .columns import weights_at
from .control import Variable, when
from .frame import Frame
from .plan import Variant
from .vector import F32, F64, I32, Value, lane_numbers


def _pays(frame: Frame, job: Any) -> Value:
    """Whether this group is narrower than the widest bin."""
    widest = (job.plan.scales.widest_bin / (frame.stretches[0] if frame.stretches else 1)).to(F32)
    return frame.trusted & (2 * dot(frame.half, frame.half).sqrt() < widest)


class Wholes:
    """Emits the test for one team, whose box has the corners ``low`` and ``high``."""

    def __init__(
        self,
        variant: Variant,
        frame: Frame,
        job: Any,
        first: Value,
        points: Value,
        low: Vector,
        high: Vector,
        stretches2: Value | None,
    ) -> None:
        self._bands = Bands(frame, job)
        self._low, self._high, self._frame, self._stretches2 = low, high, frame, None
        if stretches2 is not None:
            self._stretches2 = [stretches2.reduced(x) for x in (Value.at_most, Value.at_least)]
        self._pays = _pays(frame, job)
        nothing = lane_numbers(first.builder, variant.isa.lanes).like(0)
        self._limits = [Variable(nothing) for _ in range(4)]  # both ends of both bins
        self._weights = [points]
        if variant.weighted:
            is_point = lane_numbers(first.builder, LEAF_SIZE) < points.to(I32)
            layers = (x.load(0, LEAF_SIZE) for x in weights_at(variant, job, "first", first))
            self._weights = [is_point.select(x, 0).reduced(add) for x in layers]
            nothing = nothing.to(F64)
        self._edge = Variable(first.like(0))
        self._sums = [[Variable(nothing) for _ in self._weights] for _ in range(2)]

    def add_up(self) -> None:
        """Empty the sums into the bins below and above the edge."""
        bands = self._bands
        with when(self._pays):
            for step, totals in enumerate(self._sums):
                layers, edge = zip(totals, self._weights, strict=True), self._edge.value + step
                amounts = [x.value.reduced(add).to(w.element) * w for x, w in layers]
                bands.add_below(edge, *amounts)
                for total in totals:
                    total.value = 0

    def _move_to(self, square: Value) -> None:
        """Take the first edge above this square."""
        self.add_up()
        bands = self._bands
        self._edge.value = edge = bands.passed(bands.ends, square).at_most(bands.count - 1)
        for limit, bound in zip(self._limits, bands.around(edge), strict=True):
            limit.value = bound

    def take(self, point: Vector, gaps: Vector, wanted: Value, weights: Vector) -> Value:
        """Count what can be of the wanted candidates, and return those as bits."""
        taken, (floor, start, end, ceiling) = Variable(wanted.bits().like(0)), self._limits
        with when(self._pays):
            corners = zip(point, self._low, self._high, strict=True)
            spans = [(x - a).at_least(b - x) for x, a, b in corners]
            squares = [dot(x, x) for x in (gaps, spans)]
            if self._stretches2 is not None:
                squares = list(map(self._frame.squared_arc, squares, self._stretches2))
            near, far = (x.view(I32).at_least(1) for x in squares)  # as `Bands` needs
            is_astray = wanted & ((near < floor.value) | (far >= ceiling.value))
            with when(is_astray.bits() > 0, likely=False):
                self._move_to(wanted.select(near, OUTSIDE).reduced(Value.at_most))
            below = wanted & (far < start.value)  # and now none is nearer than the floor
            above = wanted & (near >= end.value) & (far < ceiling.value)
            for totals, lanes in zip(self._sums, (below, above), strict=True):
                for total, layer in zip(totals, weights or [near.like(1)], strict=True):
                    total.value += lanes.select(layer, 0)
            taken.value = (below | above).bits()
        return taken.value
