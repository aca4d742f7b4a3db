"""Reading CSV and other text tables, a block of lines at a time."""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import IO

import numpy as np

from .._util.arrays import Array
from ..errors import InputError
from .numbers import is_number, typed_column
from .sources import Column, Source
from .text_layout import find_layout, holds_data, split_fields

_SAMPLE_ROWS = 200
_BLOCK_ROWS = 1 << 15
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def find_encoding(start: bytes) -> str:
    """Return the encoding of a text that starts with these bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for parity, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[parity::2].count(0) > 0.4 * len(start) and 0 not in start[1 - parity :: 2]:
            return encoding
    if 0 in start:
        raise InputError("it is binary, but not FITS, HDF5, Parquet or .npy")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # digits are the same in every legacy code page
    return "utf-8-sig"


@contextmanager
def text_lines(binary: IO[bytes]) -> Iterator[Iterator[str]]:
    """Provide the lines of a file, without their endings, and close it afterwards."""
    with binary:
        encoding = find_encoding(binary.read(1 << 16))
        binary.seek(0)
        with io.TextIOWrapper(binary, encoding, errors="replace") as text:  # type: ignore[type-var]
            yield (line.rstrip("\n").lstrip("\ufeff") for line in text)


class TextSource(Source):
    def __init__(self, open_binary: Callable[[], IO[bytes]]) -> None:
        self._open = open_binary
        sample, rows = [], 0
        with text_lines(open_binary()) as lines:
            for line in lines:
                sample.append(line)
                rows += holds_data(line)
                if rows == _SAMPLE_ROWS:
                    break
        self._layout = find_layout(sample)
        self.names = self._layout.names

    def _rows(self, lines: Iterator[str]) -> Iterator[list[str]]:
        layout, width = self._layout, len(self.names)
        for number, line in islice(enumerate(lines, start=1), layout.first_line, None):
            if not holds_data(line):
                continue
            fields = split_fields(line, layout.delimiter)
            if len(fields) < width or any(map(str.strip, fields[width:])):
                raise InputError(
                    f"line {number} has {len(fields)} fields where {width} are expected: "
                    f"{line[:60]!r}; mend it, or comment it out with #"
                )
            yield fields

    def _with_decimal_points(self, fields: list[str], name: str) -> list[str]:
        if mixed := [field for field in fields if "." in field and is_number(field)]:
            raise InputError(
                f"the file has decimal commas, but column {name!r} has {mixed[0]!r}; "
                "write all numbers with a decimal point and no thousands separator"
            )
        return [re.sub(r"(?<=\d),(?=\d)|^,", ".", field) for field in fields]

    def _column(self, rows: list[list[str]], name: str) -> Array:
        index = self._layout.names.index(name)
        fields = [row[index] for row in rows]
        return typed_column(
            self._with_decimal_points(fields, name) if self._layout.decimal_comma else fields
        )

    def read(self, names: Sequence[str]) -> dict[str, Column]:
        blocks: dict[str, list[Array]] = {name: [] for name in names}
        with text_lines(self._open()) as lines:
            rows = self._rows(lines)
            while block := list(islice(rows, _BLOCK_ROWS)):
                for name in names:
                    blocks[name].append(self._column(block, name))
        return {
            name: Column(np.concatenate(parts or [np.empty(0)])) for name, parts in blocks.items()
        }
