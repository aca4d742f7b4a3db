"""Named columns, whatever holds them, as arrays of one type."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._util.arrays import Array
from ..._util.deferred import BaseCoordinateFrame, SkyCoord, coordinates
from ..._util.integers import exact_array
from ..._util.spelling import option
from ...errors import InputError
from ...physics.units import cosmological_units_enabled, parse_unit
from .column_names import has_coordinates

_LONGEST_HEADING = 200
_ROLE_OF_COMPONENT = {"lon": "ra", "lat": "dec", "distance": "distance"}
_FRAME = re.compile(r"ICRS|FK[45]|[BJ]?(1950|2000)(\.0)?", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[([^\]]*)\]|\(([^)]*)\))")


class Column(NamedTuple):
    values: Array  # a masked array, if there are nulls
    unit: Any = None  # as the source wrote it


def with_nulls(values: Array, nulls: Array | None) -> Array:
    """Return the values with these nulls masked too. A null may stand for a whole vector."""
    if nulls is None or not np.any(nulls):
        return values
    nulls = np.reshape(nulls, np.shape(nulls) + (1,) * (values.ndim - np.ndim(nulls)))
    return np.ma.array(np.ma.getdata(values), mask=np.ma.getmaskarray(values) | nulls)


class Source:
    """Columns that are read only when asked for."""

    names: Sequence[str] = ()
    skycoord: SkyCoord | None = None
    warnings: Sequence[str] = ()  # what to warn of, once the columns have been read
    aliases: Sequence[tuple[str, str]] = ()  # a further name, and the column that has it
    meta: Mapping[Any, Any] = {}
    descriptions: Mapping[str, str] = {}
    files: Mapping[str, int] = {}  # the rows of each, if there are several
    roles: Mapping[str, str] = {}  # those that the table itself gives its columns
    frames: Mapping[str, BaseCoordinateFrame] = {}  # of the columns of a saved SkyCoord

    def keywords(self, name: str) -> Mapping[Any, Any]:
        """Return the header that holds for a column, which may state its frame."""
        return self.meta

    def remarks(self, name: str) -> list[str]:
        """Return the free text that may be about a column. Its own starts with its name."""
        comments = self.meta.get("comments", [])
        own = [f"{name}: {self.descriptions[name]}"] if self.descriptions.get(name) else []
        return own + list(map(str, comments if isinstance(comments, list) else [comments]))

    def read(self, names: Sequence[str]) -> dict[str, Column]:
        return {name: self.read_column(name) for name in names}

    def read_column(self, name: str) -> Column:
        raise NotImplementedError


class SerializedSource(Source):
    """A format that astropy writes: with a header in YAML, and the mask of "a" as "a.mask"."""

    units: Mapping[str, str] = {}

    def describe(self, yaml_lines: Iterable[bytes | str]) -> None:
        if lines := [x.decode() if isinstance(x, bytes) else x for x in yaml_lines]:
            from astropy.table.meta import get_header_from_yaml

            with cosmological_units_enabled():
                header = get_header_from_yaml(lines)
            self.units, self.descriptions = (
                {column["name"]: column[key] for column in header["datatype"] if key in column}
                for key in ("unit", "description")
            )
            self.meta = {**self.meta, **header.get("meta", {})}
            for name, saved in self.meta.get("__serialized_columns__", {}).items():
                if saved.get("__class__", "").endswith(".SkyCoord"):
                    self._add_skycoord(name, saved)

    def _add_skycoord(self, name: str, saved: Mapping[str, Any]) -> None:
        """astropy saves the SkyCoord "a" as the columns "a.ra" and "a.dec", or its frame's own."""
        if (kind := coordinates.frame_transform_graph.lookup_name(saved["frame"])) is None:
            return  # a frame of the writer's own
        frame = kind(**{key: saved[key] for key in kind.frame_attributes if key in saved})
        for label, component in frame.get_representation_component_names().items():
            if (column := f"{name}.{label}") in self.names and component in _ROLE_OF_COMPONENT:
                self.roles = {**self.roles, column: _ROLE_OF_COMPONENT[component]}
                self.frames = {**self.frames, column: frame}

    def read(self, names: Sequence[str]) -> dict[str, Column]:
        columns = super().read(names)
        for name, (values, unit) in columns.items():
            if f"{name}.mask" in self.names:
                nulls = np.asarray(self.read_column(f"{name}.mask").values, bool)
                columns[name] = Column(with_nulls(values, nulls), unit)
        return columns


def split_name(name: str) -> tuple[str, str | None]:
    """Split a heading such as ``RA[deg]`` or ``RA (deg)`` into its name and its unit.

    Halo finders number their headings, as in ``x(17)``.
    """
    match = _NAME_AND_UNIT.fullmatch(name.strip()) if len(name) < _LONGEST_HEADING else None
    if not match:
        return name.strip(), None
    if _FRAME.fullmatch(match[2] or match[3] or "") or (match[3] or "").isdecimal():
        return match[1], None
    if match[2] is not None:
        return (name.strip(), None) if match[2].isdecimal() else (match[1], match[2])
    try:
        parse_unit(match[3])
    except u.UnitsError:
        return name.strip(), None
    return match[1], match[3]


def only_catalogue(tables: Mapping[Any, Sequence[str]], what: str) -> Any:
    """Return the key of the one table, or of the one with coordinates."""
    usable = [
        key for key, names in tables.items() if has_coordinates([split_name(n)[0] for n in names])
    ]
    keys = usable or list(tables)
    if not keys:
        raise InputError("it holds no table")
    if len(keys) > 1:
        raise InputError(f"it holds tables in the {what} {keys}; choose one with {option('hdu')}")
    return keys[0]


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
        typed = exact_array(present)
        typed = typed.astype(np.float64) if typed.dtype == object else typed
    else:
        typed = np.array(list(map(as_text, present)))
    filled = np.zeros((len(items), *typed.shape[1:]), typed.dtype)
    filled[~nulls] = typed
    return with_nulls(filled, nulls).reshape(values.shape + typed.shape[1:])
