"""Telling the format of a mask's file by its content, and reading it."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.deferred import fits
from ...._util.progress import Progress
from ....errors import InputError, warn
from ....io.fits import (
    check_sizes,
    checksum_warnings,
    in_hdu,
    open_fits,
    refuse_saved_survey,
)
from ....io.maps.healpix_fits import (
    Header,
    is_moc,
    listed_pixels,
    map_values,
    ordering_is_nested,
    pixel_column,
    refuse_column,
    word,
)
from ....io.tables.text.lines import find_encoding
from ..healpix import FINEST_ORDER, MAX_NSIDE, SparseMap, checked_nside, sparse_map
from ..shapes.combinations import Outside
from ..shapes.pixel_ranges import Runs, shape_of_map
from ..shapes.polygons import Polygons
from ..shapes.shape import Shape
from .healsparse import read_healsparse
from .mangle import is_mangle, read_mangle_fits, read_mangle_text
from .moc import read_moc


class Request(NamedTuple):
    column: str | int | None
    nest: bool | None
    weighted: bool | None
    progress: Progress


def _start_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(2880)


def is_saved(path: Path) -> bool:
    """Whether astro_xi wrote the file, other than as a Survey."""
    start = _start_of(path)
    return start.startswith(b"SIMPLE") and b"XIKIND  =" in start and b"= 'Survey" not in start


def unweighted(found: Shape | SparseMap) -> Shape | SparseMap:
    if isinstance(found, SparseMap):
        return found._replace(values=np.ones(len(found.pixels)))
    if isinstance(found, Runs):
        return found.changed(np.sign)
    return found.as_veto() if isinstance(found, Polygons) else Outside(Outside(found.as_veto()))


def read_map(
    data: fits.FITS_rec, header: Header, column: str | int | None, nest: bool | None
) -> Shape | SparseMap:
    nside, nest = header.get("NSIDE"), ordering_is_nested(header, nest)
    nside = int(nside) if isinstance(nside, str) and nside.strip().isdecimal() else nside
    if (index := pixel_column(data, header)) is not None:
        pixels, values = listed_pixels(data, header, index, column)
        if nside is not None:
            found = sparse_map(
                values, nest=nest, pixels=pixels, nside=nside, most=1 << FINEST_ORDER
            )
            return found if found.nside <= MAX_NSIDE else shape_of_map(found)
        if word(header, "INDXSCHM") == "EXPLICIT" or (pixels != np.arange(len(pixels))).any():
            raise InputError("it lists pixels but has no NSIDE")
        return sparse_map(values, nest=nest)
    values = map_values(data, header, None, column)
    if nside is None or len(values) == 12 * checked_nside(nside, nest=nest) ** 2:
        return sparse_map(values, nest=nest)
    first, last = header.get("FIRSTPIX", 0), header.get("LASTPIX", -1)
    if last - first + 1 != len(values) or len(values) > 12 * nside**2:
        raise InputError(f"it has {len(values)} pixels, which does not match NSIDE = {nside}")
    return sparse_map(values, nest=nest, pixels=np.arange(first, last + 1), nside=nside)


def _read_table(hdu: fits.BinTableHDU, header: Header, request: Request) -> Shape | SparseMap:
    if hdu.columns.dtype.itemsize > hdu.header["NAXIS1"]:
        raise InputError("its columns are wider than its NAXIS1")
    if is_mangle(hdu):
        refuse_column(request.column)
        return read_mangle_fits(hdu.data, request.progress)
    if is_moc(hdu, header):
        return read_moc(hdu.data, header, request.column)
    return read_map(hdu.data, header, request.column, request.nest)


def _read_healsparse(path: Path, header: Header, request: Request) -> tuple[Shape, Header]:
    # The checksums of a compressed image are in the table that stores it, which astropy hides.
    with open_fits(path, disable_image_compression=True) as file, in_hdu(1):
        if len(file) < 2:
            raise InputError("it is missing, so the healsparse map is truncated")
        for message in (x for hdu in file[:2] for x in checksum_warnings(hdu)):
            warn(message)
    with open_fits(path, memmap=False) as file:  # a mapped file would count as memory in use
        with in_hdu(1):
            header = header | dict(file[1].header)
        return read_healsparse(file, request.column, request.weighted, request.progress), header


def _read_fits(path: Path, request: Request) -> tuple[Shape | SparseMap, Header]:
    with open_fits(path) as file:
        refuse_saved_survey(file)
        with in_hdu(0):
            header = dict(file[0].header)
        if word(header, "PIXTYPE") == "HEALSPARSE":
            return _read_healsparse(path, header, request)
        with in_hdu(1):
            number = next((k for k, x in enumerate(file) if isinstance(x, fits.BinTableHDU)), None)
        if number is None:
            raise InputError(
                "it has no binary table in any HDU, so it is truncated, or is not a HEALPix map, "
                "a MOC or a table of polygons"
            )
        with in_hdu(number):
            for message in checksum_warnings(file[number]):
                warn(message)
            header |= dict(file[number].header)
            return _read_table(file[number], header, request), header


def read_mask(path: Path, request: Request) -> tuple[Shape | SparseMap, Header]:
    """Return what an uncompressed file holds, and its keywords."""
    start = _start_of(path)
    if start.startswith(b"SIMPLE  ="):
        check_sizes(path)
    if start.startswith((b"SIMPLE  =", b"PK\x03\x04")):  # astropy opens a zipped file
        found, header = _read_fits(path, request)
    else:
        try:
            find_encoding(start)
        except InputError:
            raise InputError(
                "it is binary, but not FITS, so it is no mask that we read. If it is a healsparse "
                "map in HDF5 or Parquet, have healsparse write it with format='fits'"
            ) from None
        refuse_column(request.column)
        found, header = read_mangle_text(path, request.progress), {}
    is_done = word(header, "PIXTYPE") == "HEALSPARSE"  # where 0 may be a valid value
    return unweighted(found) if request.weighted is False and not is_done else found, header
