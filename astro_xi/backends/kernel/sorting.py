"""A group's points in the order that ``runs`` needs, by a counting sort.

Keys are cut into cells, and the points of one cell stay in any order. That takes two scalar passes
and no comparison, and leaves a table of how many points lie before each cell.
"""

from typing import Any

from ..separation import Vector, dot
from ..trees.tree import LEAF_SIZE
from .control import Variable, loop
from .frame import FAR_AWAY, TINY, Frame
from .gather import buffer_rows, load_points
from .plan import Variant
from .vector import F32, I32, I64, Value

LAST_CELL = 125  # points have the cells from 1 to this; the two beside those take other keys
WINDOW_STEP = 16  # points that may be read at once, from any rank on


class SortedGroup:
    """Emits the sorting of one group. The sorted points lie in the buffer."""

    def __init__(self, variant: Variant, frame: Frame, job: Any, a: Any) -> None:
        self._lanes, scratch = variant.isa.lanes, job.work.sorting
        *self._own, self._cells, self._places, self._before = map(scratch.row, range(7))
        self._own[:3] = [row.view(F32) for row in self._own[:3]]
        self._sorted = buffer_rows(variant, job.work.narrowed)

        size, radius2 = Variable(a.leaves.like(0)), Variable(frame.half[0].like(TINY))
        with loop(a.first_leaf, a.first_leaf + a.leaves) as leaf:
            *point, numbers = load_points(variant, frame, job, "first", leaf * LEAF_SIZE)
            exists = point[0].equals(point[0])
            size.value = variant.isa.append(self._own, size.value, [*point, numbers], exists)
            farthest = exists.select(dot(point, point), 0).reduced(Value.at_least)
            radius2.value = radius2.value.at_least(farthest)
        self.size, self.radius = size.value, radius2.value.sqrt()
        for own, ordered in zip(self._own[:3], self._sorted, strict=False):
            own[self.size] = own[0].broadcast(self._lanes)
            ordered[self.size] = own[0].broadcast(WINDOW_STEP).like(FAR_AWAY)

    def cell(self, key: Value) -> Value:
        """Return a number that never falls as the key rises."""
        position = (key - self._least).times_plus(self._cells_per_key, key.like(1))
        return position.at_least(0).at_most(LAST_CELL + 1).to(I32)

    def sort(self, sight: Vector, distance: Value) -> None:
        """Order the points by how far they are from ``distance * sight``."""
        keys, lanes, before = self._cells.view(F32), self._lanes, self._before
        least, greatest = (Variable(distance.broadcast(lanes).like(x * FAR_AWAY)) for x in (1, -1))
        with loop(0, self.size, lanes) as i:
            point = [row.load(i, lanes) for row in self._own[:3]]
            keys[i] = key = dot(point, point) * (0.5 / distance) - dot(point, sight)
            least.value, greatest.value = least.value.at_most(key), greatest.value.at_least(key)
        self._least = least.value.reduced(Value.at_most)
        span = greatest.value.reduced(Value.at_least) - self._least
        self._cells_per_key = (LAST_CELL - 0.5) / span.at_least(1e-15)
        with loop(0, self.size, lanes) as i:
            self._cells[i] = self.cell(keys.load(i, lanes))

        cells, total = self.size.like(LAST_CELL + 3), Variable(before[0].like(0))
        with loop(0, cells, lanes) as cell:
            before[cell] = total.value.broadcast(lanes)
        with loop(0, self.size, unroll=4) as i:
            cell = self._cells[i]
            self._places[i] = place = before[cell]
            before[cell] = place + 1
        with loop(0, cells, unroll=4) as cell:
            before[cell], total.value = total.value, total.value + before[cell]
        with loop(0, self.size, unroll=2) as i:
            rank = before[self._cells[i]] + self._places[i]
            for own, ordered in zip(self._own, self._sorted, strict=True):
                ordered.view(I32)[rank] = own.view(I32)[i]

    def before(self, cell: Value) -> Value:
        """Return how many points lie in lower cells."""
        return self._before[cell].to(I64)

    def points(self, rank: Value, lanes: int) -> list[Value]:
        return [row.load(rank, lanes) for row in self._sorted[:3]]

    def number(self, rank: Value) -> Value:
        """Return a point's number in its tree."""
        return self._sorted[3][rank].to(I64)
