"""The part of a disc, ball or cone about a point that is inside a box, by inclusion and exclusion.

``gaps`` holds the point's distances to the faces, as (low, high) pairs per axis.
"""

from math import pi, sqrt

from ..._util.arrays import Floats
from ..._util.jit import helper
from .solids import (
    Measure,
    ball_beyond_corner,
    ball_beyond_edge,
    ball_beyond_face,
    disc_beyond_corner,
    disc_beyond_line,
    swept_corner,
    swept_line,
)


@helper
def _beyond_plane(r: float, h: float, gaps: Floats, ndim: int) -> Measure:
    """The part beyond a plane h away, and inside the faces ``gaps`` that cross that plane."""
    if h >= r:
        return 0.0, 0.0
    if ndim == 1:
        return r - h, 1.0
    flat = ndim == 2
    volume, surface = disc_beyond_line(r, h) if flat else ball_beyond_face(r, h)
    for side in range(len(gaps)):
        a = gaps[side]
        if a * a + h * h >= r * r:
            continue
        v, s = disc_beyond_corner(r, a, h) if flat else ball_beyond_edge(r, a, h)
        volume, surface = volume - v, surface - s
        for other in range(2, len(gaps) if side < 2 else 0):
            v, s = ball_beyond_corner(r, a, gaps[other], h)
            volume, surface = volume + v, surface + s
    return volume, surface


@helper
def ball_inside(r: float, gaps: Floats) -> Measure:
    """The part of a ball inside a box, in as many dimensions as ``gaps`` has pairs."""
    ndim, farthest2, whole = len(gaps) // 2, 0.0, 1.0
    for axis in range(ndim):
        farthest2 += max(gaps[2 * axis], gaps[2 * axis + 1]) ** 2
        whole *= gaps[2 * axis] + gaps[2 * axis + 1]
    if r * r >= farthest2:
        return whole, 0.0
    volume, surface = ((2 * r, 2.0), (pi * r * r, 2 * pi * r), (4 * pi / 3 * r**3, 4 * pi * r * r))[
        ndim - 1
    ]
    for side in range(len(gaps)):  # cut off each face in turn, from what earlier axes have left
        if gaps[side] >= r:
            continue
        v, s = _beyond_plane(r, gaps[side], gaps[: side - side % 2], ndim)
        volume, surface = volume - v, surface - s
    return volume, surface


@helper
def _swept_inside(r: float, gaps: Floats) -> float:
    """Return the integral up to r of `ball_inside`, in one or two dimensions."""
    if len(gaps) == 2:
        return r * r - (max(r - gaps[0], 0.0) ** 2 + max(r - gaps[1], 0.0) ** 2) / 2
    swept = pi * r**3 / 3
    for side in range(4):
        if gaps[side] < r:
            swept -= swept_line(r, gaps[side])
            for other in range(2, 4 if side < 2 else 0):
                swept += swept_corner(r, gaps[side], gaps[other])
    return swept


@helper
def sector_inside(r: float, mu: float, height: float, across: Floats) -> float:
    """The part of a ball above the cosine ``mu`` >= 0, under a lid ``height`` away, in a box.

    It is a cone up to the ball's surface or the lid, and on top of that a slice of the ball.
    """
    if mu >= 1:
        return 0.0
    cone, rim = 0.0, r * mu
    if mu > 0:
        slope = sqrt((1 - mu) * (1 + mu)) / mu
        cone = _swept_inside(min(rim, height) * slope, across) / slope
    if rim >= height:
        return cone
    ndim = len(across) // 2 + 1
    return cone + _beyond_plane(r, rim, across, ndim)[0] - _beyond_plane(r, height, across, ndim)[0]
