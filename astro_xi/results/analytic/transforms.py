"""Between xi and the power spectrum: in a volume, in a plane and on the sky."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._util.arrays import Array, Floats
from ..._util.deferred import special
from .grids import SKY, VOLUME, Table, directions, log_grid, surface

Function = Callable[[Floats, Floats], Floats]

HIGHEST_ORDER = 8  # of the multipoles of P that are kept
EXACT_ORDERS = 64  # on the sky. Above it P_l(cos x) is sqrt(x / sin x) J_0((l + 1/2) x) (Hilb).
_STEP = 0.01  # in ln s and ln k


def _legendre(mu: Floats, space: str) -> Floats:
    return np.asarray(legvander(mu, HIGHEST_ORDER if space == VOLUME else 0)[..., ::2], float)


def _multipoles(function: Function, x: Floats, space: str) -> Floats:
    mu, weights = directions(space)
    legendre = _legendre(mu, space)
    return function(x[:, None], mu) @ (legendre * weights[:, None] / (weights @ legendre**2))


def _hankel(x: Floats, poles: Floats, y: Floats, space: str) -> Floats:
    """Return the multipoles at y of the Fourier transform of those at x. Both grids have _STEP.

    The kernel is damped where it swings too fast for the grid. That blurs x by under a step.
    """
    xy = np.append(x[0] * y, x[1:] * y[-1])
    damping, ndim = np.exp(-((xy * _STEP / 2) ** 4)), 3 if space == VOLUME else 2
    terms, found = poles.T * x**ndim * 2 * np.pi * (ndim - 1) * _STEP, []
    for n, values in enumerate(terms):
        kernel = (-1) ** n * special.spherical_jn(2 * n, xy) if ndim == 3 else special.j0(xy)
        found.append(np.correlate(kernel * damping, values))
    return np.transpose(found)


class Power(NamedTuple):
    """A spectrum by its multipoles. On the sky, k is l + 1/2."""

    k: Floats
    poles: Floats
    space: str
    is_cross: bool = False

    def __call__(self, k: Floats, mu: Floats) -> Floats:
        """That of one density, which objects sample at random, is never negative."""
        logs, legendre = (np.log(k), np.log(self.k)), _legendre(mu, self.space)
        terms = (
            np.interp(*logs, x, right=0) * legendre[..., n] for n, x in enumerate(self.poles.T)
        )
        return np.maximum(sum(terms), -np.inf if self.is_cross else 0)


def without_negative_power(
    spectra: Mapping[int, Power], places: Array, noise: Floats
) -> dict[int, Power]:
    """Raise to 0 the negative eigenvalues of a matrix of spectra, in units of the shot noise.

    ``places`` has the key of each element. All have the same k.
    """
    poles = np.array([[spectra[k].poles for k in row] for row in places]).transpose(2, 3, 0, 1)
    legendre = _legendre(
        np.cos(np.linspace(0, np.pi / 2, poles.shape[1])), spectra[places[0, 0]].space
    )
    scales = np.sqrt(np.outer(noise, noise))
    values, vectors = np.linalg.eigh(np.einsum("ml,klij->kmij", legendre, poles / scales))
    raised = (vectors * values.clip(0)[..., None, :]) @ vectors.swapaxes(2, 3) * scales
    poles = np.einsum("lm,kmij->ijkl", np.linalg.inv(legendre), raised)
    return {k: spectra[k]._replace(poles=poles[at]) for at, k in np.ndenumerate(places)}


def power_of(xi: Function, low: float, high: float, space: str) -> Power:
    """Return the Fourier transform of a function that matters between two separations."""
    s, k = log_grid(low, high, _STEP), log_grid(0.01 / high, 1 / low, _STEP)
    poles = _multipoles(xi, s, space)
    if space != SKY:
        return Power(k, _hankel(s, poles, k, space), space)
    exact = legvander(np.cos(s), EXACT_ORDERS).T @ (poles * (surface(s, SKY) * s * _STEP)[:, None])
    k = k[k > EXACT_ORDERS + 1] if k[-1] > EXACT_ORDERS + 1 else np.array([EXACT_ORDERS + 1.0])
    rest = _hankel(s, poles * np.sqrt(np.abs(np.sinc(s / np.pi)))[:, None], k, space)
    return Power(np.append(np.arange(len(exact)) + 0.5, k), np.vstack([exact, rest]), space)


def xi_of(power: Function, low: float, high: float, space: str) -> Table:
    """Return xi between two separations. On the sky, ``power`` takes l, and has no monopole."""
    s, k = log_grid(low, high, _STEP), log_grid(0.01 / high, 3 / low, _STEP)
    mu, ndim = directions(space)[0], 3 if space == VOLUME else 2

    def blurred(k: Floats, mu: Floats) -> Floats:
        return power(k, mu) * np.exp(-((k * low) ** 2)) / (2 * np.pi) ** ndim

    if space != SKY:
        poles = _hankel(k, _multipoles(blurred, k, space), s, space)
        return Table(s[::2], mu, poles[::2] @ _legendre(mu, space).T)

    def exact_share(k: Floats) -> Floats:
        return np.exp(-((2 * k / EXACT_ORDERS) ** 4))

    ell, k = np.arange(1.0, EXACT_ORDERS + 1)[:, None], log_grid(1.5, max(k[-1], 1e3), _STEP)
    terms = blurred(ell, mu) * exact_share(ell + 0.5) * np.pi * (2 * ell + 1)
    rest = _hankel(k, blurred(k[:, None] - 0.5, mu) * (1 - exact_share(k))[:, None], s, space)
    stretch = np.sqrt(np.maximum(np.sinc(s / np.pi), 1 / EXACT_ORDERS))[:, None]
    return Table(s, mu, legvander(np.cos(s), EXACT_ORDERS)[:, 1:] @ terms + rest / stretch)
