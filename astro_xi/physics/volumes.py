"""The volume (or area) of each bin of separation, in unbounded flat space."""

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
