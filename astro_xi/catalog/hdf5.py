"""Columns of HDF5 files."""

from typing import Any

from ..errors import InputError
from .sources import Column, SerializedSource, only_catalogue


class Hdf5Source(SerializedSource):
    """A table (a dataset with named fields), or a group with one dataset per column."""

    def __init__(self, file: Any, path: int | str | None) -> None:
        tables = {"/": self._column_names(file)}
        file.visititems(lambda name, item: tables.update({f"/{name}": self._column_names(item)}))
        tables = {name: columns for name, columns in tables.items() if columns}
        key = only_catalogue(tables, "paths") if path is None else "/" + str(path).strip("/")
        if key not in tables:
            raise InputError(f"it has no table at {path!r}; the tables are at {list(tables)}")
        self._item, self.names = file[key], tables[key]
        self.describe(file.get(f"{key}.__table_column_meta__", ()))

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
            return Column(self._item.fields(name)[()], self.units.get(name))
        dataset = self._item[name]
        unit = next((v for k, v in dataset.attrs.items() if k.lower() in ("unit", "units")), None)
        return Column(dataset[()], unit.decode() if isinstance(unit, bytes) else unit)
