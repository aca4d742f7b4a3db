"""The fields of a value. Equality and hashes start here, so that they miss none."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

RESOURCE = {"resource": True}
"""The metadata of a field that says how a result is computed, and cannot change it."""


def fields_of(value: Any) -> dict[str, Any] | None:
    """Return the fields of a dataclass or named tuple, without its resources; else None."""
    if isinstance(value, type):
        return None
    if dataclasses.is_dataclass(value):
        names = [x.name for x in dataclasses.fields(value) if not x.metadata.get("resource")]
        return {name: getattr(value, name) for name in names}
    return value._asdict() if isinstance(value, tuple) and hasattr(value, "_asdict") else None


@dataclasses.dataclass(frozen=True, eq=False)
class Content:
    """Equals another whose value is the `same`, even if that holds arrays."""

    value: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Content) and same(self.value, other.value)

    __hash__ = None  # type: ignore[assignment]


def same_fields(left: object, right: object) -> bool:
    return same(fields_of(left), fields_of(right))


def same(left: Any, right: Any) -> bool:
    """Whether two values have the same content. NaN in an array equals NaN."""
    if left is right or left is None or right is None:
        return left is right
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        one, two = np.asanyarray(left), np.asanyarray(right)
        are_floats = one.dtype.kind == two.dtype.kind == "f"
        if one.shape != two.shape:
            return False
        return bool(np.all((one == two) | (are_floats and np.isnan(one) & np.isnan(two))))
    if isinstance(left, Mapping):
        return left.keys() == right.keys() and all(same(x, right[k]) for k, x in left.items())
    if isinstance(left, list | tuple) and isinstance(right, list | tuple):
        return len(left) == len(right) and all(map(same, left, right))
    if dataclasses.is_dataclass(left) and type(left).__eq__ is object.__eq__:
        return type(left) is type(right) and same_fields(left, right)
    return bool(left == right)
