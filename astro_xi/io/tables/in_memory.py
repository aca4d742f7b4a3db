"""Columns of tables in memory. pandas, polars and pyarrow are known by sight, and not imported."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..._util.arrays import Array
from ..._util.deferred import SkyCoord, Table, fits
from ..._util.integers import are_integers, exact_array
from ..._util.process_state import isolated_filters
from ...errors import InputError
from .arrow import ArrowSource, from_arrow
from .column_names import roles_by_ucd
from .fits_tables import FitsTableSource
from .sources import Column, Source, with_nulls
from .stated_frames import first_stated, keywords_in_description


@runtime_checkable
class DataFrame(Protocol):
    """A table of pandas, polars or pyarrow."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, name: Any, /) -> Any: ...

    def __len__(self) -> int: ...


def _library(value: Any) -> str | None:
    makers = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((name for name in makers if name in ("pandas", "polars", "pyarrow")), None)


def is_table(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.dtype.names)
    is_frame = _library(value) is not None and isinstance(value, DataFrame)
    return is_frame or isinstance(value, Table | Mapping)


def _from_series(series: Any) -> Array:
    """Return a pandas or polars column with its nulls masked, in the type of the other values."""
    is_pandas = _library(series) == "pandas"
    nulls = np.asarray(series.isna() if is_pandas else series.is_null())
    if not nulls.any():
        return np.asarray(series)
    present = np.asarray(series.dropna() if is_pandas else series.drop_nulls())
    values = np.zeros((len(nulls), *present.shape[1:]), present.dtype)
    values[~nulls] = present
    return with_nulls(values, nulls)


class FrameSource(Source):
    def __init__(self, frame: Any) -> None:
        self._frame, self._labels = frame, list(frame.columns)
        self.names = list(map(str, self._labels))
        self.meta = frame.attrs if _library(frame) == "pandas" else {}

    def read_column(self, name: str) -> Column:
        with isolated_filters():
            return Column(_from_series(self._frame[self._labels[self.names.index(name)]]))


class TableSource(Source):
    def __init__(self, table: Any) -> None:
        if isinstance(table, Mapping):
            table = {
                str(name): as_column(x) if _library(x) or are_integers(x) else x
                for name, x in table.items()
            }
        try:
            with isolated_filters():
                self._table = table if isinstance(table, Table) else Table(table, copy=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot use a {type(table).__name__} as a table: {error}") from None
        coords = [name for name, x in self._table.columns.items() if isinstance(x, SkyCoord)]
        if len(coords) > 1:
            raise InputError(f"the columns {coords} are all SkyCoord; keep one in the table")
        self.skycoord = self._table[coords[0]] if coords else None
        self.names = [name for name in self._table.colnames if name not in coords]
        self.meta = self._table.meta
        self.descriptions = {name: self._table[name].info.description for name in self.names}
        self.roles = roles_by_ucd(
            {x: (self._table[x].info.meta or {}).get("ucd") for x in self.names}
        )

    def keywords(self, name: str) -> Mapping[Any, Any]:
        """IPAC's keywords are nested. A journal states the equinox in a column's description."""
        listed = self.meta.get("keywords")
        items = listed.items() if isinstance(listed, Mapping) else ()
        nested = {key: x.get("value") for key, x in items if isinstance(x, Mapping)}
        return first_stated(self.meta, nested, keywords_in_description(self.descriptions[name]))

    def read_column(self, name: str) -> Column:
        column = self._table[name]
        return Column(as_column(column), getattr(column, "unit", None))


def as_column(values: Any) -> Array:
    """Return any column as an array, with its nulls masked."""
    if _library(values) == "pyarrow":
        return from_arrow(values)
    if hasattr(values, "isna") or hasattr(values, "drop_nulls"):
        return _from_series(values)
    if are_integers(values):
        return exact_array(values)
    plain = np.asarray(getattr(values, "unmasked", values))
    return with_nulls(plain, getattr(values, "mask", None))


def source_of(table: Any) -> Source:
    if isinstance(table, fits.FITS_rec):
        return FitsTableSource(table)
    if _library(table) is None or not is_table(table):
        return TableSource(table)
    return ArrowSource(table) if _library(table) == "pyarrow" else FrameSource(table)


class NpySource(Source):
    """Named fields; or col1, col2, ... along the shorter axis, and if 2 or 3, also x, y, z."""

    def __init__(self, array: Array) -> None:
        if array.dtype.names and array.ndim == 1:
            self._columns = {name: array[name] for name in array.dtype.names}
        elif array.ndim == 2:
            by_row = array.shape[1] in (2, 3) or len(array) >= array.shape[1]
            array = array if by_row else array.T
            if array.shape[1] > 1000:
                raise InputError(f"an array of shape {array.shape} is not a catalogue")
            self._columns = {f"col{k + 1}": column for k, column in enumerate(array.T)}
            if array.shape[1] in (2, 3):
                self._columns["position"] = array
        else:
            raise InputError(f"an array of shape {array.shape} is not a catalogue")
        self.names = list(self._columns)

    def read_column(self, name: str) -> Column:
        return Column(self._columns[name])
