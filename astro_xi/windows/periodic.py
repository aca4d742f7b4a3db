"""The periodic box of a simulation."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Floats, extent
from ..catalog import Catalog
from ..errors import warn
from ..physics.units import Lengths
from .base import Converter, Space, Window, lengths
from .box import BoxDomain


def warn_of_many_periods(positions: Floats, period: Floats) -> None:
    """A bare count has no window to fit, but its period may still be in the wrong unit."""
    low, high = extent(positions) if len(positions) else (period, period)
    if (periods := ((high - low) / period).max()) > 1.5:
        fraction = ((positions < 0) | (positions > period)).any(axis=1).mean()
        warn(
            f"the positions span {periods:.3g} periods, and {fraction:.1%} of them lie outside "
            "the box and are wrapped; check its size and unit"
        )


class PeriodicDomain(BoxDomain):
    def depth(self, positions: Floats) -> Floats:
        return np.full(len(positions), np.inf)

    def density(self, positions: Floats) -> Floats:
        return np.ones(len(positions))


class PeriodicBox(Window):
    """A box whose opposite faces are joined. Positions are wrapped, so its origin is free.

    Parameters
    ----------
    size : length or sequence of lengths
        One side, for a cube (or a square, with 2-D data), or one side per axis.

    Examples
    --------
    >>> ax.PeriodicBox(1000 * ax.Mpc_h).size
    <Quantity 1000. Mpc / littleh>
    """

    has_axes = True

    def __init__(self, size: Lengths) -> None:
        self._size = lengths(size, "the size of a periodic box", ((), (2,), (3,)), positive=True)
        self.unit = getattr(self._size, "unit", None)

    @property
    def size(self) -> Any:
        """The side or sides."""
        return self._size

    @property
    def ndim(self) -> int | None:
        return len(self._size) if self._size.ndim else None

    def domain(self, space: Space) -> PeriodicDomain:
        sides = np.broadcast_to(space.length(self._size), space.ndim)
        return PeriodicDomain(np.zeros(space.ndim), sides)

    def definition(self) -> tuple[Any, ...]:
        return (self._size,)

    def admit(self, data: Catalog, context: Converter) -> Catalog:
        return data

    def __repr__(self) -> str:
        return f"PeriodicBox({self._size})"
