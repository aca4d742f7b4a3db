"""From any astropy frame to ICRS numbers, a slice at a time so that memory stays small."""

from __future__ import annotations

from collections.abc import Iterator

import astropy.units as u
import numpy as np

from .._util.arrays import Floats, slices
from .._util.deferred import SkyCoord, coordinates
from .._util.summaries import span
from ..physics.units import Unit, split_length, split_unit

_ROWS = 1 << 17


def has_distance(coords: SkyCoord) -> bool:
    return not isinstance(coords.data, coordinates.UnitSphericalRepresentation)


def without_distance(coords: SkyCoord) -> SkyCoord:
    if not has_distance(coords):
        return coords
    directions = coords.data.without_differentials().represent_as(
        coordinates.UnitSphericalRepresentation
    )
    return SkyCoord(coords.frame.realize_frame(directions))


def without_void_distances(coords: SkyCoord) -> SkyCoord:
    """Drop the distances if any is 0 or NaN, since a change of frame would lose its direction."""
    is_sound = not has_distance(coords) or np.all(coords.data.norm().value > 0)
    return coords if is_sound else without_distance(coords)


def icrs_angles(coords: SkyCoord) -> Floats:
    """Return (ra, dec) in degrees, with shape (N, 2)."""
    angles, coords = np.empty((len(coords), 2)), without_void_distances(coords)
    for rows in slices(len(coords), _ROWS):
        direction = _in_icrs(coords[rows]).represent_as(coordinates.UnitSphericalRepresentation)
        for column, angle in enumerate((direction.lon, direction.lat)):
            values, unit = split_unit(angle, "coords")
            angles[rows, column] = u.Unit(unit).to(u.deg, values)
    return angles


def icrs_positions(coords: SkyCoord) -> tuple[Floats, Unit | None]:
    """Return Cartesian positions, with shape (N, 3), and their unit."""
    positions = np.empty((len(coords), 3))
    for rows in slices(len(coords), _ROWS) or [slice(0, 0)]:
        xyz = _in_icrs(coords[rows]).to_cartesian().xyz
        positions[rows], unit = split_length(xyz.T, "the distances of coords")
    return positions, unit


def _in_icrs(coords: SkyCoord) -> coordinates.BaseRepresentation:
    """Return the ICRS representation. float32 input is widened before any trigonometry."""
    data = coords.data
    parts = [u.Quantity(getattr(data, name), subok=True) for name in data.components]
    if any(part.dtype != np.float64 for part in parts):
        wide = [part.astype(np.float64) for part in parts]
        coords = SkyCoord(coords.frame.realize_frame(type(data)(*wide)))
    return coords.data if coords.frame.name == "icrs" else coords.icrs.data


def unit_vectors(angles: Floats) -> Floats:
    """Return the unit vectors of (ra, dec) in degrees."""
    ra, dec = np.radians(angles[:, 0]), np.radians(angles[:, 1])
    cos_dec = np.cos(dec)
    return np.stack([cos_dec * np.cos(ra), cos_dec * np.sin(ra), np.sin(dec)], axis=1)


def angles_of(vectors: Floats) -> Floats:
    """Return (ra, dec) in degrees of vectors of any length."""
    # On strided columns, the last bit of numpy 1's arctan2 depends on where they lie in memory.
    x, y, z = map(np.ascontiguousarray, vectors.T)
    return np.degrees(np.stack([np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))], 1))


def sky_ranges(angles: Floats) -> dict[str, str]:
    """Return the ranges of RA and Dec in words. That of RA runs eastwards, through 0 if need be."""
    ra = unbroken(angles[:, 0])
    return {
        "RA": f"{ra.min() % 360:.5g} to {ra.max() % 360:.5g} deg",
        "Dec": span(angles[:, 1], "deg"),
    }


def unbroken(ra: Floats) -> Floats:
    """Return right ascensions that wrap in their widest gap, so that no field is cut in two."""
    ordered = np.sort(ra)
    gaps = np.diff(ordered, prepend=ordered[-1:] - 360)
    start = ordered[np.argmax(gaps)] if len(ra) else 0
    return (ra - start) % 360 + start


def could_be_radians(longitude: Floats, latitude: Floats) -> bool:
    """Whether the angles are within 2 pi and pi / 2, rounded up as a text file may have them."""
    return bool((np.abs(longitude) < 6.284).all() and (np.abs(latitude) < 1.571).all())


def could_be_hours(ra: Floats) -> bool:
    return bool((np.abs(ra) <= 24).all())


def alternative_readings(angles: Floats) -> Iterator[tuple[str, Floats]]:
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
