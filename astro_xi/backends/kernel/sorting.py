"""Points in the order that ``runs`` needs, by a counting sort.

Keys are cut into cells, and the points of one cell stay in any order. That takes two scalar passes
and no comparison, and leaves a table of how many points lie before each cell.
"""

from collections.abc import Callable

from ..separation import Vector
from .control import Variable, loop
from .frame import FAR_AWAY
from .vector import F32, F64, I32, I64, Memory, Value

LAST_CELL = 125  # points have the cells from 1 to this; the two beside those take other keys


class Sorting:
    """Emits the sort of ``size`` points, from the rows of one buffer into those of another."""

    def __init__(
        self,
        source: list[Memory],
        target: list[Memory],
        size: Value,
        key_of: Callable[[Vector], Value],
        scratch: Memory,
        lanes: int,
    ) -> None:
        cells, places, self._before = map(scratch.row, range(3))
        keys, before = cells.view(F32), self._before
        for row in source[:3]:
            row[size] = row[0].broadcast(lanes)  # so that the last vector holds nothing odd
        least, greatest = (Variable(keys.load(0, lanes).like(x * FAR_AWAY)) for x in (1, -1))
        with loop(0, size, lanes) as i:
            keys[i] = key = key_of([row.load(i, lanes) for row in source[:3]])
            least.value, greatest.value = least.value.at_most(key), greatest.value.at_least(key)
        self.least = least.value.reduced(Value.at_most)
        self.greatest = greatest.value.reduced(Value.at_least)
        self._cells_per_key = (LAST_CELL - 0.5) / (self.greatest - self.least).at_least(1e-15)
        with loop(0, size, lanes) as i:
            cells[i] = self.cell(keys.load(i, lanes))

        count, total = size.like(LAST_CELL + 3), Variable(before[0].like(0))
        with loop(0, count, lanes) as cell:
            before[cell] = total.value.broadcast(lanes)
        with loop(0, size, unroll=4) as i:
            cell = cells[i]
            places[i] = place = before[cell]
            before[cell] = place + 1
        with loop(0, count, unroll=4) as cell:
            before[cell], total.value = total.value, total.value + before[cell]
        with loop(0, size, unroll=2) as i:
            rank = before[cells[i]] + places[i]
            for unsorted, ordered in zip(source, target, strict=True):
                word = I64 if ordered.element == F64 else I32  # a CPU moves more of these at once
                ordered.view(word)[rank] = unsorted.view(word)[i]

    def cell(self, key: Value) -> Value:
        """Return a number that never falls as the key rises."""
        position = (key - self.least).times_plus(self._cells_per_key, key.like(1))
        return position.at_least(0).at_most(LAST_CELL + 1).to(I32)

    def before(self, cell: Value) -> Value:
        """Return how many points lie in lower cells."""
        return self._before[cell]
