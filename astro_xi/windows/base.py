"""What all windows share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np
from astropy.units import UnitConversionError

from .._util.arrays import Array, Floats, frozen
from .._util.fields import same
from .._util.progress import Progress
from .._util.summaries import Facts, as_html
from ..backends import Points
from ..catalog import Catalog
from ..errors import InputError
from ..physics.cosmologies import Cosmology
from ..physics.units import (
    Lengths,
    Portable,
    Unit,
    convert_length,
    split_length,
    unit_label,
    with_unit,
)

ON_SURFACE = 1e-12  # a point this near a window, relative to its size, is inside


class Space(NamedTuple):
    """The coordinates in which a window is wanted. ``context.space(window)`` gives those in use.

    Attributes
    ----------
    unit : Unit or None
        Of length; None for plain numbers.
    cosmology : astropy cosmology or None
        It converts redshifts and little h.
    ndim : int
        2 or 3.
    angular : bool
        Whether the bins are in theta. The unit is then the window's own.

    Examples
    --------
    >>> ax.Space(u.kpc, None, 3).length([1, 2] * u.Mpc)
    array([1000., 2000.])
    """

    unit: Unit | None
    cosmology: Cosmology | None
    ndim: int
    angular: bool = False

    def length(self, lengths: Lengths) -> Floats:
        """Return lengths as plain numbers in this space's unit.

        Parameters
        ----------
        lengths : Quantity or array
            In any unit of length; or plain numbers, if the space has no unit.

        Returns
        -------
        ndarray
        """
        return convert_length(lengths, self.unit, self.cosmology, "the window")


class Domain(ABC):
    """A window in plain numbers: a density that can be sampled and evaluated.

    Attributes
    ----------
    low, high : ndarray
        The corners of a box that holds it.
    volume : float or None
        The integral of the density, if it is known.
    dimensions : int
        How many uniform numbers make one point.
    on_sphere : bool
        Whether it holds unit vectors, with a density per steradian.
    shot_noise : bool
        Whether the density comes from a finite sample, so that `density_beside` differs.
    peak : float
        No density is higher.

    Examples
    --------
    >>> domain = ax.Box([4, 2]).domain(ax.Space(None, None, 2))
    >>> domain.volume, domain.sample(np.array([[0.5, 0.5]])).positions
    (8.0, array([[2., 1.]]))
    >>> domain.density(np.array([[1.0, 1.0], [5.0, 1.0]]))
    array([1., 0.])
    """

    low: Floats
    high: Floats
    volume: float | None
    dimensions: int
    on_sphere = False
    shot_noise = False
    peak = 1.0

    @property
    def farthest(self) -> float:
        """No point is farther than this from the origin."""
        return float(np.linalg.norm(np.maximum(-self.low, self.high)))

    @abstractmethod
    def sample(self, uniform: Floats) -> Points:
        """Map the unit cube to points that follow the density, with weights if need be.

        Parameters
        ----------
        uniform : ndarray of shape (N, ``dimensions``)
            Numbers from 0 to 1, random or quasi-random.

        Returns
        -------
        Points
            In the unit of the `Space`.
        """

    @abstractmethod
    def density(self, positions: Floats) -> Floats:
        """Return the density, which is 0 outside.

        Parameters
        ----------
        positions : ndarray of shape (N, ndim)
            In the unit of the `Space`.

        Returns
        -------
        ndarray of shape (N,)
            Relative values, from 0 to ``peak``.
        """

    def density_beside(self, first: Floats, positions: Floats) -> Floats:
        """Return the density for the second member of pairs whose first is from this domain.

        It differs from `density` only in a map of randoms, where a point must not pair with itself.

        Parameters
        ----------
        first, positions : ndarray of shape (N, ndim)
            The two members of each pair, in the unit of the `Space`.

        Returns
        -------
        ndarray of shape (N,)
        """
        return self.density(positions)

    def depth(self, positions: Floats) -> Floats:
        """Return a distance from each point within which the density is 1.

        Methods use it to skip work. 0 is always a safe answer.

        Parameters
        ----------
        positions : ndarray of shape (N, ndim)
            In the unit of the `Space`.

        Returns
        -------
        ndarray of shape (N,)
            In the same unit.
        """
        return np.zeros(len(positions))


class Converter(Protocol):
    """What a window may use of a `~astro_xi.methods.Context`. `Coordinates` have it too."""

    @property
    def threads(self) -> int: ...

    @property
    def progress(self) -> Progress: ...

    @property
    def is_root(self) -> bool: ...

    @property
    def angular(self) -> bool: ...

    def space(self, window: Window) -> Space: ...

    def points(self, catalog: Catalog) -> Points: ...


class Window(Portable, ABC):
    """Where objects could have been: the base of `PeriodicBox`, `Box`, `Ball` and the others.

    A method evaluates any window through its `domain`. A subclass needs `ndim`, `domain` and
    `definition`; ``qmc`` then serves it, with regions and the cache.

    Attributes
    ----------
    unit : Unit or None
        Of the window's own lengths.
    has_axes : bool
        If so, the line of sight defaults to the last axis.
    in_redshift : bool
        Whether it is given in redshift, and so feels the curvature of the cosmology.

    Examples
    --------
    >>> isinstance(ax.Ball(1, [0, 0]), ax.Window)
    True
    """

    has_axes = False
    in_redshift = False
    unit: Unit | None = None

    @property
    @abstractmethod
    def ndim(self) -> int | None:
        """The number of dimensions, or None if the window takes that of the data."""

    @abstractmethod
    def domain(self, space: Space) -> Domain:
        """Return the window in plain numbers.

        Parameters
        ----------
        space : Space
            The unit, cosmology and dimensions to use.
        """

    @abstractmethod
    def definition(self) -> tuple[Any, ...]:
        """Return all that determines the window, for ``==`` and the cache.

        Returns
        -------
        tuple
            Of numbers and arrays.
        """

    def admit(self, data: Catalog, context: Converter) -> Catalog:
        """Return the data to measure in this window; raise or warn if any lie outside.

        A measurement calls this. Override it if objects outside your window are not an error.

        Parameters
        ----------
        data : Catalog
            The objects.
        context : Context
            That of the measurement.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> class Lenient(ax.Box):
        ...     def admit(self, data, context):
        ...         return data[(data.positions <= self.size).all(axis=1)]
        >>> data = ax.Catalog.from_cartesian([[1, 1], [1, 2], [9, 9]])
        >>> ax.correlate(data, bins=ax.Bins(s=[0, 2]), window=Lenient([3, 3])).counts["DD"].norm
        2
        """
        refuse_outside(self.outside(data, context), self)
        return data

    def outside(self, data: Catalog, context: Converter) -> Array:
        """Return whether each object lies outside.

        :meta private:
        """
        space = context.space(self)
        if context.angular and data.positions is None:
            return np.zeros(len(data), bool)  # directions alone cannot be placed in a volume
        positions = (
            space.length(data.positions) if context.angular else context.points(data).positions
        )
        return self.domain(space).density(positions) <= 0

    def as_catalog(self, positions: Floats, space: Space) -> Catalog:
        """Return points of the domain as a catalogue.

        Parameters
        ----------
        positions : ndarray of shape (N, ndim)
            In the unit of ``space``.
        space : Space
            The one that was given to `domain`.
        """
        return Catalog.from_cartesian(with_unit(positions, space.unit))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Window):
            return NotImplemented
        return type(self) is type(other) and same(self.definition(), other.definition())

    def __hash__(self) -> int:
        return hash(type(self))

    def _facts(self) -> Facts:
        return {"definition": repr(self)}

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self._facts())


def in_words(values: Lengths, between: str = ", ") -> str:
    numbers, unit = split_length(values, "the window")
    return f"{between.join(f'{x:g}' for x in numbers.ravel())} {unit_label(unit)}".strip()


def refuse_outside(outside: Array, window: Window) -> None:
    if count := np.count_nonzero(outside):
        raise InputError(
            f"{count} of {len(outside)} objects ({count / len(outside):.2%}) lie outside "
            f"{window!r}; drop them, or check its position, size and unit"
        )


def lengths(
    values: Lengths, name: str, shapes: tuple[tuple[int, ...], ...], *, positive: bool
) -> Any:
    """Return checked, read-only lengths with their unit."""
    numbers, unit = split_length(values, name)
    if numbers.shape not in shapes:
        counts = " or ".join(str(shape[0]) if shape else "one" for shape in shapes)
        raise InputError(
            f"{name} must be {counts} number(s), not an array of shape {numbers.shape}"
        )
    if not np.isfinite(numbers).all() or (positive and (numbers <= 0).any()):
        raise InputError(
            f"{name} must be finite{' and positive' if positive else ''}; got {numbers}"
        )
    return with_unit(frozen(numbers), unit)


def place(values: Lengths, name: str, ndims: tuple[int, ...], size: Lengths) -> Any:
    """Return a checked position to go with ``size``. Zero needs no unit."""
    position = lengths(values, name, tuple((ndim,) for ndim in ndims), positive=False)
    unit = getattr(size, "unit", None)
    if not np.asarray(position).any():
        return with_unit(np.asarray(position), unit)
    if hasattr(position, "unit") != (unit is not None):
        raise UnitConversionError(f"give {name} and the size both a unit of length, or neither")
    return position
