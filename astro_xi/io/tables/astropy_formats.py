"""The formats that astropy reads for us, whole: those of the archives, and any that is named."""

import io
import re
import warnings
from collections.abc import Callable
from fnmatch import fnmatch
from pathlib import Path
from typing import IO, Any

import astropy.units as u

from ..._util.deferred import io_ascii, table, votable
from ...errors import InputError
from ...physics.units import cosmological_units_enabled
from ..paths import raised_by_reader
from .in_memory import TableSource
from .sources import Source
from .text.lines import text_lines

WITH_README = "cds with ReadMe"

_XML_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""")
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
    start = start.replace("\r\n", "\n")
    marked = (name for name, mark in _MARKS.items() if re.search(mark, start, re.MULTILINE))
    return next(marked, None) or (WITH_README if _readme_of(path) else None)


class _VoTableSource(TableSource):
    """A VOTable with its COOSYS elements, which state the frames and which astropy leaves out."""

    def __init__(self, found: Any, document: Any) -> None:
        super().__init__(found)
        systems = {x.ID: x for x in document.iter_coosys()}
        only = next(iter(systems.values())) if len(systems) == 1 else None
        self._systems = {
            name: systems.get(field.ref, only)
            for field in document.get_first_table().fields
            for name in (field.name, field.ID)
        }

    def keywords(self, name: str) -> dict[str, str]:
        system = self._systems.get(name)
        if system is None or system.system == "xy":
            return {}
        return {"RADESYS": system.system, "EQUINOX": system.equinox}


def _in_utf8(open_binary: Callable[[], IO[bytes]]) -> IO[bytes] | None:
    """Recode XML that declares a code page, since astropy's parser knows few."""
    with open_binary() as file:
        declared = _XML_ENCODING.match(start := file.read(200))
        if not declared or declared[1].lower().startswith(b"utf"):
            return None
        content = start[: declared.start(1)] + b"utf-8" + start[declared.end(1) :] + file.read()
    try:
        return io.BytesIO(content.decode(declared[1].decode()).encode())
    except LookupError as error:
        raise InputError(f"it is not valid votable ({error})") from None


def _parse(path: Path, open_binary: Callable[[], IO[bytes]], format: str) -> tuple[Any, Any]:
    """Return a file's table, and for a VOTable its whole document."""
    if format == "votable":
        document = votable.parse(_in_utf8(open_binary) or path)
        return table.Table.read(document, format="votable"), document
    if format not in (*_MARKS, WITH_README):
        return table.Table.read(path, format=format), None
    with text_lines(open_binary()) as lines:
        if format in ("cds", WITH_README) and (readme := _readme_of(path)):
            reader = io_ascii.Cds(readme.read_text("latin-1").splitlines())
            reader.data.table_name = path.name.removesuffix(".gz")
            return reader.read(list(lines)), None
        return table.Table.read(list(lines), format=f"ascii.{format}", guess=False), None


def astropy_source(path: Path, open_binary: Callable[[], IO[bytes]], format: str) -> Source:
    with cosmological_units_enabled():
        warnings.simplefilter("ignore", u.UnitsWarning)  # an odd unit is an error if it is used
        try:
            found, document = _parse(path, open_binary, format)
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError) as error:
            if not raised_by_reader(error):
                raise
            reason = f"{type(error).__name__}: {error}"
            raise InputError(f"it is not valid {format} ({reason})") from error
        return TableSource(found) if document is None else _VoTableSource(found, document)
