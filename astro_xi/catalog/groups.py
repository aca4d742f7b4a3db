"""The ids of groups, such as haloes: any 64-bit integers, kept to the last digit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.integers import refuse_rounded
from ..errors import InputError
from ..io.tables.in_memory import as_column
from ..io.tables.sources import from_objects, stripped_texts
from ..io.tables.text.numbers import typed_column
from .validation import per_object, refuse_rows


def narrowed(ids: Array) -> Array:
    """Return 64-bit ids as int64, unless some are too large for that."""
    return ids.view(np.int64) if ids.dtype == np.uint64 and ids.max(initial=0) < 2**63 else ids


def as_groups(values: Any, size: int, name: str = "group", expression: str | None = None) -> Array:
    """Return a copy as int64 or uint64. Ids from a table come with their ``expression``."""
    ids = as_column(values)
    ids = per_object(from_objects(ids) if ids.dtype == object else ids, size, name)
    if ids.dtype.kind in "SU":
        ids = typed_column(stripped_texts(ids).tolist())
    if ids.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must hold integers, not labels such as {str(ids[0])!r}; number them with "
            "np.unique(labels, return_inverse=True)[1]"
        )
    missing = np.ma.getmaskarray(ids) | ~np.isfinite(ids := np.ma.getdata(ids))
    note = " (an object in no group needs an id of its own)"
    keep = expression and f"isfinite({expression})"
    refuse_rows(missing, name, "NaN, infinite or masked", keep, note)
    if ids.dtype.kind == "f":
        refuse_rounded(ids, name)
        if len(broken := ids[ids != np.floor(ids)]):
            raise InputError(
                f"{name} must hold whole numbers, not such as {broken[0]}; give the integer ids, "
                "and divide them with //"
            )
    return narrowed(np.array(ids, np.uint64 if ids.dtype.kind == "u" else np.int64))


def _refuse_both_ends(arrays: Sequence[Array]) -> None:
    if any(x.max(initial=0) >= 2**63 for x in arrays if x.dtype == np.uint64) and any(
        x.min(initial=0) < 0 for x in arrays
    ):
        raise InputError(
            "one catalogue has negative groups and another has groups of 2**63 or more, which no "
            "64-bit type holds together; if they are the same ids, give both with "
            ".astype(np.int64), and otherwise number the groups afresh"
        )


def common_groups(arrays: Sequence[Array]) -> list[Array]:
    """Return int64 views of catalogues' groups, which are equal exactly where the ids are."""
    _refuse_both_ends(arrays)
    return [x.view(np.int64) if x.dtype == np.uint64 else np.asarray(x, np.int64) for x in arrays]


def join_groups(arrays: Sequence[Array]) -> Array:
    joined = np.concatenate(common_groups(arrays))
    is_unsigned = any(narrowed(x).dtype == np.uint64 for x in arrays)
    return joined.view(np.uint64) if is_unsigned else joined
