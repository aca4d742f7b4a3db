"""Columns in Arrow's layout: pyarrow tables, Parquet files, and folders of them."""

import os
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np

from ..._util.arrays import Array
from ..._util.deferred import optional
from ...errors import InputError
from ..paths import naming_file
from .sources import Column, SerializedSource, as_text, with_nulls
from .text.numbers import typed_column

PARQUET_SIGNATURE = b"PAR1"
_SUFFIXES = (".parquet", ".parq", ".pq", ".pqt")
_BESIDE_HATS = ("data_thumbnail.parquet", "per_partition_statistics.parquet")  # no parts of it
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def from_arrow(column: Any) -> Array:
    """Return an Arrow array with its nulls masked. Integers and booleans keep their type."""
    arrow = optional("pyarrow", "parquet")
    column = column.combine_chunks() if hasattr(column, "chunks") else column
    kinds, kind = arrow.types, column.type
    if kinds.is_dictionary(kind):
        return from_arrow(column.dictionary_decode())
    nulls = column.is_null().to_numpy(zero_copy_only=False) if column.null_count else None
    if hasattr(kind, "value_type") and hasattr(column, "flatten"):
        return _vectors(column, nulls)
    if kinds.is_null(kind):
        return np.full(len(column), np.nan)
    if kinds.is_decimal(kind):  # through text, since a direct cast can miss the nearest float
        column = column.cast(arrow.string()).cast(arrow.float64())
    elif nulls is not None and (kinds.is_integer(kind) or kinds.is_boolean(kind)):
        column = column.fill_null(False if kinds.is_boolean(kind) else 0)
    return with_nulls(column.to_numpy(zero_copy_only=False), nulls)


def _vectors(column: Any, nulls: Array | None) -> Array:
    present = column.drop_null()
    lengths = np.unique(optional("pyarrow.compute", "parquet").list_value_length(present))
    if len(lengths) > 1:
        raise InputError(f"a column holds lists of {lengths[0]} to {lengths[-1]} values")
    values = from_arrow(present.flatten()).reshape(len(present), lengths[0] if len(lengths) else 3)
    if nulls is None:
        return values
    vectors = np.ma.array(np.zeros((len(column), values.shape[1]), values.dtype), mask=True)
    vectors[~nulls] = values
    return vectors


class ArrowSource(SerializedSource):
    """The columns of a pyarrow table, or of an open Parquet file."""

    def __init__(self, table: Any) -> None:
        self._table, self._schema = table, getattr(table, "schema_arrow", table.schema)
        self.names = self._schema.names
        metadata = self._schema.metadata or {}
        self.meta = {as_text(key): value for key, value in metadata.items()}
        self.describe(metadata.get(b"table_meta_yaml", b"").splitlines())

    def unit(self, name: str) -> str:
        written = (self._schema.field(name).metadata or {}).get(b"unit", b"").decode()
        return self.units.get(name, written)

    def read_column(self, name: str) -> Column:
        table = self._table.read(columns=[name]) if hasattr(self._table, "read") else self._table
        return Column(from_arrow(table.column(name)), self.unit(name))


def open_parquet(file: Path | IO[bytes]) -> Any:
    parquet = optional("pyarrow.parquet", "parquet")
    return parquet.ParquetFile(file, page_checksum_verification=True)


def _is_hidden(name: str) -> bool:
    """Whether to skip a name, such as _SUCCESS or .crc. The partition _id=3 is not hidden."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() in _SUFFIXES:  # even if it is damaged, so that the damage is reported
        return True
    with path.open("rb") as file:
        return file.read(len(PARQUET_SIGNATURE)) == PARQUET_SIGNATURE


def _part_files(folder: Path, seen: set[str]) -> list[Path]:
    """List the files. pyarrow.dataset would skip broken links, and read linked folders twice."""
    if (real := os.path.realpath(folder)) in seen:
        return []
    seen.add(real)
    if (folder / "_delta_log").is_dir():
        raise InputError("it is a Delta table, whose files include deleted rows; export it first")
    if (folder / "collection.properties").is_file():
        raise InputError(
            "it is a HATS collection, whose margins repeat rows; name the catalogue's folder in it"
        )
    files = []
    for path in sorted(x for x in folder.iterdir() if not _is_hidden(x.name)):
        if path.is_dir():
            files += _part_files(path, seen)
        elif path.name not in _BESIDE_HATS and _is_parquet(path):
            files.append(path)
    return files


def _partition(file: Path, folder: Path) -> dict[str, str]:
    """Return the columns that a path such as cap=N/tile=3/part-0.parquet stands for."""
    parts = file.relative_to(folder).parts
    pairs = (map(unquote, part.split("=", 1)) for part in parts[:-1] if "=" in part)
    return {name: "" if value == _NULL_PARTITION else value for name, value in pairs}


class FolderSource(SerializedSource):
    """The rows of all Parquet files in and below a folder, in the order of their names."""

    def __init__(self, folder: Path) -> None:
        parts, sizes = {}, {}
        for path in _part_files(folder, set()):
            with naming_file(path, own_parser=False), open_parquet(path) as file:
                parts[path] = ArrowSource(file.schema_arrow.empty_table())
                sizes[path] = file.metadata.num_rows
        if not parts:
            raise InputError(
                "it is a folder without Parquet files; name a file, or several with a pattern such "
                f"as {folder / '*.fits'}"
            )
        paths = list(filter(sizes.get, parts)) or list(parts)[:1]
        self._parts, self.files = {x: parts[x] for x in paths}, {str(x): sizes[x] for x in paths}
        self._partitions = [_partition(path, folder) for path in paths]
        self._stored = dict.fromkeys(x for path in paths for x in parts[path].names)
        self.names = list(self._stored | dict.fromkeys(x for k in self._partitions for x in k))
        for shared in ("meta", "descriptions", "roles", "frames"):
            setattr(self, shared, getattr(parts[paths[0]], shared))

    def read_column(self, name: str) -> Column:
        if name not in self._stored:
            values = typed_column([each.get(name, "") for each in self._partitions])
            return Column(values.repeat(list(self.files.values())))
        if lacking := [path for path, part in self._parts.items() if name not in part.names]:
            raise InputError(f"{lacking[0]} has no column {name!r}, unlike other files there")
        if len(units := list({part.unit(name) for part in self._parts.values()})) > 1:
            raise InputError(f"its files give {name} the units {units}; read them as a list")
        arrow, tables = optional("pyarrow", "parquet"), []
        for path in self._parts:
            with naming_file(path, own_parser=False), open_parquet(path) as file:
                tables.append(file.read(columns=[name]))
        try:
            table = arrow.concat_tables(tables, promote_options="permissive")
        except arrow.ArrowException as error:
            raise InputError(f"its files do not make one table ({error})") from None
        return Column(from_arrow(table.column(name)), units[0])
