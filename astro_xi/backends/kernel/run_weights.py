"""For ``runs``: what the points between any two ranks weigh, from three entries of tables.

A difference of running sums would lose a small weight beside a large one. So the ranks are cut
into blocks, and a run is the end of one block, some whole blocks, and the start of another. The
tables have a column for each block, so that vector code adds up all blocks at once.
"""

from ..trees.traversal import GROUP_LEAVES
from ..trees.tree import LEAF_SIZE
from .control import Variable, loop, when
from .vector import I64, Memory, Value, lane_numbers

_SHIFT = 4
_SIDE = 1 << _SHIFT  # ranks in a block, and the most blocks in a group
assert GROUP_LEAVES * LEAF_SIZE <= _SIDE**2


def _place(rank: Value) -> Value:
    return (rank & (_SIDE - 1)) * _SIDE + (rank >> _SHIFT)


class RunWeights:
    """Emits the tables for one layer of weights. ``order`` has the slot of each rank."""

    def __init__(self, weights: Memory, order: Memory, size: Value, scratch: Memory) -> None:
        self._weights, self._order = weights, order
        ranked, self._up_to, self._from, self._between = (scratch + k * _SIDE**2 for k in range(4))
        with loop(0, size, _SIDE) as first:
            column = ranked.view(I64) + (first >> _SHIFT)
            for k in range(_SIDE):
                column[k * _SIDE] = weights.view(I64)[order[first + k]]
        rows, zero = range(0, _SIDE**2, _SIDE), ranked.load(0, _SIDE).like(0)
        for table, in_turn in ((self._up_to, rows), (self._from, rows[::-1])):
            total = zero
            for row in in_turn:
                table[row] = total = total + ranked.load(row, _SIDE)
        total, blocks = zero, lane_numbers(size.builder, _SIDE)
        for last, row in enumerate(rows):
            self._between[row] = total
            total += (blocks < last).select(self._from[last].broadcast(_SIDE), 0)

    def of(self, start: Value, stop: Value) -> Value:
        """Return the sum over these ranks; 0 if there are none."""
        start, last = start.to(I64), stop.to(I64) - 1
        total, is_long = Variable(self._weights[0].like(0)), start >> _SHIFT < last >> _SHIFT
        with when(is_long, likely=True):
            whole = self._between[(last & -_SIDE) + (start >> _SHIFT)]
            total.value = self._from[_place(start)] + whole + self._up_to[_place(last)]
        with when(~is_long, likely=False), loop(start, last + 1) as rank:
            total.value += self._weights[self._order[rank]]
        return total.value
