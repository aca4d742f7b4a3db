"""Smooth functions of a separation, and the nodes that integrate them over bins.

Lengths here are in one unit whatever the bins have, so that rebinning converts nothing: Mpc, Mpc/h,
radians or plain numbers.
"""

from __future__ import annotations

from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.polynomial.legendre import leggauss

from ..._util.arrays import Array, Floats
from ..._util.deferred import interpolate, ndimage
from ...bins import Bins
from ...physics.units import Unit, mpc_h

SKY, PLANE, VOLUME = "sky", "plane", "volume"

_STEP = 0.02  # of a table in ln s. It follows the BAO peak to half a percent.


def base_unit(bins: Bins) -> Unit | None:
    return bins.unit and next(x for x in (u.Mpc, u.rad, mpc_h()) if bins.unit.is_equivalent(x))


def base_factor(bins: Bins) -> float:
    """Return the unit of the bins, in the unit of the tables."""
    return 1.0 if bins.unit is None else float(bins.unit.to(base_unit(bins)))


def base_edges(bins: Bins) -> tuple[Floats, Floats]:
    """Return the edges of the rows, and those of mu or pi; from 0 to 1 if there are none."""
    first, second, *_ = *bins.values, np.array([0.0, 1.0])
    return first * base_factor(bins), second * (1 if bins.pi is None else base_factor(bins))


def enclosed(s: Floats, space: str) -> Floats:
    """Return the volume, area or solid angle within a separation."""
    if space == VOLUME:
        return 4 * np.pi / 3 * s**3
    return np.pi * (2 * np.sin(s / 2) if space == SKY else s) ** 2


def surface(s: Floats, space: str) -> Floats:
    """Return the derivative of `enclosed`."""
    if space == VOLUME:
        return 4 * np.pi * s**2
    return 2 * np.pi * (np.sin(np.minimum(s, np.pi)) if space == SKY else s)


def log_grid(low: float, high: float, step: float = _STEP) -> Floats:
    """Return nodes that end at ``high``, and are exactly a step apart in their logarithm."""
    return high * np.exp(step * np.arange(-np.ceil(np.log(high / low) / step), 1))


def gauss_nodes(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights, with a row for each interval."""
    nodes, weights = leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (nodes + 1), halves * weights


def _cosines(fractions: Floats) -> Floats:
    """Crowd mu towards 1, where fingers of God, holes in a mask and cuts all lie."""
    return np.sin(np.pi / 2 * fractions * (2 - fractions))


def directions(space: str) -> tuple[Floats, Floats]:
    """Return nodes of mu from 0 to 1, and the weights of their mean."""
    if space != VOLUME:
        return np.zeros(1), np.ones(1)
    (x,), (weights,) = gauss_nodes(np.array([0.0, 1.0]), 32)
    mu = _cosines(x)
    return mu, weights * np.sqrt(1 - mu**2) * np.pi * (1 - x)


class Table(NamedTuple):
    """A function that is linear in ln s and in |mu| between its nodes, and level beyond them."""

    s: Floats
    mu: Floats
    values: Floats

    @classmethod
    def constant(cls, value: float) -> Table:
        return cls(np.ones(1), np.zeros(1), np.full((1, 1), value))

    @classmethod
    def of_means(cls, edges: Floats, mu: Floats, means: Floats, space: str) -> Table:
        """Return a smooth function with these means in rows that start at 0, and 0 beyond them."""
        steps = log_grid(edges[1] / 100, edges[-1])
        coarse, fine = enclosed(edges, space), enclosed(steps, space)
        sums = np.cumsum(means * np.diff(coarse)[:, None], axis=0)
        within = interpolate.PchipInterpolator(coarse, np.pad(sums, ((1, 0), (0, 0))))
        values = np.diff(within(fine), axis=0) / np.diff(fine)[:, None]
        return cls(steps * np.exp(_STEP / 2), mu, np.pad(values, ((0, 1), (0, 0))))

    def __call__(self, s: Floats, mu: Floats) -> Floats:
        rows = np.interp(np.log(s), np.log(self.s), np.arange(len(self.s)))
        columns = np.interp(np.abs(mu), self.mu, np.arange(len(self.mu)))
        places = np.broadcast_arrays(rows, columns)
        return ndimage.map_coordinates(self.values, places, order=1, mode="nearest")


class Cells(NamedTuple):
    """Quadrature nodes by (row, node, column, node), and the volume that each stands for."""

    s: Floats
    mu: Floats
    volumes: Floats

    @classmethod
    def of(cls, rows: Floats, columns: Floats, space: str, *, cylinder: bool, count: int) -> Cells:
        """The columns are of pi in a ``cylinder``, and otherwise of mu."""
        x, dx = (a[:, :, None, None] for a in gauss_nodes(rows, count))
        y, dy = gauss_nodes(columns, 2)
        if cylinder:
            s = np.hypot(x, y)
            return cls(s, y / s, surface(x, PLANE) * dx * dy)
        return cls(x, y * (space == VOLUME), surface(x, space) * dx * dy / 2)

    def integral(self, values: Floats | float) -> Floats:
        return np.sum(values * self.volumes, axis=(1, 3))


def signed_columns(edges: Floats, finest: float | None, steps: int) -> Floats:
    """Return edges that mirror each other, and divide those of mu; or of pi, from ``finest`` up."""
    top = 1.0 if finest is None else np.abs(edges).max()
    extra = np.linspace(0, 1, steps + 1)
    extra = _cosines(extra) if finest is None else top * min(finest / top, 0.1) ** extra
    half = np.unique([0, *np.abs(edges), *extra])
    half = half[np.diff(half, prepend=-np.inf) > 1e-12 * top]  # equal but for rounding
    return np.append(-half[:0:-1], half)


def membership(columns: Floats, edges: Floats) -> Array:
    """Flag by (column, bin) where each signed column lies. Bins from 0 up hold both signs."""
    middles = (columns[1:] + columns[:-1])[:, None] / 2
    middles = middles if edges[0] < 0 else np.abs(middles)
    return (edges[:-1] < middles) & (middles < edges[1:])
