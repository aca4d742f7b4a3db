"""Columns of HDF5 files."""

import posixpath
from collections import deque
from typing import Any

import numpy as np

from ..._util.deferred import optional
from ...errors import InputError
from . import hdf5_storage as storage
from .object_columns import as_text
from .sources import Column, SerializedSource, masked, only_catalogue
from .stated_frames import FRAME_KEYS, first_stated

_UNIT_KEYS = ("UNIT", "UNITS")


def _column_names(item: Any) -> list[str]:
    """A broken link counts as a column, so that a lost redshift is missed."""
    if not hasattr(item, "keys"):
        return list(item.dtype.names or ()) if getattr(item, "shape", None) else []
    children = {name: storage.reachable(item, name) for name in item if "__table" not in name}
    return [
        name
        for name, child in children.items()
        if child is None or (getattr(child, "shape", None) and not child.dtype.names)
    ]


def _is_lost(item: Any) -> bool:
    """Whether this is a group whose columns are all broken links."""
    return hasattr(item, "keys") and not any(
        storage.reachable(item, x) for x in _column_names(item)
    )


def _tables(file: Any) -> dict[str, list[str]]:
    """Return the columns at each path. What links lead to twice is listed once."""
    tables, seen, waiting = {}, {}, deque([("/", file)])
    while waiting:
        path, item = waiting.popleft()
        if item.id in seen:
            continue
        seen[item.id] = item  # kept open, since a file that is opened anew gives new ids
        if names := _column_names(item):
            tables[path] = names
        for name in item if hasattr(item, "keys") else ():
            if (child := storage.reachable(item, name)) is not None:
                waiting.append((posixpath.join(path, name), child))
    return {path: x for path, x in tables.items() if not _is_lost(file[path])} or tables


def _astropy_header(item: Any) -> Any:
    """Return the YAML that astropy puts beside a table: beside the table itself, not a link."""
    path = item.name
    while isinstance(link := item.file.get(path, getlink=True), optional("h5py", "hdf5").SoftLink):
        path = posixpath.join(posixpath.dirname(path), link.path)
    return item.file.get(f"{path}.__table_column_meta__", ())


def _attributes(item: Any, keys: tuple[str, ...]) -> dict[str, list[str]]:
    """Return the distinct texts in each of these attributes, since any may be an array."""
    return {
        name.upper(): list(dict.fromkeys(map(as_text, np.ravel(item.attrs[name]))))
        for name in item.attrs
        if name.upper() in keys
    }


def _texts(item: Any, keys: tuple[str, ...]) -> dict[str, str]:
    return {key: " ".join(texts) for key, texts in _attributes(item, keys).items()}


class Hdf5Source(SerializedSource):
    """A table (a dataset with named fields), or a group with one dataset per column."""

    def __init__(self, file: Any, path: int | str | None) -> None:
        key = only_catalogue(_tables(file), "paths") if path is None else str(path)
        self._item = storage.follow(file, key)
        self.names = [] if self._item is None else _column_names(self._item)
        if not self.names:
            raise InputError(
                f"it has no table at {path!r}; the tables are at {list(_tables(file))}"
            )
        self._is_group = hasattr(self._item, "keys")
        if not self._is_group:
            self.describe(_astropy_header(self._item))
        elif _is_lost(self._item):
            storage.follow(self._item, self.names[0])  # raises, and names what is missing
        self._file = file

    def keywords(self, name: str) -> dict[str, str]:
        column = [self._item[name]] if self._is_group else []
        levels = (_texts(x, FRAME_KEYS) for x in (*column, self._item, self._file))
        return first_stated(self.meta, *levels)

    def remarks(self, name: str) -> list[str]:
        if not self._is_group:
            return super().remarks(name)
        texts = _texts(self._item[name], ("DESCRIPTION", "COMMENT", "LONG_NAME"))
        return [f"{name}: {text}" for text in texts.values()]

    def read_column(self, name: str) -> Column:
        dataset = storage.follow(self._item, name) if self._is_group else self._item
        self.doubts = [*self.doubts, *storage.checked(dataset)]
        values = dataset[()] if self._is_group else dataset.fields(name)[()]
        values = masked(values, storage.unmapped(dataset))
        if not self._is_group:
            return Column(values, self.units.get(name))
        if "_FillValue" in dataset.attrs:  # the null of netCDF
            values = masked(values, np.isin(values, dataset.attrs["_FillValue"]))
        units = next(iter(_attributes(dataset, _UNIT_KEYS).values()), [])
        if len(units) > 1:
            raise InputError(f"{name} has the units {units}; save its components in one unit")
        return Column(values, units[0] if units else None)
