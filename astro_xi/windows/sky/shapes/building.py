"""Shapes from the arguments that users give. Plain numbers are degrees."""

from typing import Any

import numpy as np

from ...._util.arrays import Floats
from ....catalog.catalog import as_catalog, is_catalog_like
from ....errors import InputError
from ....physics.units import split_angle, split_unit
from . import spherical_caps
from .polygons import Polygons


def degrees(values: Any, name: str) -> Floats:
    numbers, unit = split_unit(values, name)
    return numbers if unit is None else split_angle(values, name)


def _of_weight_one(table: Floats) -> Polygons:
    """``table`` is by (polygon, cap)."""
    owners = np.arange(len(table)).repeat(table.shape[1])
    return Polygons.of_caps(table.reshape(-1, 4), owners, np.ones(len(table)))


def rectangle(ra: Any, dec: Any) -> Polygons:
    limits = degrees(ra, "ra"), degrees(dec, "dec")
    if any(x.shape != (2,) for x in limits):
        raise InputError("ra and dec are each a pair of limits, such as [129, 141] * u.deg")
    if not all(map(np.ptp, limits)):
        raise InputError("the rectangle has no area: two of its limits are equal")
    try:
        return _of_weight_one(spherical_caps.of_rectangles(*(x[None] for x in limits))[0])
    except spherical_caps.RowError as error:
        raise InputError(f"that is no rectangle: {error}") from None


def circles(centers: Any, radii: Any) -> Polygons:
    if is_catalog_like(centers):
        angles = as_catalog(centers, "centers", angular=True).angles()
    else:
        angles = np.atleast_2d(degrees(centers, "centers"))
    if angles.shape[1:] != (2,) or not len(angles):
        raise InputError("centers is a SkyCoord, a catalogue, or rows of (RA, Dec); and not empty")
    sizes = degrees(radii, "radii")
    if sizes.shape not in ((), (1,), (len(angles),)):
        raise InputError(f"give one radius, or one for each of the {len(angles)} centres")
    sizes = np.broadcast_to(sizes, len(angles))
    try:
        spherical_caps.refuse(sizes < 0, "its radius is negative")
        return _of_weight_one(spherical_caps.of_circles(angles, sizes)[:, None])
    except spherical_caps.RowError as error:
        raise InputError(f"circle {error.row}: {error}") from None


def chord(radius: Any) -> float:
    size = degrees(radius, "radius")
    if size.shape or not 0 < size <= 30:
        raise InputError(f"radius must be one angle above 0 and up to 30 degrees, not {radius!r}")
    return float(2 * np.sin(np.radians(size) / 2))
