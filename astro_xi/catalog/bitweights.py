"""The bit strings of a catalogue: for each object, one row of unsigned words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.spelling import option
from ..errors import InputError
from ..io.tables.in_memory import as_column
from ..io.tables.sources import from_objects
from .validation import refuse_rows


def _as_integers(values: Any, name: str) -> Array:
    if isinstance(values, list | tuple) and len({np.size(row) for row in values}) > 1:
        raise InputError(f"the bit strings in {name} are of unequal length")
    words = as_column(values)
    try:
        words = from_objects(words) if words.dtype == object else words
    except InputError:
        raise InputError(f"the bit strings in {name} are of unequal length") from None
    if words.dtype.kind == "f" and words.size:
        raise InputError(
            f"{name} holds floats, which keep only 53 bits of a 64-bit word; give the integers "
            f"themselves. If these are ordinary weights, pass them as {option('weight')}"
        )
    if words.dtype.kind == "b":
        raise InputError(
            f"{name} holds booleans; pack them into integers with np.packbits(bits, axis=1), and "
            "give their number as PIP(realizations=)"
        )
    if words.dtype.kind not in "iu" and words.size:
        raise InputError(f"{name} must hold integers, not {words.dtype}")
    return words if words.dtype.kind in "iu" else np.zeros(words.shape, np.uint64)


def as_words(values: Any, size: int, name: str = "bitweights") -> Array | None:
    """Return a copy with shape (size, words), whose bits are those given in any integer type."""
    if values is None:
        return None
    words = _as_integers(values, name)
    if words.ndim not in (1, 2) or len(words) != size or 0 in words.shape[1:]:
        hint = "; transpose it" if words.ndim == 2 and words.shape[1] == size else ""
        raise InputError(
            f"{name} must have shape ({size},) or ({size}, words), not {words.shape}{hint}"
        )
    words = words[:, None] if words.ndim == 1 else words
    refuse_rows(np.asarray(np.ma.getmaskarray(words).any(axis=1)), name, "masked", None)
    native = np.array(np.ma.getdata(words), words.dtype.newbyteorder("="), order="C")
    return native.view(f"u{native.itemsize}")


def bits_stored(words: Array) -> int:
    return 8 * words.itemsize * int(words.shape[1])


def _in_one_type(parts: Sequence[Array]) -> list[Array]:
    """Return the words as they are if they have one width, and else as bytes, lowest first."""
    if len({x.dtype for x in parts}) == 1:
        return list(parts)
    return [np.ascontiguousarray(x, x.dtype.newbyteorder("<")).view(np.uint8) for x in parts]


def join_columns(columns: Sequence[Array]) -> Array:
    return np.hstack(_in_one_type(columns))


def check_equal_lengths(parts: Sequence[Array], names: Sequence[str]) -> None:
    for words, name in zip(parts, names, strict=True):
        if bits_stored(words) != bits_stored(parts[0]):
            raise InputError(
                f"the bit strings are of unequal length: {names[0]} has {bits_stored(parts[0])} "
                f"bits, and {name} has {bits_stored(words)}. They must come from the same reruns "
                "of the fibre assignment, and be stored in the same integer type"
            )


def join_rows(parts: Sequence[Array | None], names: Sequence[str]) -> Array | None:
    found = {name: x for name, x in zip(names, parts, strict=True) if x is not None}
    if not found:
        return None
    if bare := [name for name in names if name not in found]:
        raise InputError(f"{next(iter(found))} has bitweights, but {bare[0]} has none")
    words = [x for x in parts if x is not None]
    check_equal_lengths(words, names)
    return np.concatenate(_in_one_type(words))
