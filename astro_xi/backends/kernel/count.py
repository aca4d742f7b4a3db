"""The compiled loop from a subtree down to its pairs.

For each leaf of the first tree, and each periodic image of the second:

1. ``traversal`` lists the nodes that the leaf can pair with.
2. ``gather`` copies their points into a float32 buffer, relative to the leaf's centre, so that
   the inner loop is long and free of branches.
3. ``sweep`` bins every pair whose bin float32 can decide, given the bounds of ``frame``. If the
   bins are few and lie along one axis, ``shells`` does that faster.
4. ``recount`` redoes the rest, about one pair in 10^4, in float64.

The counts are therefore those of a float64 double loop. ``cuts`` and ``weighing`` add pair rules to
the last two steps. Each variant is compiled on first use, and holds only the rules that it needs.
All of it is one function in the vector layer, which compiles several times sooner than the same
code as nested numba functions.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from numba import types

from ..._util.arrays import Array
from ..._util.jit import compiled
from ..separation import Vector
from ..trees.traversal import Descent, each_image
from ..trees.tree import LEAF_SIZE, Tree, leaf_at
from .bridge import emitted
from .control import Variable, loop, loop_while, when
from .frame import Frame
from .gather import gather, load_own
from .plan import BUFFER_SLOTS, Plan, Variant, Workspace
from .quick import Batch
from .recount import Doubts, count_exactly
from .rule_tables import RuleTables
from .shells import Shells
from .sweep import Sweep
from .vector import I64, Memory, Value

_FULL_BUFFER = BUFFER_SLOTS - 2 * LEAF_SIZE  # leaves room for a leaf, and as much padding


class Tally(NamedTuple):
    """Flattened histograms. If pairs are unordered, ``quick`` has one order and ``exact`` both.

    For the mean separation, each bin's weight is followed by its weight times separation.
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


class _LeafCount:
    """Emits the count of a leaf with its partners, ``lists[start:stop]``."""

    def __init__(
        self, variant: Variant, job: Any, a: Any, shift: Vector, start: Value, stop: Value
    ) -> None:
        self.variant, self.job, self.a, self.shift, self.stop = variant, job, a, shift, stop
        self.entry, self.done = Variable(start), Variable(start.like(0))  # leaves of that partner
        leaf = leaf_at(job.first.leaves, a.first_leaf)
        self.frame = Frame(variant, job.plan.scales, leaf, shift)
        self.points = load_own(self.frame, leaf, job.work.own)

    def fill_buffer(self) -> Batch:
        """Gather one leaf after another, until the buffer is full."""
        job, a, search = self.job, self.a, self.job.plan.search
        size, own_slot = Variable(self.stop.like(0)), Variable(self.stop.like(-1))
        with loop_while(lambda: (self.entry.value < self.stop) & (size.value <= _FULL_BUFFER)):
            b = job.second.nodes[job.work.lists[self.entry.value].to(I64)].loaded()
            leaf = (b.first_leaf + self.done.value).at_least(
                search.unordered.select(a.first_leaf, 0)
            )
            last = b.first_leaf + b.leaves - 1
            holds_a = search.same & (b.first_leaf <= a.first_leaf) & (a.first_leaf <= last)
            stacked = search.stacks & (a.diameter + b.diameter).equals(0) & ~holds_a
            with when(stacked, likely=False):  # two stacks of copies
                points = [a.first_leaf * LEAF_SIZE, b.first_leaf * LEAF_SIZE]
                count_exactly(self.variant, job, points, [a.weight, b.weight], self.shift)
            with when(~stacked, likely=True):
                is_own = search.same & leaf.equals(a.first_leaf)
                own_slot.value = is_own.select(size.value, own_slot.value)
                size.value = gather(self.variant, self.frame, job, leaf, is_own, size.value)
            is_last = stacked | leaf.equals(last)
            self.entry.value += is_last.to(I64)
            self.done.value = (~is_last).select(leaf + 1 - b.first_leaf, 0)
        return Batch(a.first_leaf, self.points, size.value, own_slot.value, search.unordered)

    def count(self) -> None:
        job, variant = self.job, self.variant
        inner_loop = Shells if variant.first_lookup == "shells" else Sweep
        with loop_while(lambda: (self.entry.value < self.stop) & job.stop[0].equals(0)):
            batch, doubts = self.fill_buffer(), Doubts(job)
            with when(self.frame.trusted, likely=True):
                inner_loop(variant, self.frame, job, batch, doubts).count()
            with when(~self.frame.trusted, likely=False):
                doubts.note_all(batch.points, batch.size)
            doubts.recount(variant, batch.leaf, batch.size, self.shift)


@emitted(types.void)
def _count_node_pairs(name: str, job: Any, node_pairs: Memory, rows: Memory) -> None:
    variant, plan = Variant.parse(name), job.plan
    records = {key: getattr(plan, key)[0].loaded() for key in ("search", "scales", "binning")}
    with loop(0, node_pairs.shape[0]) as k, each_image(plan.shifts) as shift:
        tally = Tally(*(counts.row(rows[k]) for counts in job.tally))
        own = job._replace(plan=plan._replace(**records), tally=tally)
        nodes = job.first.nodes, job.second.nodes
        descent = Descent(own.plan, *nodes, shift, job.work.lists, tally.quick)
        with descent.each_leaf(node_pairs.row(k)) as (a, start, stop):
            _LeafCount(variant, own, a, shift, start, stop).count()


@cache
def counter(variant: Variant) -> Callable[[Job, Array, Array], None]:
    """Return the compiled function that counts node pairs, each into its row of the tally."""
    name = variant.name

    def count_node_pairs(job: Job, node_pairs: Array, rows: Array) -> None:
        _count_node_pairs(name, job, node_pairs, rows)

    return compiled(count_node_pairs, name)
