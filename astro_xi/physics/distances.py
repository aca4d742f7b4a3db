"""Comoving distances in any astropy cosmology, at numpy speed."""

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Floats
from .._util.deferred import FLRW, interpolate
from .._util.spelling import option
from ..backends.separation import FLOAT64_SERIES_TERMS, MAX_CURVATURE_PHASE, transverse_ratio
from ..errors import InputError, warn
from .units import Unit, length_factor

_STEP = 1 / 256  # in ln(1 + z)
_NODES = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2 * _STEP
_LEAST_H = 0.02  # which is H0 = 2; no one takes h itself to be higher


def check_cosmology(cosmology: Any) -> None:
    if cosmology is not None and not isinstance(cosmology, FLRW):
        raise InputError(
            f"cosmology must be an astropy cosmology such as astropy.cosmology.Planck18, "
            f"not {cosmology!r}"
        )
    if cosmology is not None and cosmology.h < _LEAST_H:
        warn(
            f"the cosmology has H0 = {cosmology.H0:g}, which looks like h and makes distances in "
            f"Mpc 100 times too large; give H0 = {100 * cosmology.H0.value:g}"
        )


def hubble_distance(cosmology: Any, unit: Unit | None) -> float:
    """Return c / H0 in the unit of the bin edges."""
    if cosmology is None:
        raise InputError(
            f"redshifts need a cosmology to become distances: pass {option('cosmology')}"
        )
    factor = length_factor(u.Mpc, unit, cosmology, "distances from redshifts")
    return float(cosmology.hubble_distance.to_value(u.Mpc)) * factor


def curvature(cosmology: Any, unit: Unit | None) -> float:
    """Return Omega_k / D_H^2. An Omega_k that is only rounding counts as flat."""
    scale = hubble_distance(cosmology, unit)
    return 0.0 if abs(cosmology.Ok0) < 1e-14 else float(cosmology.Ok0) / scale**2


class DistanceSpline:
    """The radial comoving distance (Demina et al. 2018, eqs. 3-5) up to ``max_redshift``.

    The integrand is a cubic on each fixed step of ln(1 + z), and is integrated exactly. The
    relative error is below 1e-9 down to z = 0, and a redshift gets the same distance to the last
    bit whatever ``max_redshift`` is.
    """

    def __init__(self, cosmology: Any, unit: Unit | None, max_redshift: float) -> None:
        scale = hubble_distance(cosmology, unit)
        self._knots = np.arange(int(np.log1p(max_redshift) / _STEP) + 2) * _STEP
        redshifts = np.expm1(self._knots[:-1] + _NODES[:, None])
        with np.errstate(invalid="ignore"):
            inverse_e = np.reshape(cosmology.inv_efunc(redshifts.ravel()), redshifts.shape)
        if not np.isfinite(inverse_e).all():
            raise InputError(f"this cosmology has no finite distance at z = {max_redshift:g}")
        integrand = scale * (1 + redshifts) * inverse_e
        to_powers = (
            np.linalg.inv(np.vander(_NODES / _STEP)) / _STEP ** np.arange(3, -1, -1)[:, None]
        )
        self._slope = interpolate.PPoly(
            (to_powers[:, :, None] * integrand).sum(axis=1), self._knots
        )
        self._distance = self._slope.antiderivative()
        self.curvature = curvature(cosmology, unit)
        if not -(np.pi**2) < self.curvature * self(max_redshift) ** 2 < MAX_CURVATURE_PHASE:
            raise InputError(f"this cosmology is too strongly curved to reach z = {max_redshift:g}")

    def __call__(self, redshift: Floats | float) -> Floats:
        """The knots are evenly spaced, which spares the search that scipy would make."""
        x = np.log1p(redshift)
        with np.errstate(invalid="ignore"):  # a NaN comes out as one
            step = np.clip((x / _STEP).astype(np.intp), 0, len(self._knots) - 2)
        offset, total, power = x - step * _STEP, 0.0, 1.0
        for coefficients in self._distance.c[::-1]:
            total, power = total + coefficients.take(step) * power, power * offset
        return np.asarray(total)

    def transverse(self, redshift: Floats) -> Floats:
        """Return the transverse comoving distance (eq. 6)."""
        radial = self(redshift)
        if not self.curvature:
            return radial
        return radial * transverse_ratio(self.curvature * radial**2, FLOAT64_SERIES_TERMS)

    def slope(self, redshift: Floats) -> Floats:
        """Return dr / dz."""
        return self._slope(np.log1p(redshift)) / (1 + redshift)

    def redshift(self, distance: Floats) -> Floats:
        """Return the redshift at a radial distance within the spline's range."""
        return np.expm1(self._inverse(distance))

    @cached_property
    def _inverse(self) -> Any:
        knots = self._knots
        return interpolate.CubicHermiteSpline(self._distance(knots), knots, 1 / self._slope(knots))
