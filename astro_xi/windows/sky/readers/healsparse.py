"""A healsparse map as a mask: in runs, or if it is large, in tiles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...._util.arrays import Array
from ...._util.deferred import fits
from ...._util.progress import Progress, reporter
from ...._util.spelling import either
from ....errors import InputError, warn
from ....io.fits import in_hdu
from ....io.maps.healsparse import Healsparse
from .. import healpix
from ..shapes.pixel_ranges import Runs
from ..shapes.shape import Shape
from ..shapes.tiles import EMPTY, FULL, Tiles, order_of

_MOST_AS_RUNS, _MOST_WEIGHTS = 1 << 25, 1 << 28
_TILE_PIXELS, _FEWEST_TILE_PIXELS = 1 << 10, 1 << 4
_NOT_A_FRACTION = 2.0
_NOTABLE_LOSS = 1e-4  # of RR at the smallest angles
_IGNORE, _USE = ("weighted=False", "--mask-weights ignore"), ("weighted=True", "--mask-weights use")


def _weights(
    stored: Healsparse, weighted: bool | None, report: Callable[[float], None]
) -> Iterator[Array]:
    """Yield the weights of the stored pixels: booleans, if all are 0 or 1."""
    lowest, highest = np.inf, 0.0
    for start, valid, values in stored.pieces():
        if values is not None and weighted is not False:
            valid = np.where(valid, np.ma.filled(values, 0), 0)
            if not 0 <= valid.min() <= valid.max() < np.inf:
                raise InputError(
                    "it has negative or infinite values, which cannot be weights; pass "
                    f"{either(*_IGNORE)} to count every valid pixel alike"
                )
            if top := valid.max():
                highest = max(highest, top)
                lowest = min(lowest, valid.min(where=valid > 0, initial=top))
        yield valid
        report((start + len(valid)) / stored.size)
    if weighted is None and highest >= _NOT_A_FRACTION and lowest < highest:
        warn(
            f"the map's values, from {lowest:.4g} to {highest:.4g}, are taken as weights. If they "
            f"are flags or depths, pass {either(*_IGNORE)}; if they are weights, {either(*_USE)}"
        )


def _as_runs(pieces: Iterable[Array], stored: Healsparse) -> Runs:
    weights = np.concatenate(list(pieces))
    rows = np.flatnonzero(weights)
    return Runs.of_pixels(stored.order, stored.pixels(rows), weights[rows])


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
    stored = Healsparse(file, column)
    with in_hdu(1), reporter(progress, "reading the mask") as report:
        pieces = _weights(stored, weighted, report)
        if stored.size + stored.block <= _MOST_AS_RUNS or stored.block < _FEWEST_TILE_PIXELS:
            return _as_runs(pieces, stored)
        maker = _TileMaker(stored.owners, stored.order, stored.block)
        for piece in pieces:
            maker.add(piece)
        return maker.finished()
