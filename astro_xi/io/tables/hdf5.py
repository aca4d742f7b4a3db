"""Columns of HDF5 files, checked for lost parts, which HDF5 itself reads as a fill value."""

import math
import os
import posixpath
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.deferred import optional
from ...errors import InputError
from .sources import Column, SerializedSource, as_text, only_catalogue, with_nulls
from .stated_frames import FRAME_KEYS, first_stated

_DEEPEST = 16  # virtual datasets, each made of the next
_UNIT_KEYS = ("UNIT", "UNITS")


def _h5py() -> Any:
    return optional("h5py", "hdf5")


def _item_at(group: Any, path: str) -> Any:
    """Return what a path leads to, or None. A broken link on the way is an error."""
    item = group
    for name in filter(None, path.split("/")):
        link = item.get(name, getlink=True) if hasattr(item, "keys") else None
        if link is None:
            return None
        if (item := _child_or_none(item, name)) is None:
            target = f"{link.path} in {getattr(link, 'filename', 'this file')}"
            raise InputError(f"{name} is a link to {target}, which is missing; restore it")
    return item


def _child_or_none(group: Any, name: str) -> Any:
    try:
        return group.get(name)
    except (RuntimeError, OSError):  # links in a circle
        return None


def _load_filters(dataset: Any) -> None:
    """Importing hdf5plugin gives HDF5 the compressions that it lacks, such as Blosc."""
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if _h5py().h5z.filter_avail(code):
            continue
        what = f"{dataset.name} is compressed with {name.decode().partition(';')[0] or code}"
        try:
            optional("hdf5plugin", "hdf5")
        except ImportError as error:
            raise ImportError(f"{dataset.file.filename}: {what}; {error}") from error
        if not _h5py().h5z.filter_avail(code):
            raise InputError(f"{what}, which hdf5plugin lacks; put its plugin in HDF5_PLUGIN_PATH")


def _source_file(dataset: Any, name: str) -> Path:
    """Look for a virtual dataset's source in the places where HDF5 does, and in that order."""
    own, path = Path(dataset.file.filename), Path(name)
    if name == ".":
        return own
    # HDF5 expands ${ORIGIN} only in some cases, so it is asked for the prefix that it has.
    expanded = os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix())
    prefixes = [*os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep), expanded]
    folders = [Path(x) for x in prefixes if x]
    folders += [own.parent, Path(), own.resolve().parent]
    places = [folder / (path.name if path.is_absolute() else path) for folder in folders]
    for place in [path, *places] if path.is_absolute() else places:
        if place.is_file():
            return place
    raise InputError(
        f"{dataset.name} takes some of its rows from the file {name}, which is missing; put it "
        f"beside {own.name}, or name its folder in the environment variable HDF5_VDS_PREFIX"
    )


def _is_unlimited(space: Any) -> bool:
    h5s = _h5py().h5s
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    return any(h5s.UNLIMITED in part for part in space.get_regular_hyperslab())


def _check_source(dataset: Any, mapping: Any, depth: int) -> list[str]:
    name, path = (x.replace("%%", "%") for x in (mapping.file_name, mapping.dset_name))
    with _h5py().File(_source_file(dataset, name), "r") as file:
        source = _item_at(file, path)
        if not getattr(source, "shape", None):
            fits = False
        elif mapping.src_space.get_select_type() == _h5py().h5s.SEL_ALL:
            fits = source.size == mapping.vspace.get_select_npoints()
        else:
            last = (mapping.src_space.get_select_bounds() or [()])[-1]
            fits = all(k < size for k, size in zip(last, source.shape, strict=False))
        if not fits:
            raise InputError(
                f"{dataset.name} takes some of its rows from {path} in {name}, which is missing or "
                "of another size; restore it"
            )
        return _verify_storage(source, depth + 1)


def _mappings(dataset: Any) -> list[Any] | None:
    """Return the parts of a virtual dataset, or None if it grows with whatever files it finds."""
    mappings = dataset.virtual_sources()
    if any(_is_unlimited(x.vspace) for x in mappings):
        return None
    return [x for x in mappings if x.vspace.get_select_npoints()]


def _is_all_written(dataset: Any) -> bool:
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size() or dataset.external or not dataset.size)
    chunks = math.prod(-(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() >= chunks)


def _verify_storage(dataset: Any, depth: int = 0) -> list[str]:
    """Make a dataset ready to read, or raise if a part of it is lost. Return what to warn of."""
    where = f"{dataset.name} in {dataset.file.filename}"
    if not dataset.is_virtual:
        _load_filters(dataset)
        if _is_all_written(dataset):
            return []
        return [
            f"parts of {where} were never written, and are read as {dataset.fillvalue}; check that "
            "the program that wrote it finished"
        ]
    if depth > _DEEPEST:
        raise InputError(f"the virtual dataset {dataset.name} is made of itself")
    if (mappings := _mappings(dataset)) is None:
        return [f"{where} is virtual and has no fixed size, so a missing file cannot be noticed"]
    return [message for each in mappings for message in _check_source(dataset, each, depth)]


def _unmapped_cells(dataset: Any) -> Array | None:
    """Return where a virtual dataset has no source, if there is such a place."""
    if not dataset.is_virtual or (mappings := _mappings(dataset)) is None:
        return None
    if sum(x.vspace.get_select_npoints() for x in mappings) == dataset.size:
        return None
    with _h5py().File(f"gaps {id(dataset)}", "w", driver="core", backing_store=False) as scratch:
        gaps = scratch.create_dataset("gaps", dataset.shape, np.uint8, fillvalue=1)
        for each in mappings:
            zeros = np.zeros(each.vspace.get_select_npoints(), np.uint8)
            gaps.id.write(_h5py().h5s.create_simple(zeros.shape), each.vspace, zeros)
        return gaps[()].astype(bool)


def _column_names(item: Any) -> list[str]:
    """Return the names of the columns, with any broken links, so that their loss is noticed."""
    if not hasattr(item, "keys"):
        return list(item.dtype.names or ()) if getattr(item, "shape", None) else []
    children = {name: _child_or_none(item, name) for name in item if "__table" not in name}
    return [
        name
        for name, child in children.items()
        if child is None or (getattr(child, "shape", None) and not child.dtype.names)
    ]


def _is_lost(item: Any) -> bool:
    """Whether this is a group whose columns are all broken links."""
    return hasattr(item, "keys") and not any(_child_or_none(item, x) for x in _column_names(item))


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
        if hasattr(item, "keys"):
            children = {posixpath.join(path, name): _child_or_none(item, name) for name in item}
            waiting.extend((key, child) for key, child in children.items() if child is not None)
    return {path: x for path, x in tables.items() if not _is_lost(file[path])} or tables


def _astropy_header(item: Any) -> Any:
    """Return the YAML that astropy puts beside a table: beside the table itself, not a link."""
    path = item.name
    while isinstance(link := item.file.get(path, getlink=True), _h5py().SoftLink):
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


def _unpacked(values: Array, attributes: Any) -> Array:
    """Follow netCDF's conventions. Nulls are stated as they are stored, before any scaling."""
    for key in {"_FillValue", "missing_value"} & set(attributes):
        values = with_nulls(values, np.isin(values, attributes[key]))
    if "scale_factor" not in attributes and "add_offset" not in attributes:
        return values
    return values * np.float64(attributes.get("scale_factor", 1)) + attributes.get("add_offset", 0)


class Hdf5Source(SerializedSource):
    """A table (a dataset with named fields), or a group with one dataset per column."""

    def __init__(self, file: Any, path: int | str | None) -> None:
        key = only_catalogue(_tables(file), "paths") if path is None else str(path)
        self._item = _item_at(file, key)
        self.names = [] if self._item is None else _column_names(self._item)
        if not self.names:
            raise InputError(
                f"it has no table at {path!r}; the tables are at {list(_tables(file))}"
            )
        self._is_group = hasattr(self._item, "keys")
        if not self._is_group:
            self.describe(_astropy_header(self._item))
        elif _is_lost(self._item):
            _item_at(self._item, self.names[0])  # raises, and names what is missing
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
        dataset = _item_at(self._item, name) if self._is_group else self._item
        self.warnings = [*self.warnings, *_verify_storage(dataset)]
        values = dataset[()] if self._is_group else dataset.fields(name)[()]
        values = with_nulls(values, _unmapped_cells(dataset))
        if not self._is_group:
            return Column(values, self.units.get(name))
        values = _unpacked(values, dataset.attrs)
        units = next(iter(_attributes(dataset, _UNIT_KEYS).values()), [])
        if len(units) > 1:
            raise InputError(f"{name} has the units {units}; save its components in one unit")
        return Column(values, units[0] if units else None)
