"""mangle's polygons: its text files, and SDSS's FITS tables, which have a row for each.

In text, a keyword says what the rows of numbers after it are.
As in mangle, any line of words is a comment. Rows of one kind and length are converted together.
"""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats
from ...._util.deferred import fits
from ...._util.progress import Progress, reporter
from ....backends import Execution
from ....errors import InputError, warn
from ....io.tables.text.lines import text_lines
from ..shapes import spherical_caps
from ..shapes.polygons import Polygons
from ..shapes.raster import rasterize

MOST_POLYGONS, MOST_CAPS = 100_000_000, 10_000

# The angles of one item in a row: longitudes (a), latitudes (e) and radii (r).
_ITEMS = {"circle": "aer", "vertices": "ae", "rectangle": "aaee"}
_OTHER_FORMATS = ("edges", "spolygon", "region", "graphics", "healpix_weight")
_KEYWORDS = ("polygon", "unit", "skip", "end", *_ITEMS)
_LABELS = {"caps", "vertices", "weight", "pixel", "str", "mid"}
_DEGREES = {"r": 180 / np.pi, "d": 1.0, "m": 1 / 60, "s": 1 / 3600, "h": 1.0}
_PUNCTUATION = re.compile(r'[\s(),:;|"]+')
_CLOCKWISE = re.compile(r"^\s*r\s")  # a mark that is not needed, since vertices may go either way
_LINES_PER_REPORT = 1 << 14


def _words(line: str) -> list[str]:
    return list(filter(None, _PUNCTUATION.split(line)))


def _number(text: str) -> float | None:
    try:
        return float(text.replace("d", "e") if text[-1:].isdigit() else text)
    except ValueError:
        return None


def _numbers(line: str, most: int | None) -> list[float]:
    """Return the numbers that start a row. A remark may follow them."""
    fields = line.split()[:most]
    try:
        return list(map(float, fields))
    except ValueError:
        numbers = list(map(_number, fields))
    end = numbers.index(None) if None in numbers else len(numbers)
    if end < len(fields) and re.match(r"[-+.]*\d[^a-ce-z]*$", fields[end]):
        raise InputError(f"{fields[end]!r} is not a number; put only spaces between numbers")
    return numbers[:end]  # type: ignore[return-value]


def _from_sexagesimal(numbers: list[float], item: str) -> list[float]:
    """A longitude is in hours, minutes and seconds, a latitude likewise in degrees."""
    angles: list[float] = []
    while numbers:
        kind = item[len(angles) % len(item)]
        width = 1 if kind == "r" else 3
        parts, numbers = numbers[:width], numbers[width:]
        if len(parts) < width:
            raise InputError("in the unit h, each position is three numbers")
        size = sum(abs(x) / 60**k for k, x in enumerate(parts))
        angles.append(np.copysign(size, parts[0]) * (15 if kind == "a" else 1))
    return angles


def _size(value: float, what: str, limit: int) -> int:
    if value > limit:
        raise InputError(f"it claims {value:.0f} {what}, above the limit of {limit}")
    if not value >= 0 or value % 1:
        raise InputError(f"{value:g} is not a number of {what}")
    return int(value)


class _Heading(NamedTuple):
    """A line such as ``polygon 7 ( 4 caps, 0.9 weight, 0 pixel, 0.001 str):``."""

    kind: str
    size: int | None
    weight: float
    area: float

    @classmethod
    def of(cls, kind: str, words: list[str]) -> _Heading:
        labelled = [
            (number, label)
            for text, label in zip(words[1:], [*words[2:], ""], strict=False)
            if (number := _number(text)) is not None
        ]
        size = _size(labelled[1][0], "caps", MOST_CAPS) if len(labelled) > 1 else None
        has_weight = len(labelled) > 2 and labelled[2][1] not in ("pixel", "str")
        if labelled and "weight" in words and not (has_weight and labelled[2][1] == "weight"):
            raise InputError("its weight must be the third number, after the ID and the size")
        area = labelled[-1][0] if labelled and labelled[-1][1] == "str" else 0.0
        return cls(kind, size, labelled[2][0] if has_weight else 1.0, area)


class _Rows(NamedTuple):
    numbers: array  # type: ignore[type-arg]
    lines: array  # type: ignore[type-arg]
    polygons: array  # type: ignore[type-arg]


def _caps_of(kind: str, rows: Floats) -> Floats:
    """Return caps by (row, polygon, cap)."""
    if kind == "polygon":
        return spherical_caps.checked(rows)[:, None, None]
    if kind == "rectangle":
        return spherical_caps.of_rectangles(rows[:, :2], rows[:, 2:])
    items = rows.reshape(len(rows), -1, len(_ITEMS[kind]))
    if kind == "circle":
        return spherical_caps.of_circles(items[..., :2], items[..., 2])[:, None]
    return spherical_caps.of_vertices(items)[:, None]


class _Parser:
    def __init__(self) -> None:
        self.heading: _Heading | None = None
        self.line, self._heading_line, self._caps_due = 0, 0, 0
        self._unit, self._columns = "d", slice(0, None)
        self._claims: dict[int, int] = {}  # the polygons that a line says follow
        self._found, self.weights = 0, array("d")
        self._is_bare = False  # in the format spolygon, a heading has only its numbers
        self._setting_line, self._lost = 0, array("q")  # lines of polygons without an outline
        self._rows: dict[tuple[str, int], _Rows] = defaultdict(
            lambda: _Rows(array("d"), array("q"), array("q"))
        )

    def _add_row(self, kind: str, numbers: list[float], polygon: int) -> None:
        rows = self._rows[kind, len(numbers)]
        rows.numbers.extend(numbers)
        rows.lines.append(self.line)
        rows.polygons.append(polygon)

    def _add_polygon(self, heading: _Heading) -> None:
        if not 0 <= heading.weight < np.inf:
            raise InputError("a weight is negative or not a number")
        self._found += 1
        self.weights.extend([heading.weight] * (2 if heading.kind == "rectangle" else 1))

    def _take_cap(self, line: str) -> None:
        if len(numbers := _numbers(line, 4)) != 4:
            raise InputError(
                f"the polygon of line {self._heading_line} needs {self._caps_due} more caps of "
                f"four numbers each, but this is {line.strip()[:60]!r}"
            )
        self._add_row("polygon", numbers, len(self.weights) - 1)
        self._caps_due -= 1

    def _take_angles(self, line: str) -> None:
        if self.heading is None:
            raise InputError(
                "numbers come before any of the words polygon, rectangle, circle and vertices, so "
                "it is no mangle file that we read; nor is it FITS, as maps and MOCs are. Convert "
                "mangle's other formats with its poly2poly"
            )
        kind, size = self.heading[:2]
        if kind == "polygon":
            raise InputError(f"the polygon of line {self._heading_line} has over {size} caps")
        if self._lost and self._lost[-1] == self._heading_line:
            return
        if self._setting_line > self._heading_line and self.heading.weight != 1:
            self.heading = self.heading._replace(weight=1.0)
            warn(
                f"as in mangle, line {self._setting_line} sets the weight of the rows after it "
                f"back to 1; to keep that of line {self._heading_line}, put it before that line"
            )
        item, size = _ITEMS[kind], 1 if kind == "rectangle" else size
        width = len(item) + 2 * len(item.rstrip("r")) * (self._unit == "h")
        angles = _numbers(line, size * width if size else None)
        angles = _from_sexagesimal(angles, item) if self._unit == "h" else angles
        wanted = len(item) * max(size or len(angles) // len(item), 3 if kind == "vertices" else 1)
        if len(angles) != wanted:
            raise InputError(
                f"a row of {kind} has {len(angles)} angles where {wanted} are expected"
            )
        _size(wanted // len(item), "caps", MOST_CAPS)
        self._add_row(kind, [x * _DEGREES[self._unit] for x in angles], len(self.weights))
        self._add_polygon(self.heading)

    def _take_heading(self, kind: str, words: list[str]) -> None:
        heading = _Heading.of(kind, words)
        if kind == "polygon" and heading.size is None:
            is_sentence = len(words) > 2 and _number(words[1]) is None and "caps" not in words
            if is_sentence or words[0] != kind:
                return
            raise InputError("a polygon needs an ID and its number of caps")
        self.heading, self._heading_line = heading, self.line
        self._is_bare &= kind == "polygon"
        if kind == "vertices" and heading.size in (0, 1, 2):
            self._lost.append(self.line)
        elif kind == "polygon" or (kind, heading.size) == ("circle", 0):
            self._add_polygon(heading)
            self._caps_due = heading.size or 0

    def _take_words(self, keyword: str | None, words: list[str]) -> None:
        first, second = words[0], "".join(words[1:2])
        if keyword == "polygon" or keyword in _ITEMS:
            self._take_heading(keyword, words)
        elif second == "polygons" and (count := _number(first)) is not None:
            self._claims[self.line] = _size(count, "polygons", MOST_POLYGONS)
        elif keyword == "unit" and second[:1] in _DEGREES:
            self._unit, self._setting_line = second[0], self.line
        elif keyword == "unit" and not (self._unit == "d" and "degrees" in words):
            raise InputError(f"the unit must be one of {', '.join(_DEGREES)}, not {second!r}")
        elif keyword in ("skip", "end") and second.isdecimal():
            start, stop = self._columns.start, self._columns.stop
            self._columns = slice(
                *(int(second), stop) if keyword == "skip" else (start, int(second) or None)
            )
            self._setting_line = self.line
        elif first in _OTHER_FORMATS and (not second or second.isdecimal()):
            raise InputError(f"the format {first} is not read; convert it with mangle's poly2poly")

    def _is_row(self, line: str) -> bool:
        """A line that starts with a word is a comment, unless that stands in a number's place."""
        first, *others = [_number(x) is not None for x in _words(line)] or [False]
        if first:
            return all(others[:1]) or 2 * sum(others) >= len(others)
        item = _ITEMS.get(self.heading.kind) if self.heading else None
        return bool(item and len(others) > 1 and all(others) and (len(others) + 1) % len(item) == 0)

    def _keyword(self, written: str, words: list[str]) -> str | None:
        """mangle knows a keyword by its start, in lower case. We take the bare word in any case."""
        if written.startswith(_KEYWORDS):
            return next(filter(written.startswith, _KEYWORDS))
        if self.heading and words[0] in _ITEMS and None in map(_number, set(words[1:]) - _LABELS):
            return None  # a sentence must not change the format
        return words[0] if words[0] in _KEYWORDS else None

    def take(self, written: str) -> None:
        self.line += 1
        line = written.partition("#")[0].lower()
        if self._caps_due and line.strip():
            self._take_cap(line[: self._columns.stop])
        elif words := _words(line):
            keyword = self._keyword(written.lstrip(), words)
            row = _CLOCKWISE.sub("", line[self._columns])
            if keyword or words[1:2] == ["polygons"] or not self._is_row(row):
                self._take_words(keyword, words)
            elif self._is_bare or (self._claims and not self.heading and len(words) == 5):
                self._is_bare = True
                self._take_heading("polygon", ["polygon", *words])
            else:
                self._take_angles(row)

    def check_whole(self) -> None:
        if self._caps_due:
            raise InputError(
                f"it is truncated: the polygon of line {self._heading_line} lacks "
                f"{self._caps_due} of its caps"
            )
        if (claimed := sum(self._claims.values())) > (found := self._found + len(self._lost)):
            raise InputError(
                f"line {min(self._claims)} says {claimed} polygons, but there are {found} up to "
                f"its last line, {self.line}; it is truncated or was edited"
            )
        if self._lost:
            warn(
                f"as in mangle, {len(self._lost)} polygon(s) with under 3 vertices are left out, "
                f"the first at line {self._lost[0]}. Vertices cannot describe a disc or a lens; "
                "write the mask in mangle's format polygon"
            )
        if not self._found:
            raise InputError(
                "it holds no mask: it is not FITS, and no line of it starts a mangle polygon, "
                "rectangle, circle or vertices"
            )

    def caps(self) -> Iterator[tuple[Floats, Array]]:
        """Yield caps, and the polygon that each belongs to."""
        yield np.empty((0, 4)), np.empty(0, np.int64)
        for (kind, width), rows in self._rows.items():
            try:
                found = _caps_of(kind, np.reshape(rows.numbers, (-1, width)))
            except spherical_caps.RowError as error:
                raise InputError(f"line {rows.lines[error.row]}: {error}") from None
            owners = np.add.outer(rows.polygons, np.arange(found.shape[1]))
            yield found.reshape(-1, 4), owners.repeat(found.shape[2])


def _check_last_area(table: Floats, stated: float, line: int) -> None:
    """A file that is cut within its last number shows it by nothing else."""
    last = Polygons.of_caps(table, np.zeros(len(table), int), np.ones(1), progress=False)
    try:
        area = rasterize(last, None, Execution()).area
    except InputError:
        area = 0.0
    if abs(area - stated) > 1e-3 * stated + 1e-15:
        warn(
            f"the mask may be truncated: line {line} has no ending, and the last polygon covers "
            f"{area:.4g} sr where it states {stated:.4g}"
        )


def read_mangle_text(path: Path, progress: Progress) -> Polygons:
    parser, size = _Parser(), path.stat().st_size
    with path.open("rb") as stream, text_lines(stream) as lines:
        with reporter(progress, "reading polygons") as report:
            for line in lines:
                try:
                    parser.take(line)
                except InputError as error:
                    raise InputError(f"line {parser.line}: {error}") from None
                if parser.line % _LINES_PER_REPORT == 0:
                    report(stream.tell() / size)
            report(1.0)
        stream.seek(max(size - 4, 0))
        has_ending = bool(re.search(rb"[\r\n]", stream.read()))
    parser.check_whole()
    table, owners = map(np.concatenate, zip(*parser.caps(), strict=True))
    if (
        not has_ending
        and parser.heading
        and parser.heading.kind == "polygon"
        and parser.heading.area
    ):
        _check_last_area(table[owners == len(parser.weights) - 1], parser.heading.area, parser.line)
    return Polygons.of_caps(table, owners, np.array(parser.weights), progress)


def is_mangle(hdu: fits.BinTableHDU) -> bool:
    return not {"XCAPS", "CMCAPS"}.isdisjoint(map(str.upper, hdu.columns.names))


def read_mangle_fits(data: fits.FITS_rec, progress: Progress) -> Polygons:
    names, rows = [name.upper() for name in data.columns.names], len(data)
    if missing := [name for name in ("XCAPS", "CMCAPS", "NCAPS") if name not in names]:
        raise InputError(f"it holds mangle polygons, but has no column {missing[0]}")
    if not rows:
        raise InputError("it holds no polygon")
    cm, counts = np.reshape(data["CMCAPS"], (rows, -1)), np.reshape(data["NCAPS"], (rows, 1))
    if data["XCAPS"].size != 3 * cm.size or data["XCAPS"].shape[2:] not in ((), (3,)):
        raise InputError("its XCAPS does not have three numbers for each one of CMCAPS")
    weights = np.array(data["WEIGHT"], float).reshape(rows) if "WEIGHT" in names else np.ones(rows)
    places = np.arange(cm.shape[1])
    is_used = places < counts
    if "USE_CAPS" in names:  # a cap beyond its bits cannot be switched off
        flags, bits = np.reshape(data["USE_CAPS"], (rows, 1)), 8 * data.dtype["USE_CAPS"].itemsize
        is_used[:, :bits] &= flags.astype(np.int64) >> places[:bits] & 1 == 1
    table = np.concatenate([np.reshape(data["XCAPS"], (rows, -1, 3)), cm[..., None]], axis=2)
    table[~is_used] = 0
    try:
        spherical_caps.refuse(
            ~np.isin(counts, [0, *places + 1]), f"NCAPS is not from 0 to {len(places)}"
        )
        spherical_caps.check_weights(weights)
        table = spherical_caps.checked(table.astype(float))
    except spherical_caps.RowError as error:
        raise InputError(f"row {error.row + 1}: {error}") from None
    return Polygons.of_caps(table[is_used], np.nonzero(is_used)[0], weights, progress)
