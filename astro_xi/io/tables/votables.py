"""VOTables, with what astropy's Table leaves out: the names of fields, and their frames."""

import io
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from ..._util.deferred import votable
from ...errors import InputError
from .in_memory import TableSource
from .sources import only_catalogue
from .text.header import has_role

_XML_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""")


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


def _headings(fields: Sequence[Any]) -> list[str]:
    """Return each field's name; or its ID, if the name is shared or only the ID is a usual one."""
    uses = Counter(word for x in fields for word in {x.name, x.ID})
    return [
        x.name if uses[x.name] == 1 and (has_role(x.name) or not has_role(x.ID)) else x.ID
        for x in fields
    ]


def _chosen_table(tables: Sequence[Any], hdu: int | str | None) -> Any:
    if hdu is None:
        hdu = only_catalogue(dict(enumerate(_headings(x.fields) for x in tables)), "elements")
    for number, found in enumerate(tables):
        if hdu in (number, found.name, found.ID):
            return found
    names = {number: x.name or x.ID for number, x in enumerate(tables)}
    raise InputError(f"it has no table {hdu!r}; its tables are {names}")


class VoTableSource(TableSource):
    def __init__(
        self, path: Path, open_binary: Callable[[], IO[bytes]], hdu: int | str | None
    ) -> None:
        document = votable.parse(_in_utf8(open_binary) or path)
        element = _chosen_table(list(document.iter_tables()), hdu)
        fields = dict(zip(_headings(element.fields), element.fields, strict=True))
        found = element.to_table()
        super().__init__(type(found)(list(found.itercols()), names=list(fields), copy=False))
        self.aliases = [(word, name) for name, x in fields.items() for word in (x.name, x.ID)]
        systems = {x.ID: x for x in document.iter_coosys()}
        # A COOSYS holds for the fields that refer to it. Old files have one, and no references.
        is_shared = len(systems) == 1 and not any(x.ref in systems for x in fields.values())
        shared = next(iter(systems.values())) if is_shared else None
        self._systems = {name: systems.get(x.ref, shared) for name, x in fields.items()}

    def keywords(self, name: str) -> Mapping[Any, Any]:
        system = self._systems[name]
        if system is None or system.system == "xy":
            return super().keywords(name)
        return {"RADESYS": system.system, "EQUINOX": system.equinox}
