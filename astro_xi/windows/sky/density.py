"""A footprint as a probability on the sky, to look up and to draw from."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..._util.arrays import Array, Floats, find_sorted
from . import healpix
from .healpix import MapSampler, SparseMap, pixel_area, rotated, rotation_into
from .shapes.mask import Mask


class Mapped(Protocol):
    @property
    def exact(self) -> Mask | None: ...

    def as_map(self) -> tuple[int, str, Array, Floats, Any]: ...


class SkyDensity:
    """A footprint as a probability per steradian. Vectors are ICRS unless said otherwise.

    `at` and `draw` follow the exact shape, if there is one. All else is of its map.
    """

    def __init__(self, footprint: Mapped, rotation: Floats | None = None) -> None:
        """A ``rotation`` from ICRS stands in place of the footprint's frame."""
        self.nside, frame, self.pixels, values, self_pairs = footprint.as_map()
        self.rotation = rotation_into(frame) if rotation is None else rotation
        total = values.sum()
        self.values: Floats = values / (total * pixel_area(self.nside))
        self.exact, self._scale = footprint.exact, 1 / (total * pixel_area(self.nside))
        if self.exact is not None and not self.exact.raster().is_mixed.any():
            self.exact = None
        self.from_randoms = self_pairs is not None
        self.self_pairs = (
            self_pairs / (total * pixel_area(self.nside)) if self.from_randoms else 0 * values
        )
        # The fraction of all pairs that are of distinct positions.
        self.distinct = float(1 - (values / total * self.self_pairs).sum() * pixel_area(self.nside))

    def in_map_frame(self, vectors: Floats) -> Floats:
        return rotated(vectors, self.rotation)

    def centres(self, rows: slice) -> Floats:
        return rotated(healpix.pixel_centres(self.nside, self.pixels[rows]), self.rotation.T)

    def index(self, vectors: Floats) -> Array:
        """Return each direction's place in ``pixels``, or -1."""
        pixels = healpix.pixel_of(self.nside, self.in_map_frame(vectors))
        if self._dense_index is not None:
            return self._dense_index.take(pixels - (self.pixels[0] - 1), mode="clip")
        index, found = find_sorted(self.pixels, pixels)
        return np.where(found, index, -1)

    @property
    def peak(self) -> float:
        return self.values.max() if self.exact is None else self._scale * self.exact.shape.peak

    def ceilings(self) -> SparseMap:
        """Return the highest density of exact shapes in each pixel that they may touch."""
        assert self.exact is not None
        ceilings = self.exact.raster().ceilings
        return ceilings._replace(values=self._scale * ceilings.values)

    def of_shapes(self, directions: Floats) -> Floats:
        """Take unit vectors in the map's frame."""
        assert self.exact is not None
        return self._scale * self.exact.shape.at(directions)

    def accepts(self, directions: Floats, rng: np.random.Generator) -> Array:
        """Return which points to keep, for those of one pixel to follow the exact shapes."""
        assert self.exact is not None
        ceilings, is_mixed = self.exact.raster().ceilings, self.exact.raster().is_mixed
        vectors = self.in_map_frame(directions)
        rows = find_sorted(ceilings.pixels, healpix.pixel_of(self.nside, vectors))[0]
        is_kept = ~is_mixed[rows]
        heights = rng.random(len(rows)) * ceilings.values[rows]
        is_kept[~is_kept] = heights[~is_kept] < self.exact.shape.at(vectors[~is_kept])
        return is_kept

    def at(self, vectors: Floats) -> Floats:
        """The vectors may have any length."""
        if self.exact is not None:
            lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
            return self.of_shapes(self.in_map_frame(vectors) / np.maximum(lengths, 1e-300))
        index = self.index(vectors)
        return np.where(index >= 0, self.values[index], 0.0)

    def beside(self, first: Floats, second: Floats) -> Floats:
        """Return the density at ``second`` for the partner of a point drawn at ``first``."""
        if self.exact is not None:
            return self.at(second)
        index = self.index(second)
        own = (index == self.index(first)) * self.self_pairs[index]
        return np.where(index >= 0, self.values[index] - own, 0.0) / self.distinct

    @cached_property
    def _dense_index(self) -> Array | None:
        """It spans the map's own rings, with a -1 at each end, as a survey may have many maps."""
        if self.nside > 1024:
            return None
        index = np.full(self.pixels[-1] - self.pixels[0] + 3, -1, np.int32)
        index[self.pixels - (self.pixels[0] - 1)] = np.arange(len(self.pixels))
        return index

    @cached_property
    def _sampler(self) -> MapSampler:
        return MapSampler(SparseMap(self.nside, self.pixels, self.values))

    def sample(self, first: Floats, second: Floats | None = None) -> tuple[Floats, Array]:
        """Map uniform numbers to a direction in the map, and return its place in ``pixels`` too."""
        vectors, places = self._sampler(first, second)
        return rotated(vectors, self.rotation.T), places

    def draw(self, first: Floats, second: Floats | None = None) -> Floats:
        if self.exact is None:
            return self.sample(first, second)[0]
        return rotated(self.exact.sample(first, second), self.rotation.T)
