"""Run any backend, supplying MPI and jackknife regions where it has none of its own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..errors import PluginError
from .execution import Execution
from .mpi import Communicator
from .protocol import Backend, Geometry, Points, Sums, with_needed_columns


class _Adapter:
    """Gives `Sums` from whichever of ``count``, ``count_regions`` and ``count_sums`` suits."""

    def __init__(self, backend: Any, geometry: Geometry, region_count: int, dtype: type) -> None:
        self._backend, self._geometry, self._dtype = backend, geometry, dtype
        self._region_count = region_count

    def __call__(self, first: Points, second: Points | None, execution: Execution) -> Sums:
        backend, geometry, size = self._backend, self._geometry, self._region_count
        if not _has_pairs(first, second):
            zero = self._zeros(2, size)
            return Sums(*zero, channels=dict.fromkeys(geometry.rules.channels, zero))
        if geometry.rules.needs:
            return self._under_rules(first, second, execution)
        if first.regions is None:
            return Sums(self._count(first, second, execution)[None], self._zeros(1))
        if not hasattr(backend, "count_regions"):
            return Sums(*self._region_by_region(first, second, execution))
        found = backend.count_regions(geometry, first, second, size, execution)
        return Sums(*self._checked(found, 2, size))

    def _zeros(self, *leading: int) -> Array:
        return np.zeros((*leading, *self._geometry.shape), self._dtype)

    def _checked(self, sums: Any, *leading: int) -> Array:
        shape, name = (*leading, *self._geometry.shape), type(self._backend).__name__
        if np.shape(sums) != shape:
            raise PluginError(f"{name} returned the shape {np.shape(sums)}, not {shape}")
        return np.asarray(sums).astype(self._dtype, copy=False)

    def _count(self, first: Points, second: Points | None, execution: Execution) -> Array:
        if not _has_pairs(first, second):
            return self._zeros()
        return self._checked(self._backend.count(self._geometry, first, second, execution))

    def _region_by_region(
        self, first: Points, second: Points | None, execution: Execution
    ) -> Array:
        within, across = total = self._zeros(2, self._region_count)
        other, quiet = second or first, execution.silent()
        for region in range(self._region_count):
            in1, in2 = (np.asarray(points.regions) == region for points in (first, other))
            within[region] = self._count(first.take(in1), second and second.take(in2), quiet)
            across[region] = self._count(first.take(in1), other.take(~in2), quiet)
            if second is None and self._geometry.symmetric:
                across[region] *= 2
            else:
                across[region] += self._count(first.take(~in1), other.take(in2), quiet)
            execution.report((region + 1) / self._region_count)
        return total

    def _under_rules(self, first: Points, second: Points | None, execution: Execution) -> Sums:
        backend, rules, size = self._backend, self._geometry.rules, self._region_count
        if not hasattr(backend, "count_sums"):
            raise PluginError(f"{type(backend).__name__} declares abilities, but has no count_sums")
        found = backend.count_sums(self._geometry, first, second, size, execution)
        within, across, separation = found
        given = getattr(found, "channels", {})
        if missing := [name for name in rules.sums if name not in given]:
            raise PluginError(f"{type(backend).__name__} declares {missing[0]}, but gave none")
        return Sums(
            self._checked(within, size),
            self._checked(across, size),
            self._checked(separation) if rules.mean_separation else None,
            channels={k: self._checked(given[k], 2, size) for k in rules.channels if k in given},
        )


def _has_pairs(first: Points, second: Points | None) -> bool:
    if second is None:
        return len(first.positions) > 1
    return len(first.positions) > 0 and len(second.positions) > 0


def _own_share(
    first: Points, second: Points | None, comm: Communicator
) -> Iterator[tuple[Points, Points | None]]:
    """Yield the counts that are this rank's part of the whole."""
    own = np.arange(len(first.positions)) % comm.size == comm.rank
    for other in [None, first.take(~own)] if second is None else [second]:
        yield first.take(own), other


def _packed(sums: Sums, names: tuple[str, ...]) -> Array:
    """Return one array, which one collective can add up. A channel that is missing is NaN."""
    pairs = np.stack(sums[:2])
    layers = [sums.channels.get(name, pairs * np.nan) for name in names]
    separation = 0 * pairs[0, 0] if sums.separation is None else sums.separation
    return np.concatenate([np.reshape([pairs, *layers], (-1, *separation.shape)), [separation]])


def _unpacked(packed: Array, names: tuple[str, ...]) -> Sums:
    pairs, *layers = packed[:-1].reshape(1 + len(names), 2, -1, *packed.shape[1:])
    channels = {k: x for k, x in zip(names, layers, strict=True) if not np.isnan(x).any()}
    return Sums(
        pairs[0], pairs[1], packed[-1] if "separation" in names else None, channels=channels
    )


def count(
    backend: Backend,
    geometry: Geometry,
    first: Points,
    second: Points | None,
    region_count: int,
    execution: Execution,
) -> Sums:
    """Count under the geometry's rules. Points without regions are all in one."""
    is_whole, names = first.weights is None and not geometry.rules.weighs, geometry.rules.channels
    first = with_needed_columns(geometry, first)
    second = second and with_needed_columns(geometry, second)
    dtype = np.int64 if first.weights is None else np.float64
    ask, comm = _Adapter(backend, geometry, region_count, dtype), execution.comm
    if comm is None or getattr(backend, "shares_work", False):
        sums = ask(first, second, execution)
    else:
        alone, parts = replace(execution, comm=None), _own_share(first, second, comm)
        total = execution.total(lambda: np.sum([_packed(ask(*x, alone), names) for x in parts], 0))
        sums = _unpacked(total, names)
    if not is_whole or dtype is np.int64:
        return sums
    within, across = (x.astype(np.int64) for x in sums[:2])  # they were floats beside a channel
    return Sums(within, across, sums.separation, channels=sums.channels)
