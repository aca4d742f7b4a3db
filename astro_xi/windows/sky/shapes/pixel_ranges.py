"""HEALPix cells of any sizes, as runs along the NESTED order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._util.arrays import Array, Floats, find_sorted, run_starts
from .. import healpix
from ..healpix import FINEST_ORDER, MAX_ORDER, SparseMap, shift_of
from .shape import Pixelated, Shape

WHOLE_SKY = 12 << 2 * FINEST_ORDER


def consecutive(starts: Array, sizes: Array) -> Array:
    """Return ``sizes`` whole numbers from each start, in one array."""
    return np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)


@dataclass(frozen=True, eq=False)
class Runs(Pixelated):
    """Each value holds from its start, a pixel of the finest order, up to the next start."""

    starts: Array
    values: Floats
    order: int  # of the smallest cells

    @classmethod
    def of_steps(cls, starts: Array, values: Floats, order: int) -> Runs:
        """Leave out the runs that are empty, and join neighbours of one value."""
        kept = np.diff(starts, append=WHOLE_SKY) > 0
        starts, values = starts[kept], values[kept]
        first = run_starts(values)
        return cls(starts[first], values[first], order)

    @classmethod
    def of_ranges(cls, starts: Array, stops: Array, values: Array, order: int) -> Runs:
        """The ranges are in order and do not overlap."""
        steps, heights = np.zeros(2 * len(starts) + 1, np.int64), np.zeros(2 * len(starts) + 1)
        steps[1::2], steps[2::2], heights[1::2] = starts, stops, values
        return cls.of_steps(steps, heights, order)

    @classmethod
    def of_pixels(cls, order: int, pixels: Array, values: Array) -> Runs:
        """The pixels are NESTED and distinct."""
        rows = np.argsort(pixels, kind="stable")
        starts = pixels[rows] << shift_of(order)
        return cls.of_ranges(starts, starts + (1 << shift_of(order)), values[rows], order)

    @cached_property
    def peak(self) -> float:
        return float(self.values.max())

    def _run_of(self, keys: Array) -> Array:
        return np.searchsorted(self.starts, keys, side="right") - 1

    def at(self, vectors: Floats) -> Floats:
        return self.values[self._run_of(healpix.keys_of(vectors))]

    def constant(self, order: int, pixels: Array) -> Floats:
        first = self._run_of(pixels << shift_of(order))
        last = self._run_of((pixels + 1 << shift_of(order)) - 1)
        return np.where(first == last, self.values[first], np.nan)

    def means(self, order: int, pixels: Array) -> tuple[Floats, Floats]:
        low, high = pixels << shift_of(order), pixels + 1 << shift_of(order)
        first = self._run_of(low)
        counts = self._run_of(high - 1) + 1 - first
        runs, offsets = consecutive(first, counts), np.cumsum(counts) - counts
        starts = np.maximum(self.starts[runs], np.repeat(low, counts))
        stops = np.roll(starts, -1)
        stops[offsets + counts - 1] = high
        shares, values = (stops - starts) / (1 << shift_of(order)), self.values[runs]
        return np.add.reduceat(shares * values, offsets), np.add.reduceat(
            shares * (values > 0), offsets
        )

    def changed(self, change: Callable[[Floats], Array]) -> Runs:
        return self.of_steps(self.starts, change(self.values).astype(float), self.order)

    def merged(self, other: Runs, operation: np.ufunc) -> Runs:
        starts = np.sort(np.concatenate([self.starts, other.starts]), kind="stable")
        values = operation(self.values[self._run_of(starts)], other.values[other._run_of(starts)])
        return self.of_steps(starts, values, max(self.order, other.order))

    def _spans(self, order: int) -> tuple[Array, Array]:
        """Return the first pixel that each run above 0 touches, and the one after its last."""
        stops, kept = np.append(self.starts[1:], WHOLE_SKY), self.values > 0
        return self.starts[kept] >> shift_of(order), (stops[kept] - 1 >> shift_of(order)) + 1

    def touched(self, order: int) -> int:
        """Return the number of pixels of this order that are above 0 somewhere."""
        starts, stops = self._spans(order)
        return int((stops - starts).sum() - np.count_nonzero(starts[1:] < stops[:-1]))

    def as_map(self) -> SparseMap:
        starts, stops = self._spans(self.order)
        values = np.repeat(self.values[self.values > 0], stops - starts)
        pixels = consecutive(starts, stops - starts)
        return healpix.sparse_map(values, nest=True, pixels=pixels, nside=1 << self.order)


@dataclass(frozen=True, eq=False)
class RingMap(Shape):
    """A map whose nside is no power of two, so that its pixels are not NESTED cells."""

    nside: int
    pixels: Array
    values: Floats

    @cached_property
    def peak(self) -> float:
        return float(self.values.max())

    def at(self, vectors: Floats) -> Floats:
        rows, found = find_sorted(self.pixels, healpix.pixel_of(self.nside, vectors))
        return np.where(found, self.values[rows], 0.0)

    @cached_property
    def _envelope(self) -> Runs:
        """NaN in cells over twice the size of the pixels, near any of those; 0 elsewhere."""
        order = min(max(self.nside.bit_length() - 2, 0), MAX_ORDER)
        centres = healpix.pixel_centres(self.nside, self.pixels)
        cells = np.unique(healpix.pixel_of(1 << order, centres, nest=True))
        cells = np.unique(healpix.neighbourhoods(order, cells)) if order else np.arange(12)
        return Runs.of_pixels(order, cells, np.full(len(cells), np.nan))

    def constant(self, order: int, pixels: Array) -> Floats:
        return self._envelope.constant(order, pixels)


def shape_of_map(sparse: SparseMap) -> Shape:
    nside, pixels, values = sparse
    if nside & (nside - 1):
        return RingMap(nside, pixels, values)
    return Runs.of_pixels(nside.bit_length() - 1, healpix.ring_to_nest(nside, pixels), values)
