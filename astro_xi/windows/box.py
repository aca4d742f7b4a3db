"""The rectangle and the cuboid."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from .._util.arrays import Floats, kernel_input
from .._util.jit import INTERPRETED, compiled
from .._util.summaries import Facts
from ..backends import Points
from ..physics.units import Lengths
from .base import ON_SURFACE, Domain, Space, Window, in_words, lengths, place


@compiled
def _inside(columns: Floats, low: Floats, high: Floats, out: Floats) -> None:
    for axis in range(len(low)):
        x, bottom, top = columns[axis], low[axis], high[axis]
        for i in range(len(out)):
            out[i] = ((bottom <= x[i]) & (x[i] <= top)) * (out[i] if axis else 1.0)


class BoxDomain(Domain):
    def __init__(self, low: Floats, size: Floats) -> None:
        self.low, self.size, self.high = low, size, low + size
        self.volume, self.dimensions = float(np.prod(size)), len(size)
        self._tolerance = ON_SURFACE * (np.abs(low) + size).max()

    def sample(self, uniform: Floats) -> Points:
        return Points(self.low + uniform * self.size)

    def depth(self, positions: Floats) -> Floats:
        sides = zip(positions.T, self.low, self.high, strict=True)
        return reduce(np.minimum, (np.minimum(x - low, high - x) for x, low, high in sides))

    def density(self, positions: Floats) -> Floats:
        if INTERPRETED:
            return (self.depth(positions) >= -self._tolerance).astype(np.float64)
        out = np.empty(len(positions))
        _inside(
            kernel_input(positions.T), self.low - self._tolerance, self.high + self._tolerance, out
        )
        return out


class Box(Window):
    """A rectangle or a cuboid, with open faces and uniform density.

    Parameters
    ----------
    size : sequence of lengths
        Two sides for a rectangle, three for a cuboid. Plain numbers go with plain positions.
    origin : sequence of lengths, optional
        The lowest corner; by default, 0.

    Examples
    --------
    >>> ax.Box([50, 20, 8] * u.Mpc)
    Box([50. 20.  8.] Mpc, origin=[0. 0. 0.] Mpc)
    """

    has_axes = True

    def __init__(self, size: Lengths, origin: Lengths | None = None) -> None:
        self._size = lengths(size, "the size of a Box", ((2,), (3,)), positive=True)
        origin = np.zeros(self.ndim) if origin is None else origin
        self._origin = place(origin, "the origin", (self.ndim,), self._size)
        self.unit = getattr(self._size, "unit", None)

    @property
    def size(self) -> Any:
        """The sides."""
        return self._size

    @property
    def origin(self) -> Any:
        """The lowest corner."""
        return self._origin

    @property
    def ndim(self) -> int:
        return len(self._size)

    def domain(self, space: Space) -> BoxDomain:
        return BoxDomain(space.length(self._origin), space.length(self._size))

    def definition(self) -> tuple[Any, ...]:
        return self._size, self._origin

    def _facts(self) -> Facts:
        return {
            "sides": in_words(self._size, " x "),
            "lowest corner": in_words(self._origin),
            "faces": "open",
        }

    def __repr__(self) -> str:
        return f"Box({self._size}, origin={self._origin})"
