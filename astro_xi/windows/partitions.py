"""Rules that give any position a region."""

from typing import NamedTuple, Protocol

import numpy as np

from .._util.arrays import Array, Floats
from ..backends import Points
from ..errors import InputError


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


class SubBoxes(NamedTuple):
    low: Floats
    sides: Floats
    shape: tuple[int, ...]
    periodic: bool

    @property
    def is_patches_of_sky(self) -> bool:
        return False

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
        return tuple(self)


def _directions(positions: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("ij,ij->i", positions, positions))
    return positions / np.maximum(lengths, 1e-300)[:, None]


class Patches:
    """Compact regions of equal weight, from repeated halving across the longest direction."""

    def __init__(self, reference: Points, count: int, *, on_sky: bool) -> None:
        self._count, self.is_patches_of_sky = count, on_sky
        self._cuts: dict[tuple[int, int], tuple[Floats, float]] = {}
        positions = _directions(reference.positions) if on_sky else reference.positions
        weights = (
            np.ones(len(positions)) if reference.weights is None else np.abs(reference.weights)
        )
        self._cut(positions[weights > 0], weights[weights > 0], 0, count)

    def _cut(self, positions: Floats, weights: Floats, first: int, count: int) -> None:
        if len(positions) < count:
            raise InputError(f"the window has too few distinct points for {self._count} regions")
        if count == 1:
            return
        axis = np.linalg.eigh(np.cov(positions[:: 1 + len(positions) // 2048].T))[1][:, -1]
        heights = np.einsum("ij,j->i", positions, axis)
        order = np.argsort(heights)
        cumulative = np.cumsum(weights[order])
        place = np.clip(
            np.searchsorted(cumulative, cumulative[-1] * (count // 2) / count), 0, len(order) - 2
        )
        self._cuts[first, count] = axis, heights[order[place : place + 2]].mean()
        lower = heights <= self._cuts[first, count][1]
        self._cut(positions[lower], weights[lower], first, count // 2)
        self._cut(positions[~lower], weights[~lower], first + count // 2, count - count // 2)

    def __call__(self, positions: Floats) -> Array:
        positions = _directions(positions) if self.is_patches_of_sky else positions
        labels = np.empty(len(positions), np.intp)
        pending = [(np.arange(len(positions)), 0, self._count)]
        while pending:
            rows, first, count = pending.pop()
            if count == 1:
                labels[rows] = first
                continue
            axis, level = self._cuts[first, count]
            lower = np.einsum("ij,j->i", positions.take(rows, axis=0), axis) <= level
            pending += [
                (rows.compress(lower), first, count // 2),
                (rows.compress(~lower), first + count // 2, count - count // 2),
            ]
        return labels

    def definition(self) -> tuple[object, ...]:
        return self.is_patches_of_sky, list(self._cuts.values())
