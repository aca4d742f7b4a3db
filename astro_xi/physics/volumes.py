"""The volume (or area) of each bin of separation, in unbounded flat space."""

from dataclasses import replace

import numpy as np

from .._util.arrays import Floats
from ..backends import Geometry


def shell_volumes(edges: Floats, ndim: int) -> Floats:
    """Return the measure of shells in 1, 2 or 3 dimensions, factored so thin ones keep digits."""
    low, high = edges[:-1], edges[1:]
    if ndim == 1:
        return 2 * (high - low)
    if ndim == 2:
        return np.pi * (high - low) * (high + low)
    return 4 * np.pi / 3 * (high - low) * (high**2 + high * low + low**2)


def bin_volumes(geometry: Geometry, ndim: int) -> Floats:
    """Return the measure of the offsets that fall in each bin, for a fixed line of sight."""
    if geometry.mode == "s":
        return shell_volumes(geometry.edges[0], ndim)
    sides = 1 if geometry.signed else 2
    first, second = geometry.edges
    if geometry.mode == "rppi":
        return np.outer(shell_volumes(first, ndim - 1), sides * np.diff(second))
    fractions = np.diff(second) / 2 if ndim == 3 else np.diff(np.arcsin(second)) / np.pi
    return np.outer(shell_volumes(first, ndim), sides * fractions)


def _beyond_cut(s: Floats, mu: Floats, min_rp: float, ndim: int) -> Floats:
    """Return the measure of the offsets below s, from 0 to mu, that have rp >= min_rp."""
    # tan is pi / rp, at the highest mu that has any such offsets.
    tan = np.sqrt(np.maximum((s - min_rp) * (s + min_rp), 0)) / min_rp
    tan = np.sign(mu) * np.minimum(tan, np.abs(mu) / np.sqrt(np.maximum(1 - mu * mu, 1e-300)))
    if ndim == 2:
        return s**2 * np.arctan(tan) - min_rp**2 * tan
    return 2 * np.pi / 3 * (s**3 * tan / np.hypot(1, tan) - min_rp**3 * tan)


def cut_bin_volumes(geometry: Geometry, ndim: int) -> Floats:
    """Do as `bin_volumes`, without the offsets that a cut in rp removes."""
    min_rp, first = geometry.rules.min_rp, geometry.edges[0]
    if not min_rp:
        return bin_volumes(geometry, ndim)
    if geometry.mode == "rppi":
        edges = np.maximum(first, min_rp), geometry.edges[1]
        return bin_volumes(replace(geometry, edges=edges), ndim)
    mu = np.array([0.0, 1.0]) if geometry.mode == "s" else geometry.edges[1]
    volumes = np.diff(np.diff(_beyond_cut(first[:, None], mu, min_rp, ndim), axis=1), axis=0)
    return np.maximum(volumes, 0).reshape(geometry.shape) * (1 if geometry.signed else 2)
