"""The parts of a disc or ball of radius r that lie beyond planes, or inside another ball.

Distances a, b, c to the planes are not negative. Most functions return a measure and its
derivative in r: (area, arc length) or (volume, surface). Angles come from arctan2, which unlike
arcsin and arccos keeps its digits near tangency.
"""

from math import atan2, hypot, log, pi, sin, sqrt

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
