"""Given pairs, in numpy: their bins."""

import numpy as np

from .._util.arrays import Array, Floats
from .protocol import Geometry
from .separation import ArrayLength, separate


def flat_bin(geometry: Geometry, first: Floats, second: Floats) -> Array:
    """Return each pair's index in the flattened histogram, or -1. Coordinates are on axis 0."""
    offset = list(second - first)
    if geometry.period is not None:
        offset = [d - L * np.rint(d / L) for d, L in zip(offset, geometry.period, strict=True)]
    pair = separate(
        list(first),
        list(second),
        offset,
        mode=geometry.mode,
        los=geometry.los,
        curvature=geometry.curvature or None,
        length=ArrayLength,
    )
    values = [pair.length.value]
    if pair.along is not None:
        values.append(pair.along if geometry.signed else np.abs(pair.along))
    index, inside = np.zeros((), np.intp), np.True_
    for value, edges in zip(values, geometry.search_edges, strict=True):
        position = np.searchsorted(edges, value, side="right") - 1
        inside = inside & (position >= 0) & (position < len(edges) - 1)
        index = index * (len(edges) - 1) + position
    return np.where(inside, index, -1)
