"""A lognormal density in HEALPix pixels, made as that of ``mesh.py`` is.

The map is turned at random, so that the points have the same w(theta) all over the sky.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legval

from .._util.arrays import Floats, slices
from .._util.deferred import fft, healpy, interpolate
from ..windows import Domain
from ..windows.sky import healpix
from .memory import check_memory, check_points
from .mesh import clipped, log_covariance, poisson_cells

_ELLS_PER_NSIDE = 4
_TAPER = 0.6  # in pixels; it leaves 2% of the power at the highest ell
_BYTES_PER_PIXEL = 48
_PAIRS = 2048  # that average over the pixels' shapes, at each angle


def _legendre_sums(values: Floats, x: Floats, count: int) -> Floats:
    """Return the sum of values times P_ell(x), for each ell below ``count``."""
    sums, before, current = np.empty(count), np.zeros_like(values), values
    for ell in range(count):
        sums[ell] = current.sum()
        before, current = current, ((2 * ell + 1) * x * current - ell * before) / (ell + 1)
    return sums


def _fejer_weights(count: int) -> Floats:
    """Return the weights of an integral over cos(theta), at the midpoints of steps in theta."""
    moments = np.zeros(count)  # of the Chebyshev polynomials
    moments[::2] = 2 / (1 - np.arange(0.0, count, 2) ** 2)
    return fft.dct(moments, 3) / count


class SphereModel:
    """The galaxies' density in pixels of about ``cell`` radians."""

    def __init__(self, power: Callable[[Floats], Floats], bias: float, cell: float) -> None:
        self._power, self._bias = power, bias
        self._nside = 2 ** max(round(np.log2(healpix.pixel_area(1) ** 0.5 / cell)), 0)
        what = f"a map of the whole sky at nside {self._nside}, which even a small footprint needs,"
        cure = "raise cell_size, or draw a small field as a flat Box with ndim=2"
        check_memory(what, _BYTES_PER_PIXEL * 12.0 * self._nside**2, cure)
        self.cell = healpix.pixel_area(self._nside) ** 0.5
        self._ell = np.arange(_ELLS_PER_NSIDE * self._nside + 1.0)
        self._theta = (np.arange(2 * len(self._ell)) + 0.5) * np.pi / (2 * len(self._ell))

    def _correlation(self, spectrum: Floats, theta: Floats) -> Floats:
        return legval(np.cos(theta), (2 * self._ell + 1) / (4 * np.pi) * spectrum)

    @cached_property
    def _spectrum(self) -> Floats:
        """The C_ell of the Gaussian field."""
        power = np.append(0, self._bias**2 * self._power(self._ell[1:]))
        # A sharp end would ring in w(theta). To second order, this taper only undoes the pixels'
        # window, 1 - x / 12.
        x = self._ell * (self._ell + 1) * self.cell**2
        power *= (1 + (_TAPER**2 + 1 / 12) * x) * np.exp(-(_TAPER**2) * x)
        covariance = log_covariance(self._correlation(power, self._theta))
        covariance *= 2 * np.pi * _fejer_weights(len(self._theta))
        spectrum = _legendre_sums(covariance, np.cos(self._theta), len(self._ell))
        return clipped(spectrum, (2 * self._ell + 1) / (4 * np.pi))

    def _log_density(self, rng: np.random.Generator) -> Floats:
        count = len(self._ell)
        modes = rng.standard_normal(count * (count + 1)).view(np.complex128)
        modes[:count] = modes[:count].real * 2**0.5  # those with m = 0 are real
        healpy.almxfl(modes, np.sqrt(self._spectrum / 2), inplace=True)
        field = healpy.alm2map(modes, self._nside, count - 1)
        field -= (2 * self._ell + 1) @ self._spectrum / (8 * np.pi)
        return field

    def draw(self, density: float, domain: Domain, rng: np.random.Generator) -> Floats:
        """Return unit vectors that cover a domain, with this density per steradian."""
        rotation, triangle = np.linalg.qr(rng.normal(size=(3, 3)))
        rotation *= np.sign(np.diag(triangle))  # or else QR would favour some directions
        margin = healpix.pixel_radius(self._nside.bit_length() - 1)
        # Only the pixels of a cap around the domain's box can matter.
        centre, half = (domain.high + domain.low) / 2, (domain.high - domain.low) / 2
        length = np.linalg.norm(centre)
        cosine = (1 + length**2 - half @ half) / max(2 * length, 1e-300)
        radius = min(np.arccos(np.clip(cosine, -1, 1)) + margin, np.pi)
        pixels = healpy.query_disc(self._nside, rotation @ (centre if length else half), radius)
        check_points(density * self.cell**2 * len(pixels))
        means = density * self.cell**2 * np.exp(self._log_density(rng)[pixels])
        pixels = pixels[poisson_cells(means, rng)]
        vectors = healpix.within_pixels(self._nside, pixels, *rng.random((2, len(pixels))))
        return healpix.rotated(vectors, rotation)

    @cached_property
    def _between_centres(self) -> Any:
        theta = np.linspace(0, np.pi, 4 * len(self._ell))
        w = np.expm1(self._correlation(self._spectrum, theta))
        return interpolate.CubicSpline(theta, w, bc_type="clamped")

    def xi(self, theta: Floats) -> Floats:
        """Return the points' w(theta): the mean, over pairs, of that of their pixels' centres."""
        middle, step = np.random.default_rng(0).normal(size=(2, _PAIRS, 3))
        step = np.cross(middle, step)
        middle, step = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (middle, step))
        w = np.empty(len(theta))
        for rows in slices(len(theta), 64):
            half = theta[rows, None, None] / 2
            first, second = (
                healpix.pixel_centres(self._nside, healpix.pixel_of(self._nside, x.reshape(-1, 3)))
                for x in (np.cos(half) * middle + sign * np.sin(half) * step for sign in (1, -1))
            )
            chords = np.linalg.norm(first - second, axis=1).reshape(-1, _PAIRS)
            w[rows] = self._between_centres(2 * np.arcsin(np.minimum(chords / 2, 1))).mean(axis=1)
        return w
