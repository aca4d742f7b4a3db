"""healsparse maps in FITS files, read a piece at a time.

HDU 1 holds blocks of NESTED pixels in any order, after one of sentinels. HDU 0 says where the
block of each coarse pixel is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ...._util.arrays import Array, slices
from ...._util.deferred import fits
from ...._util.progress import Progress, reporter
from ...._util.spelling import either
from ....errors import InputError, warn
from ....io.fits import in_hdu, size_in
from .. import healpix
from ..healpix import FINEST_ORDER
from ..shapes.pixel_ranges import Runs
from ..shapes.shape import Shape
from ..shapes.tiles import EMPTY, FULL, Tiles, order_of
from .healpix_fits import chosen_column, refuse_column

MOST_PIXELS, MOST_IN_A_BLOCK, MOST_COVERAGE_NSIDE = 1 << 36, 1 << 30, 1 << 12

_UNSEEN = -1.6375e30
_PIXELS_AT_ONCE = 1 << 22
_MOST_AS_RUNS, _MOST_WEIGHTS = 1 << 25, 1 << 28
_TILE_PIXELS, _FEWEST_TILE_PIXELS = 1 << 10, 1 << 4
_NOT_A_FRACTION = 2.0
_NOTABLE_LOSS = 1e-4  # of RR at the smallest angles
_IGNORE, _USE = ("weighted=False", "--mask-weights ignore"), ("weighted=True", "--mask-weights use")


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
        return valid, np.where(values > _UNSEEN / 2, values, 0)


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


def _weights(
    source: _Image | _Table, block: int, weighted: bool | None, report: Callable[[float], None]
) -> Iterator[Array]:
    """Yield the weights of the pixels after the first block: booleans, if all are 0 or 1."""
    lowest, highest = np.inf, 0.0
    for pixels in slices(source.size, max(block, _PIXELS_AT_ONCE)):
        valid, values = source.read(pixels)
        if valid[: max(block - pixels.start, 0)].any():
            raise InputError("its first block does not hold its SENTINEL, so one of them is wrong")
        if values is not None and weighted is not False:
            valid = np.where(valid, values, 0)
            if not 0 <= valid.min() <= valid.max() < np.inf:
                raise InputError(
                    "it has negative or infinite values, which cannot be weights; pass "
                    f"{either(*_IGNORE)} to count every valid pixel alike"
                )
            if top := valid.max():
                highest = max(highest, top)
                lowest = min(lowest, valid.min(where=valid > 0, initial=top))
        yield valid[max(block - pixels.start, 0) : source.size - pixels.start]
        report(pixels.stop / source.size)
    if weighted is None and highest >= _NOT_A_FRACTION and lowest < highest:
        warn(
            f"the map's values, from {lowest:.4g} to {highest:.4g}, are taken as weights. If they "
            f"are flags or depths, pass {either(*_IGNORE)}; if they are weights, {either(*_USE)}"
        )


def _as_runs(pieces: Iterable[Array], owners: Array, order: int, block: int) -> Runs:
    weights = np.concatenate(list(pieces))
    rows = np.flatnonzero(weights)
    return Runs.of_pixels(order, owners[rows // block] * block + rows % block, weights[rows])


class _TileMaker:
    """Keeps which pixels are above 0 exactly, and their weights as finely as memory allows."""

    def __init__(self, owners: Array, order: int, block: int) -> None:
        self._pixels = min(block, _TILE_PIXELS)
        self._order, self._per_block = order - order_of(self._pixels), block // self._pixels
        self._tiles = healpix.children(np.sort(owners), order_of(self._per_block))
        self._ranks, count = np.argsort(np.argsort(owners)), len(self._tiles)
        self._parts = min(4 ** order_of(max(_MOST_WEIGHTS // count, 1)), self._pixels)
        self._slots, self._weights = np.zeros(count, np.int32), np.zeros((count, 1), np.float32)
        # Memory is taken only as rows are written.
        self._patterns = np.zeros((count + 2, self._pixels // 8), np.uint8)
        self._patterns[FULL] = 255
        self._done, self._used, self._squares, self._kept_squares = 0, 2, 0.0, 0.0

    def _add_weights(self, rows: Array, weights: Array, inside: Array) -> None:
        highest = weights.max(axis=1, keepdims=True)
        if self._weights.shape[1] < self._parts and ((weights != highest) & inside).any():
            self._weights = self._weights.repeat(self._parts, axis=1)
        if self._weights.shape[1] == 1 and self._parts > 1:
            self._weights[rows] = highest
            return
        weights = weights.astype(np.float32).reshape(len(rows), self._parts, -1)
        sums = np.einsum("ijk->ij", weights)
        counts = np.einsum("ijk->ij", inside.reshape(weights.shape), dtype=np.int16)
        self._weights[rows] = means = sums / np.maximum(counts, 1)
        self._squares += np.einsum("ijk,ijk->ij", weights, weights).sum(dtype=float)
        self._kept_squares += (means * sums).sum(dtype=float)

    def add(self, piece: Array) -> None:
        weights = piece.reshape(-1, self._pixels)
        blocks, places = np.divmod(self._done + np.arange(len(weights)), self._per_block)
        rows, inside = (
            self._ranks[blocks] * self._per_block + places,
            weights.astype(bool, copy=False),
        )
        bits = np.packbits(inside, axis=1, bitorder="little")
        is_full = bits.min(axis=1) == 255
        is_mixed = bits.any(axis=1) & ~is_full
        slots = self._used + np.arange(np.count_nonzero(is_mixed))
        self._slots[rows] = np.where(is_full, FULL, EMPTY)
        self._slots[rows[is_mixed]], self._patterns[slots] = slots, bits[is_mixed]
        self._done, self._used = self._done + len(rows), self._used + len(slots)
        if weights.dtype == bool:
            self._weights[rows] = 1
        elif len(rows):
            self._add_weights(rows, weights, inside)

    def finished(self) -> Tiles:
        if (lost := 1 - self._kept_squares / self._squares if self._squares else 0) > _NOTABLE_LOSS:
            nside = 1 << self._order + order_of(self._parts)
            warn(
                f"to fit in memory, the map's weights are averaged within pixels of nside {nside}. "
                f"Its outline stays exact, but below {np.degrees(2 / nside) * 60:.2g} arcmin RR "
                f"may be low by {lost:.2%}"
            )
        patterns = self._patterns[: self._used]
        return Tiles(self._order, self._tiles, self._slots, patterns, self._weights)


def read_healsparse(
    file: fits.HDUList, column: str | int | None, weighted: bool | None, progress: Progress
) -> Shape:
    with in_hdu(0):
        coarse = _order(file[0].header, MOST_COVERAGE_NSIDE)
    with in_hdu(1):
        order = _order(file[1].header, 1 << FINEST_ORDER)
        is_image = isinstance(file[1], fits.ImageHDU | fits.CompImageHDU)
        source = (_Image if is_image else _Table)(file[1], column)
        if order < coarse:
            raise InputError("its NSIDE is below that of the coverage in HDU 0")
        block = 4 ** (order - coarse)
        if source.size > MOST_PIXELS or block > MOST_IN_A_BLOCK:
            raise InputError(
                f"it claims {source.size} pixels in blocks of {block}, above the limit of "
                f"{MOST_PIXELS} in blocks of {MOST_IN_A_BLOCK}"
            )
    with in_hdu(0):
        owners = _owners(file[0], coarse, block, source.size)
    with in_hdu(1), reporter(progress, "reading the mask") as report:
        pieces = _weights(source, block, weighted, report)
        if source.size <= _MOST_AS_RUNS or block < _FEWEST_TILE_PIXELS:
            return _as_runs(pieces, owners, order, block)
        maker = _TileMaker(owners, order, block)
        for piece in pieces:
            maker.add(piece)
        return maker.finished()
