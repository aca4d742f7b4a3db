"""A model that is a function, averaged over the bins as the pairs of the data are."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..._util.arrays import Floats
from ..._util.functions import required_parameters
from ...errors import InputError
from .quantities import Curves

_NODES_IN_A_BIN, _NODES_ALONG = 16, 64


def _nodes(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes, a row for each bin, and the weights of their mean."""
    nodes, weights = leggauss(count)
    return edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2, weights / 2


def _separations(curves: Curves) -> tuple[Floats, Floats]:
    """Return separations, a row for each bin, and the share of random pairs that each has."""
    if curves.bins is None:
        return curves.x[:, None], np.ones((1, 1))
    x, weights = _nodes(curves.bins.values[0], _NODES_IN_A_BIN)
    if curves.axis == "theta":
        weights = weights * np.sin(x * curves.table["theta"].unit.to("rad"))
    else:
        weights = weights * x ** (2 if curves.axis == "s" else 1)
    return x, weights / weights.sum(axis=1, keepdims=True)


def averaged(function: Callable[..., Any], curves: Curves, plain: Callable[..., Floats]) -> Floats:
    """Return a row for each curve. ``plain(values, unit)`` strips what the function returns."""

    def at(*grids: Floats, unit: Any = None) -> Floats:
        grids = tuple(np.broadcast_arrays(*grids))
        values = plain(function(*(x.flatten() for x in grids)), unit)
        if values.shape not in ((), (grids[0].size,)):
            raise InputError(
                f"the model returned the shape {values.shape} for {grids[0].size} separations; "
                "it must return one value for each"
            )
        return np.broadcast_to(values, grids[0].size).reshape(grids[0].shape)

    names, (x, shares) = required_parameters(function), _separations(curves)
    if curves.axis == "rp" and {"s", "mu"} & set(names):
        raise InputError(
            f"a model of wp is a function wp(rp) or xi(rp, pi), not one of {', '.join(names)}; "
            "for xi(s), pass lambda rp, pi: xi(np.hypot(rp, pi))"
        )
    if len(names) < 2:  # isotropic, so it has no multipole but the first
        sums = np.ones(len(curves.entries)) if curves.over_mu is None else curves.over_mu[1].sum(1)
        return np.outer(sums, (at(x, unit=curves.unit) * shares).sum(axis=1))
    if len(names) == 2 and curves.over_mu is not None:
        edges, by_bin = curves.over_mu
        mu, weights = _nodes(edges, max(2, _NODES_ALONG // len(edges)))
        return np.einsum("iajb,ia,b,kj->ki", at(x[..., None, None], mu), shares, weights, by_bin)
    if len(names) == 2 and curves.pi_max is not None and curves.bins is not None:
        # pi = rp sinh(t) follows the peak of xi at pi = 0, which is as narrow as rp.
        (t,), weights = _nodes(np.array([0.0, 1.0]), _NODES_ALONG)
        rp, reach = x[..., None], np.arcsinh(curves.pi_max / x[..., None])
        pi, is_signed = rp * np.sinh(reach * t), curves.bins.values[1][0] < 0
        both = at(rp, pi) + at(rp, -pi) if is_signed else 2 * at(rp, pi)
        return ((both * np.hypot(rp, pi) * reach) @ weights * shares).sum(axis=1)[None]
    raise InputError(
        f"the model is a function of {', '.join(names)}, which these values cannot be found from; "
        f"pass a function of {curves.axis} alone, a table or an array"
    )
