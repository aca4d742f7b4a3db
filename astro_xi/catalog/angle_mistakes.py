"""The usual ways in which angles are not what they seem."""

from collections.abc import Iterator

import numpy as np

from .._util.arrays import Floats


def could_be_radians(longitude: Floats, latitude: Floats) -> bool:
    """Whether the angles are within 2 pi and pi / 2, rounded up as a text file may have them."""
    return bool((np.abs(longitude) < 6.284).all() and (np.abs(latitude) < 1.571).all())


def could_be_hours(ra: Floats) -> bool:
    return bool((np.abs(ra) <= 24).all())


def readings(angles: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield each mistake that these (RA, Dec) could hide, with the angles that were then meant."""
    ra, dec = angles.T
    signed = (ra + 180) % 360 - 180
    if could_be_radians(signed, dec):
        latitude = np.degrees(dec).clip(-90, 90)
        yield "angles in radians", np.column_stack([np.degrees(signed) % 360, latitude])
    if could_be_hours(signed):
        yield "RA in hours", np.column_stack([15 * signed % 360, dec])
    if np.abs(signed).max() <= 90:
        yield "RA and Dec swapped", np.column_stack([dec % 360, signed])
