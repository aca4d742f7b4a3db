"""A footprint as a probability on the sky, to look up and to draw from."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._util.arrays import Array, Floats
from . import healpix
from .healpix import SparseMap, pixel_area
from .map_sampler import MapSampler
from .rotations import rotated, rotation_into


class Mapped(Protocol):
    def definition(self) -> tuple[Any, ...]: ...


class SkyDensity:
    """A footprint as a probability per steradian. Vectors are ICRS unless said otherwise."""

    def __init__(self, footprint: Mapped, rotation: Floats | None = None) -> None:
        """A ``rotation`` from ICRS stands in place of the footprint's frame."""
        self.nside, frame, self.pixels, values, self_pairs = footprint.definition()
        self.rotation = rotation_into(frame) if rotation is None else rotation
        total = values.sum()
        self.values: Floats = values / (total * pixel_area(self.nside))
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
            return self._dense_index[pixels]
        index = np.minimum(np.searchsorted(self.pixels, pixels), len(self.pixels) - 1)
        return np.where(self.pixels[index] == pixels, index, -1)

    def at(self, vectors: Floats) -> Floats:
        index = self.index(vectors)
        return np.where(index >= 0, self.values[index], 0.0)

    def beside(self, first: Floats, second: Floats) -> Floats:
        """Return the density at ``second`` for the partner of a point drawn at ``first``."""
        index = self.index(second)
        own = (index == self.index(first)) * self.self_pairs[index]
        return np.where(index >= 0, self.values[index] - own, 0.0) / self.distinct

    @cached_property
    def _dense_index(self) -> Array | None:
        if self.nside > 1024:
            return None
        index = np.full(12 * self.nside**2, -1, np.int32)
        index[self.pixels] = np.arange(len(self.pixels))
        return index

    @cached_property
    def _sampler(self) -> MapSampler:
        return MapSampler(SparseMap(self.nside, self.pixels, self.values))

    def sample(self, first: Floats, second: Floats | None = None) -> tuple[Floats, Array]:
        """Map uniform numbers to a direction in the map, and return its place in ``pixels`` too."""
        vectors, places = self._sampler(first, second)
        return rotated(vectors, self.rotation.T), places
