"""The resolutions, pixels and frames that a HEALPix map can have."""

from functools import cache
from typing import Any

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import SkyCoord
from ...errors import InputError, whole_number
from ..tables.in_memory import as_column
from ..tables.sources import from_objects

MAX_NSIDE = 1 << 14
FINEST_ORDER = 29
UNSEEN_BELOW = -1e30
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


def map_array(values: Any) -> Array:
    """Return a map's numbers, with its nulls masked."""
    values = as_column(values)
    values = from_objects(values) if values.dtype == object else values
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(f"a HEALPix map is a 1-D array of numbers, not of shape {values.shape}")
    return values


def nside_of(values: Array) -> int:
    nside = round((len(values) / 12) ** 0.5)
    if 12 * nside**2 != len(values) or not nside:
        raise InputError(f"a HEALPix map has 12 nside^2 pixels, but this has {len(values)}")
    return int(nside)


def check_pixels(pixels: Array, nside: int) -> None:
    if pixels.min(initial=0) < 0 or pixels.max(initial=0) >= 12 * nside**2:
        raise InputError(f"the map has pixel numbers that do not exist at nside {nside}")
    if not np.diff(np.sort(pixels, kind="stable")).all():
        raise InputError("the map lists some pixels twice")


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
