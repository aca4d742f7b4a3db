"""The disc and the sphere."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.summaries import Facts
from ..backends import Points
from ..physics.units import Length, Lengths
from .base import ON_SURFACE, Domain, Space, Window, in_words, lengths, place


class BallDomain(Domain):
    def __init__(self, center: Floats, radius: float) -> None:
        self.center, self.radius, self.dimensions = center, radius, len(center)
        self.low, self.high = center - radius, center + radius
        self.volume = np.pi * radius**2 if len(center) == 2 else 4 * np.pi / 3 * radius**3
        self._tolerance = ON_SURFACE * (np.abs(center).max() + radius)

    def sample(self, uniform: Floats) -> Points:
        distance = self.radius * uniform[:, 0] ** (1 / self.dimensions)
        azimuth = 2 * np.pi * uniform[:, 1]
        direction = [np.cos(azimuth), np.sin(azimuth)]
        if self.dimensions == 3:
            height = 2 * uniform[:, 2] - 1
            direction = [*(x * np.sqrt(1 - height**2) for x in direction), height]
        return Points(self.center + np.stack([distance * x for x in direction], axis=1))

    def depth(self, positions: Floats) -> Floats:
        squares = ((x - middle) ** 2 for x, middle in zip(positions.T, self.center, strict=True))
        return self.radius - np.sqrt(sum(squares))

    def density(self, positions: Floats) -> Floats:
        return (self.depth(positions) >= -self._tolerance).astype(np.float64)


class Ball(Window):
    """A disc or a sphere, with uniform density.

    Parameters
    ----------
    radius : length
        A Quantity, or a plain number to go with plain positions.
    center : sequence of lengths
        Two coordinates for a disc, three for a sphere.

    Examples
    --------
    >>> ax.Ball(25, [25, 25]).ndim
    2
    """

    def __init__(self, radius: Length, center: Lengths) -> None:
        self._radius = lengths(radius, "the radius of a Ball", ((),), positive=True)
        self._center = place(center, "the center", (2, 3), self._radius)
        self.unit = getattr(self._radius, "unit", None)

    @property
    def radius(self) -> Any:
        """The radius."""
        return self._radius

    @property
    def center(self) -> Any:
        """The centre."""
        return self._center

    @property
    def ndim(self) -> int:
        return len(self._center)

    def domain(self, space: Space) -> BallDomain:
        return BallDomain(space.length(self._center), float(space.length(self._radius)))

    def definition(self) -> tuple[Any, ...]:
        return self._radius, self._center

    def _facts(self) -> Facts:
        return {"radius": in_words(self._radius), "centre": in_words(self._center)}

    def __repr__(self) -> str:
        return f"Ball({self._radius}, center={self._center})"
