"""Work out, from its first lines, how a text table is laid out."""

import csv
import re
from collections import Counter
from typing import NamedTuple

import astropy.units as u

from ..errors import InputError
from ..physics.units import parse_unit
from .numbers import is_number
from .roles import usual_role
from .sources import split_name

_DELIMITERS = (";", "\t", ",", "|", None)  # None is any white space; the first wins a tie
# A spreadsheet's #N/A or #DIV/0! starts a row of data, not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|!|//)+')
_BLANK_OR_RULE = re.compile(r'[\s,;|"\x1a]*|[\s,;|+]*([-=]{4,}[\s,;|+=-]*)')
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")


class Layout(NamedTuple):
    names: list[str]
    delimiter: str | None
    first_line: int  # of the data, counted from 0
    decimal_comma: bool


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def holds_data(line: str) -> bool:
    return line[:1].isdigit() or not (is_comment(line) or _BLANK_OR_RULE.fullmatch(line))


def split_fields(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return (line.partition(" #")[0] if " #" in line else line).split(delimiter)
    if delimiter is None:
        return [quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _count_numbers(fields: list[str]) -> int:
    return sum(map(is_number, fields))


def _choose_delimiter(lines: list[str]) -> tuple[str | None, int]:
    """Return the delimiter that cuts the lines into the most numeric table, and its width."""
    choices = []
    for delimiter in _DELIMITERS:
        rows = [row for line in lines if _count_numbers(row := split_fields(line, delimiter))]
        if rows:
            width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
            fields = [field for row in rows if len(row) == width for field in row if field.strip()]
            fraction = _count_numbers(fields) / len(fields) * sum(len(row) == width for row in rows)
            choices.append((fraction * (width > 1), delimiter, width))
    if not choices:  # a header and no rows
        choices = [
            (len(row), d, len(row)) for d in _DELIMITERS if (row := split_fields(lines[-1], d))
        ]
    _, delimiter, width = max(choices, key=lambda choice: choice[0])
    return delimiter, width


def _headings(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """Return a line's column names, if it can be the header."""
    text = (
        _COMMENT.sub(lambda mark: '"' * mark[0].count('"'), line, count=1)
        if is_comment(line)
        else line
    )
    for separator in (delimiter, None, ","):
        spaced = re.sub(r"\s+(?=[\[(])", "", text) if separator is None else text
        if separator is None:
            spaced = re.sub(r"\[[^\]]*\]", lambda unit: unit[0].replace(" ", "\0"), spaced)
        names = [name.replace("\0", " ").strip() for name in split_fields(spaced, separator)]
        if separator is not None and len(names) == width - 1 and separator == delimiter:
            continue
        if len(names) == width and _count_numbers(names) * 2 < width:
            return [name or f"col{k + 1}" for k, name in enumerate(names)]
    return None


def _units_row(line: str, delimiter: str | None, width: int) -> list[str] | None:
    fields = [x.strip().strip("[]()") for x in split_fields(line.lstrip("#% "), delimiter)]
    try:
        known = [parse_unit(field) for field in fields if not is_number(field)]
    except u.UnitsError:
        return None
    return fields if len(known) == len(fields) == width else None


def _find_header(
    lines: list[str], delimiter: str | None, width: int, first_row: int
) -> tuple[list[str], int] | None:
    """Return the names, and the line after the header: the one with the most usual names."""
    choices = []
    for number, line in enumerate(lines[:first_row]):
        if (holds_data(line) or is_comment(line)) and (names := _headings(line, delimiter, width)):
            known = sum(usual_role(split_name(name)[0]) is not None for name in names)
            choices.append(((known > 1, not is_comment(line), known, number), names))
    if not choices:
        return None
    (*_, number), names = max(choices)
    if number + 1 < first_row and (units := _units_row(lines[number + 1], delimiter, width)):
        return [
            f"{n}[{unit}]" if unit else n for n, unit in zip(names, units, strict=True)
        ], number + 2
    return names, number + 1


def _uses_decimal_comma(fields: list[str], delimiter: str | None) -> bool:
    numbers = [field.strip() for field in fields if is_number(field)]
    if any("." in number for number in numbers):
        return False
    return delimiter == ";" or any("," in x and not _THOUSANDS.fullmatch(x) for x in numbers)


def find_layout(lines: list[str]) -> Layout:
    """Return the layout of a file that starts with these lines."""
    content = [line for line in lines if holds_data(line) and not line.lower().startswith("sep=")]
    comments = [_COMMENT.sub("", line, count=1) for line in lines if is_comment(line)]
    if not content and not any(map(str.strip, comments)):
        raise InputError("it is empty")
    delimiter, width = _choose_delimiter(content or [x for x in comments if x.strip()])
    rows = {k: split_fields(line, delimiter) for k, line in enumerate(lines) if holds_data(line)}
    most = max(map(_count_numbers, rows.values()), default=0)
    full = (
        k for k, row in rows.items() if len(row) == width and 2 * _count_numbers(row) > most > 0
    )
    first_row = next(full, len(lines))

    header = _find_header(lines, delimiter, width, first_row)
    if header is None:
        above = [k for k in rows if k < first_row]
        if above and sum(usual_role(split_name(x)[0]) is not None for x in rows[above[-1]]) > 1:
            raise InputError(
                f"the header in line {above[-1] + 1} has {len(rows[above[-1]])} names, but the "
                f"rows have {width} fields"
            )
        # Only a line without any number is a title; any other is data, and must be readable.
        start = next(
            (k for k, row in rows.items() if 2 * _count_numbers(row) >= len(row)), first_row
        )
        header = [f"col{k + 1}" for k in range(width)], start
    fields = [field for k, row in rows.items() if k >= first_row for field in row]
    return Layout(header[0], delimiter, header[1], _uses_decimal_comma(fields, delimiter))
