"""Where to put a pair's second point: in shells, cylinders or rings about the first.

A stratum is one range of s, rp or chord. Within it, every mu or pi bin gets the same fraction of
the points. Arrays here have their coordinates on axis 0.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.jit import INTERPRETED, compiled
from ...backends import Geometry
from ...backends.separation import FLOAT64_SERIES_TERMS, transverse_ratio
from ...physics.volumes import shell_volumes
from ...windows import Domain

_TURNS = 12  # each offset is also tried turned about the axis, which costs less than a new one
_TURNING = tuple((np.cos(x), np.sin(x)) for x in 2 * np.pi * np.arange(_TURNS) / _TURNS)


class Offsets(NamedTuple):
    """What the strata have in common for one chunk of uniform numbers."""

    second: Callable[[int], Floats]  # the second points in a stratum
    weight: Floats | float  # each point's weight, as a multiple of the stratum's measure
    column: Array | int  # its bin on the second axis, or -1; meaningful if the strata are `exact`


def _widened(edges: Floats, top: float) -> Floats:
    """Add cells of doubling width up to ``top``."""
    width = min(edges[-1] - edges[-2], edges[-1] / 16)
    extra = edges[-1] + width * (2.0 ** np.arange(1, 64) - 1)
    return np.unique(np.concatenate([edges, np.minimum(extra, max(top, edges[-1]))]))


def _radial_frame(first: Floats) -> list[Floats]:
    """Return unit vectors across the direction of each point, and last that direction."""
    distance = np.sqrt((first**2).sum(axis=0))
    radial = first / np.where(distance > 0, distance, 1)
    radial[-1] += distance == 0
    if len(first) == 2:
        return [np.stack([radial[1], -radial[0]]), radial]
    x, y, z = radial
    sign = np.copysign(1, z)
    fold = -1 / (sign + z)  # Duff et al. (2017)
    return [
        np.stack([1 + sign * x * x * fold, sign * x * y * fold, -sign * x]),
        np.stack([x * y * fold, sign + y * y * fold, -y]),
        radial,
    ]


def _around(ndim: int, uniform: Floats) -> list[Floats]:
    """Return the components of unit vectors spread evenly across an axis."""
    if ndim == 2:
        return [np.where(uniform < 0.5, -1.0, 1.0)]
    azimuth = (2 * np.pi * uniform).astype(np.float32)  # ample, and its sine is vectorised
    return [np.cos(azimuth), np.sin(azimuth)]


def _in_frame(frame: list[Floats], components: Sequence[Floats]) -> Floats:
    return reduce(np.add, map(np.multiply, frame, components))


def _radii(edges: Floats, stratum: int, ndim: int, uniform: Floats) -> Floats:
    low, high = edges[stratum : stratum + 2] ** ndim
    measure = low + (high - low) * uniform
    return np.cbrt(measure) if ndim == 3 else np.sqrt(measure) if ndim == 2 else measure


@compiled
def _turned(
    first: Floats,
    around: Floats,
    along: Floats,
    radius: Floats,
    axes: tuple[int, ...],
    mirror: bool,
    out: Floats,
) -> None:
    """Fill ``out``, by (coordinate, turn, point), with offsets turned about the last axis.

    With ``mirror``, every other one is also reflected along it.
    """
    x, y, z = axes
    for turn, (cos, sin) in enumerate(_TURNING):
        sign = -1.0 if mirror and turn % 2 else 1.0
        for i in range(len(radius)):
            out[x, turn, i] = first[x, i] + radius[i] * (cos * around[0, i] - sin * around[1, i])
        for i in range(len(radius)):
            out[y, turn, i] = first[y, i] + radius[i] * (sin * around[0, i] + cos * around[1, i])
        for i in range(len(radius)):
            out[z, turn, i] = first[z, i] + sign * along[i]


class LengthStrata:
    """Shells for s and (s, mu), cylinders for (rp, pi).

    If the line of sight is fixed and space is flat, they are the bins themselves and are `exact`.
    Otherwise they are taken about the first point's direction and cover all that is in reach,
    and each pair must be binned by its true separation. ``farthest`` is the first points' greatest
    distance from the origin, if they may lie outside ``domain``.
    """

    def __init__(
        self, geometry: Geometry, domain: Domain, *, reverse: bool, plain: bool, farthest: float = 0
    ) -> None:
        self._ndim, self._axis = len(domain.low), geometry.los_axis
        self._is_cylinder, self._sign = geometry.mode == "rppi", -1 if reverse else 1
        self.exact = not geometry.curvature and (geometry.mode == "s" or self._axis is not None)
        can_turn = self.exact and self._ndim == 3 and not INTERPRETED
        self.turns = _TURNS if can_turn and not plain else 1
        self.edges, self._unsigned = geometry.edges[0], not geometry.signed
        bins = np.array([-1.0, 1.0]) if geometry.mode == "s" else geometry.edges[1]
        cells = bins if geometry.signed and self.exact else np.unique([bins, -bins])
        if not self.exact:
            cells = self._cover(geometry, max(farthest, domain.farthest), cells)
        middles = (cells[1:] + cells[:-1]) / 2
        self._columns = np.searchsorted(bins, middles if geometry.signed else np.abs(middles)) - 1
        # In the plane, equal measure means equal angle rather than equal cosine.
        self._cells = np.arcsin(cells) if self._ndim == 2 and not self._is_cylinder else cells
        self.columns = len(cells) - 1
        self.measures = shell_volumes(self.edges, self._ndim - self._is_cylinder)
        self.reaches = np.hypot(self.edges[1:], np.abs(cells).max() * self._is_cylinder)

    def _cover(self, geometry: Geometry, farthest: float, cells: Floats) -> Floats:
        phase = geometry.curvature * farthest**2
        stretch = transverse_ratio(phase, FLOAT64_SERIES_TERMS)
        reach = min(geometry.max_separation / np.clip(stretch, 1e-9, 1), 2 * farthest)
        if self._is_cylinder or geometry.curvature:
            lowest = self.edges[0] * np.array(
                [0, 0.5] if self._is_cylinder else [1 / max(stretch, 1)]
            )
            self.edges = _widened(np.concatenate([lowest, self.edges]), reach)
        if not self._is_cylinder:
            return np.unique([-1, *cells, 1])
        ahead = _widened(np.unique([0, *np.abs(cells)]), reach)
        return np.unique([ahead, -ahead])

    def offsets(self, first: Floats, uniform: Floats) -> Offsets:
        position = uniform[0] * self.columns
        cell = position.astype(np.intp) if self.columns > 1 else 0
        width = np.diff(self._cells)[cell]
        along = self._sign * (self._cells[cell] + width * (position - cell))
        weight = width * (self.columns / self.turns)
        if self._is_cylinder:
            across, ndim = 1.0, self._ndim - 1
        else:
            along, weight = (
                (along, weight / 2) if self._ndim == 3 else (np.sin(along), weight / np.pi)
            )
            across, ndim = np.sqrt(1 - along * along), self._ndim
        around = across * np.array(_around(self._ndim, uniform[1] / self.turns), np.float64)
        place = self._placer(first, around)

        def second(stratum: int) -> Floats:
            radius = _radii(self.edges, stratum, ndim, uniform[2])
            return place(radius, along if self._is_cylinder else along * radius)

        return Offsets(second, weight, self._columns[cell])

    def _placer(self, first: Floats, around: Floats) -> Callable[[Floats, Floats], Floats]:
        """Return the map to points from a radius across the line of sight and a step along it."""
        axes = tuple(sorted(range(self._ndim), key=lambda axis: axis == self._axis))
        frame = (
            list(np.eye(self._ndim)[list(axes), :, None, None])
            if self.exact
            else _radial_frame(first)
        )
        if self.turns == 1:
            sideways = _in_frame(frame[:-1], list(around))
            return lambda radius, along: first + (sideways * radius + frame[-1] * along)

        def turned(radius: Floats, along: Floats) -> Floats:
            out = np.empty((3, _TURNS, radius.size))
            _turned(first[:, 0], around[:, 0], along[0], radius[0], axes, self._unsigned, out)
            return out

        return turned


class AngleStrata:
    """Rings on the sky. If the window is a volume, the second point also gets a distance."""

    exact, columns, turns = True, 1, 1

    def __init__(self, geometry: Geometry, domain: Domain) -> None:
        self.edges = np.minimum(geometry.edges[0], 2)
        self.measures = shell_volumes(self.edges, 2)  # of squared chords, which is solid angle
        self.reaches = np.full(len(self.measures), np.inf)
        self._distances = None
        if not domain.on_sphere:
            nearest = np.linalg.norm(np.clip(0, domain.low, domain.high))
            self._distances = np.array([nearest, domain.farthest])
            self.measures = self.measures * shell_volumes(self._distances, 3) / (4 * np.pi)

    def offsets(self, first: Floats, uniform: Floats) -> Offsets:
        frame = _radial_frame(first)
        around = _in_frame(frame[:-1], _around(3, uniform[0]))
        distance = 1.0 if self._distances is None else _radii(self._distances, 0, 3, uniform[2])

        def second(stratum: int) -> Floats:
            chord = _radii(self.edges, stratum, 2, uniform[1])
            across = chord * np.sqrt(1 - chord**2 / 4)
            return (frame[-1] * (1 - chord**2 / 2) + around * across) * distance

        return Offsets(second, 1.0, 0)
