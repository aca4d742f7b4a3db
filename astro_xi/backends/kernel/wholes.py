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
from ..trees.tree import LEAF_SIZE, WEIGHT, item_at
from .bands import OUTSIDE, Bands
from .control import Variable, when
from .frame import Frame
from .plan import Variant
from .vector import F32, I32, Value, lane_numbers


def pays(frame: Frame, job: Any) -> Value:
    """Whether this group is narrower than the widest bin."""
    widest = (job.plan.search.widest_bin * frame.inverse_scale).to(F32)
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
    ) -> None:
        self._variant, self._job, self._bands = variant, job, Bands(frame, job)
        self._low, self._high = low, high
        self._pays = pays(frame, job)
        nothing = lane_numbers(first.builder, variant.isa.lanes).like(0)
        self._limits = [Variable(nothing) for _ in range(4)]  # both ends of both bins
        self._weight = points
        if variant.weighted:
            weights = item_at(job.first.leaves, first, WEIGHT).load(0, LEAF_SIZE)
            self._weight = weights.equals(weights).select(weights, 0).reduced(add)
            nothing = nothing.to(weights.element)
        self._edge, self._sums = Variable(first.like(0)), [Variable(nothing) for _ in range(2)]

    def add_up(self) -> None:
        """Empty the sums into the bins below and above the edge."""
        bands = self._bands
        with when(self._pays):
            for step, total in enumerate(self._sums):
                amount = total.value.reduced(add).to(self._weight.element) * self._weight
                edge = self._edge.value + step
                bands.add_below((edge < bands.count).select(edge, 0), amount)
                total.value = 0

    def _move_to(self, square: Value) -> None:
        """Take the first edge above this square."""
        self.add_up()
        bands = self._bands
        self._edge.value = edge = bands.passed(bands.ends, square).at_most(bands.count - 1)
        floor = (edge > 0).select(bands.ends[(edge - 1).at_least(0)], 0)
        ceiling = (edge + 1 < bands.count).select(bands.starts[edge + 1], OUTSIDE)
        found = floor, bands.starts[edge], bands.ends[edge], ceiling
        for limit, bound in zip(self._limits, found, strict=True):
            limit.value = bound

    def take(self, point: Vector, gaps: Vector, wanted: Value, slot: Value) -> Value:
        """Count what can be of the wanted candidates, and return those as bits."""
        taken, (floor, start, end, ceiling) = Variable(slot.like(0)), self._limits
        with when(self._pays):
            corners = zip(point, self._low, self._high, strict=True)
            spans = [(x - a).at_least(b - x) for x, a, b in corners]
            near, far = (dot(x, x).view(I32).at_least(1) for x in (gaps, spans))  # as `Bands` needs
            is_astray = wanted & ((near < floor.value) | (far >= ceiling.value))
            with when(is_astray.bits() > 0, likely=False):
                self._move_to(wanted.select(near, OUTSIDE).reduced(Value.at_most))
            below = wanted & (far < start.value)  # and now none is nearer than the floor
            above = wanted & (near >= end.value) & (far < ceiling.value)
            weights = near.like(1)
            if self._variant.weighted:
                weights = self._job.work.gathered_weights.load(slot, wanted.lanes)
            for total, lanes in zip(self._sums, (below, above), strict=True):
                total.value += lanes.select(weights, 0)
            taken.value = (below | above).bits()
        return taken.value
