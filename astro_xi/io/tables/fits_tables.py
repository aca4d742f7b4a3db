"""Columns of FITS tables."""

from __future__ import annotations

import re

from ..._util.deferred import fits
from ...errors import InputError
from ..fits import checksum_warnings, column_values, refuse_saved_survey
from .column_names import roles_by_ucd
from .sources import Column, SerializedSource, Source, only_catalogue
from .stated_frames import FRAME_KEYS, first_stated


def _yaml_lines(header: fits.Header) -> list[str]:
    """Return the YAML that astropy keeps in comments, if it describes a SkyCoord."""
    # Each card holds 70 characters, and then a backslash if the line goes on.
    cards = (x[:70] if len(x) > 70 else f"{x}\n" for x in header.get("COMMENT", ()))
    found = re.search(
        r"(?s)--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n(.*SkyCoord.*?)--END-", "".join(cards)
    )
    return found[1].splitlines() if found else []


class FitsTableSource(SerializedSource):
    def __init__(
        self,
        data: fits.FITS_rec,
        header: fits.Header | None = None,
        primary: fits.Header | None = None,
    ) -> None:
        self._data, self.names = data, data.columns.names
        self._header = header or fits.Header()
        self._inherited = primary if primary and self._header.get("INHERIT", True) else {}
        ucds = (self._header.get(f"TUCD{k + 1}") for k in range(len(self.names)))
        self.roles = roles_by_ucd(dict(zip(self.names, ucds, strict=True)))
        if any("." in name for name in self.names):
            self.describe(_yaml_lines(self._header))

    def keywords(self, name: str) -> dict[str, str]:
        number = list(self.names).index(name) + 1
        own = {key: self._header.get(f"{key[:4]}{number}") for key in ("RADESYS", "EQUINOX")}
        shared = ({k: x.get(k) for k in FRAME_KEYS} for x in (self._header, self._inherited))
        return first_stated(own, *shared)

    def remarks(self, name: str) -> list[str]:
        header, number = self._header, list(self.names).index(name) + 1
        keys = [key for stem in ("TTYPE", "TUNIT", "TCOMM") if (key := f"{stem}{number}") in header]
        own = [header.get(f"TCOMM{number}", ""), *(header.comments[key] for key in keys)]
        return [*(f"{name}: {text}" for text in own), *header.get("COMMENT", ())]

    def read_column(self, name: str) -> Column:
        index = list(self.names).index(name)
        column = self._data.columns[index]
        return Column(column_values(self._data, index), column.unit or column.coord_unit)


def fits_source(file: fits.HDUList, hdu: int | str | None) -> Source:
    refuse_saved_survey(file)
    tables = {
        index: each.columns.names
        for index, each in enumerate(file)
        if isinstance(each, fits.BinTableHDU | fits.TableHDU)
    }
    try:
        index = only_catalogue(tables, "HDUs") if hdu is None else file.index_of(hdu)
    except KeyError:
        index = None
    if index not in tables:
        raise InputError(f"HDU {hdu!r} is not a table; the tables are in HDUs {list(tables)}")
    warnings = checksum_warnings(file[index])
    source = FitsTableSource(file[index].data, file[index].header, file[0].header)
    source.warnings = warnings
    return source
