"""Where a pair's first point comes from: the window for RR, the data for DR."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats, slices
from ..._util.deferred import spatial
from ...backends import Points
from ...windows import Domain

CHUNK = 1 << 14


class Firsts(NamedTuple):
    """Positions of shape (ndim, objects, 1) or (ndim, 1, points), and weights to match."""

    positions: Floats
    weights: Floats | float


class WindowOrigins:
    """Quasi-random points of a window."""

    skipped, cost = 0.0, 1.0

    def __init__(self, domain: Domain) -> None:
        self._domain, self.dimensions = domain, domain.dimensions

    def draw(self, uniform: Floats) -> Iterator[Firsts]:
        positions, weights, _ = self._domain.sample(uniform)
        yield Firsts(
            np.ascontiguousarray(positions.T)[:, None], 1.0 if weights is None else weights
        )


class DataOrigins:
    """The objects that are not ``skipped``, whose weights are fractions of the whole catalogue's.

    Either one more quasi-random coordinate picks the object for each offset; or, if ``common``,
    every object gets every offset, as in Kerscher (2022) eq. 19.
    """

    def __init__(self, data: Points, shallow: np.ndarray, *, common: bool) -> None:
        weights = np.ones(len(shallow)) if data.weights is None else data.weights
        weights = weights / weights.sum()
        self._positions, self._weights = data.positions[shallow].T.copy(), weights[shallow]
        self._common, self.dimensions = common, 0 if common else 1
        self.skipped = float(weights[~shallow].sum())
        self.cost = float(len(self._weights) if common else min(len(self._weights), 1))

    def draw(self, uniform: Floats) -> Iterator[Firsts]:
        size = len(self._weights)
        if self._common:
            for rows in slices(size, max(1, 4 * CHUNK // len(uniform))):
                yield Firsts(self._positions[:, rows, None], self._weights[rows, None])
        elif size:
            chosen = (uniform[:, 0] * size).astype(np.intp)
            yield Firsts(
                self._positions.take(chosen, axis=1)[:, None], self._weights[chosen] * size
            )


def in_spatial_order(points: Points) -> Points:
    """Sort so that neighbours in the list are neighbours in space, and so stratify each other."""
    order = spatial.cKDTree(
        points.positions, leafsize=4, balanced_tree=False, compact_nodes=False
    ).indices
    return points.take(order)


def data_origins(
    data: Points, depth: Floats, reaches: Floats, *, common: bool
) -> list[DataOrigins]:
    """Return each stratum's origins, without the objects whose shell is wholly inside.

    Strata of like reach use one list, which bounds the memory.
    """
    limits = np.where(depth.any(), 2 ** (np.ceil(2 * np.log2(reaches)) / 2), np.inf)
    origins = {limit: DataOrigins(data, ~(depth >= limit), common=common) for limit in set(limits)}
    return [origins[limit] for limit in limits]
