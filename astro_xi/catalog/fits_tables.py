"""Columns of FITS tables."""

from collections.abc import Mapping
from typing import Any

from astropy.io import fits

from .._util.fits_files import checksum_doubts, column_values
from ..errors import InputError
from .sources import Column, SerializedSource, Source, only_catalogue


class FitsTableSource(SerializedSource):
    def __init__(self, data: fits.FITS_rec, header: Mapping[str, Any]) -> None:
        self._data, self.names = data, data.columns.names

    def read_column(self, name: str) -> Column:
        index = list(self.names).index(name)
        return Column(column_values(self._data, index), self._data.columns[index].unit)


def fits_source(file: fits.HDUList, hdu: int | str | None) -> Source:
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
    doubts = checksum_doubts(file[index])
    source = FitsTableSource(file[index].data, file[index].header)
    source.doubts = doubts
    return source
