"""What every exact mask can do."""

from __future__ import annotations

from abc import ABC, abstractmethod

from ...._util.arrays import Array, Floats
from ....physics.units import Portable


class Shape(Portable, ABC):
    """A weight of 0 or more in each direction. Vectors and NESTED pixels are in its own frame."""

    @property
    @abstractmethod
    def peak(self) -> float:
        """No weight is above this."""

    @abstractmethod
    def at(self, vectors: Floats) -> Floats:
        """Return the weight at each unit vector."""

    @abstractmethod
    def constant(self, order: int, pixels: Array) -> Floats:
        """Return the one weight that fills each pixel, or NaN where it may have several."""

    def as_veto(self) -> Shape:
        """Return a shape that is above 0 wherever this one removes objects."""
        return self


class Pixelated(Shape):
    """A shape of HEALPix cells, whose share of any pixel can be summed exactly."""

    @abstractmethod
    def means(self, order: int, pixels: Array) -> tuple[Floats, Floats]:
        """Return each pixel's mean weight, and the fraction of it that is above 0."""
