"""From circles, rectangles and vertices to caps: rows (x, y, z, cm). Angles are in degrees."""

import numpy as np

from ...._util.arrays import Array, Floats
from ....catalog.sky import unit_vectors
from ....errors import InputError

_WHOLE_SKY, _NOTHING = (0, 0, 1, 2), (0, 0, 1, 0)
_ROUNDING = 4e-15  # added to a rectangle, so that objects on its edges are inside
_SLACK_DEGREES = 1e-3  # of a right angle or a full turn that was rounded in radians
_AXIS_SLACK = 0.01
_SAME_VERTEX = 1e-12
_DENT = 1e-3  # of a polygon's size; a smaller one comes from rounded vertices


class RowError(InputError):
    """A fault in one row of many. The caller knows what to call the row."""

    def __init__(self, row: int, fault: str) -> None:
        super().__init__(fault)
        self.row = row


def refuse(is_bad: Array, fault: str) -> None:
    """The first axis is that of the rows."""
    if is_bad.any():
        raise RowError(int(np.argwhere(is_bad)[0, 0]), fault)


def check_weights(weights: Floats) -> None:
    refuse(~np.isfinite(weights) | (weights < 0), "a weight is negative or not a number")


def checked(caps: Floats) -> Floats:
    refuse(~np.isfinite(caps), "a cap is not finite")
    lengths, size = np.linalg.norm(np.clip(caps[..., :3], -2, 2), axis=-1), np.abs(caps[..., 3])
    is_used = (size > 0) & (size < 2)
    refuse(is_used & (np.abs(lengths - 1) > _AXIS_SLACK), "a cap's axis is not a unit vector")
    return caps


def _check_angles(longitudes: Floats, latitudes: Floats) -> None:
    refuse(~np.isfinite(longitudes + latitudes), "an angle is not finite")
    refuse(np.abs(latitudes) > 90 + _SLACK_DEGREES, "a declination is beyond 90 degrees")
    refuse(np.abs(longitudes) > 720, "a right ascension is beyond 720 degrees")


def _directions(angles: Floats) -> Floats:
    _check_angles(angles[..., 0], angles[..., 1])
    return unit_vectors(angles.reshape(-1, 2)).reshape(*angles.shape[:-1], 3)


def _caps(axes: Floats, cm: Floats | float) -> Floats:
    return np.concatenate([axes, np.broadcast_to(cm, axes.shape[:-1])[..., None]], axis=-1)


def of_circles(centres: Floats, radii: Floats) -> Floats:
    """A negative radius stands for the sky outside the circle."""
    refuse(
        ~(np.abs(radii) <= 180 + _SLACK_DEGREES), "a radius is beyond 180 degrees, or not finite"
    )
    return _caps(_directions(centres), 2 * np.sign(radii) * np.sin(np.radians(radii) / 2) ** 2)


def of_rectangles(ra: Floats, dec: Floats) -> Floats:
    """Return caps by (rectangle, half, side). One under 180 degrees wide has an empty half."""
    _check_angles(ra, dec)
    refuse(dec[:, 0] > dec[:, 1], "the lower declination must come first")
    width = ra[:, 1] - ra[:, 0]
    refuse(np.abs(width) > 360 + _SLACK_DEGREES, "it is over 360 degrees wide")
    is_ring, width = np.abs(width) >= 360 - _SLACK_DEGREES, width % 360
    is_wide = (width > 180) & ~is_ring
    middle = ra[:, 0] + np.where(is_wide, width / 2, width)
    normals = np.radians([[ra[:, 0] + 90, middle - 90], [middle + 90, ra[:, 1] - 90]]).transpose(
        2, 0, 1
    )
    caps = np.empty((len(ra), 2, 4, 4))
    caps[:, :, :2] = _caps(np.stack([np.cos(normals), np.sin(normals), 0 * normals], -1), 1.0)
    poles = np.broadcast_to([[0.0, 0, 1], [0, 0, -1]], (len(ra), 2, 3))
    caps[:, :, 2:] = _caps(poles, 1 - np.sin(np.radians(dec)) * [1, -1])[:, None]
    caps[..., 3] += _ROUNDING
    caps[is_ring, :, :2], caps[~is_wide, 1] = _WHOLE_SKY, _NOTHING
    caps[(dec[:, 0] == dec[:, 1]) | ((width == 0) & ~is_ring)] = _NOTHING
    return caps


def of_vertices(angles: Floats) -> Floats:
    """Join the vertices of each row by great circles, whichever way round they go."""
    corners = _directions(angles)
    sides = np.roll(corners, -1, axis=1) - corners
    normals = np.cross(corners, sides)
    lengths = np.linalg.norm(normals, axis=-1)
    is_side = lengths > _SAME_VERTEX
    refuse(~is_side & (np.abs(sides).max(axis=-1) > 1), "two neighbouring vertices are opposite")
    normals *= (is_side / np.maximum(lengths, _SAME_VERTEX))[..., None]
    lowest, highest = np.zeros((2, len(corners)))
    for corner in corners.transpose(1, 0, 2):
        heights = np.einsum("psi,pi->ps", normals, corner)
        lowest, highest = np.fmin(lowest, heights.min(1)), np.fmax(highest, heights.max(1))
    refuse(
        np.minimum(highest, -lowest) > _DENT * lengths.max(axis=1) + _SAME_VERTEX,
        "its vertices do not go round a convex polygon; put them in order, or cut it in pieces",
    )
    caps = _caps(normals * np.where(highest > -lowest, 1, -1)[:, None, None], 1.0)
    caps[~is_side] = _WHOLE_SKY
    caps[highest - lowest < _SAME_VERTEX] = _NOTHING
    return caps
