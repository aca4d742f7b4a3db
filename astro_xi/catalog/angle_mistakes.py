"""The usual ways in which angles are not what they seem."""

from collections.abc import Iterator

import numpy as np

from .._util.arrays import Floats


def readings(angles: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield each mistake that these (RA, Dec) could hide, with the angles that were then meant."""
    ra, dec = angles.T
    signed = (ra + 180) % 360 - 180
    if np.abs(signed).max() <= 2 * np.pi and np.abs(dec).max() <= np.pi / 2:
        yield "angles in radians", np.column_stack([np.degrees(signed) % 360, np.degrees(dec)])
    if np.abs(signed).max() <= 24:
        yield "RA in hours", np.column_stack([15 * signed % 360, dec])
    if np.abs(signed).max() <= 90:
        yield "RA and Dec swapped", np.column_stack([dec % 360, signed])
