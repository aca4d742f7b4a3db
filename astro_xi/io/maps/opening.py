"""Opening the file of a map."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..._util.deferred import fits
from ...errors import InputError, warn
from ..fits import MOST_BYTES, checksum_warnings, in_hdu, open_fits, refuse_saved_survey
from ..paths import decompressor_of
from .healpix_fits import Header, word

_BYTES_AT_ONCE = 1 << 22


@contextmanager
def decompressed(path: Path) -> Iterator[Path]:
    """Provide a file that is not compressed, so that a large one can be read in pieces."""
    if (decompressor := decompressor_of(path)) is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with decompressor(path, "rb") as source, Path(folder, path.name).open("wb") as target:
            while block := source.read(_BYTES_AT_ONCE):
                if target.tell() + len(block) > MOST_BYTES:
                    raise InputError(f"it unpacks to more than the limit of {MOST_BYTES} bytes")
                target.write(block)
        yield Path(folder, path.name)


@contextmanager
def _open_healsparse(path: Path, header: Header) -> Iterator[tuple[fits.HDUList, Header]]:
    # The checksums of a compressed image are in the table that stores it, which astropy hides.
    with open_fits(path, disable_image_compression=True) as file, in_hdu(1):
        if len(file) < 2:
            raise InputError("it is missing, so the healsparse map is truncated")
        for message in (x for hdu in file[:2] for x in checksum_warnings(hdu)):
            warn(message)
    with open_fits(path, memmap=False) as file:  # a mapped file would count as memory in use
        with in_hdu(1):
            header = header | dict(file[1].header)
        yield file, header


@contextmanager
def open_map(path: Path) -> Iterator[tuple[fits.HDUList | fits.BinTableHDU, Header]]:
    """Provide all of a healsparse file, or else its first binary table; and the keywords."""
    with open_fits(path) as file:
        refuse_saved_survey(file)
        with in_hdu(0):
            header = dict(file[0].header)
        if word(header, "PIXTYPE") == "HEALSPARSE":
            with _open_healsparse(path, header) as opened:
                yield opened
            return
        with in_hdu(1):
            number = next((k for k, x in enumerate(file) if isinstance(x, fits.BinTableHDU)), None)
        if number is None:
            raise InputError(
                "it has no binary table in any HDU, so it is truncated, or is not a HEALPix map, "
                "a MOC or a table of polygons"
            )
        with in_hdu(number):
            table = file[number]
            for message in checksum_warnings(table):
                warn(message)
            if table.columns.dtype.itemsize > table.header["NAXIS1"]:
                raise InputError("its columns are wider than its NAXIS1")
            yield table, header | dict(table.header)
