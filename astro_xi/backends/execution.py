"""Threads, progress and interruption.

Results are combined in task order, so tasks that do not depend on the number of threads give the
same bits on any number. Each call has a pool of its own, which makes it safe after a fork and from
several threads.
"""

import _thread
import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from .._util.arrays import Array
from .._util.cpu_quota import cpu_quota
from ..errors import whole_number
from . import mpi

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_THREADS = 1 << 16
_QUEUED_PER_THREAD = 8
_POLL_SECONDS = 0.1


def thread_count(requested: int | None) -> int:
    """Return the threads to use: as asked, or what affinity, quota and environment allow."""
    if requested is not None:
        return whole_number("threads", requested, 1, _MOST_THREADS)
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    if quota := cpu_quota():
        limits.append(quota)
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        value = os.environ.get(variable, "").split(",")[0].strip()
        if value.isdecimal() and int(value) > 0:
            limits.append(int(value))
    return min(limits)


def _next_of(waiting: deque[Task]) -> Task | None:
    with suppress(IndexError):  # another thread may take the last between a test and the pop
        return waiting.popleft()
    return None


@dataclass(frozen=True, eq=False)
class Execution:
    """The resources of one computation.

    Attributes
    ----------
    threads : int
        How many threads may be used.
    report : callable
        Takes the fraction of the work that is done.
    stop : ndarray
        One flag, set when the run is interrupted. Long compiled loops poll it.
    comm : MPI communicator or None
        `sum`, `gather` and `total` spread work over its ranks, and must be called on all.

    Examples
    --------
    >>> ax.backends.Execution(threads=2).sum(np.square, np.arange(6).reshape(3, 2), np.zeros(2))
    array([20., 35.])
    """

    threads: int = 1
    report: Callable[[float], None] = lambda fraction: None
    stop: Array = field(default_factory=lambda: np.zeros(1, np.int32))
    comm: mpi.Communicator | None = None
    # Takes positions, all else that their index depends on, and what builds it unless it is kept.
    _index: Callable[[Array, Any, Callable[[], Any]], Any] = field(
        default=lambda positions, settings, build: build(), kw_only=True, repr=False
    )

    def silent(self) -> "Execution":
        """Return these resources without the progress report."""
        return replace(self, report=lambda fraction: None)

    def local(self, threads: int | None = None) -> "Execution":
        """Return silent resources for work that this rank does alone.

        Parameters
        ----------
        threads : int, optional
            By default, as many as now.
        """
        return replace(self.silent(), threads=threads or self.threads, comm=None)

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Run a function on each task, on this rank's threads.

        Parameters
        ----------
        function : callable
            It takes one task. It runs in parallel only while it releases the GIL.
        tasks : sequence
            Its arguments.

        Yields
        ------
        object
            ``function(task)``, in the order of the tasks.

        Examples
        --------
        >>> list(ax.backends.Execution(threads=2).map(abs, [-1, 2, -3]))
        [1, 2, 3]
        """
        if self.threads == 1 and threading.current_thread() is not threading.main_thread():
            for done, task in enumerate(tasks, start=1):
                yield function(task)
                self.report(done / len(tasks))
            return
        # The main thread does no work itself: it must stay free to see Ctrl-C.
        pool = ThreadPoolExecutor(self.threads, thread_name_prefix="astro_xi")
        pending: deque[Future[Result]] = deque()
        submitted = 0
        try:
            for done in range(1, len(tasks) + 1):
                with self._stopping_if_interrupted(pool):
                    while submitted < min(len(tasks), done - 1 + _QUEUED_PER_THREAD * self.threads):
                        # With the caller's context, a task's warnings are recorded for the cache.
                        pending.append(pool.submit(copy_context().run, function, tasks[submitted]))
                        submitted += 1
                    while not pending[0].done():
                        wait([pending[0]], _POLL_SECONDS)
                    self.report(done / len(tasks))
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    @contextmanager
    def _stopping_if_interrupted(self, pool: ThreadPoolExecutor) -> Iterator[None]:
        """The flag is up only until the tasks have ended, or later counts would come out short."""
        try:
            yield
        except BaseException:
            self.stop[0] = 1
            pool.shutdown(cancel_futures=True)
            self.stop[0] = 0
            raise

    def map_briefly(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        """Do as `map`, for short tasks with small results, and without a report.

        The calling thread works too, and sees Ctrl-C between tasks. That spares a small count the
        pool and its hand-overs, which would take longer than the count.

        :meta private:
        """
        results: dict[int, Result] = {}
        errors: list[BaseException] = []
        waiting = deque(enumerate(tasks))

        def work(busy: _thread.LockType) -> None:
            try:
                while not errors and (task := _next_of(waiting)):
                    results[task[0]] = function(task[1])
            except BaseException as error:
                errors.append(error)
            finally:
                busy.release()

        own, *helpers = locks = [
            threading.Lock() for _ in range(min(self.threads, len(tasks)) or 1)
        ]
        for busy in locks:
            busy.acquire()
        for busy in helpers:  # threading.Thread would wait for each to start, which takes long
            _thread.start_new_thread(copy_context().run, (work, busy))
        work(own)
        for busy in helpers:
            busy.acquire()
        if errors:
            raise errors[0]
        return [results[k] for k in range(len(tasks))]

    def share(self, tasks: Sequence[Task]) -> Sequence[Task]:
        """Return the tasks that are this rank's to do.

        Parameters
        ----------
        tasks : sequence
            The tasks of all ranks.

        Returns
        -------
        sequence
            Without MPI, all of them.
        """
        return tasks if self.comm is None else tasks[self.comm.rank :: self.comm.size]

    def total(self, compute: Callable[[], Array]) -> Array:
        """Add up an array over the MPI ranks.

        Parameters
        ----------
        compute : callable
            It takes nothing, and returns this rank's array. Its errors are raised on every rank.

        Returns
        -------
        ndarray
        """
        return compute() if self.comm is None else mpi.sum_over_ranks(self.comm, compute)

    def sum(self, function: Callable[[Task], Array], tasks: Sequence[Task], zero: Array) -> Array:
        """Add up the results of tasks, over all ranks and threads.

        Parameters
        ----------
        function : callable
            It takes one task, and returns an array.
        tasks : sequence
            The same on every rank.
        zero : ndarray
            The start of the sum, which gives its shape and type.

        Returns
        -------
        ndarray
        """
        return self.total(
            lambda: reduce(operator.iadd, self.map(function, self.share(tasks)), zero.copy())
        )

    def gather(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """Deal tasks to all ranks and threads, and give every rank all the results.

        Parameters
        ----------
        function : callable
            It takes one task.
        tasks : sequence
            The same on every rank.

        Returns
        -------
        list
            In the order of the tasks.

        Examples
        --------
        >>> ax.backends.Execution(threads=2).gather(len, ["a", "bcd"])
        [1, 3]
        """
        if self.comm is None:
            return list(self.map(function, tasks))
        by_rank = mpi.gather(self.comm, lambda: list(self.map(function, self.share(tasks))))
        return [by_rank[k % len(by_rank)][k // len(by_rank)] for k in range(len(tasks))]
