"""Pair rules in plain numbers. Their arithmetic is written once, as that of `separation` is."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sin
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats
from .bits import BitWeights
from .separation import Arithmetic, Number, Vector, dot

CUTS = frozenset({"min_theta", "min_rp"})
WINDOW_RULES = CUTS | {"upweights", "mean_separation"}
"""The rules that need nothing of a point but its position."""

_FLAGS = WINDOW_RULES | {"pip", "groups", "transverse"}
_VELOCITIES = [f"{k}_velocity{power}" for k in ("radial", "los") for power in ("", "_squared")]
ALL_RULES = _FLAGS | {"values", "log_separation", *_VELOCITIES}

# The extra of the points that a rule reads. Only the first member of a pair has a distance.
_COLUMNS = {"values": "value", **dict.fromkeys(_VELOCITIES, "velocity")}
_COLUMNS |= {"groups": "group", "pip": "bits", "transverse": "distance"}

# A pair that is on a cut or a node, but for these roundings, counts as on it.
_CHORD_ROUNDING, _COSINE_ROUNDING = 1e-15, 7e-16
_ARCTAN_TERMS = 20


class Upweights(NamedTuple):
    """A factor that is linear in cos(theta) between increasing nodes, in radians, and 1 outside."""

    theta: Floats
    values: Floats

    def segments(self) -> Floats:
        """Return rows of (end, knot, value at the knot, slope), all in 1 - cos(theta)."""
        knots = 1 - np.cos(self.theta)
        steps = np.where(np.diff(knots) > 0, np.diff(knots), np.inf)
        return np.column_stack(
            [
                np.append(knots - _COSINE_ROUNDING, np.inf),
                np.pad(knots[:-1], 1),
                np.pad(self.values[:-1], 1, constant_values=1),
                np.pad(np.diff(self.values) / steps, 1),
            ]
        )

    def __call__(self, versine: Floats) -> Floats:
        ends, knots, values, slopes = self.segments().T
        row = np.searchsorted(ends, versine, side="right")
        return values[row] + slopes[row] * (versine - knots[row])


@dataclass(frozen=True, eq=False)
class Rules:
    """What is done to a pair besides binning it. The observer is at the origin.

    Attributes
    ----------
    min_theta, min_rp : float
        Pairs below this angle in radians, or this rp, are left out. 0 cuts nothing.
    upweights : tuple of ndarray, or None
        Nodes in radians, and the factor at each. Call it with 1 - cos(theta).
    pip : BitWeights or None
        Both sets of points then have ``bits``, which ``pip.factor(bits1, bits2)`` takes.
    mean_separation : bool
        Whether the sum of weight times separation is wanted too.
    angular : bool
        Whether the edges are chords. The separation to sum is then the angle in radians.
    groups : {"same", "different"} or None
        Only the pairs whose extras ``group`` are equal, or are not, count.
    transverse : bool
        Whether to bin the angle between unit vectors, times the first one's extra ``distance``.
    sums : tuple of str
        Further channels, such as "values". :doc:`/plugins` defines them.

    Examples
    --------
    >>> sorted(ax.backends.Rules(min_rp=2.5, mean_separation=True).needs)
    ['mean_separation', 'min_rp']
    """

    min_theta: float = 0.0
    min_rp: float = 0.0
    upweights: Upweights | None = None
    pip: BitWeights | None = None
    mean_separation: bool = False
    angular: bool = False
    groups: str | None = None
    transverse: bool = False
    sums: tuple[str, ...] = ()

    @property
    def needs(self) -> frozenset[str]:
        """The names of the rules that are set. A plugin's ``abilities`` must hold them all."""
        return frozenset(name for name in _FLAGS if getattr(self, name)) | set(self.sums)

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the sums that are wanted besides the pairs, such as "separation"."""
        return (*self.sums, "separation") if self.mean_separation else self.sums

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the extras that the points need, such as "bits"."""
        needs = self.needs
        return tuple(dict.fromkeys(x for name, x in _COLUMNS.items() if name in needs))

    @property
    def weighs(self) -> bool:
        """Whether a pair has a weight of its own, beyond those of its two members."""
        return bool(self.upweights or self.pip)

    @property
    def min_chord2(self) -> float:
        """The least squared chord that the theta cut keeps."""
        return max(self.min_chord - _CHORD_ROUNDING, 0) ** 2

    @property
    def min_chord(self) -> float:
        """The chord of the theta cut."""
        return 2 * sin(self.min_theta / 2)


NO_RULES = Rules()


def direction(position: Vector, length: Arithmetic) -> Vector:
    size = length(position)
    return [size.divide(x) for x in position]


def squared_chord(direction1: Vector, direction2: Vector) -> Number:
    """Unlike a cosine, it keeps the digits of a small angle."""
    chord = [b - a for a, b in zip(direction1, direction2, strict=True)]
    return dot(chord, chord)


def versine(direction1: Vector, direction2: Vector, *, angular: bool) -> Number:
    """Return 1 - cos(theta), rounded as in pycorr's published tables of each kind of bins."""
    return (
        0.5 * squared_chord(direction1, direction2) if angular else 1 - dot(direction1, direction2)
    )


def angle_of(chord: Number, sqrt: Callable[[Number], Number]) -> Number:
    """Return 2 asin(chord / 2), from the series of the tangent of an eighth of that angle."""
    quarter = chord / (2 + sqrt(abs((2 - chord) * (2 + chord))))
    eighth = quarter / (1 + sqrt(1 + quarter * quarter))
    square, series = eighth * eighth, 0.0
    for power in reversed(range(_ARCTAN_TERMS)):
        series = 1 / (2 * power + 1) - square * series
    return 8 * eighth * series


def declared_rules(plugin: object) -> frozenset[str]:
    """An inherited declaration does not count: a subclass may replace the code that kept it."""
    declared = vars(type(plugin)).get("abilities")
    return ALL_RULES & declared if isinstance(declared, set | frozenset) else frozenset()


def lacks_abilities(plugin: object, rules: Rules) -> str | None:
    """Return why a backend or method cannot be given these rules, or None if it can."""
    missing = rules.needs - declared_rules(plugin)
    return f"it does not apply {' or '.join(sorted(missing))}" if missing else None
