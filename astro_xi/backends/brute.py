"""The plainly right backend: every pair, in float64, with numpy. Costs O(N1 N2)."""

import numpy as np

from .._util.arrays import Array, Floats, slices
from .execution import Execution
from .pairwise import CHANNELS, flat_bin, pair_factors
from .protocol import Geometry, Points, Sums, sums_of_layers, with_needed_columns
from .rules import ALL_RULES

_TILE = 256


def _members(first: Points, second: Points) -> tuple[Floats, Floats]:
    return first.positions.T[:, :, None], second.positions.T[:, None, :]


def _layers(geometry: Geometry, first: Points, second: Points) -> Array:
    """Return what each pair of a tile adds: its weight, and its part of each channel."""
    if first.weights is None or second.weights is None:
        return np.ones((len(first.positions), len(second.positions), 1), np.int64)
    weights, members = np.outer(first.weights, second.weights), _members(first, second)
    if geometry.rules.weighs:
        bits = geometry.rules.pip and (first.bits[:, None], second.bits[None])
        weights = weights * pair_factors(geometry.rules, *members, bits)
    channels = [weights * CHANNELS[name](geometry, *members) for name in geometry.rules.channels]
    return np.stack([weights, *channels], axis=-1)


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
                index = flat_bin(geometry, *_members(*tile))
                if second is None and rows == columns:
                    np.fill_diagonal(index, -1)
                _add_tile(total, index, _layers(geometry, *tile), *tile)
            return total

        total = execution.sum(count_rows, slices(len(first.positions), _TILE), zero)
        return sums_of_layers(geometry, total.reshape(2, regions, *geometry.shape, -1))
