"""The parts of a disc or ball of radius r that lie beyond planes, or inside another ball.

Its part inside a box, or that of a cone, follows from those by inclusion and exclusion.
``gaps`` holds its centre's distances to the faces, as (low, high) pairs per axis.

Distances a, b, c to the planes are not negative. Most functions return a measure and its
derivative in r: (area, arc length) or (volume, surface). Angles come from arctan2, which unlike
arcsin and arccos keeps its digits near tangency.
"""

from math import atan2, hypot, log, pi, sin, sqrt

from ..._util.arrays import Floats
from ..._util.jit import compiled, helper

Measure = tuple[float, float]


@helper
def _leg(r: float, a: float) -> float:
    return sqrt(max((r - a) * (r + a), 0.0))


@helper
def disc_beyond_line(r: float, a: float) -> Measure:
    if a >= r:
        return 0.0, 0.0
    half_chord = _leg(r, a)
    angle = atan2(half_chord, a)
    return r * r * angle - a * half_chord, 2 * r * angle


@helper
def disc_beyond_corner(r: float, a: float, b: float) -> Measure:
    if a * a + b * b >= r * r:
        return 0.0, 0.0
    p, q = _leg(r, a), _leg(r, b)
    angle = atan2(p * q - a * b, a * q + b * p)
    return (r * r * angle - a * (p - b) - b * (q - a)) / 2, r * angle


@helper
def ball_beyond_face(r: float, a: float) -> Measure:
    height = max(r - a, 0.0)
    return pi * height * height * (r - height / 3), 2 * pi * r * height


@helper
def ball_beyond_edge(r: float, a: float, b: float) -> Measure:
    """By the divergence theorem, 3 V = r S - sum(distance x flat area). S is by Gauss-Bonnet."""
    if a * a + b * b >= r * r:
        return 0.0, 0.0
    h = sqrt(r * r - a * a - b * b)
    angle_a, angle_b = atan2(h, b), atan2(h, a)
    surface = 2 * r * (r * atan2(r * h, a * b) - a * angle_a - b * angle_b)
    flat = a * ((r * r - a * a) * angle_a - b * h) + b * ((r * r - b * b) * angle_b - a * h)
    return (r * surface - flat) / 3, surface


@helper
def ball_beyond_corner(r: float, a: float, b: float, c: float) -> Measure:
    """The term that He (2021) leaves out, found as for `ball_beyond_edge`."""
    if a * a + b * b + c * c >= r * r:
        return 0.0, 0.0
    surface, flat = -pi * r * r, 0.0
    for x, y, z in ((a, b, c), (b, c, a), (c, a, b)):
        rho = _leg(r, x)
        area, arc = disc_beyond_corner(rho, y, z)
        surface += r * (r * atan2(r * _leg(rho, y), x * y) - x * arc / rho)
        flat += x * area
    return (r * surface - flat) / 3, surface


@helper
def swept_line(r: float, a: float) -> float:
    """Return the integral up to r of the area `disc_beyond_line`."""
    if a >= r:
        return 0.0
    p = _leg(r, a)
    tail = a**3 * log((r + p) / a) if a > 1e-100 else 0.0
    return (r * disc_beyond_line(r, a)[0] - a * r * p + tail) / 3


@helper
def swept_corner(r: float, a: float, b: float) -> float:
    """Return the integral up to r of the area `disc_beyond_corner`."""
    start = hypot(a, b)
    if start >= r:
        return 0.0
    lines = swept_line(r, a) - swept_line(start, a) + swept_line(r, b) - swept_line(start, b)
    return lines / 2 - pi * (r**3 - start**3) / 12 + a * b * (r - start)


@helper
def _segment(radius: float, half_angle: float) -> float:
    x = 2 * half_angle
    if x > 0.1:
        return radius * radius * (x - sin(x)) / 2
    return radius * radius * x**3 / 12 * (1 - x * x / 20 * (1 - x * x / 42 * (1 - x * x / 72)))


@compiled
def lens(r: float, radius: float, d: float, ndim: int) -> Measure:
    """The part of a ball of radius r inside a ball of ``radius``, whose centre is d away."""
    # How far it sticks out, in the order of operations that keeps a tiny r or d exact.
    out = r - (radius - d) if r < d else d - (radius - r)
    short = (radius - r) + d
    if out <= 0:
        return (pi * r * r, 2 * pi * r) if ndim == 2 else (4 * pi / 3 * r**3, 4 * pi * r * r)
    if short <= 0:
        return (pi * radius**2 if ndim == 2 else 4 * pi / 3 * radius**3), 0.0
    within, around = max(r + (radius - d), 0.0), r + radius + d
    if ndim == 2:
        angle = 2 * atan2(sqrt(within * short), sqrt(out * around))
        other = 2 * atan2(sqrt(within * out), sqrt(short * around))
        return _segment(r, angle) + _segment(radius, other), 2 * r * angle
    own, other = within * short / (2 * d), within * out / (2 * d)  # heights of the two caps
    return pi * (own**2 * (r - own / 3) + other**2 * (radius - other / 3)), 2 * pi * r * own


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
