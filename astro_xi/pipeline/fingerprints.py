"""Hashes of all that determines a result, for the cache and for the check of MPI ranks."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from .._util.fields import fields_of
from ..bins import Bins
from ..physics import cosmologies
from ..prepared import Preparable
from ..registry import METHODS
from ..windows import Selection
from ..windows.partitions import Partition


class OpaqueError(Exception):
    """A value, such as a function, has no content that can be hashed."""


class Function:
    """Stands for a user's callable, even a dataclass: no field tells that its code was edited."""


def _class_name(value: object) -> str:
    return f"{type(value).__module__}:{type(value).__qualname__}"


def options_of(method: object) -> dict[str, Any]:
    """Return the attributes, in slots too, that are public or named after an option."""
    state = object.__getstate__(method)  # the instance's dictionary, or that and its slots
    found = dict(fields_of(method) or {})
    for attributes in state if isinstance(state, tuple) else (state,):
        found |= attributes or {}
    try:
        options = {name.lstrip("_") for name in inspect.signature(type(method)).parameters}
    except ValueError:  # a class written in C
        options = set()
    return {k: x for k, x in found.items() if not k.startswith("_") or k.lstrip("_") in options}


def _beside_fields(value: object) -> dict[str, Any]:
    """Return the public attributes that a dataclass, or a subclass of one, sets by itself."""
    fields = getattr(value, "__dataclass_fields__", ())
    attributes = getattr(value, "__dict__", {}).items()
    return {k: x for k, x in attributes if not k.startswith("_") and k not in fields}


def _content(value: Any) -> Any:
    """Return what stands for a value: plain values, arrays, or a list of further values."""
    if hasattr(value, "declines") and hasattr(value, "expected"):
        return [_class_name(value), METHODS.version_of(value), options_of(value)]
    if isinstance(value, np.generic) and not isinstance(value.item(), np.generic):
        return value.item()
    if isinstance(value, u.Quantity):
        return [value.value, value.unit]
    if isinstance(value, u.UnitBase):
        return [value.to_string(), float(value.scale)]
    if isinstance(value, Mapping):
        return [list(item) for item in sorted(value.items(), key=lambda item: repr(item[0]))]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, Bins):
        return vars(value)
    if isinstance(value, cosmologies.Cosmology):
        return (cosmologies.describe(value) or {}) | {"name": None}
    if isinstance(value, Selection) and not hasattr(value.probability, "definition"):
        return [value.bounds, Function()]
    if hasattr(value, "definition"):
        return [_class_name(value), value.definition()]
    if (fields := fields_of(value)) is not None:
        return [_class_name(value), fields, _beside_fields(value)]
    if isinstance(value, list | tuple):
        return list(value)
    raise OpaqueError(f"a {type(value).__name__}")


def _feed(digest: Any, value: Any, *, lenient: bool) -> None:
    if value is None or isinstance(value, bool | int | float | str):
        digest.update(json.dumps(value).encode() + b",")
    elif type(value) is list:
        digest.update(b"[")
        for item in value:
            _feed(digest, item, lenient=lenient)
        digest.update(b"]")
    elif type(value) is np.ndarray and not value.dtype.hasobject:
        digest.update(f"<{value.dtype.str}{value.shape}>".encode())
        digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    elif isinstance(value, Preparable):  # large and unchanging, so hashed once
        if "_fingerprint" not in vars(value):
            vars(value)["_fingerprint"] = fingerprint(_content(value))
        digest.update(vars(value)["_fingerprint"].encode())
    else:
        try:
            content = _content(value)
        except OpaqueError:
            if not lenient:
                raise
            content = type(value).__name__
        _feed(digest, content, lenient=lenient)


def fingerprint(value: Any, *, lenient: bool = False) -> str:
    """Return a hash of a value's content. If ``lenient``, an opaque part counts by its type."""
    digest = hashlib.sha256()
    _feed(digest, value, lenient=lenient)
    return digest.hexdigest()


def region_mark(partition: Partition) -> str:
    """Return the hash that counts keep of their regions. It is stored, so it must not change.

    It has six digits of each number, since a cosmology moves patches of sky by a rounding error.
    """
    numbers = [np.asarray(x, np.float64).ravel() for x in partition.definition()]
    return fingerprint([(np.round(x, 6) + 0).astype("<f8") for x in numbers])[:16]
