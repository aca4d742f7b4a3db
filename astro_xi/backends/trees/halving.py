"""Put points in the order of a balanced k-d tree, without moving them.

Selecting a median by swaps stalls on every step. Here a point is three 32-bit keys and its row
number, so vector code does all the work: a few passes that only count find a key with the right
number of points below it, and one more packs the two halves. The keys need not be exact, since
they only decide the order; the nodes' boxes come from the points themselves.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, reduce
from typing import Any

from numba import types

from ..._util.arrays import Array, Floats
from ..._util.jit import compiled
from ..kernel.bridge import emitted
from ..kernel.control import Variable, loop, loop_while, when
from ..kernel.instructions import INSTRUCTION_SETS, Portable
from ..kernel.vector import F64, I32, I64, Memory, Value, lane_numbers
from .traversal import GROUP_LEAVES
from .tree import LEAF_SIZE, coordinates, link_children

KEY_ROWS = 7  # three of keys, and four for the upper half while a node is split
NO_POINT = -1  # the keys of a leaf's padding: least with a sign, and greatest without

_KEY_RANGE = 2.0**30
_COARSEST = 1 << 12  # a node whose keys span fewer steps than this gets new ones
_GUESSES = 4  # by interpolation alone; clumps then need bisection


class _Node:
    """Emits the split of the points from ``start`` to ``stop``, of which ``size`` are real."""

    def __init__(self, isa: Portable, keys: Memory, order: Memory, node: Any) -> None:
        self._isa, start = isa, node.first_leaf * LEAF_SIZE
        self._keys, self._order, self._length = keys + start, order + start, node.leaves * LEAF_SIZE
        self._rows = [self._keys + keys.shape[1] * k for k in range(KEY_ROWS)]

    @contextmanager
    def _each_block(self) -> Iterator[Value]:
        with loop(0, self._length, LEAF_SIZE) as start:
            yield start

    def _folded(self, block: Value, combine: Callable[[Value, Value], Value]) -> Value:
        return reduce(combine, block.parts(self._isa.lanes))

    def make_keys(self, positions: Memory, size: Value) -> None:
        """Spread the keys over the longest side. Halving keeps the widest box finite."""
        first = coordinates(positions, self._order[0].to(I64))
        low, high = ([Variable(x) for x in first] for _ in range(2))
        with loop(0, size) as i:
            for k, x in enumerate(coordinates(positions, self._order[i].to(I64))):
                low[k].value, high[k].value = low[k].value.at_most(x), high[k].value.at_least(x)
        sides = [0.5 * b.value - 0.5 * a.value for a, b in zip(low, high, strict=True)]
        scale = _KEY_RANGE / reduce(Value.at_least, sides).at_least(1e-290)
        with loop(0, size) as i:
            for k, x in enumerate(coordinates(positions, self._order[i].to(I64))):
                self._rows[k][i] = ((0.5 * x - 0.5 * low[k].value) * scale).to(I32) + 1

    def longest_side(self) -> tuple[Value, Value, Value]:
        """Return its axis, and its least and greatest key."""
        ends = [
            [Variable(row[0].broadcast(self._isa.lanes)) for _ in range(2)]
            for row in self._rows[:3]
        ]
        with self._each_block() as start:
            for row, (low, high) in zip(self._rows, ends, strict=False):
                keys = row.load(start, LEAF_SIZE)
                low.value = low.value.lowest_index(self._folded(keys, Value.lowest_index))
                high.value = high.value.at_least(self._folded(keys, Value.at_least))
        sides = [
            (
                self._length.like(axis),
                low.value.reduced(Value.at_most),
                high.value.reduced(Value.at_least),
            )
            for axis, (low, high) in enumerate(ends)
        ]
        best = sides[0]
        for side in sides[1:]:
            is_longer = side[2] - side[1] > best[2] - best[1]
            best = tuple(is_longer.select(a, b) for a, b in zip(side, best, strict=True))  # type: ignore[assignment]
        return best

    def quarter(self) -> None:
        """Order one leaf as two more levels would, so that each half and quarter is compact."""
        lane = lane_numbers(self._length.builder, LEAF_SIZE)
        keys = [row.load(0, LEAF_SIZE) for row in self._rows[:3]]
        sides = [x.reduced(Value.at_least) - x.reduced(Value.lowest_index) for x in keys]
        rank, scratch = lane.like(0), self._rows[3]
        for _ in range(2):
            longest = reduce(Value.at_least, sides)
            is_x, is_y = sides[0].equals(longest), sides[1].equals(longest) & (sides[0] < longest)
            along = is_x.select(keys[0], is_y.select(keys[1], keys[2]))
            sides = [
                x >> halved.to(I32)
                for x, halved in zip(sides, (is_x, is_y, ~(is_x | is_y)), strict=True)
            ]
            # By half, then by key with the padding last, then by lane, so that none are tied.
            along = (along >> 1).lowest_index(along.like(2**30 - 1)) & -LEAF_SIZE
            scratch[0] = combined = (rank >> 4 << 30) | along | lane
            below = Variable(lane.like(0))
            with loop(0, self._length, unroll=4) as i:
                below.value += (combined > scratch[i]).to(I32)
            rank = below.value
        scratch[0], self._rows[4][0] = rank, self._order.load(0, LEAF_SIZE)
        with loop(0, self._length, unroll=4) as i:
            self._order[scratch[i]] = self._rows[4][i]

    def _count_below(self, keys: Memory, limit: Value) -> Value:
        count = Variable(self._length.like(0))
        with self._each_block() as start:
            count.value += keys.load(start, LEAF_SIZE).is_index(limit.to(I32)).bits().popcount()
        return count.value

    def find_limit(self, keys: Memory, ends: list[Value], size: Value, rank: Value) -> Value:
        """Return a key that has exactly ``rank`` others below it. Ties are broken to make one."""
        low, high = Variable(ends[0].to(I64)), Variable(ends[1].to(I64) + 1)
        below_low, below_high, step = Variable(size.like(0)), Variable(size), Variable(size.like(0))
        with loop_while(lambda: (below_low.value < rank) & (high.value - low.value > 1)):
            span = high.value - low.value
            part = ((rank - below_low.value).to(F64) + 0.5) / (
                below_high.value - below_low.value
            ).to(F64)
            part = ((step.value < _GUESSES) | (step.value & 1).equals(1)).select(part, 0.5)
            guess = low.value + (part * span.to(F64)).to(I64).at_least(1).at_most(span - 1)
            below = self._count_below(keys, guess)
            for key, count, moves in (
                (low, below_low, below <= rank),
                (high, below_high, below > rank),
            ):
                key.value, count.value = (
                    moves.select(guess, key.value),
                    moves.select(below, count.value),
                )
            step.value += 1
        row = Variable(size.like(0))
        with loop_while(lambda: below_low.value < rank, likely=False):
            is_tied = keys[row.value].equals(low.value.to(I32))
            keys[row.value] -= is_tied.to(I32)
            below_low.value, row.value = below_low.value + is_tied.to(I64), row.value + 1
        return low.value.to(I32)

    def part(self, keys: Memory, limit: Value, rank: Value) -> None:
        """Pack the lower half in place, and the upper aside; then copy that back."""
        own, aside = [*self._rows[:3], self._order], self._rows[3:]
        lower = Variable(rank.like(0))
        with loop(0, self._length, self._isa.lanes) as start:
            values = [row.load(start, self._isa.lanes) for row in own]
            is_lower = keys.load(start, self._isa.lanes).is_index(limit)
            self._isa.append(aside, start - lower.value, values, ~is_lower)
            lower.value = self._isa.append(own, lower.value, values, is_lower)
        with loop(0, self._length - rank, LEAF_SIZE) as start:
            for source, target in zip(aside, own, strict=True):
                target[rank + start] = source.load(start, LEAF_SIZE)


def _left_leaves(leaves: Value) -> Value:
    """About half, and whole groups if there are several: the kernel is fastest on full ones."""
    in_groups = (leaves + GROUP_LEAVES) >> 1 & -GROUP_LEAVES
    return (leaves > GROUP_LEAVES).select(in_groups, (leaves + 1) >> 1)


@emitted(types.void)
def _halve(
    simd: str, positions: Memory, keys: Memory, order: Memory, nodes: Any, first: Value, stop: Value
) -> None:
    with loop(first, stop) as index:
        record = nodes[index].loaded()
        nodes[index].right = index.like(0)
        with when(record.leaves.equals(1) & (index > 0)):
            _Node(INSTRUCTION_SETS[simd], keys, order, record).quarter()
        with when(record.leaves > 1):
            node, half = (
                _Node(INSTRUCTION_SETS[simd], keys, order, record),
                _left_leaves(record.leaves),
            )
            size = (positions.shape[0] - record.first_leaf * LEAF_SIZE).at_most(
                record.leaves * LEAF_SIZE
            )
            side = [Variable(x) for x in (index, *[index.to(I32)] * 2)]
            tries = Variable(index.equals(0).to(I64))  # the root has no keys to try
            with loop_while(lambda: tries.value < 2):
                with when(tries.value.equals(1)):
                    node.make_keys(positions, size)
                for end, found in zip(side, node.longest_side(), strict=True):
                    end.value = found
                tries.value += 1 + (side[2].value - side[1].value >= _COARSEST).to(I64)
            axis, *ends = (x.value for x in side)
            along = keys.row(axis) + record.first_leaf * LEAF_SIZE
            node.part(along, node.find_limit(along, ends, size, half * LEAF_SIZE), half * LEAF_SIZE)
            link_children(nodes, index, half)


@cache
def halver(simd: str) -> Callable[[Floats, Array, Array, Array, int, int], None]:
    """Return the compiled function that splits a run of nodes, each before its children."""

    def halve_nodes(
        positions: Floats, keys: Array, order: Array, nodes: Array, first: int, stop: int
    ) -> None:
        _halve(simd, positions, keys, order, nodes, first, stop)

    return compiled(halve_nodes, simd)
