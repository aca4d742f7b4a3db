"""For ``runs``: which points of a sorted group an edge may part, for each vector of candidates.

A point a has the key k = |a|^2 / 2P - a.w, which orders by distance from the partner's centre, P w.
With a candidate written as b = D w + e, for any D,

    |b - a|^2 = |b|^2 + 2 D k + |a|^2 (1 - D / P) - 2 a.e.

The last two terms are small, and bounding them gives a window of ranks. The points before it are
within the edge of every candidate of the vector, and those after it of none.
"""

from typing import NamedTuple

from ..separation import Vector, dot
from .control import loop
from .frame import FAR_AWAY
from .lookup import ROUNDING as U
from .sorting import Sorting
from .vector import F32, Memory, Value

SLACK = 256 * U  # of the largest square: several times all the roundings of keys and windows


class View(NamedTuple):
    """A group, with its radius and the half sides of its box, and the way w to a partner."""

    radius: Value
    half: Vector
    sight: Vector
    distance: Value

    def key(self, point: Vector) -> Value:
        return dot(point, point) * (0.5 / self.distance) - dot(point, self.sight)

    def margin(self, candidates: Vector) -> tuple[Value, Value]:
        """Return a depth D for a vector of candidates, and the bound on the small terms."""
        depth = dot([x.lane(0) for x in candidates], self.sight).at_least(0.5 * self.distance)
        aside = [x - depth * along for x, along in zip(candidates, self.sight, strict=True)]
        in_box, in_ball = (
            dot(list(map(abs, aside)), self.half),
            dot(aside, aside).sqrt() * self.radius,
        )
        bend = abs(1 - depth / self.distance) * (self.radius * self.radius)
        return depth, bend + 2 * in_box.at_most(in_ball)


class Windows:
    """Emits the windows of ``size`` candidates, which `move` takes from one edge to the next."""

    def __init__(
        self,
        view: View,
        group: Sorting,
        candidates: list[Memory],
        size: Value,
        far2: Value,
        scratch: Memory,
        lanes: int,
    ) -> None:
        self._group, self._lanes = group, lanes
        self.count = (size + (lanes - 1)) >> (lanes.bit_length() - 1)
        rows = [scratch.row(k) for k in range(7)]
        with loop(0, self.count, lanes) as k:
            for row in rows:
                row[k] = row.load(k, lanes).like(0)
        self._bounds, self._ranks = [x.view(F32) for x in rows[:3]], rows[3:]
        most, least, scale = self._bounds
        with loop(0, self.count) as k:
            point = [row.load(k * lanes, lanes) for row in candidates[:3]]
            (depth, margin), square = view.margin(point), dot(point, point)
            most[k] = (square + margin).reduced(Value.at_least) + SLACK * far2
            least[k] = (square - margin).reduced(Value.at_most) - SLACK * far2
            scale[k] = 0.5 / depth

    def move(self, start: Value, end: Value, next_start: Value) -> None:
        """Take the squares at which an edge's band starts and ends, and that of the next starts."""
        group, (done, starts, ends, next_starts) = self._group, self._ranks
        with loop(0, self.count, self._lanes) as k:
            most, least, scale = (x.load(k, self._lanes) for x in self._bounds)
            for ranks, square in ((starts, start), (next_starts, next_start.at_most(FAR_AWAY**2))):
                ranks[k] = group.before(group.cell((square * (1 - SLACK) - most) * scale))
            done[k] = last = ends.load(k, self._lanes)
            cells = group.cell((end * (1 + SLACK) - least) * scale)
            ends[k] = group.before(cells + 1).at_least(last)

    def ranks(self, vector: Value) -> list[Value]:
        """Return where the last window ended, where this starts and ends, and the next starts."""
        return [row[vector] for row in self._ranks]
