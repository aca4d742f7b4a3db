"""Values to and from records of plain values and arrays. docs/files.rst describes the format.

A record has one key for each field of its value. It is read by the types that those fields declare
here in the source, so a file never chooses a class.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import is_dataclass
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import astropy.units as u

from ..._util.fields import fields_of
from ...bins import Bins
from ...physics import cosmologies
from ...physics.cosmologies import Cosmology, RecordedCosmology
from ...physics.units import Unit, parse_unit, with_unit
from ..paths import AnyPath
from . import container

Value = TypeVar("Value")

_CONVENTIONS = {
    "bins": "[lo, hi); the last mu bin includes 1",
    "sign": "mu and pi are absolute unless their first edge is negative; then second - first",
    "pairs": "ordered; an auto count holds each pair twice and no object with itself",
    "normalized": "counts / norm is the probability that a pair falls in the bin",
}


def _unit_record(unit: Unit | None) -> dict[str, Any]:
    if unit is None:
        return {"unit": None, "scale": 1.0}
    text = u.CompositeUnit(1, unit.bases, unit.powers).to_string()
    return {"unit": text, "scale": float(unit.scale)}


def _unit_from(record: dict[str, Any]) -> Unit | None:
    return record["unit"] and u.Unit(record["scale"] * parse_unit(record["unit"]))


def _key(field: str) -> str:
    return field.lstrip("_")


def _is_absent(value: Any, name: str) -> bool:
    field = getattr(value, "__dataclass_fields__", {}).get(name)
    is_optional = "if_present" in field.metadata if field else name in value._field_defaults
    return is_optional and getattr(value, name) is None


def to_record(value: Any) -> Any:
    if isinstance(value, Bins):
        return {"edges": dict(zip(value.axes, value.values, strict=True))} | _unit_record(
            value.unit
        )
    if isinstance(value, Cosmology | RecordedCosmology):
        return cosmologies.describe(value)
    if isinstance(value, u.Quantity):
        return {"value": value.value} | _unit_record(value.unit)
    if isinstance(value, u.UnitBase):
        return _unit_record(value)
    if (fields := fields_of(value)) is not None:
        return {
            _key(name): to_record(x) for name, x in fields.items() if not _is_absent(value, name)
        }
    if isinstance(value, Mapping):  # as pairs, since a user's name could be any key of the format
        value = list(value.items())
    return [to_record(x) for x in value] if isinstance(value, list | tuple) else value


def from_record(kind: Any, record: Any) -> Any:
    """Return a value of the type ``kind``. A field that the record lacks takes its default."""
    if record is None:
        return None
    kinds = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    if Cosmology in kinds:
        return cosmologies.restore(record)
    if u.Quantity in kinds and isinstance(record, dict):
        return with_unit(record["value"], _unit_from(record))
    kind = next(x for x in kinds if x is not NoneType)
    container, items = get_origin(kind), get_args(kind)
    if kind is Bins:
        unit, edges = _unit_from(record), record["edges"]
        return Bins(**{k: with_unit(x, None if k == "mu" else unit) for k, x in edges.items()})
    if kind is Unit:
        return _unit_from(record)
    if container in (dict, Mapping):
        return {key: from_record(items[1], x) for key, x in record}
    if container in (list, tuple):
        return container(from_record(items[0], x) for x in record)
    if isinstance(kind, type) and (is_dataclass(kind) or hasattr(kind, "_fields")):
        stored = {k: x for k, x in get_type_hints(kind).items() if _key(k) in record}
        return kind(**{name: from_record(x, record[_key(name)]) for name, x in stored.items()})
    return record


def write(
    path: AnyPath,
    kind: type[Value],
    value: Value,
    *,
    overwrite: bool,
    notes: Mapping[str, Any] | None = None,
    for_viewers: Sequence[Any] = (),
) -> None:
    """Save a value. ``notes`` are further keys of its record; ``for_viewers``, further HDUs."""
    record = {"conventions": _CONVENTIONS, **to_record(value), **(notes or {})}
    container.write(path, kind.__name__, record, overwrite=overwrite, extras=for_viewers)


@contextmanager
def opened(path: AnyPath, kind: type[Value]) -> Iterator[tuple[Value, dict[str, Any]]]:
    """Yield what `write` saved, and its whole record."""
    with container.opened(path, kind.__name__) as record:
        yield from_record(kind, record), record


def read(path: AnyPath, kind: type[Value]) -> Value:
    with opened(path, kind) as (value, _):
        return value
