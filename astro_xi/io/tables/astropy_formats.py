"""The formats that astropy reads for us, whole: ECSV, VOTable and any that is named."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from ..._util.deferred import table, votable
from ...errors import InputError
from ...physics.units import cosmological_units_enabled
from ..paths import raised_by_reader
from .in_memory import TableSource
from .sources import Source
from .text.lines import text_lines

_XML_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""")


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
    if format == "ecsv":
        with text_lines(open_binary()) as lines:
            return table.Table.read(list(lines), format="ascii.ecsv"), None
    return table.Table.read(path, format=format), None


def astropy_source(path: Path, open_binary: Callable[[], IO[bytes]], format: str) -> Source:
    with cosmological_units_enabled():
        try:
            found, document = _parse(path, open_binary, format)
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError) as error:
            if not raised_by_reader(error):
                raise
            reason = f"{type(error).__name__}: {error}"
            raise InputError(f"it is not valid {format} ({reason})") from error
        return TableSource(found) if document is None else _VoTableSource(found, document)
