"""Array types and helpers shared across the package."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Array = NDArray[Any]
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None

CACHE_LINE = 64


def frozen(values: Array) -> Array:
    """Return a read-only view, so that a value object cannot be changed from outside."""
    view = values.view()
    view.flags.writeable = False
    return view


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an uninitialised array that starts on a cache line."""
    raw = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % CACHE_LINE)


def slices(length: int, step: int) -> list[slice]:
    """Cut ``range(length)`` into consecutive slices of at most ``step`` items."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def kernel_input(values: Array) -> Floats:
    """Return the one kind of array that kernels are compiled for, so none is compiled twice."""
    return frozen(np.ascontiguousarray(values, np.float64))


def extent(positions: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and highest value of each coordinate."""
    # numpy reduces long rows far faster than many short ones.
    size, ndim = positions.shape
    width = min(size, 256)
    rows, last = positions[: size - size % width].reshape(-1, width * ndim), positions[-width:]
    low, high = (
        end.reduce(end(end.reduce(rows).reshape(last.shape), last).T.copy(), axis=1)
        for end in (np.minimum, np.maximum)
    )
    return low, high


def wrapped(positions: Floats, period: Sequence[float] | None) -> Floats:
    """Return positions in [0, period), as scipy's periodic tree needs them."""
    if period is None:
        return positions
    return np.mod(np.mod(positions, period), period)  # -1e-20 wraps to L first


def run_starts(values: Array) -> Array:
    """Return where each run of equal values starts."""
    changes = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    return np.flatnonzero(changes)


def find_sorted(known: Array, wanted: Array) -> tuple[Array, Array]:
    """Return a valid row of sorted ``known`` for each wanted value, and whether it is there."""
    rows = np.searchsorted(known[:-1], wanted)
    return rows, known[rows] == wanted


def sums_by_index(index: Array, weights: Array | None, size: int) -> Floats:
    """Return, for each value below ``size``, the sum of the weights whose index it is."""
    return np.asarray(np.bincount(index, weights, size), np.float64)


def sums_and_squares(index: Array, weights: Array, size: int) -> Floats:
    """Do as `sums_by_index` for the weights and for their squares, with no large temporaries."""
    sums = np.zeros((2, size))
    for rows in slices(len(index), 1 << 18):
        places, values = index[rows].astype(np.intp), weights[rows].astype(float)
        sums += np.bincount(places, values, size), np.bincount(places, values**2, size)
    return sums
