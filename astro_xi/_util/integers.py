"""Identifiers of 64 bits, of which numpy makes floats at the least excuse."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import Array


def are_integers(items: Any) -> bool:
    return isinstance(items, list | tuple) and all(isinstance(x, Integral) for x in items)


def _in_64_bits(numbers: Array) -> Array:
    """Convert Python's integers, or raise OverflowError."""
    return numbers.astype(np.int64 if numbers.min(initial=0) < 0 else np.uint64)


def exact_array(items: Any) -> Array:
    """Do as `numpy.asarray` to a list, but keep integers whole if one 64-bit type holds them."""
    array = np.asarray(items)
    if array.dtype == float and array.size and are_integers(items):
        with suppress(OverflowError):
            return _in_64_bits(np.array(list(map(int, items)), object))
    return array


def exact_result(function: Callable[..., Any], operands: Sequence[Any], name: str) -> Array:
    """Apply a function of numpy to integers of any types, and raise rather than wrap around."""
    floats = [np.asarray(x, float) for x in operands]
    rough = floats[0] * 2 ** floats[1] if function is np.left_shift else function(*floats)
    largest = np.max([np.abs(x).max(initial=0) for x in (*floats, rough)])
    if largest < 2.0**62:
        return np.asarray(function(*(np.asarray(x, np.int64) for x in operands)))
    if largest < 2.0**65:  # Python's integers are slow, but need no care at the ends of the range
        with suppress(OverflowError):
            whole = function(*(np.asarray(x).astype(object) for x in operands))
            return _in_64_bits(np.asarray(whole, object))
    raise InputError(f"{name} gives integers that do not fit in 64 bits; number the ids afresh")


def refuse_rounded(ids: Any, name: str) -> None:
    """Raise for ids so large that floats of their type, or float64, skip some integers."""
    dtype = np.asarray(ids).dtype
    dtype = dtype if dtype.kind == "f" and dtype.itemsize < 8 else np.dtype(float)
    bits = np.finfo(dtype).nmant + 1
    sizes = np.abs(np.ma.filled(np.asanyarray(ids, float), 0))
    if np.any(sizes >= 2.0**bits):
        raise InputError(
            f"{name} has ids of 2**{bits} or more as {dtype.name}, which has lost their last "
            "digits; keep them as integers, all signed or all unsigned, from the file on, and in "
            "an expression use only integers, with // to divide"
        )
