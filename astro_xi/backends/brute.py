"""The plainly right backend: every pair, in float64, with numpy. Costs O(N1 N2)."""

from typing import Any

import numpy as np

from .._util.arrays import Array, slices
from .channels import CHANNELS, Pair
from .execution import Execution
from .pairwise import flat_bin, pair_factors, pair_of
from .protocol import Geometry, Points, Sums, sums_of_layers, with_needed_columns
from .rules import ALL_RULES, Rules

_TILE = 256


def _pairs(geometry: Geometry, first: Points, second: Points) -> Pair:
    """Return a tile, with a row for each of the first points and a column for each of the rest."""
    one, two = ({k: np.atleast_2d(x.T) for k, x in y.extras.items()} for y in (first, second))
    columns: Any = (
        {k: x[:, :, None] for k, x in one.items()},
        {k: x[:, None] for k, x in two.items()},
    )
    return pair_of(geometry, first.positions.T[:, :, None], second.positions.T[:, None], columns)


def _layers(rules: Rules, pairs: Pair, first: Points, second: Points) -> Array:
    """Return what each pair of a tile adds: its weight, and its part of each channel."""
    if first.weights is None or second.weights is None:
        return np.ones((len(first.positions), len(second.positions), 1), np.int64)
    weights = np.outer(first.weights, second.weights)
    if rules.weighs:
        bits = rules.pip and (first.bits[:, None], second.bits[None])
        weights = weights * pair_factors(rules, pairs.first, pairs.second, bits)
    return np.stack([weights, *(weights * CHANNELS[x](pairs) for x in rules.channels)], axis=-1)


def _add_tile(total: Array, index: Array, layers: Array, first: Points, second: Points) -> None:
    """``total`` is by (within or across, region, flat bin, layer)."""
    rows, columns = np.nonzero(index >= 0)
    index, layers = index[rows, columns], layers[rows, columns]
    if first.regions is None or second.regions is None:
        for layer in range(layers.shape[1]):
            np.add.at(total[0, 0, :, layer], index, layers[:, layer])
        return
    own, other = first.regions[rows], second.regions[columns]
    crossing = own != other
    np.add.at(total, (crossing.astype(np.intp), own, index), layers)
    np.add.at(total[1], (other[crossing], index[crossing]), layers[crossing])


class BruteForce:
    """Every pair, one by one: slow, and the reference for the other backends."""

    priority = -100
    shares_work = True
    abilities = ALL_RULES

    def declines(self, geometry: Geometry, first: Points, second: Points | None) -> str | None:
        return None

    def count(
        self, geometry: Geometry, first: Points, second: Points | None, execution: Execution
    ) -> Array:
        return self.count_sums(geometry, first._replace(regions=None), second, 1, execution)[0][0]

    def count_sums(
        self,
        geometry: Geometry,
        first: Points,
        second: Points | None,
        regions: int,
        execution: Execution,
    ) -> Sums:
        first = with_needed_columns(geometry, first)
        second = second and with_needed_columns(geometry, second)
        other = first if second is None else second
        shape = (2, regions, np.prod(geometry.shape), 1 + len(geometry.rules.channels))
        zero = np.zeros(shape, np.int64 if first.weights is None else np.float64)

        def count_rows(rows: slice) -> Array:
            total = zero.copy()
            for columns in slices(len(other.positions), _TILE):
                if execution.stop[0]:
                    break
                tile = first.take(rows), other.take(columns)
                index = flat_bin(geometry, pairs := _pairs(geometry, *tile))
                if second is None and rows == columns:
                    np.fill_diagonal(index, -1)
                _add_tile(total, index, _layers(geometry.rules, pairs, *tile), *tile)
            return total

        total = execution.sum(count_rows, slices(len(first.positions), _TILE), zero)
        return sums_of_layers(geometry, total.reshape(2, regions, *geometry.shape, -1))
