"""Means over pairs from their definitions, as matrices, with no code of the package."""

from typing import NamedTuple

import numpy as np

import astro_xi as ax
from support.helpers import histogram, separations

SIDE = 20.0


class Objects(NamedTuple):
    x: np.ndarray
    w: np.ndarray
    value: np.ndarray
    velocity: np.ndarray
    group: np.ndarray

    def catalog(self, **changed):
        own = {"weight": self.w, "value": self.value, "velocity": self.velocity}
        return ax.Catalog.from_cartesian(self.x, **own | {"group": self.group} | changed)

    def take(self, rows):
        return Objects(*(column[rows] for column in self))


def objects(rng, size, *, lattice=False, ndim=3):
    """A cube with a stack of copies, which differ in all that they carry.

    The groups differ in their last digit only, and on a lattice many pairs lie on edges.
    """
    x = rng.uniform(1, SIDE + 1, (size, ndim))
    x = np.ceil(x / 2) if lattice else x
    x[-size // 5 :] = 7.0
    group = 2**62 + rng.integers(0, 9, size)
    columns = rng.uniform(0.2, 2, size), rng.normal(size=size), rng.normal(0, 300, x.shape)
    return Objects(x, *columns, group)


def pair_sum(first, second, terms, *, bins, los="z", period=None):
    """Return the sum of w1 w2 times a matrix of terms in each bin."""
    other = second or first
    weights = np.outer(first.w, other.w) * terms
    if bins.theta is None:
        found = separations(first.x, other.x, los, period)
    else:
        found = [np.degrees(angles(first.x, other.x))] * 3
    return histogram(bins, *found, weights, auto=second is None)


def pair_mean(first, second, terms, **how):
    with np.errstate(invalid="ignore"):
        return pair_sum(first, second, terms, **how) / pair_sum(first, second, 1, **how)


def angles(first, second):
    one, two = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (first, second))
    sines = np.linalg.norm(np.cross(one[:, None], two[None]), axis=-1)
    return np.arctan2(sines, one @ two.T)


def _unit(vectors):
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length, length, 1)


def velocities(first, second, component, los="z", period=None):
    """Return each pair's relative velocity, and its square."""
    d, dv = (b[None] - a[:, None] for a, b in zip(first[::3], second[::3], strict=True))
    d = d if period is None else d - period * np.round(d / period)
    if component == "radial":
        return (u := (dv * _unit(d)).sum(-1)), u**2
    x1, x2 = np.broadcast_arrays(first.x[:, None], second.x[None])
    sights = {"midpoint": x1 + x2, "first": x1, "bisector": _unit(x1) + _unit(x2)}
    sight = _unit(sights[los]) if los in sights else np.eye(d.shape[-1])["xyz".index(los)]
    u = (dv * sight).sum(-1)
    return u * np.sign((d * sight).sum(-1)), u**2
