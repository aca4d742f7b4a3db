"""The mean of a function over each bin, by Gauss's rule on panels that resolve a mock's cells."""

from collections.abc import Callable

import numpy as np

from .._util.arrays import Array, Floats

_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_GROWTH = 1.02  # of the panels' edges, far from 0
_DIRECTIONS = np.linspace(-np.pi / 2, np.pi / 2, 97)


def _breaks(edges: Floats, cell: float) -> Floats:
    """Return steps of half a cell, which grow where they are small beside the separation."""
    near = np.arange(0, 1 / (_GROWTH - 1)) * cell / 2
    count = np.log(np.abs(edges).max() / near[-1]) / np.log(_GROWTH)
    breaks = np.append(near, near[-1] * _GROWTH ** np.arange(1, count))
    return np.append(-breaks, breaks)


def _rule(edges: Floats, breaks: Floats) -> tuple[Floats, Floats, Array]:
    """Return the nodes, their weights, and the first node of each bin."""
    panels = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
    nodes = panels[:-1, None] + np.outer(np.diff(panels), _NODES)
    return nodes.ravel(), np.repeat(np.diff(panels), 2), 2 * np.searchsorted(panels, edges[:-1])


def _means(values: Floats, weights: Floats, starts: Array) -> Floats:
    """Average along the last axis."""
    return np.add.reduceat(values * weights, starts, -1) / np.add.reduceat(weights, starts)


def in_theta(w: Callable[[Floats], Floats], edges: Floats, cell: float) -> Floats:
    theta, weights, starts = _rule(edges, _breaks(edges, cell / 2))
    return _means(w(theta), weights * np.sin(theta), starts)


def in_s_mu(
    xi: Callable[[Floats, Floats], Floats], edges: Floats, mu: Floats, cell: float, ndim: int
) -> Floats:
    s, weights, starts = _rule(edges, _breaks(edges, cell))
    latitude, widths, firsts = _rule(np.arcsin(mu), _DIRECTIONS)
    values = xi(np.outer(s, np.cos(latitude)), np.outer(s, np.sin(latitude)))
    wedges = _means(values, widths * np.cos(latitude) ** (ndim - 2), firsts)
    return _means(wedges.T, weights * s ** (ndim - 1), starts).T


def in_rp_pi(
    xi: Callable[[Floats, Floats], Floats], across: Floats, along: Floats, cell: float, ndim: int
) -> Floats:
    rp, weights, starts = _rule(across, _breaks(across, cell))
    pi, widths, firsts = _rule(along, _breaks(along, cell))
    slabs = _means(xi(rp[:, None], pi), widths, firsts)
    return _means(slabs.T, weights * rp ** (ndim - 2), starts).T
