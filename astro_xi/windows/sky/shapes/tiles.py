"""A map of very many pixels, at one bit each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._util.arrays import Array, Floats, find_sorted, slices
from .. import healpix
from ..healpix import shift_of
from .pixel_ranges import Runs
from .shape import Pixelated

EMPTY, FULL = 0, 1  # the first two patterns

_BITS_SET = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype="u1")
_TILES_AT_ONCE = 1 << 12


def order_of(count: int) -> int:
    """Return by how many orders a cell must be cut, to give ``count`` cells."""
    return (count.bit_length() - 1) // 2


@dataclass(frozen=True, eq=False)
class Tiles(Pixelated):
    """Pixels in square tiles. Bits say which of them are inside, and tiles may share their bits.

    The weights may have fewer parts to a tile than there are pixels, down to one.
    """

    order: int  # of the tiles
    tiles: Array  # NESTED, in order
    slots: Array  # each tile's row of `patterns`
    patterns: Array  # bytes, with the lowest bit first
    weights: Array  # by (tile, part)

    @cached_property
    def peak(self) -> float:
        return float(self.weights.max())

    @property
    def _depth(self) -> int:
        return order_of(8 * self.patterns.shape[1])

    def _of_pixels(self, pixels: Array) -> Floats:
        tiles, places = np.divmod(pixels, 4**self._depth)
        rows, found = find_sorted(self.tiles, tiles)
        bits = self.patterns[self.slots[rows], places >> 3] >> (places & 7) & 1
        weights = self.weights[rows, places * self.weights.shape[1] >> 2 * self._depth]
        return weights.astype(float) * bits * found

    def at(self, vectors: Floats) -> Floats:
        return self._of_pixels(healpix.keys_of(vectors) >> shift_of(self.order + self._depth))

    @cached_property
    def _envelope(self) -> Runs:
        is_even = (self.slots == FULL) & (self.weights.min(axis=1) == self.weights.max(axis=1))
        values, kept = np.where(is_even, self.weights[:, 0], np.nan), self.slots != EMPTY
        return Runs.of_pixels(self.order, self.tiles[kept], values[kept])

    def constant(self, order: int, pixels: Array) -> Floats:
        if (finer := order - self.order - self._depth) >= 0:
            return self._of_pixels(pixels >> 2 * finer)
        return self._envelope.constant(order, pixels)

    def _by_part(self, rows: Array, parts: int) -> Floats:
        """Return the mean weight and the fraction inside, by (those two, row, part of the tile)."""
        finest, pixels = max(parts, self.weights.shape[1]), 4**self._depth
        means = np.empty((2, len(rows), parts))
        for some in slices(len(rows), _TILES_AT_ONCE):
            bits, weights = self.patterns[self.slots[rows[some]]], self.weights[rows[some]]
            is_coarse = 8 * finest <= pixels
            counts = _BITS_SET[bits] if is_coarse else np.unpackbits(bits, 1, bitorder="little")
            inside = counts.reshape(len(bits), finest, -1).sum(axis=2) * (parts / pixels)
            weighted = inside * weights.repeat(finest // weights.shape[1], axis=1)
            means[:, some] = np.reshape([weighted, inside], (2, len(bits), parts, -1)).sum(axis=3)
        return means

    def means(self, order: int, pixels: Array) -> tuple[Floats, Floats]:
        if (finer := order - self.order) > 0:
            rows, found = find_sorted(self.tiles, pixels >> 2 * finer)
            distinct, which = np.unique(rows, return_inverse=True)
            weight, inside = self._by_part(distinct, 4**finer)[:, which, pixels % 4**finer] * found
        else:
            rows, found = find_sorted(self.tiles, healpix.children(pixels, -finer))
            means = np.zeros((2, len(rows)))
            means[:, found] = self._by_part(rows[found], 1)[..., 0]
            weight, inside = means.reshape(2, len(pixels), -1).mean(axis=2)
        return weight, inside
