"""The name of a part of a data vector: a text, or the names of two samples."""

from collections.abc import Collection
from typing import Any, TypeAlias, TypeGuard

from ..errors import InputError
from ..io.saved import schema

Name: TypeAlias = str | tuple[str, str]


def is_name(given: object) -> TypeGuard[Name]:
    texts = given if isinstance(given, tuple) and len(given) == 2 else [given]
    return all(isinstance(x, str) for x in texts)


def known_name(given: object, names: Collection[Name]) -> Name:
    if not is_name(given) or given not in names:
        raise InputError(f"the vector has no part {given!r}; it has {list(names)}")
    return given


def label(name: Name) -> str:
    return name if isinstance(name, str) else " \N{MULTIPLICATION SIGN} ".join(name)


def _name(stored: Any) -> Name:
    name = tuple(stored) if isinstance(stored, list) else stored
    return name if is_name(name) else schema.TEXT.decode(stored)


SCHEMA = schema.Codec(lambda name: name if isinstance(name, str) else list(name), _name)
