"""The resolutions and the frames that a HEALPix map can have."""

from functools import cache
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import SkyCoord
from ...errors import InputError, whole_number

MAX_NSIDE = 1 << 14
FINEST_ORDER = 29
FRAMES = {
    "icrs": "icrs", "c": "icrs", "q": "icrs", "celestial": "icrs", "equatorial": "icrs",
    "cel": "icrs", "equ": "icrs", "fk5": "icrs", "j2000": "icrs",
    "g": "galactic", "gal": "galactic", "galactic": "galactic",
    "e": "barycentricmeanecliptic", "ecliptic": "barycentricmeanecliptic",
    "barycentricmeanecliptic": "barycentricmeanecliptic",
}  # fmt: skip


def frame_name(frame: Any) -> str:
    name = str(getattr(frame, "name", frame)).strip().lower()
    if name not in FRAMES:
        raise InputError(f"a map's frame must be 'icrs', 'galactic' or 'ecliptic', not {frame!r}")
    equinox = getattr(frame, "equinox", None)
    if abs(getattr(equinox, "jyear", 2000) - 2000) > 0.01:
        raise InputError(
            f"a map's equinox must be J2000, not {equinox}; rotate the map to ICRS first"
        )
    return FRAMES[name]


def checked_nside(nside: Any, *, nest: bool, most: int = MAX_NSIDE) -> int:
    nside = whole_number("nside", nside, 1, most)
    if nest and nside & (nside - 1):
        raise InputError(f"nside must be a power of two, not {nside}")
    return int(nside)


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
