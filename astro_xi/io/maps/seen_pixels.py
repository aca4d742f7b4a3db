"""The pixels of a map that hold a value, a piece at a time, so that no map is made dense."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, slices
from ..._util.deferred import fits
from ...errors import InputError
from ..fits import check_sizes, in_hdu
from ..paths import naming_file
from .healpix_fits import Header, StoredMap, is_moc, read_map, refuse_column
from .healsparse import Healsparse
from .opening import decompressed, open_map
from .pixels import FINEST_ORDER, UNSEEN_BELOW, check_pixels, checked_nside, map_array, nside_of

_PIXELS_AT_ONCE = 1 << 22


class SeenPixels(NamedTuple):
    nside: int
    nest: bool
    pieces: Iterator[tuple[Array, Floats]]  # the numbers of some pixels, and their values
    unit: Any = None
    header: Header | None = None  # of a file


def _seen(values: Array) -> tuple[Array, Floats]:
    """Return the rows that are not masked, NaN or UNSEEN, and their values."""
    numbers = np.ma.filled(values.astype(np.float64), np.nan)
    rows = np.flatnonzero((numbers > UNSEEN_BELOW) | np.isinf(numbers))
    return rows, numbers[rows]


def _of_healpix(stored: StoredMap, header: Header | None) -> SeenPixels:
    values, pixels = map_array(stored.values), stored.pixels
    nside = nside_of(values) if pixels is None else stored.nside
    nside = checked_nside(nside, nest=stored.nest, most=1 << FINEST_ORDER)

    def pieces() -> Iterator[tuple[Array, Floats]]:
        if pixels is not None:  # rows of nulls may pad the list
            check_pixels(pixels[_seen(values)[0]], nside)
        for piece in slices(len(values), _PIXELS_AT_ONCE):
            rows, numbers = _seen(values[piece])
            yield piece.start + rows if pixels is None else pixels[piece][rows], numbers

    return SeenPixels(nside, stored.nest, pieces(), stored.unit, header)


def _of_healsparse(stored: Healsparse, header: Header) -> SeenPixels:
    def pieces() -> Iterator[tuple[Array, Floats]]:
        with in_hdu(1):
            for start, valid, values in stored.pieces():
                rows, numbers = _seen(valid[valid] if values is None else values[valid])
                yield stored.pixels(start + np.flatnonzero(valid)[rows]), numbers

    return SeenPixels(1 << stored.order, True, pieces(), None, header)


@contextmanager
def seen_pixels(source: Any, column: str | int | None, nest: bool | None) -> Iterator[SeenPixels]:
    """Open a full HEALPix array, or the file of a HEALPix or healsparse map."""
    if not isinstance(source, str | os.PathLike):
        refuse_column(column)
        yield _of_healpix(StoredMap(source, bool(nest), unit=getattr(source, "unit", None)), None)
        return
    with naming_file(source) as packed, decompressed(packed) as path:
        with path.open("rb") as stream:
            if stream.read(9) != b"SIMPLE  =":
                raise InputError("it is not FITS, so it is no HEALPix or healsparse map")
        check_sizes(path)
        with open_map(path) as (held, header):
            if not isinstance(held, fits.BinTableHDU):
                yield _of_healsparse(Healsparse(held, column), header)
            elif "XIKIND" in header or is_moc(held, header):
                raise InputError("it is a MOC or was saved by astro_xi, and is no map of pixels")
            else:
                yield _of_healpix(read_map(held.data, header, column, nest), header)
