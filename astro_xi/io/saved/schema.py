"""The stated schema of a stored class: each key of its record, and how that is written and read.

A record holds JSON's values and arrays. Its keys are named in the source and all must be there, so
renaming a field cannot change the format, and a file never chooses a class.
docs/file_format.rst describes the records.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._util.arrays import frozen
from ...bins import Bins
from ...errors import InputError
from ...physics import cosmologies
from ...physics.units import Unit, parse_unit, with_unit

# For those who read a file of counts without astro_xi.
CONVENTIONS = {
    "conventions": {
        "bins": "[lo, hi); the last mu bin includes 1",
        "sign": "mu and pi are absolute unless their first edge is negative; then second - first",
        "pairs": "ordered; an auto count holds each pair twice and no object with itself",
        "normalized": "counts / norm is the probability that a pair falls in the bin",
    }
}


class Record(dict[str, Any]):
    """An object of JSON, as it was read from a file."""

    def __missing__(self, key: str) -> Any:
        raise InputError(f"it is damaged: its record lacks the key {key!r}")


class Codec(NamedTuple):
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


def _expect(stored: Any, kinds: Any, what: str) -> Any:
    if not isinstance(stored, kinds):
        raise InputError(f"it is damaged: its record has {repr(stored)[:40]} in place of {what}")
    return stored


def _plain(kinds: Any, what: str) -> Codec:
    return Codec(lambda value: value, lambda stored: _expect(stored, kinds, what))


def _array(stored: Any) -> Any:
    values = np.asarray(stored)  # a list, if that is what a user gave
    is_array = values.ndim and values.dtype.kind in "iuf"
    return frozen(_expect(values if is_array else stored, np.ndarray, "an array"))


NUMBER, TEXT = _plain(int | float, "a number"), _plain(str, "a text")
BOOLEAN = _plain(int, "true or false")
ARRAY = Codec(NUMBER.encode, _array)
NUMBERS = Codec(NUMBER.encode, lambda x: x if isinstance(x, int | float) else _array(x))
_LIST, OBJECT = _plain(list, "a list"), _plain(dict, "an object")


def or_none(codec: Codec) -> Codec:
    return Codec(*(lambda x, f=f: None if x is None else f(x) for f in codec))  # type: ignore[misc]


def list_of(item: Codec, kind: type = list) -> Codec:
    return Codec(
        lambda values: list(map(item.encode, values)),
        lambda stored: kind(map(item.decode, _LIST.decode(stored))),
    )


def by_name(item: Codec, name: Codec = TEXT) -> Codec:
    """A mapping is stored as pairs, since a user's name could be any key of the format."""
    return Codec(
        lambda values: [[name.encode(k), item.encode(x)] for k, x in values.items()],
        lambda stored: {name.decode(k): item.decode(x) for k, x in list_of(_LIST).decode(stored)},
    )


def record(kind: Any, /, **keys: Codec) -> Codec:
    """Return the codec of a dataclass or named tuple. A field is its key, or that after a "_"."""
    names = getattr(kind, "_fields", None) or [
        x.name for x in dataclasses.fields(kind) if not x.metadata.get("resource")
    ]
    fields = {name.lstrip("_"): name for name in names}
    if unmatched := fields.keys() ^ keys.keys():
        raise TypeError(f"the schema of {kind.__name__} and its fields differ in {unmatched}")

    def decode(stored: Any) -> Any:
        return kind(**{fields[k]: x.decode(OBJECT.decode(stored)[k]) for k, x in keys.items()})

    return Codec(
        lambda value: {k: x.encode(getattr(value, fields[k])) for k, x in keys.items()}, decode
    )


def one_of(**kinds: Codec) -> Codec:
    """Return the codec of several classes, which their attribute and key ``kind`` tell apart."""

    def decode(stored: Any) -> Any:
        if (kind := TEXT.decode(OBJECT.decode(stored)["kind"])) not in kinds:
            raise InputError(f"it is damaged: its record names the unknown kind {kind[:40]!r}")
        return kinds[kind].decode(stored)

    return Codec(lambda value: {"kind": value.kind} | kinds[value.kind].encode(value), decode)


def _unit_record(unit: Unit | None) -> dict[str, Any]:
    if unit is None:
        return {"unit": None, "scale": 1.0}
    text = u.CompositeUnit(1, unit.bases, unit.powers).to_string()
    return {"unit": text, "scale": float(unit.scale)}


def _unit(stored: Any) -> Unit | None:
    text = or_none(TEXT).decode(OBJECT.decode(stored)["unit"])
    return None if text is None else u.Unit(NUMBER.decode(stored["scale"]) * parse_unit(text))


def _bins(stored: Any) -> Bins:
    unit, edges = _unit(stored), OBJECT.decode(stored["edges"])
    if not set(edges) <= {"s", "mu", "rp", "pi", "theta", "transverse"}:
        raise InputError(f"it is damaged: it has bins in {list(edges)}")
    return Bins(
        **{k: with_unit(ARRAY.decode(x), None if k == "mu" else unit) for k, x in edges.items()},
        physical="transverse" in edges and bool(BOOLEAN.decode(stored["physical"])),
    )


def _bins_record(bins: Bins) -> dict[str, Any]:
    kind = {} if bins.transverse is None else {"physical": bins.physical}
    return (
        {"edges": dict(zip(bins.axes, bins.values, strict=True))} | kind | _unit_record(bins.unit)
    )


def _lengths_record(value: Any) -> Any:
    return {"value": value.value} | _unit_record(value.unit) if hasattr(value, "unit") else value


def _lengths(stored: Any) -> Any:
    if isinstance(stored, dict):
        return with_unit(NUMBERS.decode(stored["value"]), _unit(stored))
    return NUMBERS.decode(stored)


UNIT, LENGTHS = or_none(Codec(_unit_record, _unit)), Codec(_lengths_record, _lengths)
BINS = Codec(_bins_record, _bins)
COSMOLOGY = or_none(Codec(cosmologies.describe, lambda x: cosmologies.restore(OBJECT.decode(x))))
