"""From the bytes of a text file to its lines, and from a line to its fields."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

from ....errors import InputError
from .numbers import MISSING, is_number

WIDE_GAPS = "gaps"  # as a delimiter: any tabs, or two or more spaces. None is any white space.

_LONGEST_LINE = 1 << 20
_MOST_LINES_IN_QUOTES = 100
_ZEROS_OF_DAMAGE = 64
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
# The quantifiers are possessive, so that no line takes quadratic time.
# A spreadsheet's #N/A or #DIV/0! starts a row of data, not a comment.
_COMMENT = re.compile(r'\s*+"?(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```)++')
_BLANK_OR_RULE = re.compile(r'[\s,;|"\x1a]*+|(?=.*?(---|====))[\s,;|+=-]*+')
_QUOTED_OR_BARE = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_GAP = re.compile(r"\s{2,}|\t")
_OPENS_QUOTE = re.compile(r'(?:^|[,;|\s])"(?:[^"]|"")*+$')
_CLOSES_QUOTE = re.compile(r'(?:[^"]|"")*+"(?=[,;|\s]|$)')


def find_encoding(start: bytes) -> str:
    """Return the encoding of a text that starts with these bytes."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for parity, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[parity::2].count(0) > 0.4 * len(start) and 0 not in start[1 - parity :: 2]:
            return encoding
    if 0 in start and (_CONTROL_BYTE.search(start) or start[0] == 0):
        raise InputError("it is binary, but not FITS, HDF5, Parquet or .npy")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # digits are the same in every legacy code page
    return "utf-8-sig"


def _lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"a line is over {len(line)} characters long; write one object a line")
        if "\0" in line:
            if "\0" * _ZEROS_OF_DAMAGE in line:
                raise InputError("it is damaged: a block of it is all zero bytes; fetch it again")
            line = line.replace("\0", " ")  # as fixed-width exports pad their texts
        yield line.rstrip("\n").lstrip("\ufeff")


@contextmanager
def text_lines(binary: IO[bytes]) -> Iterator[Iterator[str]]:
    """Provide the lines of a file, without their endings, and close it afterwards."""
    with binary:
        encoding = find_encoding(binary.read(1 << 16))
        binary.seek(0)
        with io.TextIOWrapper(binary, encoding, errors="replace") as text:  # type: ignore[type-var]
            yield _lines(text)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def uncomment(line: str) -> str:
    """Return a line with blanks for its comment mark, so that its words stay in their places."""
    if not (mark := _COMMENT.match(line)):
        return line
    blanks = re.sub(r"\S", " ", mark[0].replace('"', ""))
    return blanks + ('"' if '"' in mark[0] else "") + line[mark.end() :]


def holds_data(line: str) -> bool:
    return line[:1].isdigit() or not (is_comment(line) or _BLANK_OR_RULE.fullmatch(line))


def _lines_to_close(waiting: deque[str], lines: Iterator[str]) -> int:
    """Return how many more lines an open quote takes in, or 0 if it is a stray one."""
    for k in range(_MOST_LINES_IN_QUOTES):
        if k == len(waiting):
            if (line := next(lines, None)) is None:
                break
            waiting.append(line)
        if '"' not in waiting[k].replace('""', ""):
            continue
        if not (end := _CLOSES_QUOTE.match(waiting[k])):
            break
        if not _OPENS_QUOTE.search(waiting[k], end.end()):
            return k + 1
    return 0


def records(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yield each line and its number. Lines that a quoted field spans come as one."""
    lines, number = iter(lines), 0
    waiting: deque[str] = deque()
    while (line := waiting.popleft() if waiting else next(lines, None)) is not None:
        number += 1
        more = 0
        if '"' in line and line.count('"') % 2 and _OPENS_QUOTE.search(line) and holds_data(line):
            more = _lines_to_close(waiting, lines)
            line = "\n".join([line, *(waiting.popleft() for _ in range(more))])
        yield number, line
        number += more


def without_remark(line: str, delimiter: str | None) -> str:
    """Drop a comment from the end of a row, but leave a name such as "Field #3" whole."""
    if delimiter is None or delimiter == WIDE_GAPS:
        return line.partition(" #")[0]
    fields = line.split(delimiter)
    for k, field in enumerate(fields):
        before, mark, after = field.partition(" #")
        is_last = k == len(fields) - 1 and f"#{after}".strip().lower() not in MISSING
        if mark and (is_last or after.startswith(" ") or is_number(before)):
            return delimiter.join([*fields[:k], before])
    return line


def split_fields(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line or delimiter == WIDE_GAPS:
        line = without_remark(line, delimiter) if " #" in line else line
        return _GAP.split(line.strip()) if delimiter == WIDE_GAPS else line.split(delimiter)
    if delimiter is None:
        return [quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a line break outside quotes, or a field too long: not this delimiter
        return [line]
