"""healsparse maps in FITS files, read a piece at a time.

HDU 1 holds blocks of NESTED pixels in any order, after one of sentinels. HDU 0 says where the
block of each coarse pixel is.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._util.arrays import Array, slices
from ..._util.deferred import fits
from ...errors import InputError
from ..fits import in_hdu, size_in
from ..tables.sources import with_nulls
from .healpix_fits import chosen_column, refuse_column
from .pixels import FINEST_ORDER

MOST_PIXELS, MOST_IN_A_BLOCK, MOST_COVERAGE_NSIDE = 1 << 36, 1 << 30, 1 << 12

_UNSEEN = -1.6375e30
_PIXELS_AT_ONCE = 1 << 22


def _order(header: fits.Header, most: int) -> int:
    nside = size_in(header, "NSIDE", most)
    if not nside or nside & (nside - 1):
        raise InputError(f"its NSIDE is {nside}, which is no power of two")
    return nside.bit_length() - 1


def _differs(values: Array, sentinel: Any) -> Array:
    """Compare in the array's own type, in which a sentinel was rounded."""
    if values.dtype.kind == "f":
        return (values != values.dtype.type(_UNSEEN if sentinel is None else sentinel)) & (
            values == values
        )
    if values.dtype.kind in "iu" and sentinel is None:
        sentinel = np.iinfo(values.dtype).min
    return values != (sentinel or 0)


class _Image:
    def __init__(self, hdu: Any, column: str | int | None) -> None:
        refuse_column(column)
        self._hdu, header = hdu, hdu.header
        self._sentinel, self._is_packed = header.get("SENTINEL"), bool(header.get("BITPACK"))
        self._width = size_in(header, "WWIDTH", 1 << 10) if header.get("WIDEMASK") else 0
        self._row = int(np.prod(hdu.shape[1:]))
        self._bits = 1 if self._is_packed else 8 * max(self._width, 1)  # at 8 to an element
        self.size, rest = divmod(8 * hdu.shape[0] * self._row, self._bits)
        if rest or ((self._is_packed or self._width) and header["BITPIX"] != 8):
            raise InputError("its size or type does not match its WWIDTH or BITPACK")

    def read(self, pixels: slice) -> tuple[Array, Array | None]:
        """Return which pixels are valid, and their values if they have any."""
        start, stop = pixels.start * self._bits // 8, -(-pixels.stop * self._bits // 8)
        rows = self._hdu.section[start // self._row : -(-stop // self._row)]
        values = rows.ravel()[start % self._row :][: stop - start]
        if self._is_packed:
            return np.unpackbits(values, bitorder="little").view(bool), None
        if self._width:
            return np.bitwise_or.reduce(list(values.reshape(-1, self._width).T)) > 0, None
        return _differs(values, self._sentinel), None if type(self._sentinel) is bool else values


class _Table:
    def __init__(self, hdu: fits.BinTableHDU, column: str | int | None) -> None:
        self._hdu, self.size, names = hdu, hdu.header["NAXIS2"], hdu.columns.names
        if (primary := str(hdu.header.get("PRIMARY")).strip()).lower() not in map(str.lower, names):
            raise InputError(f"its PRIMARY is {primary}, but its columns are {names}")
        self._primary = chosen_column(names, None, primary)
        self._chosen = chosen_column(names, None, primary if column is None else column)
        self._dtype = hdu.columns.dtype.newbyteorder(">")
        if self._dtype.itemsize != hdu.header["NAXIS1"]:
            raise InputError("its columns do not add up to its NAXIS1")

    def _column(self, rows: Array, index: int) -> Array:
        column, values = self._hdu.columns[index], rows[rows.dtype.names[index]]  # type: ignore[index]
        if values.ndim > 1 or values.dtype.kind not in "iuf":
            raise InputError(f"its column {column.name} does not hold one number for each pixel")
        if column.format.endswith("L"):
            return values == ord("T")
        if values.dtype.itemsize == 8 and column.bzero == 1 << 63:  # too many bits for a float
            return values.astype(np.uint64) ^ np.uint64(1 << 63)
        is_scaled = column.bzero or column.bscale not in (None, "", 1)
        return values * float(column.bscale or 1) + (column.bzero or 0) if is_scaled else values

    def read(self, pixels: slice) -> tuple[Array, Array | None]:
        place, width = self._hdu.fileinfo(), self._dtype.itemsize
        place["file"].seek(place["datLoc"] + pixels.start * width)
        rows = np.frombuffer(place["file"].read((pixels.stop - pixels.start) * width), self._dtype)
        valid = _differs(self._column(rows, self._primary), self._hdu.header.get("SENTINEL"))
        values = self._column(rows, self._chosen)
        is_set = _differs(values, None) if values.dtype.kind == "i" else values > _UNSEEN / 2
        is_primary = self._chosen == self._primary and values.dtype.kind == "i"
        return valid, values if is_primary else with_nulls(values, ~is_set)


def _owners(coverage: Any, order: int, block: int, stored: int) -> Array:
    """Return the coarse pixel of each block after the first."""
    if coverage.shape != (12 << 2 * order,) or coverage.header["BITPIX"] < 0:
        raise InputError(f"it must hold {12 << 2 * order} integers, to match its NSIDE")
    blocks, rest = np.divmod(coverage.data + block * np.arange(12 << 2 * order), block)
    owners = np.flatnonzero(blocks)
    owners = owners[np.argsort(blocks[owners])]
    is_whole = stored == block * (len(owners) + 1) and not rest.any()
    if not is_whole or (blocks[owners] != np.arange(1, len(owners) + 1)).any():
        raise InputError(
            f"its {len(owners)} offsets do not match the {stored} pixels of HDU 1, in blocks of "
            f"{block}; a size or an NSIDE is wrong"
        )
    if not len(owners):
        raise InputError("the map is empty: it covers no pixel")
    return owners


class Healsparse:
    """An open file. ``owners`` has the coarse pixel of each block, of ``block`` pixels each."""

    def __init__(self, file: fits.HDUList, column: str | int | None) -> None:
        with in_hdu(0):
            coarse = _order(file[0].header, MOST_COVERAGE_NSIDE)
        with in_hdu(1):
            self.order = _order(file[1].header, 1 << FINEST_ORDER)
            is_image = isinstance(file[1], fits.ImageHDU | fits.CompImageHDU)
            self._source = source = (_Image if is_image else _Table)(file[1], column)
            if self.order < coarse:
                raise InputError("its NSIDE is below that of the coverage in HDU 0")
            self.block = block = 4 ** (self.order - coarse)
            if source.size > MOST_PIXELS or block > MOST_IN_A_BLOCK:
                raise InputError(
                    f"it claims {source.size} pixels in blocks of {block}, above the limit of "
                    f"{MOST_PIXELS} in blocks of {MOST_IN_A_BLOCK}"
                )
        with in_hdu(0):
            self.owners = _owners(file[0], coarse, block, source.size)
        self.size = source.size - block  # without the block of sentinels

    def pieces(self) -> Iterator[tuple[int, Array, Array | None]]:
        """Yield the first row of each piece, which of its rows are valid, and any values."""
        for pixels in slices(self._source.size, max(self.block, _PIXELS_AT_ONCE)):
            valid, values = self._source.read(pixels)
            rows = slice(max(self.block - pixels.start, 0), pixels.stop - pixels.start)
            if valid[: rows.start].any():
                raise InputError(
                    "its first block does not hold its SENTINEL, so one of them is wrong"
                )
            if rows.start < rows.stop:
                start = pixels.start + rows.start - self.block
                yield start, valid[rows], None if values is None else values[rows]

    def pixels(self, rows: Array) -> Array:
        """Return the NESTED numbers of stored rows."""
        return self.owners[rows // self.block] * self.block + rows % self.block
