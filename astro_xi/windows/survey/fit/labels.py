"""From the labels that a user has for the randoms to the number of each random's class."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...._util.arrays import Array
from ....errors import InputError
from ....io.tables.detection import open_source
from ....io.tables.in_memory import DataFrame, as_column, is_table, source_of
from ....io.tables.sources import Source

Labels: TypeAlias = (
    str | ArrayLike | Sequence[str | ArrayLike] | Mapping[str, ArrayLike] | DataFrame
)

_MOST_CLASSES = 10_000


def _column(source: Source, name: str) -> Array:
    matches = [x for x in source.names if x == name]
    matches = matches or [x for x in source.names if x.lower() == name.lower()]
    if not matches:
        raise InputError(f"the randoms have no column {name!r}; they have {list(source.names)}")
    return source.read(matches[:1])[matches[0]].values


def _named_column(randoms: Any, name: str) -> Array:
    if is_table(randoms):
        return _column(source_of(randoms), name)
    if isinstance(randoms, str | os.PathLike):
        with open_source(randoms, None, None) as source:
            return _column(source, name)
    raise InputError(
        f"only one table or file has named columns; give the values, as in labels=table[{name!r}]"
    )


def _columns(labels: Any, randoms: Any, size: int) -> list[Array]:
    if is_table(labels):
        source = source_of(labels)
        return [_column(source, name) for name in source.names]
    is_list = isinstance(labels, list | tuple) and (len(labels) != size or np.ndim(labels[0]) > 0)
    if is_list and len(labels) and all(isinstance(x, str) or np.ndim(x) for x in labels[:100]):
        return [_named_column(randoms, x) if isinstance(x, str) else as_column(x) for x in labels]
    return [_named_column(randoms, labels) if isinstance(labels, str) else as_column(labels)]


def label_numbers(labels: Labels, randoms: Any, size: int) -> Array:
    """Number each combination of the labels. A null is a label like any other."""
    numbers = np.zeros(size, np.int64)
    for column in _columns(labels, randoms, size):
        if column.shape != (size,):
            raise InputError(
                f"labels need one value for each of the {size} randoms, not the shape "
                f"{column.shape}; apply the same selection to both"
            )
        values = np.ma.getdata(column)
        values = values.astype(str) if values.dtype == object else values
        known = np.unique(values)
        index = np.where(np.ma.getmaskarray(column), len(known), np.searchsorted(known, values))
        numbers = numbers * (len(known) + 1) + index
        classes = known if len(known) > _MOST_CLASSES else np.unique(numbers)
        if len(classes) > _MOST_CLASSES:
            raise InputError(
                f"the labels make {len(classes)} classes, and the limit is {_MOST_CLASSES}; bin a "
                "continuous quantity first, as with numpy.digitize"
            )
        numbers = np.searchsorted(classes, numbers)
    return numbers
