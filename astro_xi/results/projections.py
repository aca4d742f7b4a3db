"""Multipoles, wedges and wp: each is a weighted sum of xi over its second axis."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from .._util.arrays import Array, Floats
from .._util.deferred import sparse
from .._util.spelling import option
from ..bins import Bins, locate_edges
from ..errors import InputError, warn, whole_number
from ..physics.units import Unit, convert_length
from .rebinning import check_whole_mu

_TYPICAL_SIZES = {0: 1, 2: 0.75}  # as in linear redshift-space distortion; any other order has 0.1
_MOST_MIXING = 0.028  # at worst, and about 1% for Kaiser's signs: 30 bins for xi_4, and 8 for xi_2


class View(NamedTuple):
    """For each output column, the weight of each mu or pi bin, and its width if it is in range.

    With ``skips_empty``, bins where xi is NaN are left out, and the rest are scaled up to the whole
    width. That is how DESI takes the multipoles of a cut xi.
    """

    weights: dict[str, Floats]
    widths: dict[str, Floats]
    unit: Unit | None = None
    skips_empty: bool = False

    def _scales(self, xi: Floats, name: str) -> Floats:
        kept = ~np.isnan(xi) @ self.widths[name]
        return self.widths[name].sum() / np.where(kept > 0, kept, np.nan)

    def without_empty_bins(self, xi: Floats) -> Floats:
        """Return the outputs end to end, of one xi or of a stack, each with its own empty bins."""
        filled = np.where(np.isnan(xi), 0, xi)
        return np.concatenate(
            [filled @ x * self._scales(xi, k) for k, x in self.weights.items()], -1
        )

    def by_row(self, xi: Floats) -> Floats:
        """Return the weights of each output, in the shape of xi."""
        weights = np.array(list(self.weights.values()))[:, None] * np.ones((len(xi), 1))
        if self.skips_empty:
            weights *= (
                ~np.isnan(xi) * np.array([self._scales(xi, x) for x in self.weights])[..., None]
            )
        return weights

    def values(self, xi: Floats) -> Floats:
        """Return the outputs, one after another. Only the bins in use can pass on a NaN."""
        weights = self.by_row(xi)
        return np.where(weights != 0, weights * xi, 0).sum(axis=2).ravel()

    def matrix(self, xi: Floats) -> Any:
        """Return the same map, from flattened xi, as a sparse matrix."""
        weights = self.by_row(xi)
        outputs, rows, columns = found = np.nonzero(weights)
        entries = weights[found], (outputs * len(xi) + rows, rows * xi.shape[1] + columns)
        return sparse.csr_array(entries, shape=(len(weights) * len(xi), xi.size))

    @property
    def columns(self) -> Array:
        """Flag the mu or pi bins that any output covers."""
        return np.any(list(self.widths.values()), axis=0)


def _legendre_weights(mu: Floats, orders: Array) -> tuple[Floats, Floats]:
    """Return each order's weights, and by (order, order) what they give for a pure multipole."""
    integrals = np.array([np.diff(Legendre.basis(ell).integ()(mu)) for ell in orders])
    weights = (2 * orders[:, None] + 1) * integrals / (mu[-1] - mu[0])
    return weights, weights @ (integrals / np.diff(mu)).T


def multipoles(bins: Bins, ells: Sequence[int] | int, *, corrected: bool = False) -> View:
    """xi_l = (2l + 1) times the mean over mu of xi P_l, with P_l integrated over each bin.

    That takes xi as level within a bin, which mixes the orders. ``corrected`` undoes the mixing.
    """
    check_whole_mu(bins, "a multipole")
    mu, wanted = bins.mu, np.atleast_1d(ells).tolist()
    if not (wanted := [whole_number("a multipole's order", ell, 0, 100) for ell in wanted]):
        raise InputError("name at least one multipole")
    if odd := [ell for ell in wanted if ell % 2 and mu[0] == 0]:
        raise InputError(f"the odd multipole {odd[0]} needs signed mu, with edges from -1 to 1")
    orders = np.arange(0, max(4, *wanted) + 1, 2 if mu[0] == 0 else 1)
    (weights, mixing), rows = _legendre_weights(mu, orders), np.searchsorted(orders, wanted)
    if corrected:
        if len(mu) <= len(orders):
            raise InputError(f"corrected multipoles need {len(orders)} bins of mu or more")
        weights = np.asarray(np.linalg.solve(mixing, weights), np.float64)
    else:
        sizes = np.array([_TYPICAL_SIZES.get(ell, 0.1) for ell in orders.tolist()])
        mixed = (np.abs(mixing - np.eye(len(orders))) @ sizes / sizes)[rows]
        if mixed.max() > _MOST_MIXING:
            warn(
                f"{len(mu) - 1} bins of mu mix the multipoles, so xi_{wanted[mixed.argmax()]} can "
                f"be off by up to {mixed.max():.0%}. Measure in more bins, such as "
                f"{option('mu', 100)}, or take multipoles(corrected=True)"
            )
    by_name = {f"xi_{ell}": weights[row] for ell, row in zip(wanted, rows, strict=True)}
    return View(by_name, dict.fromkeys(by_name, np.diff(mu)))


def wedges(bins: Bins, mu_edges: Any) -> View:
    """The mean of xi over each range of mu."""
    if bins.mu is None:
        raise InputError(f"wedges need (s, mu) bins; got {bins}")
    cuts = locate_edges(Bins(s=[0, 1], mu=mu_edges).mu, bins.mu, "mu")
    widths, columns = np.diff(bins.mu), np.arange(bins.shape[1])
    inside = [widths * ((low <= columns) & (columns < high)) for low, high in pairwise(cuts)]
    weights = {f"wedge_{k}": x / x.sum() for k, x in enumerate(inside)}
    return View(weights, weights)


def projection(bins: Bins, pi_max: Any, cosmology: Any) -> View:
    """wp = the integral of xi over pi from -pi_max to pi_max."""
    if bins.pi is None:
        raise InputError(f"wp needs (rp, pi) bins; got {bins}")
    edges = bins.values[1]
    signed = edges[0] < 0
    if pi_max is None:
        limit = min(edges[-1], -edges[0]) if signed else edges[-1]
    else:
        limit = float(convert_length(pi_max, bins.unit, cosmology, "pi_max"))
    if edges[0] > 0 or not limit > 0:
        raise InputError("wp needs a positive pi_max, and pi edges that start at 0 or cover it")
    low, high = locate_edges([-limit if signed else 0, limit], edges, "pi")
    weights = np.zeros(len(edges) - 1)
    weights[low:high] = np.diff(edges)[low:high] * (1 if signed else 2)
    return View({"wp": weights}, {"wp": weights}, bins.unit)
