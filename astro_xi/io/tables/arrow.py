"""Columns in Arrow's layout: Parquet files, and pyarrow tables."""

from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.deferred import optional
from ...errors import InputError
from .object_columns import as_text
from .sources import Column, SerializedSource, with_nulls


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
