"""Telling the format of a mask's file by its content, and reading it."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.deferred import fits
from ...._util.progress import Progress
from ....errors import InputError
from ....io.fits import check_sizes
from ....io.maps.healpix_fits import Header, is_moc, read_map, refuse_column, word
from ....io.maps.opening import open_map
from ....io.tables.text.lines import find_encoding
from ..healpix import FINEST_ORDER, MAX_NSIDE, SparseMap, sparse_map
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


def _read_table(hdu: fits.BinTableHDU, header: Header, request: Request) -> Shape | SparseMap:
    if is_mangle(hdu):
        refuse_column(request.column)
        return read_mangle_fits(hdu.data, request.progress)
    if is_moc(hdu, header):
        return read_moc(hdu.data, header, request.column)
    values, nest, pixels, nside, _ = read_map(hdu.data, header, request.column, request.nest)
    found = sparse_map(values, nest=nest, pixels=pixels, nside=nside, most=1 << FINEST_ORDER)
    return found if found.nside <= MAX_NSIDE else shape_of_map(found)


def _read_fits(path: Path, request: Request) -> tuple[Shape | SparseMap, Header]:
    with open_map(path) as (held, header):
        if isinstance(held, fits.BinTableHDU):
            return _read_table(held, header, request), header
        return read_healsparse(held, request.column, request.weighted, request.progress), header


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
