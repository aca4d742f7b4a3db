"""Columns of FITS, HDF5, Parquet and .npy files."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table.meta import get_header_from_yaml

from .._util.arrays import Array
from ..errors import InputError
from .roles import has_coordinates
from .sources import Column, Source, split_name


def _only_catalogue(tables: Mapping[Any, Sequence[str]], what: str) -> Any:
    """Return the key of the one table, or of the one with coordinates."""
    usable = [
        key for key, names in tables.items() if has_coordinates([split_name(n)[0] for n in names])
    ]
    keys = usable or list(tables)
    if not keys:
        raise InputError("it holds no table")
    if len(keys) > 1:
        raise InputError(f"it holds tables in the {what} {keys}; choose one with hdu=")
    return keys[0]


def _astropy_units(yaml_lines: Sequence[str]) -> dict[str, str]:
    """Return the units from the header that astropy stores beside a table."""
    header = get_header_from_yaml(yaml_lines) if yaml_lines else {"datatype": []}
    return {column["name"]: column["unit"] for column in header["datatype"] if "unit" in column}


class _MaskedSource(Source):
    """A format in which astropy stores the mask of "name" as the column "name.mask"."""

    def read(self, names: Sequence[str]) -> dict[str, Column]:
        columns = super().read(names)
        for name in names:
            if f"{name}.mask" in self.names:
                mask = self.read_column(f"{name}.mask").values.astype(bool)
                columns[name] = columns[name]._replace(mask=mask)
        return columns


class FitsSource(_MaskedSource):
    def __init__(self, file: fits.HDUList, hdu: int | str | None) -> None:
        tables = {
            index: each.columns.names
            for index, each in enumerate(file)
            if isinstance(each, fits.BinTableHDU | fits.TableHDU)
        }
        try:
            index = _only_catalogue(tables, "HDUs") if hdu is None else file.index_of(hdu)
        except KeyError:
            index = None
        if index not in tables:
            raise InputError(f"HDU {hdu!r} is not a table; the tables are in HDUs {list(tables)}")
        self._hdu, self.names = file[index], tables[index]

    def read_column(self, name: str) -> Column:
        index = list(self.names).index(name)
        column, values = self._hdu.columns[index], np.array(self._hdu.data.field(index))
        mask = None
        if isinstance(column.null, int):
            mask = values == column.null * (column.bscale or 1) + (column.bzero or 0)
        return Column(values, column.unit, mask)


class Hdf5Source(_MaskedSource):
    """A table (a dataset with named fields), or a group with one dataset per column."""

    def __init__(self, file: Any, path: int | str | None) -> None:
        tables = {"/": self._column_names(file)}
        file.visititems(lambda name, item: tables.update({f"/{name}": self._column_names(item)}))
        tables = {name: columns for name, columns in tables.items() if columns}
        key = _only_catalogue(tables, "paths") if path is None else "/" + str(path).strip("/")
        if key not in tables:
            raise InputError(f"it has no table at {path!r}; the tables are at {list(tables)}")
        self._item, self.names = file[key], tables[key]
        header = file.get(f"{key}.__table_column_meta__", ())
        self._units = _astropy_units([line.decode() for line in header])

    @staticmethod
    def _column_names(item: Any) -> list[str]:
        if hasattr(item, "dtype"):
            return list(item.dtype.names or ())
        return [
            name
            for name, child in item.items()
            if getattr(child, "shape", ()) and not child.dtype.names and "__table" not in name
        ]

    def read_column(self, name: str) -> Column:
        if hasattr(self._item, "dtype"):
            return Column(self._item.fields(name)[()], self._units.get(name))
        dataset = self._item[name]
        unit = next((v for k, v in dataset.attrs.items() if k.lower() in ("unit", "units")), None)
        return Column(dataset[()], unit.decode() if isinstance(unit, bytes) else unit)


class ParquetSource(_MaskedSource):
    def __init__(self, file: Any) -> None:
        self._file, self.names = file, file.schema_arrow.names
        header = (file.schema_arrow.metadata or {}).get(b"table_meta_yaml", b"")
        self._units = _astropy_units(header.decode().splitlines())

    def read_column(self, name: str) -> Column:
        column = self._file.read(columns=[name]).column(name).combine_chunks()
        if hasattr(column.type, "value_type") and hasattr(column, "flatten"):  # vectors
            values = column.flatten().to_numpy(zero_copy_only=False).reshape(len(column), -1)
        else:
            values = column.to_numpy(zero_copy_only=False)  # a null number becomes NaN
        unit = (self._file.schema_arrow.field(name).metadata or {}).get(b"unit", b"").decode()
        return Column(values, self._units.get(name, unit))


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
