"""What each channel sums over the pairs, times their weights. It is written once.

As in `separation`, the same lines run on numpy arrays and emit the kernel's float64 code.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .rules import angle_of
from .separation import Number, Separation, Vector, dot, separate

Columns = Mapping[str, Vector]
"""The extras of one member of a pair, each as the list of its components."""

_LEAST_SQUARE = 1e-300  # in place of 0, which has no logarithm


class Pair(NamedTuple):
    """Two points, or arrays of them, and how they are binned."""

    first: Vector
    second: Vector
    offset: Vector  # second - first, of the nearest image
    columns: tuple[Columns, Columns]
    mode: str
    los: str | None
    curvature: Number | None
    angular: bool  # the offset is a chord, which stands for its angle
    length: Any  # an `Arithmetic` of float64, with ``sqrt`` and ``log``

    def separate(self, mode: str | None = None) -> Separation:
        """Return the pair's coordinates in the histogram, or those in another mode."""
        if "distance" in self.columns[0]:  # the transverse separation, which is an arc
            angle = angle_of(self.length(self.offset).value, self.length.sqrt)
            return Separation(self.length([self.columns[0]["distance"][0] * angle]), None, ())
        options: Any = {"los": self.los, "curvature": self.curvature, "length": self.length}
        return separate(self.first, self.second, self.offset, mode=mode or self.mode, **options)

    def along_sight(self, vector: Vector) -> Number:
        return self._replace(offset=vector).separate("rppi").along

    @property
    def velocity(self) -> Vector:
        """That of the second point, as the first sees it."""
        return [b - a for a, b in zip(*(x["velocity"] for x in self.columns), strict=True)]


def separation(pair: Pair) -> Number:
    """s, rp, the transverse separation, or the angle in radians."""
    length = pair.separate().length.value
    return angle_of(length, pair.length.sqrt) if pair.angular else length


def log_separation(pair: Pair) -> Number:
    return 0.5 * pair.length.log(pair.separate().length.square + _LEAST_SQUARE)


def values(pair: Pair) -> Number:
    """The kernel takes w v as a second weight of each point, and so keeps its shortcuts."""
    return pair.columns[0]["value"][0] * pair.columns[1]["value"][0]


def radial_velocity(pair: Pair) -> Number:
    """(v2 - v1) . r / |r|, which is negative for infall; 0 at r = 0."""
    return pair.length(pair.offset).divide(dot(pair.velocity, pair.offset))


def los_velocity(pair: Pair) -> Number:
    """(v2 - v1) . l sign(pi), for the unit line of sight l; 0 at pi = 0."""
    pi = pair.along_sight(pair.offset)
    return pair.length([pi]).divide(pi) * pair.along_sight(pair.velocity)


def _squared(number: Number) -> Number:
    return number * number


CHANNELS: dict[str, Callable[[Pair], Number]] = {
    "separation": separation,
    "log_separation": log_separation,
    "values": values,
    "radial_velocity": radial_velocity,
    "radial_velocity_squared": lambda pair: _squared(radial_velocity(pair)),
    "los_velocity": los_velocity,
    "los_velocity_squared": lambda pair: _squared(pair.along_sight(pair.velocity)),
}
