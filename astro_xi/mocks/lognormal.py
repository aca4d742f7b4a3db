"""Galaxies with a given power spectrum, bias and redshift-space distortion."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Floats, Seed
from ..bins import Bins
from ..catalog import Catalog
from ..catalog.sky import angles_of
from ..errors import InputError
from ..physics.cosmologies import Cosmology
from ..physics.spectra import Spectrum
from ..physics.units import Length, UnitError, convert_length, is_length, split_angle, split_unit
from ..prepared import PreparedWindow
from ..windows import Domain, Footprint, PeriodicBox, Space, Survey, Window
from . import averages
from .mesh import MeshModel
from .processes import _Process
from .sphere import SphereModel

_ROUND_SIDES = np.array([1, 2, 2.5, 4, 5])  # they divide the usual periodic boxes
_DEFAULT_PIXELS = 0.11, 1.0  # degrees: from nside 512, which is still quick, to 64
_HIGH_VARIANCE = 3.0  # above it, rare peaks make most of the pairs


def _default_cell(power: Callable[[Floats], Floats], spacing: float, ndim: int) -> float:
    """Return a round side, from an eighth to a half of the galaxies' spacing.

    It is no finer than holds all the power, or than gives the cells a high variance.
    """
    k = np.geomspace(0.05, 4 * np.pi, 200) / spacing
    variance = np.cumsum(k**ndim * power(k)) * np.log(k[1] / k[0]) / (2 * np.pi ** (ndim - 1))
    # Cells need two samples of the shortest half wave to follow its shape.
    nyquist = min(
        2 * k[np.searchsorted(variance, 0.999 * variance[-1])],
        k[np.searchsorted(variance[:-1], _HIGH_VARIANCE)],
    )
    cell = np.clip(np.pi / nyquist, spacing / 4, spacing / 2) * (1 + 1e-9)
    sides = _ROUND_SIDES * 10 ** np.floor(np.log10(cell))
    return float(sides[sides <= cell][-1])


def _not_negative(value: Any, name: str) -> float:
    number, unit = split_unit(value, name)
    if unit is not None or number.ndim or not 0 <= number < np.inf:
        raise InputError(f"{name} must be one finite number of at least 0, not {value!r}")
    return float(number)


class Lognormal(_Process):
    """Galaxies with a given power spectrum, bias and linear redshift-space distortion.

    They are a Poisson sample of a lognormal density (Coles and Jones 1991), whose own spectrum is
    (bias + growth_rate mu^2)^2 P(k) (Kaiser 1987). The line of sight is that of
    `~astro_xi.correlate`: the last axis of a box, and otherwise the direction from the origin.
    See :doc:`/mocks`.

    Parameters
    ----------
    density : float or Quantity
        Galaxies per unit volume, or per solid angle for a `~astro_xi.Footprint`. Its unit sets the
        mock's unit of length, and a `~astro_xi.Survey` needs one: ``3e-4 / ax.Mpc_h**3``. A plain
        number goes with a plain window, and in a footprint is per square degree.
    power : callable or table
        The matter's P(k) in the mock's unit of length; on the sky, C_ell in steradians. A function
        gets a plain array above 0. A table is a pair (k, P), an (N, 2) array or an astropy table,
        with or without units. It is interpolated in log-log, and is 0 beyond its ends.
    bias : float
        The linear bias.
    growth_rate : float
        f, which is 0 in real space. It has no effect on the sky.
    cell_size : length or angle, optional
        The side of the cells in which the density is constant. The default is a round number, from
        an eighth to a half of the galaxies' mean spacing. On the sky it picks the nearest nside,
        and the default is half the spacing, between nside 64 and 512.
    ndim : {3, 2}, optional
        The number of dimensions, if the density's unit does not say. Without it, `draw` follows
        the window, and `binned_xi` takes 3.

    Notes
    -----
    `binned_xi` is the xi of the galaxies as they are drawn, down to zero separation. It includes
    the cells, and the Gaussian modes whose power would be negative and is set to 0. It is that of
    unbounded space, so it leaves out these:

    * A periodic box has no waves longer than itself, and stretches its cells to fit.
    * A radial line of sight is followed cell by cell. For a CDM-like spectrum with beta = 0.4, the
      monopole is then within 1% of a box's, and above 3 cells the quadrupole within 2%. The
      hexadecapole is 30% off at 10 cells, and more below. Wide angles add their own effects.

    For P = k^-2 and from 3 to 200 cells, the monopole is within 0.5% of Kaiser's and the quadrupole
    within 1%; so is the hexadecapole above 6 cells. For C_ell = 1 / ell, w(theta) is within 1.5% of
    the input's above 3 pixels. No lognormal field has a spectrum that is both strong and narrow,
    and the mocks then differ more from the input, with a warning if 1 + xi(0) is 50% too high.

    Only the two-point statistics are realistic. A mock that would take over half the machine's
    memory is refused.

    Examples
    --------
    >>> k = np.geomspace(1e-4, 10, 200)
    >>> power = 2.5e6 * k / (1 + (k / 0.02) ** 2) ** 1.5
    >>> mock = ax.mocks.Lognormal(3e-4 / ax.Mpc_h**3, (k, power), bias=2, growth_rate=0.8)
    >>> mock.draw(ax.PeriodicBox(200 * ax.Mpc_h), rng=1).ndim
    3
    """

    def __init__(
        self,
        density: float | u.Quantity,
        power: Any,
        *,
        bias: float = 1,
        growth_rate: float = 0,
        cell_size: Length | None = None,
        ndim: int | None = None,
    ) -> None:
        self._spectrum, self._models = Spectrum(power), PreparedWindow()
        self._bias = _not_negative(bias, "bias")
        self._growth_rate = _not_negative(growth_rate, "growth_rate")
        value, unit = split_unit(density, "density")
        cell_unit, k_unit = getattr(cell_size, "unit", None), self._spectrum.k_unit
        first_unit = cell_unit**-2 if unit is None and cell_unit is not None else unit
        self._on_sky = first_unit is not None and first_unit.is_equivalent(u.deg**-2)
        if self._on_sky:
            density = value if unit is None else unit.to(u.deg**-2, value)
            cell_size = split_angle(cell_size, "cell_size") if cell_unit is not None else cell_size
            scale = None
        elif unit is not None:
            if not (ndims := [n for n in (2, 3) if is_length(unit ** (-1 / n))]):
                raise UnitError(f"density must be per volume, area or solid angle, not in {unit}")
            if ndim not in (None, *ndims):
                raise UnitError(f"a density in {unit} does not go with ndim={ndim}")
            ndim, scale = ndims[0], None
        else:
            scale = cell_size if k_unit is None else 1 / k_unit
        super().__init__(density, scale, 3 if ndim is None else ndim)
        if self._unit is not None and not is_length(self._unit):
            raise UnitError(f"k must be per length, and cell_size a length; got {self._unit}")
        # After a draw in a flat window, the xi of 3 dimensions would mislead.
        self._takes_any_ndim, self._drawn_flat = ndim is None, False
        if cell_size is not None and cell_unit is None and self._unit is not None:
            cell_size = cell_size * self._unit
        self._cell = None if cell_size is None else self._length(cell_size, "cell_size")

    def _in_space(self, ndim: int) -> MeshModel:
        if self._on_sky:
            raise UnitError(
                "a mock per solid angle needs a Footprint, and bins in theta; for distances, "
                "give a density per volume, and P(k)"
            )

        def make() -> MeshModel:
            power = partial(self._spectrum, unit=self._unit, ndim=ndim)
            boost = (self._bias + self._growth_rate / ndim) ** 2
            spacing = self._density ** (-1 / ndim)
            cell = self._cell or _default_cell(lambda k: boost * power(k), spacing, ndim)
            self._spectrum.warn_if_short(0.02 / cell, np.pi / 2 / cell, self._unit, ndim)
            return MeshModel(power, self._bias, self._growth_rate, cell, ndim)

        return self._models.get(ndim, make)

    def _on_sphere(self) -> SphereModel:
        if self._unit is not None:
            raise UnitError(
                "a Footprint and bins in theta need a density per solid angle, such as "
                "100 / u.deg**2, and C_ell; a density per volume needs a Survey, and bins of length"
            )

        def make() -> SphereModel:
            cell = np.radians(self._cell or np.clip(self._density**-0.5 / 2, *_DEFAULT_PIXELS))
            self._spectrum.warn_if_short(2, 1 / cell, u.rad, 2)
            return SphereModel(partial(self._spectrum, unit=u.rad, ndim=2), self._bias, cell)

        return self._models.get("sky", make)

    def _around(self, window: Window, domain: Domain, rng: np.random.Generator) -> Floats:
        if domain.on_sphere:
            return self._on_sphere().draw(self._density * np.degrees(1) ** 2, domain, rng)
        periodic, model = isinstance(window, PeriodicBox), self._in_space(len(domain.low))
        return model.draw(
            self._density,
            domain.low,
            domain.high,
            rng,
            periodic=periodic,
            radial=not window.has_axes,
        )

    def draw(
        self, window: Window | Footprint, *, cosmology: Cosmology | None = None, rng: Seed = None
    ) -> Catalog:
        """Draw a mock catalogue in a window, which thins it where it is incomplete.

        Parameters
        ----------
        window : Window or Footprint
            A `~astro_xi.Survey` or a `~astro_xi.Footprint` has the full density at its peak.
        cosmology : astropy cosmology, optional
            A survey needs a flat one. It also converts little h.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        Catalog
            Directions in a footprint, with redshifts in a survey, and otherwise Cartesian
            positions in the mock's unit of length.

        Examples
        --------
        >>> mock = ax.mocks.Lognormal(2 / u.deg**2, lambda ell: 1e-3 / ell, cell_size=4 * u.deg)
        >>> mock.draw(ax.Footprint(np.arange(12 * 8**2) < 40), rng=1).on_sky
        True
        """
        if isinstance(window, Footprint) or (self._on_sky and isinstance(window, Survey)):
            survey = Survey(window) if isinstance(window, Footprint) else window
            directions = self._observed(survey, Space(None, None, 3, angular=True), rng)
            return Catalog(_angles=angles_of(directions))
        ndim = (self._takes_any_ndim and getattr(window, "ndim", None)) or self._ndim
        self._in_space(ndim)  # so that a mock of the sky is refused as such
        space = self._space(window, cosmology, ndim)
        self._drawn_flat |= ndim != self._ndim
        return window.as_catalog(self._observed(window, space, rng), space)

    def binned_xi(self, bins: Bins, *, cosmology: Cosmology | None = None) -> Floats:
        """Return the true xi, averaged over each bin, with the effects of the cells.

        Parameters
        ----------
        bins : Bins
            In s, (s, mu) or (rp, pi), with a unit of length if the mock has one; or in theta.
        cosmology : astropy cosmology, optional
            Needed only to convert little h.

        Returns
        -------
        ndarray
            In the shape of the bins.

        Examples
        --------
        >>> mock = ax.mocks.Lognormal(0.01, lambda k: 400 * np.exp(-((8 * k) ** 2)), ndim=2)
        >>> mock.binned_xi(ax.Bins(s=[0, 10, 20, 30])).round(2)
        array([0.41, 0.2 , 0.05])
        """
        if not isinstance(bins, Bins):
            raise InputError(f"bins must be Bins, such as astro_xi.Bins(s=edges), not {bins!r}")
        if bins.theta is not None:
            sphere = self._on_sphere()
            return averages.in_theta(sphere.xi, bins.theta.to_value(u.rad), sphere.cell)
        if self._drawn_flat:
            raise InputError("this mock was drawn in two dimensions; for that xi, give it ndim=2")
        model = self._in_space(self._ndim)
        first, *rest = (
            x if name == "mu" else convert_length(x, self._unit, cosmology, "the bins")
            for name, x in bins.edges.items()
        )
        average = averages.in_s_mu if bins.rp is None else averages.in_rp_pi
        second = rest[0] if rest else np.array([0.0, 1.0])
        return average(model.xi, first, second, model.cell, self._ndim).reshape(bins.shape)
