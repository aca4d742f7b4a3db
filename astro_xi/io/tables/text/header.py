"""How the first lines of a text table read with one delimiter: its header, and its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import astropy.units as u

from ....physics.units import parse_unit
from ..column_names import usual_role
from ..sources import split_name
from .aligned import find_alignment
from .lines import WIDE_GAPS, holds_data, is_comment, split_fields, uncomment
from .numbers import is_number

ALIGNED = "aligned"  # in place of a delimiter

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_SPACE_BEFORE_UNIT = re.compile(r"(?<!\s)\s++(?=[\[(])")
_WORD = re.compile(r"[^\s,;|]+")
_UNIT = re.compile(r"\[[^\[\]]*+\]")
_LONGEST_UNIT = 40


class Header(NamedTuple):
    names: list[str]
    line: str
    end: int  # the index of the line after it, and after its units


@dataclass(frozen=True)
class Layout:
    delimiter: str | None
    split: Callable[[str], list[str]]
    names: list[str]
    header: Header | None
    first_line: int  # of the data, counted from 0
    rows: list[list[str]]  # as many as were looked at
    stray_names: list[str] | None = None  # of a header that has another width than the rows

    @cached_property
    def roles(self) -> int:
        """The number of usual names in the header. Parted by mere spaces, they may be a title."""
        is_marked = self.delimiter not in (None, WIDE_GAPS)
        return count_roles(self.stray_names if self.stray_names and is_marked else self.names)

    def fits(self, fields: Sequence[str]) -> bool:
        width = len(self.names)
        return len(fields) == width or (len(fields) > width and not "".join(fields[width:]).strip())

    @cached_property
    def columns(self) -> list[list[str]]:
        """The fields of the rows that fit."""
        rows = list(filter(self.fits, self.rows))
        return [[row[k].strip() for row in rows] for k in range(len(self.names))]

    @cached_property
    def decimal_comma(self) -> bool:
        numbers = [field for column in self.columns for field in column if is_number(field)]
        if any("." in number for number in numbers):
            return False
        return self.delimiter == ";" or any(
            "," in x and not _THOUSANDS.fullmatch(x) for x in numbers
        )


def count_numbers(fields: Iterable[str]) -> int:
    return sum(map(is_number, fields))


def _is_mostly_numbers(line: str) -> bool:
    """Whether most words are numbers, so that the line is neither a title nor a header."""
    words = _WORD.findall(line)
    return 2 * count_numbers(words) > len(words) > 1


def has_role(name: str) -> bool:
    return usual_role(split_name(name)[0]) is not None


def count_roles(names: Iterable[str]) -> int:
    return sum(map(has_role, names))


def split_headings(line: str, separator: str | None) -> list[str]:
    """Split a header, which may be a comment. A unit stays with the name before it."""
    text = uncomment(line)
    if separator is None:
        text = _SPACE_BEFORE_UNIT.sub("", text)
        text = _UNIT.sub(lambda unit: unit[0].replace(" ", "\0"), text)
    names = split_fields(text, separator)
    return [" ".join(name.replace("\0", " ").split()) for name in names]


def _headings(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """Return a line's column names, if it can be the header. It may have another delimiter."""
    cuts = (split_headings(line, x) for x in dict.fromkeys((delimiter, None, ",")))
    choices = [names for names in cuts if len(names) == width and count_numbers(names) * 2 < width]
    if not choices:
        return None
    return [name or f"col{k + 1}" for k, name in enumerate(max(choices, key=count_roles))]


def _is_unit(text: str) -> bool:
    if len(text) > _LONGEST_UNIT or is_number(text):
        return False
    try:
        parse_unit(text)
    except u.UnitsError:
        return False
    return True


def _with_units(header: Header, fields: Sequence[str], *, is_ruled: bool = False) -> Header:
    """Take in the next line, if its fields are units. Above a rule, they need not be known ones."""
    units = [field.strip().strip("[]()") for field in fields]
    if len(units) != len(header.names) or not (is_ruled or all(map(_is_unit, units))):
        return header
    names = [f"{x}[{unit}]" if unit else x for x, unit in zip(header.names, units, strict=True)]
    return Header(names, header.line, header.end + 1)


def _find_header(above: Sequence[str], delimiter: str | None, width: int) -> Header | None:
    """Return the line above the rows that has the most usual names, with any row of units."""
    choices = []
    for number, line in enumerate(above):
        if (holds_data(line) or is_comment(line)) and (names := _headings(line, delimiter, width)):
            roles = count_roles(names)
            has_dashes = any(not name.strip("-") for name in names)  # as a row of units has
            if roles or not (has_dashes or _is_mostly_numbers(line)):
                choices.append(((roles > 1, not is_comment(line), roles, number), names))
    if not choices:
        return None
    (*_, number), names = max(choices)
    header = Header(names, above[number], number + 1)
    if header.end == len(above):
        return header
    units, after = above[header.end], "".join(above[header.end + 1 : header.end + 2])
    is_ruled = holds_data(units) and after.startswith("-") and not holds_data(after)  # as VizieR's
    fields = split_fields(units.lstrip("#% ") if is_comment(units) else units, delimiter)
    return _with_units(header, fields, is_ruled=is_ruled and not count_numbers(fields))


def _width(lines: Sequence[str], rows: Sequence[list[str]], delimiter: str | None) -> int:
    """Return the commonest number of fields in rows with numbers, or else in the last line."""
    if widths := Counter(len(row) for row in rows[::-1] if any(map(is_number, row))):
        return widths.most_common(1)[0][0]
    if rows:
        return len(rows[-1])
    last = next(line for line in lines[::-1] if is_comment(line) and uncomment(line).strip())
    return len(split_headings(last, delimiter))


def delimited_layout(lines: Sequence[str], delimiter: str | None) -> Layout:
    split = partial(split_fields, delimiter=delimiter)
    rows = {k: split(line) for k, line in enumerate(lines) if holds_data(line)}
    width = _width(lines, list(rows.values()), delimiter)
    numbers = {k: count_numbers(row) for k, row in rows.items()}
    most = max(numbers.values(), default=0)
    full = (k for k, row in rows.items() if len(row) == width and 2 * numbers[k] > most > 0)
    first_row, stray_names = next(full, len(lines)), None
    if header := _find_header(lines[:first_row], delimiter, width):
        names, start = header.names, header.end
    else:
        above = [k for k in rows if k < first_row]
        if above and count_roles(rows[above[-1]]) > 1:
            stray_names = rows[above[-1]]
        # Only a line with few numbers is a title; any other is data, and must be readable.
        data_like = (
            k for k in above if 2 * numbers[k] >= len(rows[k]) or _is_mostly_numbers(lines[k])
        )
        names, start = [f"col{k + 1}" for k in range(width)], next(data_like, first_row)
    data = [row for k, row in rows.items() if k >= start]
    return Layout(delimiter, split, names, header, start, data, stray_names)


def aligned_layout(lines: Sequence[str]) -> Layout | None:
    """Return the layout if the rows stand under a header that has the usual names."""
    is_row = [holds_data(line) and count_numbers(line.split()) > 1 for line in lines]
    first_row = is_row.index(True) if any(is_row) else 0
    roles = [count_roles(split_headings(line, None)) for line in lines[:first_row]]
    if max(roles, default=0) < 2:
        return None
    number = max(range(first_row), key=lambda k: (roles[k], k))
    text = uncomment(lines[number])
    if not (aligned := find_alignment(text, list(filter(holds_data, lines[first_row:])))):
        return None
    header = Header(aligned.cells(text), lines[number], number + 1)
    if count_roles(header.names) < roles[number]:
        return None
    if header.end < first_row:
        header = _with_units(header, aligned.cells(uncomment(lines[header.end])))
    rows = [aligned(line) for line in lines[header.end :] if holds_data(line)]
    layout = Layout(ALIGNED, aligned, header.names, header, header.end, rows)
    places = {k for k, name in enumerate(header.names) if has_role(name)}
    return layout if places <= set(aligned.numeric) and all(rows) else None
