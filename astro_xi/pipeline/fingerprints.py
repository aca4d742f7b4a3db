"""Hashes of all that determines a result."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import astropy.cosmology
import astropy.units as u
import numpy as np

from ..bins import Bins
from ..catalog import Catalog
from ..physics import cosmologies


class OpaqueError(Exception):
    """A value, such as a function, has no content that can be hashed."""


def _content(value: Any, *, lenient: bool) -> Any:
    """Return the plain values, arrays and lists of those that stand for a value."""
    if isinstance(value, u.Quantity):
        return [value.value, value.unit]
    if isinstance(value, u.UnitBase):
        return [value.to_string(), float(value.scale)]
    if isinstance(value, Mapping):
        return [list(item) for item in sorted(value.items())]
    if isinstance(value, Bins):
        return [value.axes, value.values, value.unit]
    if isinstance(value, astropy.cosmology.Cosmology):
        return [
            (cosmologies.describe(value) or {})[key] for key in ("class", "parameters", "expansion")
        ]
    if isinstance(value, Catalog):
        return vars(value)
    if hasattr(value, "declines"):
        return plugin_state(value)
    if hasattr(value, "definition"):
        return [type(value).__name__, value.definition()]
    if lenient:
        return type(value).__name__
    raise OpaqueError(f"a {type(value).__name__}")


def _feed(digest: Any, value: Any, *, lenient: bool) -> None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        digest.update(json.dumps(value).encode() + b",")
    elif isinstance(value, list | tuple):
        digest.update(b"[")
        for item in value:
            _feed(digest, item, lenient=lenient)
        digest.update(b"]")
    elif type(value) is np.ndarray and not value.dtype.hasobject:
        digest.update(f"<{value.dtype.str}{value.shape}>".encode())
        digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    else:
        _feed(digest, _content(value, lenient=lenient), lenient=lenient)


def fingerprint(value: Any, *, lenient: bool = False) -> str:
    """Return a hash of a value's content. If ``lenient``, an opaque part counts by its type."""
    digest = hashlib.sha256()
    _feed(digest, value, lenient=lenient)
    return digest.hexdigest()


def plugin_state(plugin: Any) -> list[Any]:
    """Return a plugin's class and options, which are its attributes without an underscore."""
    if isinstance(plugin, str):
        return [plugin]
    options = {
        name: value
        for name, value in getattr(plugin, "__dict__", {}).items()
        if not name.startswith("_")
    }
    return [f"{type(plugin).__module__}:{type(plugin).__qualname__}", options]
