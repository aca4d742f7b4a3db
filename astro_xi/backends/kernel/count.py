"""The compiled loop from a subtree down to its pairs.

For each group of a few leaves of the first tree, and each periodic image of the second:

1. ``traversal`` lists the nodes that the group can pair with.
2. ``gather`` copies their points into a float32 buffer, relative to the group's centre, and narrows
   that down for each team of its points, so that the inner loop is long and free of branches.
   On the way, ``wholes`` counts the candidates whose pairs with a team all share a bin.
3. ``sweep`` bins every pair whose bin float32 can decide, given the bounds of ``frame``. If the
   bins are few and lie along one axis, ``shells`` does that faster.
4. ``recount`` redoes the rest, about one pair in 10^4, in float64.

Where bins are wide, ``runs`` first takes the distant nodes off the list, and counts them its way.

The counts are therefore those of a float64 double loop. ``cuts`` and ``weighing`` add pair rules to
the last two steps. Each variant is compiled on first use, and holds only the rules that it needs.
All of it is one function in the vector layer, which compiles several times sooner than the same
code as nested numba functions.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

from numba import types

from ..._util.arrays import Array
from ..._util.jit import compiled
from ..separation import Vector
from ..trees.node_pairs import overlap
from ..trees.traversal import Descent, each_image
from ..trees.tree import LEAF_SIZE, Tree, leaf_at, leaf_row
from .bands import Bands
from .bridge import emitted
from .columns import node_pair_weights, stretches
from .control import Variable, loop, loop_while, when
from .frame import Frame
from .gather import gather, narrow
from .plan import BUFFER_SLOTS, Plan, Variant, Workspace
from .recount import Doubts, count_exactly
from .rule_tables import RuleTables
from .runs import Runs, is_distant
from .shells import Shells
from .sweep import Sweep
from .vector import I64, Memory, Value

_FULL_BUFFER = BUFFER_SLOTS - 2 * LEAF_SIZE  # leaves room for a leaf, and as much padding


class Tally(NamedTuple):
    """Flattened histograms. If pairs are unordered, ``quick`` has one order and ``exact`` both.

    Each bin has a layer for its weight, and one for each channel.
    """

    quick: Array
    exact: Array


class Job(NamedTuple):
    first: Tree
    second: Tree
    plan: Plan
    work: Workspace
    tally: Tally
    stop: Array
    rules: RuleTables | None
    taken: Array  # how many node pairs have been begun, by any thread that shares them


def _corners(leaves: Memory, node: Any) -> tuple[Vector, Vector]:
    """A ball tree's nodes have no box of their own."""
    first = leaf_at(leaves, node.first_leaf)
    low, high = (
        [Variable(first[axis * LEAF_SIZE].broadcast(8)) for axis in range(3)] for _ in range(2)
    )
    with loop(0, node.leaves) as leaf:
        for axis in range(3):
            for part in leaf_row(leaf_at(first, leaf), axis).parts(8):
                low[axis].value, high[axis].value = (
                    low[axis].value.at_most(part),
                    high[axis].value.at_least(part),
                )
    return [x.value.reduced(Value.at_most) for x in low], [
        x.value.reduced(Value.at_least) for x in high
    ]


def _stretches(variant: Variant, job: Any, node: Any) -> tuple[Value, Value]:
    """Return the least and the greatest of a node's points."""
    start = node.first_leaf * LEAF_SIZE
    low, high = (Variable(stretches(variant, job, start, 8)) for _ in range(2))
    with loop(start, start + node.leaves * LEAF_SIZE, 8) as point:
        found = stretches(variant, job, point, 8)
        low.value, high.value = low.value.at_most(found), high.value.at_least(found)
    return low.value.reduced(Value.at_most), high.value.reduced(Value.at_least)


class _GroupCount:
    """Emits the count of a group of leaves with its partners, ``lists[start:stop]``."""

    def __init__(
        self, variant: Variant, job: Any, a: Any, shift: Vector, start: Value, stop: Value
    ) -> None:
        self.variant, self.job, self.a, self.shift, self.stop = variant, job, a, shift, stop
        self.entry, self.done = Variable(start), Variable(start.like(0))  # leaves of that partner
        span = _stretches(variant, job, a) if variant.transverse else None
        self.frame = Frame(variant, job.plan.scales, _corners(job.first.leaves, a), shift, span)

    def partner(self, entry: Value) -> Any:
        return self.job.second.nodes[self.job.work.lists[entry].to(I64)]

    def prefetch(self, entry: Value) -> None:
        """A large tree is not in the cache, and no CPU can guess which leaf comes next."""
        leaf = leaf_at(
            self.job.second.leaves, self.partner(entry.at_most(self.stop - 1)).first_leaf
        )
        for line in range(0, (3 + self.variant.weighted) * LEAF_SIZE, 8):
            (leaf + line).prefetch()

    def fill_buffer(self) -> Value:
        """Gather one leaf after another, until the buffer is full."""
        job, a, search = self.job, self.a, self.job.plan.search
        size = Variable(self.stop.like(0))
        with loop_while(lambda: (self.entry.value < self.stop) & (size.value <= _FULL_BUFFER)):
            b = self.partner(self.entry.value).loaded()
            self.prefetch(self.entry.value + 2)
            leaf = (b.first_leaf + self.done.value).at_least(
                search.unordered.select(a.first_leaf, 0)
            )
            last = b.first_leaf + b.leaves - 1
            stacked = search.stacks & (a.diameter + b.diameter).equals(0) & ~overlap(search, a, b)
            with when(stacked, likely=False):  # two stacks of copies
                points = [a.first_leaf * LEAF_SIZE, b.first_leaf * LEAF_SIZE]
                weights = node_pair_weights(self.variant, job, a, b)
                count_exactly(self.variant, job, points, weights, self.shift)
            with when(~stacked, likely=True):
                is_own = search.same & (leaf - a.first_leaf).is_index(a.leaves)
                size.value = gather(self.variant, self.frame, job, leaf, is_own, size.value)
            is_last = stacked | leaf.equals(last)
            self.entry.value += is_last.to(I64)
            self.done.value = (~is_last).select(leaf + 1 - b.first_leaf, 0)
        return size.value

    def count(self) -> None:
        job, variant = self.job, self.variant
        inner_loop = Shells if variant.first_lookup == "shells" else Sweep
        if inner_loop is Shells:
            Bands(self.frame, job).place()
        if variant.runs:
            runs = Runs(variant, self.frame, job, self.a, self.shift)
            self.stop = runs.count(self.entry.value, self.stop)
        with loop_while(lambda: (self.entry.value < self.stop) & job.stop[0].equals(0)):
            gathered, start = self.fill_buffer(), self.a.first_leaf * LEAF_SIZE
            with loop(start, start + self.a.leaves * LEAF_SIZE, inner_loop.team) as first:
                batch = narrow(variant, self.frame, job, first, inner_loop.team, gathered)
                doubts = Doubts(job)
                with when(self.frame.trusted, likely=True):
                    inner_loop(variant, self.frame, job, batch, doubts).count()
                with when(~self.frame.trusted, likely=False):
                    doubts.note_all(batch.points, batch.size)
                doubts.recount(variant, batch.first, batch.size, self.shift)


@contextmanager
def _each_turn(job: Any, count: Value) -> Iterator[Value]:
    turn = Variable(job.taken.take_turn())
    with loop_while(lambda: (turn.value < count) & job.stop[0].equals(0)):
        yield turn.value
        turn.value = job.taken.take_turn()


@emitted(types.void)
def _count_node_pairs(name: str, job: Any, node_pairs: Memory, rows: Memory) -> None:
    variant, plan = Variant.parse(name), job.plan
    records = {key: getattr(plan, key)[0].loaded() for key in ("search", "scales", "binning")}
    stays_shut = is_distant if variant.runs else None
    with _each_turn(job, node_pairs.shape[0]) as k, each_image(plan.shifts) as shift:
        tally: Any = Tally(*(counts.row(rows[k]) for counts in job.tally))
        own = job._replace(plan=plan._replace(**records), tally=tally)
        nodes = job.first.nodes, job.second.nodes
        weights = partial(node_pair_weights, variant, own)
        descent = Descent(own.plan, *nodes, shift, job.work.lists, tally.quick, stays_shut, weights)
        with descent.each_group(node_pairs.row(k)) as (a, start, stop):
            _GroupCount(variant, own, a, shift, start, stop).count()


@cache
def counter(variant: Variant) -> Callable[[Job, Array, Array], None]:
    """Return the compiled function that counts node pairs, each into its row of the tally."""
    name = variant.name

    def count_node_pairs(job: Job, node_pairs: Array, rows: Array) -> None:
        _count_node_pairs(name, job, node_pairs, rows)

    return compiled(count_node_pairs, name)
