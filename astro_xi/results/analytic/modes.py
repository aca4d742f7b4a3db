"""The Fourier transforms of bins, as sums over modes m of a radial part times a profile's.

A measured number weighs the pairs in one row by a profile g over mu or pi. Its transform is

    E(k) = sum_m (g @ angular)_m radial_m(k) e_m(direction of k),

so the integral of P1 P2 E_a E_b over k needs only the couplings of the e_m under P1 P2.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._util.arrays import Array, Floats
from ..._util.deferred import special
from .grids import SKY, VOLUME, enclosed, gauss_nodes
from .transforms import EXACT_ORDERS, HIGHEST_ORDER, Power

Coupling = tuple[int, int, Floats]  # two modes, the first no higher, and the weight of each k

_HIGHEST_ORDER_OF_A_BIN = 80  # beyond it, thin wedges of mu keep only their shot noise
_LOST_SHARE = 2e-3  # of a profile's square, in the modes that are left out
_REACH = 40  # k times the thinnest bin, where under 2% of its square is left


def _wavenumbers(edges: Floats) -> Floats:
    """Return nodes that follow every swing of the bins' transforms, until those have faded."""
    largest, widths = edges[-1], np.diff(edges)
    step = min((widths / edges[1:]).min() / 4, 0.005)  # in ln k, where the swings are not followed
    return np.concatenate(
        [
            np.geomspace(1e-3, 10, 90, endpoint=False) / largest,
            np.arange(10, 1 / step) / largest,
            np.exp(np.arange(np.log(1 / step / largest), np.log(_REACH / widths.min()), step)),
        ]
    )


def _needed(coefficients: Floats) -> int:
    """Return how many of the first modes hold nearly all of every profile."""
    tails = np.cumsum(coefficients[:, ::-1] ** 2, axis=1)[:, ::-1]
    return max(int((tails > _LOST_SHARE * tails[:, :1]).any(axis=0).sum()), 1)


def _ball_integrals(x: Floats, orders: Array) -> Floats:
    """Return the integral of t^2 j_l(t) from 0 to x.

    By Bessel's equation it is l (l + 1) A_l - x^2 j_l', where A_l is the integral of j_l. The
    recurrence for j_l is stable upwards where l < x, and that for j_l / j_(l-1) downwards.
    """
    top, x = int(orders[-1]), np.maximum(x, 1e-30)
    small, ratios = x < top + 1, [np.zeros(1)]
    with np.errstate(all="ignore"):
        for ell in range(top + 30, 0, -1):
            ratios.append(1 / ((2 * ell + 1) / x[small] - ratios[-1]))
    before, j, found = np.cos(x) / x, np.sin(x) / x, []
    areas = 1 - j, special.sici(x)[0]  # A_1 stands in for A_-1, which has no weight
    for ell in range(top + 1):
        after = (2 * ell + 1) / x * j - before
        after[small] = np.where(x[small] < ell + 1, ratios.pop() * j[small], after[small])
        if ell in orders:
            whole = ell * (ell + 1) * areas[1] - x * (ell * j - x * after)
            found.append(np.where(x < ell / 20, 0, whole))  # there it is all rounding
        areas = areas[1], areas[0] if ell == 0 else (ell * areas[0] - (2 * ell + 1) * j) / (ell + 1)
        before, j = j, after
    return np.array(found)


class Modes(ABC):
    """``radial`` is by (mode, edge, k), for all that lies within an edge."""

    angular: Floats
    radial: Sequence[Floats] | Floats
    is_odd: Array

    @abstractmethod
    def sample(self, power: Power) -> Floats:
        """Return the power at the nodes of k."""

    @abstractmethod
    def couplings(self, product: Floats) -> Iterator[Coupling]:
        """Take a product of what `sample` gave."""


class Shells(Modes):
    """Bins of s and mu: the modes are Legendre polynomials of unit mean square."""

    def __init__(self, edges: Floats, columns: Floats, profiles: Floats, *, odd: bool) -> None:
        orders = np.arange(0, _HIGHEST_ORDER_OF_A_BIN + 1, 1 if odd else 2)
        legendre = legvander(columns, orders[-1] + 1)
        integrals = legendre[:, orders + 1] - legendre[:, np.maximum(orders - 1, 0)]
        angular = np.diff(integrals, axis=0) / 2 / np.sqrt(2 * orders + 1)
        self._orders = orders = orders[: _needed(profiles @ angular)]
        self.angular, self.is_odd = (
            angular[:, : len(orders)] * (-1) ** (orders // 2),
            orders % 2 > 0,
        )
        self._k = k = _wavenumbers(edges)
        self.radial = _ball_integrals(np.outer(edges, k), orders)
        self.radial *= 4 * np.pi / k**3
        count = orders[-1] // 2 + HIGHEST_ORDER + 1
        self._mu, self._weights = (x[1] for x in gauss_nodes(np.array([-1.0, 0, 1]), 2 * count))

    def sample(self, power: Power) -> Floats:
        return power(self._k[:, None], self._mu)

    def couplings(self, product: Floats) -> Iterator[Coupling]:
        orders, measure = self._orders, self._k**2 * np.gradient(self._k) / (2 * np.pi**2)
        legendre = (legvander(self._mu, orders[-1]) * np.sqrt(2 * np.arange(orders[-1] + 1) + 1)).T
        gaps = orders - orders[:, None]
        first, second = np.nonzero((gaps >= 0) & (gaps <= 2 * HIGHEST_ORDER) & (gaps % 2 == 0))
        weights = legendre[orders[first]] * legendre[orders[second]] * self._weights
        return zip(first, second, weights @ product.T * measure, strict=True)


class Rings(Modes):
    """Bins of s in a plane, or of theta: one mode."""

    def __init__(self, edges: Floats, columns: Floats, space: str) -> None:
        self.angular, self.is_odd = np.diff(columns)[:, None] / 2, np.zeros(1, bool)
        k, x = _wavenumbers(edges), edges[:, None]
        if space == SKY:
            k = np.union1d(np.arange(EXACT_ORDERS), k.round()) + 0.5
        discs = 2 * np.pi * x * special.j1(k * x) / k
        if space == SKY:
            discs *= np.sqrt(np.abs(np.sinc(x / np.pi)))
            ell = np.arange(1, EXACT_ORDERS)
            slopes = special.eval_gegenbauer(ell - 1, 1.5, np.cos(x))  # of P_l
            discs[:, ell] = 2 * np.pi * np.sin(x) ** 2 * slopes / (ell * (ell + 1))
            discs[:, 0] = enclosed(edges, SKY)
        self._k, self._measure, self.radial = k, k * np.gradient(k) / (2 * np.pi), [discs]

    def sample(self, power: Power) -> Floats:
        return power(self._k, np.zeros(1))[None]

    def couplings(self, product: Floats) -> Iterator[Coupling]:
        return ((m, m, x * self._measure) for m, x in enumerate(product))


class Cylinders(Rings):
    """Bins of rp and pi: the modes are cosines and sines along the line of sight."""

    def __init__(
        self, edges: Floats, columns: Floats, profiles: Floats, along: Floats, *, odd: bool
    ) -> None:
        super().__init__(edges, columns, VOLUME)
        k = _wavenumbers(along)
        phases, scales = np.outer(columns, k), np.sqrt(np.gradient(k) / np.pi) / k
        waves = np.stack([np.sin(phases), np.cos(phases)][: 1 + odd], -1) * scales[:, None]
        angular = np.diff(waves.reshape(len(columns), -1), axis=0)
        count = _needed(profiles @ angular)
        self.angular, self.is_odd = angular[:, :count], np.arange(count) % (1 + odd) > 0
        self._along, self.radial = np.repeat(k, 1 + odd)[:count, None], [self.radial[0]] * count

    def sample(self, power: Power) -> Floats:
        k = np.hypot(self._k, self._along)
        return power(k, self._along / k)
