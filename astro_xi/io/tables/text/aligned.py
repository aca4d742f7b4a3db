"""Text tables whose columns are known by their places in the line, under their headings."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from .lines import without_remark
from .numbers import is_number

Span: TypeAlias = tuple[int, int]


def _words(line: str) -> Iterator[Span]:
    return (word.span() for word in re.finditer(r"\S+", line))


def _expand_tabs(line: str) -> str:
    return without_remark(line, None).expandtabs()


@dataclass(frozen=True)
class Aligned:
    starts: tuple[int, ...]
    stops: tuple[int, ...]
    numeric: tuple[int, ...] = ()  # the columns that hold numbers

    def cells(self, line: str) -> list[str]:
        """Return the words in each column, or nothing if a word is in two columns or in none."""
        line = _expand_tabs(line)
        words: list[list[str]] = [[] for _ in self.starts]
        column, end = 0, -2
        for start, stop in _words(line):
            first, after = bisect_right(self.stops, start), bisect_left(self.starts, stop)
            if after - first > 1 or (after == first and start > end + 1):
                return []
            column, end = first if after > first else column, stop
            words[column].append(line[start:stop])
        return list(map(" ".join, words))

    def __call__(self, line: str) -> list[str]:
        """Return a row's fields, or nothing if it has gained a number or ends too soon."""
        cells = self.cells(line)
        if not cells or len(line) <= self.starts[self.numeric[-1]]:
            return []
        has_gained = any(" " in cells[k] and not is_number(cells[k]) for k in self.numeric)
        return [] if has_gained else cells


def _occupied_spans(lines: Sequence[str]) -> list[Span]:
    """Return the stretches between the places that are blank in every line."""
    spans: list[Span] = []
    for start, stop in sorted({span for line in lines for span in _words(line)}):
        if spans and start <= spans[-1][1]:
            start, before = spans.pop()
            stop = max(stop, before)
        spans.append((start, stop))
    return spans


def _holds_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(map(is_number, filled)) > len(filled)


def _under_headings(spans: Sequence[Span], header: str, rows: Sequence[str]) -> list[Span]:
    """Join each stretch without a heading, such as the 10 of "NGC 10", to one a space away."""
    columns: list[Span] = []
    carried = None
    for k, (start, stop) in enumerate(spans):
        has_heading = bool(header[start:stop].strip())
        touches_left = carried is None and bool(columns) and columns[-1][1] + 1 == start
        touches_right = k + 1 < len(spans) and stop + 1 == spans[k + 1][0]
        if not has_heading and touches_left and touches_right:
            left, own = ([row[a:b] for row in rows] for a, b in (columns[-1], (start, stop)))
            touches_left = not _holds_numbers(left) or _holds_numbers(own)
        start = start if carried is None else carried
        if has_heading:
            columns.append((start, stop))
        elif touches_left:
            columns[-1] = columns[-1][0], stop
        elif not touches_right:
            return []
        carried = None if has_heading or touches_left else start
    return columns


def find_alignment(header: str, rows: Sequence[str]) -> Aligned | None:
    """Return the columns, if all that the rows hold stands under a heading."""
    header, rows = _expand_tabs(header), list(map(_expand_tabs, rows))
    if not (columns := _under_headings(_occupied_spans([header, *rows]), header, rows)):
        return None
    aligned = Aligned(tuple(x[0] for x in columns), tuple(x[1] for x in columns))
    by_column = zip(*map(aligned.cells, rows), strict=True)
    numeric = tuple(k for k, cells in enumerate(by_column) if _holds_numbers(cells))
    return replace(aligned, numeric=numeric) if numeric else None
