"""Run any backend, supplying MPI and jackknife regions where it has none of its own."""

from dataclasses import replace

import numpy as np

from .._util.arrays import Array
from ..errors import PluginError
from .execution import Execution
from .protocol import Backend, Geometry, Points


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


def count(
    backend: Backend, geometry: Geometry, first: Points, second: Points | None, execution: Execution
) -> Array:
    """Return the histogram of all pairs."""
    zero, comm = _zeros(geometry, first), execution.comm
    if not _has_pairs(first, second):
        return zero
    if comm is None or getattr(backend, "shares_work", False):
        return _checked(backend, backend.count(geometry, first, second, execution), zero)

    def dealt_to_this_rank() -> Array:
        alone, own = (
            replace(execution, comm=None),
            np.arange(len(first.positions)) % comm.size == comm.rank,
        )
        partners = [None, first.take(~own)] if second is None else [second]
        return sum(
            (count(backend, geometry, first.take(own), other, alone) for other in partners), zero
        )

    return execution.total(dealt_to_this_rank)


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
