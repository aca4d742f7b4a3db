"""The formats that astropy reads for us, whole: those of the archives, and any that is named."""

import re
import warnings
from collections.abc import Callable
from fnmatch import fnmatch
from pathlib import Path
from typing import IO, Any

import astropy.units as u

from ..._util.deferred import io_ascii, table
from ...errors import InputError
from ...physics.units import cosmological_units_enabled
from ..paths import raised_by_reader
from .in_memory import TableSource
from .sources import Source
from .text.lines import text_lines
from .votables import VoTableSource

WITH_README = "cds with ReadMe"

# What each format's own rules put at the start of a file.
_MARKS = {
    "votable": r"\A(?=\s*+<)(?s:.*?)<(\w++:)?VOTABLE",
    "ecsv": r"\A\s*+# %ECSV",
    "cds": r"(?i:^Byte-by-byte Description)",
    # Keywords; names between bars; their types, units and nulls; and a row that starts with none.
    "ipac": r"\A(\\.*+\n|[ \t]*+\n)*+\|.*\| *+\n"
    r"(\|[ -]*+(?i:[cdfilr]|char|date|double|float|int|long|real)\b.*+\n(\|.*+\n){0,2}+"
    r"(?!\|)|[^|\n]++$)",
    "sextractor": r"^# *+1 ++[A-Za-z].*+\n(# *+\d++ ++\w.*+\n)++\s*+[-+.\d]",
}
_DESCRIBED_FILES = re.compile(r"^Byte-by-byte Description of file: (.+)", re.I | re.MULTILINE)


def _readme_of(path: Path) -> Path | None:
    """Return the ReadMe that describes a table of the CDS, which has no header of its own."""
    if not (readme := path.with_name("ReadMe")).is_file():
        return None
    listed = " ".join(_DESCRIBED_FILES.findall(readme.read_text("latin-1"))).replace(",", " ")
    is_listed = any(fnmatch(path.name.removesuffix(".gz"), x) for x in listed.split())
    return readme if is_listed else None


def marked_format(path: Path, start: str) -> str | None:
    """Return the format that the start of a text declares, or that a ReadMe beside it does."""
    start = re.sub(r"\r\n?", "\n", start)
    marked = (name for name, mark in _MARKS.items() if re.search(mark, start, re.MULTILINE))
    return next(marked, None) or (WITH_README if _readme_of(path) else None)


def _read_table(path: Path, open_binary: Callable[[], IO[bytes]], format: str) -> Any:
    if format not in (*_MARKS, WITH_README):
        return table.Table.read(path, format=format)
    with text_lines(open_binary()) as text:
        lines = [x for x in text if format == "ecsv" or x.strip()]  # or the CDS's would be rows
    if format in ("cds", WITH_README) and (readme := _readme_of(path)):
        reader = io_ascii.Cds(readme.read_text("latin-1").splitlines())
        reader.data.table_name = path.name.removesuffix(".gz")
        return reader.read(lines)
    return table.Table.read(lines, format=f"ascii.{format}", guess=False)


def astropy_source(
    path: Path, open_binary: Callable[[], IO[bytes]], format: str, hdu: int | str | None
) -> Source:
    with cosmological_units_enabled():
        warnings.simplefilter("ignore", u.UnitsWarning)  # an odd unit is an error if it is used
        try:
            if format == "votable":
                return VoTableSource(path, open_binary, hdu)
            return TableSource(_read_table(path, open_binary, format))
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError) as error:
            if not raised_by_reader(error):
                raise
            reason = f"{type(error).__name__}: {error}"
            raise InputError(f"it is not valid {format} ({reason})") from error
