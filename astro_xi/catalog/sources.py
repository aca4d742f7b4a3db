"""Named columns, whatever holds them."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._util.arrays import Array
from ..errors import InputError
from ..physics.units import parse_unit

_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[([^\]]*)\]|\(([^)]*)\))")


class Column(NamedTuple):
    values: Array
    unit: Any = None  # as the source wrote it
    mask: Array | None = None


class Source:
    """Columns that are read only when asked for."""

    names: Sequence[str] = ()
    skycoord: SkyCoord | None = None

    def read(self, names: Sequence[str]) -> dict[str, Column]:
        return {name: self.read_column(name) for name in names}

    def read_column(self, name: str) -> Column:
        raise NotImplementedError


def split_name(name: str) -> tuple[str, str | None]:
    """Split a heading such as ``RA[deg]`` or ``RA (deg)`` into its name and its unit."""
    match = _NAME_AND_UNIT.fullmatch(name.strip())
    if not match:
        return name.strip(), None
    if match[2] is not None:
        return (name.strip(), None) if match[2].isdecimal() else (match[1], match[2])
    try:
        parse_unit(match[3])
    except u.UnitsError:
        return (match[1] if match[3].upper() in ("J2000", "ICRS") else name.strip()), None
    return match[1], match[3]


class TableSource(Source):
    def __init__(self, table: Any) -> None:
        if hasattr(table, "to_records"):  # a pandas DataFrame
            table = table.to_records(index=False)
        try:
            self._table = table if isinstance(table, Table) else Table(table, copy=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot use a {type(table).__name__} as a table: {error}") from None
        coords = [name for name, x in self._table.columns.items() if isinstance(x, SkyCoord)]
        if len(coords) > 1:
            raise InputError(f"the columns {coords} are all SkyCoord; keep one in the table")
        self.skycoord = self._table[coords[0]] if coords else None
        self.names = [name for name in self._table.colnames if name not in coords]

    def read_column(self, name: str) -> Column:
        column = self._table[name]
        values = np.asarray(getattr(column, "unmasked", column))
        return Column(values, getattr(column, "unit", None), getattr(column, "mask", None))
