"""Shapes made of other shapes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from math import prod

import numpy as np

from ...._util.arrays import Array, Floats, run_starts
from .. import healpix
from ..healpix import rotated, rotation_into
from .pixel_ranges import Runs
from .polygons import Polygons
from .shape import Shape

_PARENT_DEPTH = 4
_FEW_POLYGONS = 2000  # whose index is quickly made anew


@dataclass(frozen=True, eq=False)
class Turned(Shape):
    """A shape whose own frame is another."""

    shape: Shape
    own_frame: str
    frame: str

    @property
    def peak(self) -> float:
        return self.shape.peak

    def _in_own_frame(self, vectors: Floats) -> Floats:
        return rotated(vectors, rotation_into(self.frame).T @ rotation_into(self.own_frame))

    def at(self, vectors: Floats) -> Floats:
        return self.shape.at(self._in_own_frame(vectors))

    def constant(self, order: int, pixels: Array) -> Floats:
        """A turned pixel lies within one of twice its size and the neighbours of that."""
        if order < 2:
            return np.full(len(pixels), np.nan)
        centres = self._in_own_frame(healpix.pixel_centres(1 << order, pixels, nest=True))
        larger = healpix.pixel_of(1 << order - 1, centres, nest=True)
        distinct, which = np.unique(larger, return_inverse=True)
        around = healpix.neighbourhoods(order - 1, distinct)
        values = self.shape.constant(order - 1, around.ravel()).reshape(around.shape)
        return np.where((values == values[0]).all(axis=0), values[0], np.nan)[which]

    def as_veto(self) -> Shape:
        return Turned(self.shape.as_veto(), self.own_frame, self.frame)


@dataclass(frozen=True, eq=False)
class Outside(Shape):
    """1 where a shape is 0, and 0 elsewhere."""

    shape: Shape

    @property
    def peak(self) -> float:
        return 1.0

    def at(self, vectors: Floats) -> Floats:
        return 1 - np.sign(self.shape.at(vectors))

    def constant(self, order: int, pixels: Array) -> Floats:
        return 1 - np.sign(self.shape.constant(order, pixels))


def _constant_by_parent(shape: Shape, order: int, pixels: Array) -> Floats:
    """Ask of larger pixels first: among many small holes, the survey's outline is mostly even."""
    if order < _PARENT_DEPTH or not len(pixels):
        return shape.constant(order, pixels)
    starts = run_starts(parents := pixels >> 2 * _PARENT_DEPTH)
    values = shape.constant(order - _PARENT_DEPTH, parents[starts])
    values = values.repeat(np.diff(starts, append=len(pixels)))
    if (is_open := np.isnan(values)).mean() > 0.8:
        return shape.constant(order, pixels)
    values[is_open] = shape.constant(order, pixels[is_open])
    return values


@dataclass(frozen=True, eq=False)
class Product(Shape):
    members: tuple[Shape, ...]

    @property
    def peak(self) -> float:
        return prod(x.peak for x in self.members)

    def at(self, vectors: Floats) -> Floats:
        values = self.members[0].at(vectors)
        for member in self.members[1:]:
            if len(rows := np.flatnonzero(values)) > 0.8 * len(values):  # picking would cost more
                values *= member.at(vectors)
            else:
                values[rows] *= member.at(vectors.take(rows, axis=0))
        return values

    def constant(self, order: int, pixels: Array) -> Floats:
        values = np.ones(len(pixels))
        for member in self.members:
            rows = np.flatnonzero(values)
            own = _constant_by_parent(member, order, pixels[rows])
            values[rows] = np.where(own == 0, 0, values[rows] * own)
        return values

    def as_veto(self) -> Shape:
        return Product(tuple(x.as_veto() for x in self.members))


@dataclass(frozen=True, eq=False)
class Union(Shape):
    """The highest of the members' weights."""

    members: tuple[Shape, ...]

    @property
    def peak(self) -> float:
        return max(x.peak for x in self.members)

    def at(self, vectors: Floats) -> Floats:
        return reduce(np.maximum, (x.at(vectors) for x in self.members))

    def constant(self, order: int, pixels: Array) -> Floats:
        lowest, highest = np.zeros((2, len(pixels)))
        for member in self.members:
            own = member.constant(order, pixels)
            lowest = np.fmax(lowest, own)
            highest = np.maximum(highest, np.nan_to_num(own, nan=member.peak))
        return np.where(lowest == highest, lowest, np.nan)

    def as_veto(self) -> Shape:
        return Union(tuple(x.as_veto() for x in self.members))


def _merged(first: Shape, second: Shape, kind: type[Product | Union]) -> Shape | None:
    """Return the combination as one member, if there is a cheap way to make it so."""
    match first, second:
        case Runs(), Runs():
            return first.merged(second, np.multiply if kind is Product else np.maximum)
        case Polygons(), Polygons() if kind is Union:
            weights = np.concatenate([first.weights, second.weights])
            if len(weights) <= _FEW_POLYGONS and not np.ptp(weights):
                return first.followed_by(second)
        case Outside(), Outside() if kind is Product:
            return Outside(union(first.shape, second.shape))
        case Turned(), Turned() if first.own_frame == second.own_frame:
            return replace(first, shape=_joined(first.shape, second.shape, kind))
    return None


def _joined(first: Shape, second: Shape, kind: type[Product | Union]) -> Shape:
    """Like members are merged, so that a loop over many small masks stays quick."""
    members, more = (list(x.members) if isinstance(x, kind) else [x] for x in (first, second))
    for new in more:
        for k, member in enumerate(members):
            if merged := _merged(member, new, kind):
                members[k] = merged
                break
        else:
            members.append(new)
    return kind(tuple(members)) if len(members) > 1 else members[0]


def union(first: Shape, second: Shape) -> Shape:
    return _joined(first, second, Union)


def product(first: Shape, second: Shape) -> Shape:
    return _joined(first, second, Product)


def without(shape: Shape, veto: Shape) -> Shape:
    if isinstance(veto, Runs):
        return product(shape, veto.changed(np.logical_not))
    return product(shape, Outside(veto.as_veto()))
