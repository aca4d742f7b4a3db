"""Counting pairs with any spatial index: build it, run the kernel, add up the results."""

import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ..._util.arrays import Array, slices
from ..._util.jit import INTERPRETED
from ..execution import Execution
from ..kernel import runs
from ..kernel.count import Job, Tally, counter
from ..kernel.instructions import choose_instruction_set
from ..kernel.plan import SPARE_BINS, Workspace, make_plan, new_workspace, quick_bins, quick_shape
from ..kernel.rule_tables import make_rule_tables, new_scratch
from ..protocol import Geometry, Points, Sums, sums_of_layers, with_needed_columns
from .dealing import assign_ranks, expected_seconds, make_node_pairs, make_tasks
from .forest import Forest
from .tree import Tree

_SECONDS_PER_TASK, _MOST_TASKS = 4e-3, 256
_TASKS_PER_THREAD = 32
_BRIEF_SECONDS = 0.05
_SECONDS_FOR_RUNS = 0.05  # a shorter count is spared the compiling of that variant
_MAX_POINTS = 10**9  # points, with the padding of their leaves, are numbered in 32 bits


_IDLE_WORKSPACES: deque[Workspace] = deque()


@contextmanager
def _workspace() -> Iterator[Workspace]:
    """Lend scratch memory. Touching fresh pages would take much of a small count's time."""
    try:
        work = _IDLE_WORKSPACES.pop()
    except IndexError:
        work = new_workspace()
    yield work
    _IDLE_WORKSPACES.append(work)


def _farthest(tree: Tree, roots: Array, *, tight: bool) -> float:
    """Return an upper bound on the points' distance from the origin."""
    if tight:
        blocks = (tree.leaves[part, :3] for part in slices(len(tree.leaves), 4096))
        return max(float(np.sqrt(np.nanmax((xyz**2).sum(axis=1)))) for xyz in blocks)
    tops = tree.nodes[roots]
    return float(
        np.max(np.linalg.norm(np.maximum(-tops["low"], tops["high"]), axis=1) + tops["radius"])
    )


class Count:
    """One count between two forests, or within one."""

    def __init__(
        self, geometry: Geometry, first: Forest, second: Forest, simd: str, *, weighted: bool
    ) -> None:
        self._geometry, self.first, self.second = geometry, first, second
        tight = geometry.curvature != 0
        farthest = max(_farthest(x.tree, x.roots, tight=tight) for x in {first, second})
        variant, self.plan = make_plan(
            geometry, farthest, first.distances, same=first is second, weighted=weighted, simd=simd
        )
        self._seconds = expected_seconds(first.tree, second.tree, self.plan)
        may_run = variant.takes_wholes and not variant.transverse
        if (
            may_run
            and self._seconds > _SECONDS_FOR_RUNS
            and runs.pay(first.tree, second.tree, self.plan)
        ):
            variant = variant._replace(runs=True)
        self._count_node_pairs, self._local = counter(variant), threading.local()
        self.dtype = np.float64 if weighted else np.int64
        self._shape, self._rules = (*geometry.shape, 1 + len(geometry.rules.channels)), None
        self._quick_shape = (
            int(self.plan.binning["copies"][0]),
            *quick_shape(geometry),
            self._shape[-1],
        )
        self._quick_bins = slice(None) if (kept := quick_bins(geometry)).all() else kept
        if geometry.rules.needs:
            scale = self.plan.scales["scale"][0]
            self._rules = make_rule_tables(geometry.rules, scale, first, second)

    def _tasks(
        self, node_pairs: Array, threads: int, *, brief: bool
    ) -> tuple[list[Array], Array | None]:
        """Return the tasks, and their counter if they are all one that threads share.

        Sums of weights depend on their order, so their tasks must not depend on the threads.
        """
        wanted = min(2 ** (int(self._seconds / _SECONDS_PER_TASK).bit_length() + 1), _MOST_TASKS)
        if self.dtype == np.int64:
            if brief and len(node_pairs):  # no thread then waits for one that started late
                return [node_pairs] * min(threads, wanted, len(node_pairs)), np.zeros(1, np.int64)
            most = _TASKS_PER_THREAD * threads
            wanted = most if wanted == _MOST_TASKS else min(wanted, most)
        return make_tasks(self.first.tree, node_pairs, wanted), None

    def node_pairs_by_rank(self, ranks: int, execution: Execution) -> tuple[Array, Array]:
        first, second = self.first, self.second
        node_pairs = make_node_pairs(first.tree, first.roots, second.tree, second.roots, self.plan)
        return assign_ranks(first.tree, second.tree, self.plan, node_pairs, ranks, execution)

    def run(
        self, node_pairs: Array, stop: Array, taken: Array | None = None
    ) -> tuple[int, Array, Array]:
        """Count a task. Return its region, those it pairs with, and layers of sums for each.

        Threads that pass one counter as ``taken`` share the task, and each returns its part.
        """
        if not hasattr(self._local, "rules"):
            rules = self._rules
            self._local.rules = rules and rules._replace(scratch=new_scratch(rules.mark_size))
        size = math.prod(self._quick_shape)
        others = np.flatnonzero(np.bincount(node_pairs[:, 3]))
        rows = others.searchsorted(node_pairs[:, 3])
        quick = np.zeros((len(others), size + SPARE_BINS * self._shape[-1]), self.dtype)
        exact = np.zeros((len(others), math.prod(self._shape)), self.dtype)
        taken, tally = np.zeros(1, np.int64) if taken is None else taken, Tally(quick, exact)
        with _workspace() as work:
            trees = self.first.tree, self.second.tree
            job = Job(*trees, self.plan, work, tally, stop, self._local.rules, taken)
            self._count_node_pairs(job, node_pairs, rows)
        quick = quick[:, :size].reshape(-1, *self._quick_shape)
        quick = quick.sum(axis=1) if quick.shape[1] > 1 else quick[:, 0]
        counts: Array = exact.reshape(-1, *self._shape)
        counts[..., self._quick_bins, :] += quick
        if self.plan.search["unordered"][0]:
            swapped = counts[..., ::-1, :] if self._geometry.signed else counts
            swapped[..., self._quick_bins, :] += quick
        return self.first.labels[node_pairs[0, 2]], self.second.labels[others], counts

    def by_region(self, region_count: int, execution: Execution) -> Array:
        """Return the pairs within each region, and those with one member in it, in layers."""
        rank, ranks = (
            (0, 1) if execution.comm is None else (execution.comm.rank, execution.comm.size)
        )
        node_pairs, owners = self.node_pairs_by_rank(ranks, execution)
        is_brief = self._seconds < _BRIEF_SECONDS and region_count == 1
        tasks, taken = self._tasks(node_pairs[owners == rank], execution.threads, brief=is_brief)
        run = partial(self.run, stop=execution.stop, taken=taken)

        def add_up() -> Array:
            within, across = total = np.zeros((2, region_count, *self._shape), self.dtype)
            run_all = execution.map_briefly if is_brief else execution.map
            for own, others, counts in run_all(run, tasks):
                if region_count == 1:
                    within += counts
                    continue
                # In place, since all threads wait for this one and fine bins make large arrays.
                for other, layers in zip(others, counts, strict=True):
                    (within if other == own else across)[other] += layers
                counts[others == own] = 0
                across[own] += counts.sum(axis=0)
            execution.report(1.0)
            return total

        return execution.total(add_up)


class TreeBackend(ABC):
    """The base of the backends ``kdtree``, ``balltree`` and ``grid``, which share their options.

    Parameters
    ----------
    simd : {"auto", "avx512", "avx2", "portable"}
        The kernel's instruction set. All give the same counts; "auto" takes the fastest.

    Examples
    --------
    >>> backend = ax.get_backend("balltree", simd="portable")
    """

    shares_work = True

    def __init__(self, *, simd: str = "auto") -> None:
        self.simd = choose_instruction_set(simd)

    @abstractmethod
    def build(self, points: Points, execution: Execution) -> Tree:
        """Index the points."""

    def declines(self, geometry: Geometry, first: Points, second: Points | None) -> str | None:
        if INTERPRETED:
            return f"its kernel must be compiled, and {INTERPRETED}"
        if max(len(points.positions) for points in (first, second or first)) > _MAX_POINTS:
            return f"it holds at most {_MAX_POINTS} points per catalogue"
        return None

    def count(
        self, geometry: Geometry, first: Points, second: Points | None, execution: Execution
    ) -> Array:
        first, second = first._replace(regions=None), second and second._replace(regions=None)
        return self.count_regions(geometry, first, second, 1, execution)[0, 0]

    def count_regions(
        self,
        geometry: Geometry,
        first: Points,
        second: Points | None,
        regions: int,
        execution: Execution,
    ) -> Array:
        return self._layers(geometry, first, second, regions, execution)[..., 0]

    def count_sums(
        self,
        geometry: Geometry,
        first: Points,
        second: Points | None,
        regions: int,
        execution: Execution,
    ) -> Sums:
        return sums_of_layers(geometry, self._layers(geometry, first, second, regions, execution))

    def _forest(self, geometry: Geometry, points: Points, execution: Execution) -> Forest:
        """A tree without weights holds ones, so it serves to pair with weighted points too."""
        weights = None if points.weights is None or (points.weights == 1).all() else points.weights
        last_edge = geometry.max_separation if "distance" in points.extras else 0
        settings = type(self).__qualname__, weights, points.regions, points.extras, last_edge
        build = partial(Forest, self.build, points, execution, last_edge)
        return execution._index(points.positions, settings, build)

    def _layers(
        self,
        geometry: Geometry,
        first: Points,
        second: Points | None,
        regions: int,
        execution: Execution,
    ) -> Array:
        first = with_needed_columns(geometry, first)
        second = second and with_needed_columns(geometry, second)
        forest1 = self._forest(geometry, first, execution)
        forest2 = forest1 if second is None else self._forest(geometry, second, execution)
        count = Count(geometry, forest1, forest2, self.simd, weighted=first.weights is not None)
        return count.by_region(regions, execution)
