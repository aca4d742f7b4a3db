"""Identifiers of 64 bits, of which numpy makes floats at the least excuse."""

from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import Array


def exact_array(items: Any) -> Array:
    """Do as `numpy.asarray`, but keep integers whole if one 64-bit type holds them all."""
    array = np.asarray(items)
    may_be_whole = array.dtype == object or (
        isinstance(items, list | tuple) and array.dtype == float
    )
    if (
        may_be_whole
        and array.size
        and array.ndim == 1
        and all(isinstance(x, Integral) for x in items)
    ):
        numbers = list(map(int, items))
        with suppress(OverflowError):
            return np.array(numbers, np.int64 if min(numbers) < 0 else np.uint64)
    return array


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
