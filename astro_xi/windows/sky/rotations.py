"""Turning directions from ICRS into the frame of a map."""

from functools import cache

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import SkyCoord


@cache
def rotation_into(frame: str) -> Floats:
    """Return the matrix that takes rows of ICRS vectors into a frame."""
    if frame == "icrs":
        return np.eye(3)
    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg").transform_to(frame)
    return np.asarray(axes.cartesian.xyz.value.T)


def rotated(vectors: Floats, matrix: Floats) -> Floats:
    """Return vectors @ matrix, with the same bits on every machine, and on no threads of BLAS."""
    if np.array_equal(matrix, np.eye(3)):
        return vectors
    x, y, z = vectors.T
    return np.stack([x * a + y * b + z * c for a, b, c in matrix.T]).T
