"""A window given by the user's own selection function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Floats
from ..backends import Points
from ..errors import InputError
from ..physics.units import length_factor, split_unit
from .base import Domain, Space, Window
from .box import Box, BoxDomain


class SelectionDomain(Domain):
    def __init__(
        self, probability: Callable[[Floats], ArrayLike], box: BoxDomain, scale: float
    ) -> None:
        self._probability, self._box, self._scale = probability, box, scale
        self.low, self.high, self.dimensions = box.low, box.high, box.dimensions
        self.volume = None

    def _evaluate(self, positions: Floats) -> Floats:
        if not len(positions):
            return np.zeros(0)
        values, _ = split_unit(self._probability(positions / self._scale), "the selection's values")
        if values.shape != (len(positions),):
            raise InputError(
                f"the selection must return one value per position: it gave the shape "
                f"{values.shape} for positions of shape {positions.shape}"
            )
        if bad := np.count_nonzero(~(np.isfinite(values) & (values >= 0))):
            raise InputError(
                f"the selection is negative or not finite at {bad} of {len(values)} positions tried"
            )
        return values

    def sample(self, uniform: Floats) -> Points:
        positions = self._box.sample(uniform).positions
        return Points(positions, self._evaluate(positions))

    def density(self, positions: Floats) -> Floats:
        values = self._box.density(positions)
        inside = np.flatnonzero(values)
        values[inside] = self._evaluate(positions.take(inside, axis=0))
        return values


class Selection(Window):
    """Any window: the probability p(x) that an object at x is in the catalogue.

    Parameters
    ----------
    probability : callable
        Takes plain positions of shape (N, d), in the unit of ``bounds``, and returns N finite,
        non-negative values; their overall scale does not matter. It is called only inside
        ``bounds``, and from several threads at once.
    bounds : Box
        Outside it, p is 0.

    Examples
    --------
    >>> def outside_hole(x):
    ...     return np.hypot(x[:, 0] - 5, x[:, 1] - 5) > 2
    >>> window = ax.Selection(outside_hole, ax.Box([10, 10]))
    """

    def __init__(self, probability: Callable[[Floats], ArrayLike], bounds: Box) -> None:
        if not callable(probability):
            raise InputError("probability must be a function from (N, d) positions to N values")
        if not isinstance(bounds, Box):
            raise InputError(f"bounds must be a Box, not {type(bounds).__name__}")
        self._probability, self._bounds, self.unit = probability, bounds, bounds.unit

    @property
    def probability(self) -> Callable[[Floats], ArrayLike]:
        """The selection function."""
        return self._probability

    @property
    def bounds(self) -> Box:
        """The box outside which it is 0."""
        return self._bounds

    @property
    def ndim(self) -> int:
        return self._bounds.ndim

    def domain(self, space: Space) -> SelectionDomain:
        scale = length_factor(self.unit, space.unit, space.cosmology, "the window")
        return SelectionDomain(self._probability, self._bounds.domain(space), scale)

    def definition(self) -> tuple[Any, ...]:
        return self._probability, self._bounds

    def __repr__(self) -> str:
        return f"Selection({getattr(self._probability, '__name__', 'p')}, {self._bounds!r})"
