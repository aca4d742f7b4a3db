"""Point processes whose correlation function is known in closed form."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from astropy.units import Quantity

from .._util.arrays import Floats, Seed
from .._util.deferred import special
from .._util.memory import check_fits
from ..bins import Bins
from ..catalog import Catalog
from ..errors import InputError
from ..physics import distances
from ..physics.cosmologies import Cosmology
from ..physics.units import (
    Length,
    Portable,
    UnitError,
    convert_length,
    split_unit,
    with_own_little_h,
)
from ..physics.volumes import shell_volumes
from ..windows import Domain, PeriodicBox, Space, Window
from ..windows.base import lengths

_SIGMAS = 6  # how far a Gaussian is followed outside the window
_MAX_POINTS = 5e8


class _Process(Portable, ABC):
    """A homogeneous process of mean ``density``, whose lengths are in the unit of ``scale``."""

    def __init__(self, density: float | Quantity, scale: Length | None, ndim: int) -> None:
        if ndim not in (2, 3):
            raise InputError(f"ndim must be 2 or 3, not {ndim!r}")
        self._ndim, self._unit = ndim, with_own_little_h(getattr(scale, "unit", None))
        value, unit = split_unit(density, "density")
        if unit is not None:
            self._unit = self._unit or unit ** (-1 / ndim)
            value = unit.to(self._unit**-ndim, value)
        if np.ndim(value) or not 0 < value < np.inf:
            raise InputError(f"density must be one positive number, not {density!r}")
        self._density = float(value)

    def _length(self, value: Length, name: str) -> float:
        checked = lengths(value, name, ((),), positive=True)
        return float(convert_length(checked, self._unit, None, name))

    def _space(self, window: Window, cosmology: Cosmology | None, ndim: int) -> Space:
        if not isinstance(window, Window) or window.ndim not in (None, ndim):
            raise InputError(f"a mock with ndim={ndim} needs such a window, not {window!r}")
        if self._unit is None and (window.in_redshift or window.unit is not None):
            raise UnitError(
                "this window needs a mock with a unit of length: give the density one, "
                f"as in {self._density:g} / astro_xi.Mpc_h**{ndim}"
            )
        distances.check_cosmology(cosmology)
        if window.in_redshift and distances.curvature(cosmology, self._unit):
            raise InputError(
                "the mocks' correlation functions hold in flat cosmologies only; "
                "pass one such as astropy.cosmology.Planck18"
            )
        return Space(self._unit, cosmology, ndim)

    @abstractmethod
    def _around(self, window: Window, domain: Domain, rng: np.random.Generator) -> Floats:
        """Return points at the full density, wherever the domain's is above 0."""

    def _observed(self, window: Window, space: Space, seed: Seed) -> Floats:
        """Return the points that the window keeps, in random order."""
        rng, domain = np.random.default_rng(seed), window.domain(space)
        positions = self._around(window, domain, rng)
        if isinstance(window, PeriodicBox):
            positions %= domain.high
        chance = domain.density(positions) / domain.peak
        if np.maximum(chance - 1, 0).sum() > 1e-4 * chance.sum():
            raise InputError(
                "to thin a mock, a selection must not exceed 1, and an n(z) must vanish as z^2 at 0"
            )
        kept = np.flatnonzero(rng.random(len(positions)) < chance)
        return positions[rng.permutation(kept)]


class _ClosedForm(_Process):
    """Independent groups of points, which lie within ``_reach`` of their centres."""

    _reach = 0.0

    @abstractmethod
    def _scatter(self, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        """Return the members of all groups whose centres fall in a box."""

    @abstractmethod
    def _excess_within(self, radius: Floats) -> Floats:
        """Return the integral of xi over a ball."""

    def _poisson(
        self, density: float, low: Floats, high: Floats, rng: np.random.Generator
    ) -> Floats:
        expected = density * np.prod(high - low)
        check_fits(f"{expected:.2g} centres of groups", 32 * expected, "give each more members")
        return rng.uniform(low, high, (rng.poisson(expected), self._ndim))

    def _around(self, window: Window, domain: Domain, rng: np.random.Generator) -> Floats:
        pad = 0.0 if isinstance(window, PeriodicBox) else self._reach
        low, high = domain.low - pad, domain.high + pad
        if (expected := self._density * np.prod(high - low)) > _MAX_POINTS:
            raise InputError(f"this mock needs {expected:.2g} points; lower the density")
        check_fits(f"a mock of {expected:.2g} points", 48 * expected, "lower the density")
        return self._scatter(low, high, rng)

    def draw(
        self, window: Window, *, cosmology: Cosmology | None = None, rng: Seed = None
    ) -> Catalog:
        """Draw a mock catalogue in a window, which thins it where it is incomplete.

        Parameters
        ----------
        window : Window
            A `~astro_xi.Survey` has the full density at its peak.
        cosmology : astropy cosmology, optional
            A survey needs a flat one. It also converts little h.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        Catalog
            On the sky in a survey, and otherwise Cartesian, in the mock's unit of length.

        Examples
        --------
        >>> ax.mocks.Thomas(1e-3, 5, 2 * u.Mpc).draw(ax.Box([99] * 3 * u.Mpc), rng=1).ndim
        3
        """
        space = self._space(window, cosmology, self._ndim)
        return window.as_catalog(self._observed(window, space, rng), space)

    def binned_xi(self, bins: Bins, *, cosmology: Cosmology | None = None) -> Floats:
        """Return the true xi, averaged over the volume of each bin.

        Parameters
        ----------
        bins : Bins
            In s or (s, mu), with a unit of length if the mock has one.
        cosmology : astropy cosmology, optional
            Needed only to convert little h.

        Returns
        -------
        ndarray
            In the shape of the bins.

        Examples
        --------
        >>> ax.mocks.Thomas(1e-3, 5, 2.0).binned_xi(ax.Bins(s=[0, 2, 4])).round(1)
        array([12.1,  7.4])
        """
        if bins.s is None:
            raise InputError("the mocks know their xi in bins of s or (s, mu) only")
        edges = convert_length(bins.s, self._unit, cosmology, "the bins")
        xi = np.diff(self._excess_within(edges)) / shell_volumes(edges, self._ndim)
        return xi if bins.mu is None else np.repeat(xi[:, None], bins.shape[1], axis=1)


class Poisson(_ClosedForm):
    """Unclustered points: xi = 0.

    Parameters
    ----------
    density : float or Quantity
        Points per unit volume. Its unit, if any, sets the mock's unit of length.
    ndim : {3, 2}
        The number of dimensions.

    Examples
    --------
    >>> len(ax.mocks.Poisson(2.0).draw(ax.Box([10, 10, 10]), rng=1)) // 500
    4
    """

    def __init__(self, density: float | Quantity, *, ndim: int = 3) -> None:
        super().__init__(density, None, ndim)

    def _scatter(self, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        return self._poisson(self._density, low, high, rng)

    def _excess_within(self, radius: Floats) -> Floats:
        return np.zeros_like(radius)


class Thomas(_ClosedForm):
    """Gaussian clusters: xi(s) = (members / density) exp(-s^2 / 4 sigma^2) / (4 pi sigma^2)^(d/2).

    Parameters
    ----------
    density : float or Quantity
        Points per unit volume; if plain, in the unit of ``sigma``.
    members : float
        The mean of the Poisson number of points in a cluster.
    sigma : length
        The spread of a cluster along each axis.
    ndim : {3, 2}
        The number of dimensions.

    Examples
    --------
    >>> ax.mocks.Thomas(1e-3, 5, 2.0).binned_xi(ax.Bins(s=[0, 2, 4])).round(1)
    array([12.1,  7.4])
    """

    def __init__(
        self, density: float | Quantity, members: float, sigma: Length, *, ndim: int = 3
    ) -> None:
        super().__init__(density, sigma, ndim)
        if not 0 < members <= _MAX_POINTS:
            raise InputError(f"members must be positive, and at most 5e8, not {members!r}")
        self._members, self._sigma = members, self._length(sigma, "sigma")
        self._reach = _SIGMAS * self._sigma

    def _scatter(self, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        centres = self._poisson(self._density / self._members, low, high, rng)
        return rng.normal(
            np.repeat(centres, rng.poisson(self._members, len(centres)), 0), self._sigma
        )

    def _excess_within(self, radius: Floats) -> Floats:
        fraction = special.gammainc(self._ndim / 2, (radius / (2 * self._sigma)) ** 2)
        return self._members / self._density * fraction


class Shell(_ClosedForm):
    """A BAO-like bump: pairs at a Gaussian separation (Demina et al. 2018, section 4.4).

    xi(s) = (paired / density) p(s) / (4 pi s^2), where p is the Gaussian.

    Parameters
    ----------
    density : float or Quantity
        Points per unit volume; if plain, in the unit of ``radius``.
    radius, width : length
        The mean and standard deviation of the pairs' separation.
    paired : float
        The fraction of points that belong to a pair; the rest are a uniform background.
    ndim : {3, 2}
        The number of dimensions.

    Examples
    --------
    >>> bao = ax.mocks.Shell(1e-4, 105 * ax.Mpc_h, 5 * ax.Mpc_h)
    >>> bao.binned_xi(ax.Bins(s=[60, 80, 100, 110] * ax.Mpc_h)).round(4)
    array([0.    , 0.0008, 0.0049])
    """

    def __init__(
        self,
        density: float | Quantity,
        radius: Length,
        width: Length,
        *,
        paired: float = 1.0,
        ndim: int = 3,
    ) -> None:
        super().__init__(density, radius, ndim)
        if not 0 <= paired <= 1:
            raise InputError(f"paired is a fraction between 0 and 1, not {paired!r}")
        self._radius, self._width = self._length(radius, "radius"), self._length(width, "width")
        self._paired, self._reach = paired, (self._radius + _SIGMAS * self._width) / 2

    def _scatter(self, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        centres = self._poisson(self._density * self._paired / 2, low, high, rng)
        half = rng.normal(size=centres.shape)
        half /= np.linalg.norm(half, axis=1, keepdims=True)
        half *= rng.normal(self._radius, self._width, (len(centres), 1)) / 2
        single = self._poisson(self._density * (1 - self._paired), low, high, rng)
        return np.concatenate([centres - half, centres + half, single])

    def _excess_within(self, radius: Floats) -> Floats:
        above, below = ((sign * radius - self._radius) / self._width for sign in (1, -1))
        return self._paired / self._density * (special.ndtr(above) - special.ndtr(below))
