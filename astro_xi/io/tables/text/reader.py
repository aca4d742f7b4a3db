"""Reading CSV and other text tables, a block of lines at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import IO

import numpy as np

from ...._util.arrays import Array
from ....errors import InputError
from ..sources import Column, Source, with_nulls
from ..split_angles import is_sign
from .delimiter import IN_WORDS, choose_layout
from .header import ALIGNED, count_numbers
from .lines import holds_data, records, text_lines, uncomment
from .numbers import is_number, typed_column

_SAMPLE_ROWS = 200
_FEWEST_SAMPLE_ROWS = 10
_SAMPLE_CHARACTERS = 1 << 16  # of wide rows, fewer are looked at
_BLOCK_ROWS = 1 << 15
_KEYWORD = re.compile(r"""\s*+(\w++)\s*+[=:]\s*+['"]?([\w.-]+)""")


def _sample(lines: Iterator[str]) -> list[str]:
    sample, rows, size = [], 0, 0
    for _, line in records(lines):
        sample.append(line)
        if holds_data(line):
            rows, size = rows + 1, size + len(line)
        if rows == _SAMPLE_ROWS or (rows >= _FEWEST_SAMPLE_ROWS and size > _SAMPLE_CHARACTERS):
            break
    return sample


def _join_blocks(blocks: Sequence[Array]) -> Array:
    """Join blocks that may be of different types. Among texts, a null is empty."""
    parts = [np.ma.getdata(block) for block in blocks]
    if {x.dtype.kind for x in parts} == {"i", "u"} and min(x.min() for x in parts) >= 0:
        parts = [x.astype(np.uint64) for x in parts]  # or numpy would make floats of large ids
    values = np.concatenate(parts or [np.empty(0)])
    if not any(map(np.ma.isMaskedArray, blocks)):
        return values
    return with_nulls(values, np.concatenate(list(map(np.ma.getmaskarray, blocks))))


class TextSource(Source):
    def __init__(
        self, open_binary: Callable[[], IO[bytes]], format: str, delimiter: str | None, label: str
    ) -> None:
        self._open, self._label = open_binary, label
        with text_lines(open_binary()) as lines:
            sample = _sample(lines)
        self._choice = choose_layout(sample, format, delimiter)
        self._layout = layout = self._choice.layout
        self.names = layout.names
        # A title with one word a column passes for a header, so the numbers must still work.
        self.aliases = [(f"col{k + 1}", name) for k, name in enumerate(self.names)]
        header = layout.header and layout.header.line
        comments = [uncomment(line) for line in sample[: layout.first_line] if line != header]
        keywords = {match[1]: match[2] for match in map(_KEYWORD.match, comments) if match}
        self.meta = {**keywords, "comments": comments}

    def _add_warning(self, message: str) -> None:
        self.warnings = [*self.warnings, f"{self._label}: {message}"]

    def _hides_rows(self, line: str) -> bool:
        """Whether the lines of one quoted field could each be a row, if its quotes are strays."""
        rows = [self._layout.split(part.replace('"', "")) for part in line.split("\n")]
        return all(self._layout.fits(row) and count_numbers(row) > 1 for row in rows)

    def _rows(self, lines: Iterator[str]) -> Iterator[list[str]]:
        layout, width = self._layout, len(self.names)
        for number, line in islice(records(lines), layout.first_line, None):
            if not holds_data(line):
                continue
            fields = layout.split(line)
            if len(fields) != width and not layout.fits(fields):
                fault = f"has {len(fields)} fields where {width} are expected"
                fault = "is not aligned" if layout.delimiter == ALIGNED else fault
                raise InputError(
                    f"line {number} {fault}, as the file is cut {IN_WORDS[layout.delimiter]}: "
                    f"{line[:60]!r}; mend it, or comment it out with #"
                )
            if "\n" in line and not self.warnings and self._hides_rows(line):
                self._add_warning(
                    f"a quote that opens in line {number} makes one field of lines that look like "
                    "rows; if they are, remove the quote"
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
        if is_sign(name):  # a lone "-" is no missing value here
            return np.array(fields)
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
        for message in self._choice.warnings(names):
            self._add_warning(message)
        return {name: Column(_join_blocks(parts)) for name, parts in blocks.items()}
