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
_PADDING = 16  # the widest vector
# A guarded CPU, as in many virtual machines, holds back each load until it knows where all earlier
# stores go. So a loop loads this many indices before it stores at any.
_AT_ONCE = 8


class Sorting:
    """Emits the sort of a buffer's points. ``order`` has the slot of each rank."""

    def __init__(
        self,
        source: list[Memory],
        size: Value,
        key_of: Callable[[Vector], Value],
        scratch: Memory,
        lanes: int,
    ) -> None:
        cells, places, self._before, self.order = map(scratch.row, range(4))
        self._size = size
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
        cells[size] = cells[0].broadcast(_AT_ONCE).like(LAST_CELL + 2)  # after every point

        count, total = size.like(LAST_CELL + 3), Variable(before[0].like(0))
        with loop(0, count, lanes) as cell:
            before[cell] = total.value.broadcast(lanes)
        with loop(0, size, _AT_ONCE) as i:
            for k, cell in enumerate([cells[i + k] for k in range(_AT_ONCE)]):
                places[i + k] = place = before[cell]
                before[cell] = place + 1
        with loop(0, count, unroll=4) as cell:
            before[cell], total.value = total.value, total.value + before[cell]
        with loop(0, size, _AT_ONCE) as i:
            ranks = [before[cells[i + k]] + places[i + k] for k in range(_AT_ONCE)]
            for k, rank in enumerate(ranks):
                self.order[rank] = (i + k).to(I32)
        self.order[size] = self.order[size - 1].broadcast(_PADDING)  # widens no window

    def copy(self, sources: list[Memory], targets: list[Memory]) -> None:
        """Put rows in order. A CPU stores twice as fast along a row as it does at random."""
        with (
            loop(0, self._size, _PADDING) as start,
            loop(start, start + _PADDING, _AT_ONCE) as rank,
        ):
            slots = [self.order[rank + k] for k in range(_AT_ONCE)]
            for source, target in zip(sources, targets, strict=True):
                word = I64 if target.element == F64 else I32
                for k, slot in enumerate(slots):
                    target.view(word)[rank + k] = source.view(word)[slot]

    def cell(self, key: Value) -> Value:
        """Return a number that never falls as the key rises."""
        position = (key - self.least).times_plus(self._cells_per_key, key.like(1))
        return position.at_least(0).at_most(LAST_CELL + 1).to(I32)

    def before(self, cell: Value) -> Value:
        """Return how many points lie in lower cells."""
        return self._before[cell]
