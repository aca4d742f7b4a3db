"""Columns of texts or of Python objects, as arrays of one type."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from .sources import with_nulls


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def stripped_texts(values: Array) -> Array:
    """Return texts without their padding. A null text is empty."""
    values = np.ma.filled(values, "")
    try:
        return np.char.strip(values.astype(str))
    except UnicodeDecodeError:
        return np.char.strip(np.char.decode(values, "utf-8", "replace"))


def _is_null(item: Any) -> bool:
    is_nan = isinstance(item, float) and item != item
    return is_nan or item is None or item is np.ma.masked or type(item).__name__ == "NAType"


def from_objects(values: Array) -> Array:
    """Return numbers, booleans or vectors if all the objects are, and else their texts."""
    items = np.ma.getdata(values).ravel()
    nulls = np.ma.getmaskarray(values).ravel() | np.fromiter(map(_is_null, items), bool, len(items))
    present = items[~nulls].tolist()
    kinds = set(map(type, present))
    if kinds and all(issubclass(kind, list | tuple | np.ndarray) for kind in kinds):
        if len(set(map(len, present))) > 1:
            raise InputError("a column holds lists of different lengths")
        typed = np.array(present)
    elif all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds):
        typed = np.array(present)
        typed = typed.astype(np.float64) if typed.dtype == object else typed
    else:
        typed = np.array(list(map(as_text, present)))
    filled = np.zeros((len(items), *typed.shape[1:]), typed.dtype)
    filled[~nulls] = typed
    return with_nulls(filled, nulls).reshape(values.shape + typed.shape[1:])
