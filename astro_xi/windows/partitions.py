"""Rules that give any position a region."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._util.arrays import Array, Floats, slices
from .._util.deferred import spatial
from ..backends import Points
from ..errors import InputError
from ..io.saved import schema

MAX_REGIONS = 10_000


class Partition(Protocol):
    """The rule that gives any position its jackknife region, from 0 to ``context.regions - 1``.

    Positions are those of `Context.points`, with shape (N, ndim).
    """

    def __call__(self, positions: Floats) -> Array:
        """Return the region of each position."""

    def definition(self) -> tuple[object, ...]:
        """Return all that determines the regions, for the cache's key.

        Returns
        -------
        tuple
            Of numbers and arrays.
        """


def _grid_shapes(count: int, ndim: int) -> list[tuple[int, ...]]:
    if ndim == 1:
        return [(count,)]
    factors = (k for k in range(count, 0, -1) if count % k == 0)
    return [(k, *rest) for k in factors for rest in _grid_shapes(count // k, ndim - 1)]


def grid_shape(count: int, sides: Floats) -> tuple[int, ...]:
    """Return n x n x n for a cube number, and otherwise the grid with the least border."""
    root = round(count ** (1 / len(sides)))
    if root ** len(sides) == count:
        return (root,) * len(sides)
    return min(
        _grid_shapes(count, len(sides)),
        key=lambda shape: round((shape / sides * sides[0]).sum(), 9),
    )


def _are_finite(values: Floats, *shape: int) -> bool:
    return values.shape == shape and bool(np.isfinite(values).all())


@dataclass(frozen=True, eq=False)
class SubBoxes:
    low: Floats
    sides: Floats
    shape: tuple[int, ...]
    periodic: bool
    kind = "boxes"
    is_patches_of_sky = False

    def fits(self, count: int, ndim: int) -> bool:
        """Whether these are so many regions in so many dimensions, as a file says they are."""
        whole = len(self.shape) == ndim and all(type(n) is int and n > 0 for n in self.shape)
        placed = _are_finite(self.low, ndim) and _are_finite(self.sides, ndim)
        return whole and placed and math.prod(self.shape) == count and self.sides.min() > 0

    def cells(self, positions: Floats) -> list[Floats]:
        """Return, per axis, the coordinate in units of a sub-box."""
        cells = []
        for x, low, side, count in zip(positions.T, self.low, self.sides, self.shape, strict=True):
            fraction = (x - low) / side
            cells.append(
                np.clip(fraction - np.floor(fraction) if self.periodic else fraction, 0, 1 - 1e-12)
                * count
            )
        return cells

    def __call__(self, positions: Floats) -> Array:
        return np.ravel_multi_index([x.astype(np.intp) for x in self.cells(positions)], self.shape)

    def definition(self) -> tuple[object, ...]:
        return self.low, self.sides, self.shape, self.periodic


def directions(positions: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("ij,ij->i", positions, positions))
    return positions / np.maximum(lengths, 1e-300)[:, None]


@dataclass(frozen=True, eq=False)
class Patches:
    """Regions from repeated halving. Plane k parts those up to k from those after it."""

    normals: Floats
    levels: Floats
    is_patches_of_sky: bool
    kind = "patches"

    def fits(self, count: int, ndim: int) -> bool:
        return _are_finite(self.normals, count - 1, ndim) and _are_finite(self.levels, count - 1)

    def __call__(self, positions: Floats) -> Array:
        positions = directions(positions) if self.is_patches_of_sky else positions
        labels = np.empty(len(positions), np.intp)
        pending = [(np.arange(len(positions)), 0, len(self.levels) + 1)]
        while pending:
            rows, first, count = pending.pop()
            if count == 1:
                labels[rows] = first
                continue
            plane = first + count // 2 - 1
            heights = np.einsum("ij,j->i", positions.take(rows, axis=0), self.normals[plane])
            lower = heights <= self.levels[plane]
            pending += [
                (rows.compress(lower), first, count // 2),
                (rows.compress(~lower), plane + 1, count - count // 2),
            ]
        return labels

    def definition(self) -> tuple[object, ...]:
        return self.normals, self.levels, self.is_patches_of_sky


def equal_patches(reference: Points, region_count: int, *, on_sky: bool) -> Patches:
    """Return compact regions of equal weight, by halving across the longest direction."""
    positions = directions(reference.positions) if on_sky else reference.positions
    weights = np.ones(len(positions)) if reference.weights is None else np.abs(reference.weights)
    normals, levels = np.empty((region_count - 1, positions.shape[1])), np.empty(region_count - 1)

    def cut(positions: Floats, weights: Floats, first: int, count: int) -> None:
        if len(positions) < count:
            raise InputError(f"the window has too few distinct points for {region_count} regions")
        if count == 1:
            return
        plane = first + count // 2 - 1
        normals[plane] = np.linalg.eigh(np.cov(positions[:: 1 + len(positions) // 2048].T))[1][
            :, -1
        ]
        heights = np.einsum("ij,j->i", positions, normals[plane])
        order = np.argsort(heights)
        cumulative = np.cumsum(weights[order])
        place = np.clip(
            np.searchsorted(cumulative, cumulative[-1] * (count // 2) / count), 0, len(order) - 2
        )
        levels[plane] = heights[order[place : place + 2]].mean()
        lower = heights <= levels[plane]
        cut(positions[lower], weights[lower], first, count // 2)
        cut(positions[~lower], weights[~lower], plane + 1, count - count // 2)

    cut(positions[weights > 0], weights[weights > 0], 0, region_count)
    return Patches(normals, levels, on_sky)


@dataclass(frozen=True, eq=False)
class Centers:
    """The region of the nearest centre; of several equally near, the first, as in TreeCorr."""

    centers: Floats  # on the sky, unit vectors
    is_patches_of_sky: bool
    kind = "centers"

    def fits(self, count: int, ndim: int) -> bool:
        return _are_finite(self.centers, count, ndim)

    @cached_property
    def _tree(self) -> Any:
        return spatial.cKDTree(self.centers)

    def __call__(self, positions: Floats) -> Array:
        positions = directions(positions) if self.is_patches_of_sky else positions
        distances, nearest = self._tree.query(positions, 2)
        labels = nearest[:, 0].copy()
        # The tree breaks ties in no set order, and the points of a lattice have many.
        tied = np.flatnonzero(distances[:, 1] <= distances[:, 0] * (1 + 1e-12))
        for part in slices(len(tied), 256):
            squares = spatial.distance.cdist(positions[tied[part]], self.centers, "sqeuclidean")
            labels[tied[part]] = squares.argmin(axis=1)
        return labels

    def definition(self) -> tuple[object, ...]:
        return self.centers, self.is_patches_of_sky

    def in_period(self, period: Floats) -> "Wrapped":
        """Return the rule in a periodic box, whose origin only the centres can tell."""
        least, most = self.centers.min(axis=0), self.centers.max(axis=0)
        if self.is_patches_of_sky:
            raise InputError("a periodic box has no sky; give centres that are positions in it")
        if (most - least > period).any():
            raise InputError("the regions' centres span more than the box; check their unit")
        usual = (
            x for x in (0 * period, -period / 2) if np.all((x <= least) & (most <= x + period))
        )
        return Wrapped(self, next(usual, (least + most - period) / 2), period)


@dataclass(frozen=True, eq=False)
class Wrapped:
    """Gives every periodic image the same region, so that the data and the window agree."""

    partition: Partition
    low: Floats
    period: Floats
    is_patches_of_sky = False

    def __call__(self, positions: Floats) -> Array:
        inside = (self.low <= positions) & (positions <= self.low + self.period)
        images = self.low + (positions - self.low) % self.period
        return self.partition(np.where(inside, positions, images))

    def definition(self) -> tuple[object, ...]:
        return self.partition, self.low, self.period


SCHEMA = schema.one_of(
    boxes=schema.record(
        SubBoxes,
        low=schema.ARRAY,
        sides=schema.ARRAY,
        shape=schema.list_of(schema.NUMBER, tuple),
        periodic=schema.BOOLEAN,
    ),
    patches=schema.record(
        Patches, normals=schema.ARRAY, levels=schema.ARRAY, is_patches_of_sky=schema.BOOLEAN
    ),
    centers=schema.record(Centers, centers=schema.ARRAY, is_patches_of_sky=schema.BOOLEAN),
)
