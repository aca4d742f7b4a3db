"""Shapes made of other shapes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np

from ..._util.arrays import Array, Floats
from .. import healpix
from ..rotations import rotated, rotation_into
from .polygons import Polygons
from .runs import Runs
from .shape import Shape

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
            own = member.constant(order, pixels[rows])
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


def _members(shape: Shape, kind: type[Product | Union]) -> tuple[Shape, ...]:
    return shape.members if isinstance(shape, kind) else (shape,)


def _joined(kind: type[Product | Union], *members: Shape) -> Shape:
    return kind(members) if len(members) > 1 else members[0]


def union(first: Shape, second: Shape) -> Shape:
    """Like members are merged, so that a loop over many small masks stays quick."""
    *others, last = _members(first, Union)
    if isinstance(last, Runs) and isinstance(second, Runs):
        return _joined(Union, *others, last.merged(second, np.maximum))
    if isinstance(last, Polygons) and isinstance(second, Polygons):
        weights = np.concatenate([last.weights, second.weights])
        if len(weights) <= _FEW_POLYGONS and not np.ptp(weights):
            return _joined(Union, *others, last.followed_by(second))
    return Union((*others, last, *_members(second, Union)))


def product(first: Shape, second: Shape) -> Shape:
    *others, last = _members(first, Product)
    if isinstance(last, Runs) and isinstance(second, Runs):
        return _joined(Product, *others, last.merged(second, np.multiply))
    if isinstance(last, Outside) and isinstance(second, Outside):
        return _joined(Product, *others, Outside(union(last.shape, second.shape)))
    return Product((*others, last, *_members(second, Product)))


def without(shape: Shape, veto: Shape) -> Shape:
    if isinstance(veto, Runs):
        return product(shape, veto.changed(np.logical_not))
    return product(shape, Outside(veto.as_veto()))
