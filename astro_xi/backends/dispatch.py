"""Run any backend, supplying MPI and jackknife regions where it has none of its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._util.arrays import Array
from ..errors import PluginError
from .execution import Execution
from .layers import as_rules_need
from .mpi import Communicator
from .protocol import Backend, Geometry, Points, Sums


def _zeros(geometry: Geometry, first: Points, *leading: int) -> Array:
    return np.zeros((*leading, *geometry.shape), np.int64 if first.weights is None else np.float64)


def _checked(backend: Backend, counts: Array, expected: Array) -> Array:
    counts = np.asarray(counts)
    if counts.shape != expected.shape:
        raise PluginError(
            f"{type(backend).__name__} returned the shape {counts.shape}, not {expected.shape}"
        )
    return counts.astype(expected.dtype, copy=False)


def _has_pairs(first: Points, second: Points | None) -> bool:
    if second is None:
        return len(first.positions) > 1
    return len(first.positions) > 0 and len(second.positions) > 0


def _dealt(
    first: Points, second: Points | None, comm: Communicator
) -> Iterator[tuple[Points, Points | None]]:
    """Yield the counts that are this rank's part of the whole."""
    own = np.arange(len(first.positions)) % comm.size == comm.rank
    for other in [None, first.take(~own)] if second is None else [second]:
        yield first.take(own), other


def count(
    backend: Backend, geometry: Geometry, first: Points, second: Points | None, execution: Execution
) -> Array:
    """Return the histogram of all pairs."""
    zero, comm = _zeros(geometry, first), execution.comm
    if not _has_pairs(first, second):
        return zero
    if comm is None or getattr(backend, "shares_work", False):
        return _checked(backend, backend.count(geometry, first, second, execution), zero)
    alone, parts = replace(execution, comm=None), _dealt(first, second, comm)
    return execution.total(lambda: sum((count(backend, geometry, *x, alone) for x in parts), zero))


def count_regions(
    backend: Backend,
    geometry: Geometry,
    first: Points,
    second: Points | None,
    region_count: int,
    execution: Execution,
) -> Array:
    """Return the pairs within each region, and those with one member in it."""
    total, other = _zeros(geometry, first, 2, region_count), first if second is None else second
    if not _has_pairs(first, second):
        return total
    own_way = getattr(backend, "count_regions", None)
    if own_way and (execution.comm is None or getattr(backend, "shares_work", False)):
        return _checked(backend, own_way(geometry, first, second, region_count, execution), total)
    quiet = execution.silent()
    for region in range(region_count):
        in1, in2 = (np.asarray(points.regions) == region for points in (first, other))
        total[0, region] = count(
            backend, geometry, first.take(in1), second and second.take(in2), quiet
        )
        total[1, region] = count(backend, geometry, first.take(in1), other.take(~in2), quiet)
        if second is None and geometry.symmetric:
            total[1, region] *= 2
        else:
            total[1, region] += count(backend, geometry, first.take(~in1), other.take(in2), quiet)
        execution.report((region + 1) / region_count)
    return total


def count_sums(
    backend: Backend,
    geometry: Geometry,
    first: Points,
    second: Points | None,
    region_count: int,
    execution: Execution,
) -> Sums:
    """Count under pair rules, which the backend has declared. Points without regions are in one."""
    is_whole = first.weights is None and not geometry.rules.weighs
    first, second = as_rules_need(geometry, first, second)
    # One array holds it all, so that one collective adds it up.
    zero, comm = _zeros(geometry, first, 2 * region_count + 1), execution.comm

    def stacked(first: Points, second: Points | None, execution: Execution) -> Array:
        if not _has_pairs(first, second):
            return zero
        if not hasattr(backend, "count_sums"):
            raise PluginError(f"{type(backend).__name__} declares abilities, but has no count_sums")
        within, across, summed = backend.count_sums(
            geometry, first, second, region_count, execution
        )
        halves = [_checked(backend, x, zero[:region_count]) for x in (within, across)]
        summed = _checked(backend, summed, zero[0]) if geometry.rules.mean_separation else zero[0]
        return np.concatenate([*halves, summed[None]])

    if comm is None or getattr(backend, "shares_work", False):
        found = stacked(first, second, execution)
    else:
        alone, parts = replace(execution, comm=None), _dealt(first, second, comm)
        found = execution.total(lambda: sum((stacked(*x, alone) for x in parts), zero))
    within, across = np.split(found[:-1].astype(np.int64 if is_whole else np.float64), 2)
    return Sums(within, across, found[-1] if geometry.rules.mean_separation else None)
