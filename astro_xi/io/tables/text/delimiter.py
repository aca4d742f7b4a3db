"""Choose one delimiter for a text file, and notice when another would fit as well."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...._util.spelling import option
from ....errors import InputError
from .header import (
    ALIGNED,
    Layout,
    aligned_layout,
    count_numbers,
    count_roles,
    delimited_layout,
    has_role,
    split_headings,
)
from .lines import WIDE_GAPS, holds_data, is_comment, uncomment
from .numbers import is_number

FORMATS = {",": "csv", "\t": "tsv", None: "whitespace", WIDE_GAPS: "aligned", ALIGNED: "aligned"}
_NAMES = {"\t": "tab", None: "whitespace"}  # as values of delimiter=; the others are their own
IN_WORDS = {
    None: "at every space", "\t": "at tabs", ",": "at commas", ";": "at semicolons",
    "|": "at bars", WIDE_GAPS: "at wide gaps", ALIGNED: "under the headings",
}  # fmt: skip
_MARKS = (";", "\t", ",", "|")  # the first wins a tie
DELIMITERS = {_NAMES.get(x) or str(x): x for x in IN_WORDS} | {"\t": "\t", " ": None}
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*+', re.IGNORECASE)


def _fit(layout: Layout) -> tuple[int, bool]:
    """Return the number of usual names in its header, and whether all rows have their fields."""
    roles = layout.roles
    fits = len(layout.names) > 1 and not layout.stray_names and all(map(layout.fits, layout.rows))
    return roles if roles > 1 else 0, fits and any(map(count_numbers, layout.rows))


def _has_marked_header(layout: Layout) -> bool:
    if layout.header is None or layout.delimiter not in _MARKS:
        return False
    return len(split_headings(layout.header.line, layout.delimiter)) == len(layout.names)


def _is_several_numbers(field: str) -> bool:
    numbers = list(filter(is_number, words := field.split()))
    return len(words) > 1 and not is_number(field) and (len(numbers) > 1 or "." in "".join(numbers))


def _joins_columns(layout: Layout) -> bool:
    """Whether some column is always like "1.5 2.5", and no heading vouches for that."""
    vouched = _has_marked_header(layout) and _fit(layout)[0]
    return any(
        column
        and all(map(_is_several_numbers, column))
        and not (vouched and len(name.split()) != len(column[0].split()))
        for name, column in zip(layout.names, layout.columns, strict=True)
    )


def _rank(layout: Layout) -> tuple[float, ...]:
    """Return a key that is highest for the likeliest layout."""
    fields = [field for column in layout.columns for field in column if field]
    numeric = count_numbers(fields) / max(len(fields), 1) * len(layout.columns[0])
    roles, fits = _fit(layout)
    if not fits:
        width = len(layout.names)
        return roles, False, numeric if width > 1 else 0, 0 if layout.rows else width
    has_header = layout.header is not None and not is_comment(layout.header.line)
    is_marked = layout.delimiter in _MARKS
    is_plain = is_marked or layout.delimiter is None
    return roles, True, not _joins_columns(layout), is_marked, has_header, is_plain, numeric


def _column(layout: Layout, name: str, place: int) -> list[str]:
    """Return the fields under a name; or, if the layout has no such name, in that place."""
    place = layout.names.index(name) if name in layout.names else place
    return [x.strip(",;|") for x in layout.columns[place]] if place < len(layout.names) else []


def _differ(first: Layout, second: Layout, names: Sequence[str]) -> bool:
    """Whether both give numbers for these columns, but not the same ones."""
    pairs = [[_column(x, name, first.names.index(name)) for x in (first, second)] for name in names]
    numeric = [(own, other) for own, other in pairs if count_numbers(own)]
    return all(count_numbers(other) for _, other in numeric) and any(a != b for a, b in numeric)


def _has_spaced_text(layout: Layout) -> bool:
    words = (field.split() for row in layout.rows if len(row) > 1 for field in row)
    return any(count_numbers(each) < len(each) > 1 for each in words)


def _is_tabbed(spaces: Layout, tabs: Layout) -> bool:
    """Whether tabs part the headings, and spaces would cut up a name such as "NGC 10"."""
    headings = split_headings(spaces.header.line, "\t") if spaces.header else []
    if len(headings) < 2 or count_roles(headings) < max(count_roles(spaces.names), 1):
        return False
    return _has_spaced_text(tabs)


class Choice(NamedTuple):
    layout: Layout
    alternatives: list[Layout]  # that fit as well
    tabs: Layout | None = None  # if the rows have tabs, but only spaces fit the header

    def warnings(self, names: Sequence[str]) -> list[str]:
        """Return a warning if these columns would be other numbers in another reading."""
        alternatives = [x for x in self.alternatives if _differ(self.layout, x, names)]
        if not (other := next(iter(alternatives), self.tabs)):
            return []
        both = self.layout, other
        options = [option("delimiter", _NAMES.get(x.delimiter, x.delimiter)) for x in both]
        readings = [
            f"{IN_WORDS[x.delimiter]} ({next(filter(x.fits, x.rows), [])[:6]})" for x in both
        ]
        return [
            f"its rows were cut {readings[0]}, but could also be cut {readings[1]}, which gives "
            f"other columns; say which with {' or '.join(options)}, or save it as CSV"
        ]


def _layouts(lines: Sequence[str]) -> dict[str | None, Layout]:
    text = "".join(lines)
    delimiters = [*(x for x in _MARKS if x in text), None]
    layouts = {x: delimited_layout(lines, x) for x in delimiters}
    if "  " in text or "\t" in text:
        gaps = delimited_layout(lines, WIDE_GAPS)
        if gaps.header or not layouts[None].stray_names:  # or it would take the header for a title
            layouts[WIDE_GAPS] = gaps
    if "\t" not in "".join(filter(holds_data, lines)) and (aligned := aligned_layout(lines)):
        layouts[ALIGNED] = aligned
    return {x: layout for x, layout in layouts.items() if layout.names}


def _stated_layout(lines: Sequence[str], delimiter: str | None) -> dict[str | None, Layout]:
    layout = aligned_layout(lines) if delimiter == ALIGNED else delimited_layout(lines, delimiter)
    if layout is None:
        raise InputError(
            "its rows do not stand under a header with the usual names; if two or more spaces part "
            f"its columns, pass {option('delimiter', WIDE_GAPS)}"
        )
    return {delimiter: layout} if layout.names else {}


def choose_layout(lines: Sequence[str], format: str, delimiter: str | None) -> Choice:
    """Return how to read a file that starts with these lines.

    ``format`` only settles a tie. ``delimiter``, a key of `DELIMITERS`, leaves no choice.
    """
    wanted = [x for x, name in FORMATS.items() if name == format]
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        lines, wanted = ["", *lines[1:]], wanted or [declared[1]]
    if not any(holds_data(x) or (is_comment(x) and uncomment(x).strip()) for x in lines):
        raise InputError("it is empty")
    layouts = _layouts(lines) if delimiter is None else _stated_layout(lines, DELIMITERS[delimiter])
    if not layouts:
        raise InputError("it has no columns")
    spaces, tabs = layouts.get(None), layouts.get("\t")
    if spaces and tabs and None not in wanted and _is_tabbed(spaces, tabs):
        del layouts[None]
    ranked = sorted(layouts.values(), key=_rank, reverse=True)
    best, *alternatives = (x for x in ranked if _fit(x) == _fit(ranked[0]))
    if best.stray_names:
        raise InputError(
            f"cut {IN_WORDS[best.delimiter]}, the header has {len(best.stray_names)} "
            f"names, but the rows have {len(best.names)} fields; give each column one name, and "
            "put quotes around any field that has the delimiter in it; or state another "
            f"{option('delimiter')}"
        )
    if not _fit(best)[1]:
        return Choice(best, [])
    if asked := [x for x in (best, *alternatives) if x.delimiter in wanted]:
        return Choice(asked[0], [])
    if _has_marked_header(best):
        return Choice(best, [])
    alternatives = [x for x in alternatives if not _joins_columns(x)]
    if best is not spaces:
        return Choice(best, alternatives)
    # Columns that stand under their headings are better evidence than a count of words.
    roles = list(filter(has_role, best.names))
    if shifted := [x for x in alternatives if roles and _differ(best, x, roles)]:
        return Choice(shifted[0], [best])
    if tabs and not tabs.header and all(map(tabs.fits, tabs.rows)) and _has_spaced_text(tabs):
        return Choice(best, alternatives, tabs)
    return Choice(best, alternatives)
