"""Tables of the data's weight and the window's, in the same cells."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, kernel_input
from ..._util.jit import compiled
from ...backends import Points
from .bisection import Bisection, MedianBisection, UniformBisection
from .charts import SKY, Chart, View

Bisections = Mapping[tuple[str, ...], Bisection]
Pieces = Mapping[tuple[str, ...], Array]

_COLUMN_CUTS = 5
_BAND_CUTS = 5
_NO_WEIGHTS = kernel_input(np.empty(0))


class Cells(NamedTuple):
    """The fractions of the weight, and of the objects, in each cell of a table."""

    weighted: Floats
    plain: Floats


@compiled
def _add_to_cells(
    pieces: tuple[Array, ...],
    digits: tuple[Array, ...],
    groups: Array,
    weights: Floats,
    sums: Floats,
) -> None:
    """Add each point's share of the number, and of any weights, to the cell of its three pieces."""
    share, total = 1 / len(pieces[0]), 0.0
    for weight in weights:
        total += weight
    for i in range(len(pieces[0])):
        cell = digits[0][np.uint64(pieces[0][i])] + digits[1][np.uint64(pieces[1][i])]
        cell += digits[2][np.uint64(pieces[2][i])]
        cell = groups[cell] if len(groups) else cell
        sums[0, np.uint64(cell)] += share
        if len(weights):
            sums[1, cell] += weights[i] / total


class Table:
    """A contingency table of a window. Without ``pieces`` of its points, all cells are equal."""

    def __init__(
        self, view: View, bisections: Bisections, pieces: Pieces | None, weights: Floats | None
    ) -> None:
        self.view = view
        columns = view.columns[:_COLUMN_CUTS] if pieces is None else view.columns
        self._column_cuts, self._regrouped = len(columns), np.zeros(0, np.int32)
        self._digits = _digits([*view.rows, *columns], bisections)
        self.shape = 1 << len(view.rows), 1 << min(len(columns), _COLUMN_CUTS)
        if pieces is None:
            even = np.full(self.shape, 1 / np.prod(self.shape))
            self.cells = Cells(even, even)
        else:
            self._regrouped = self._equal_columns(self._cell_numbers(pieces), weights)
            self.cells = self.histogram(pieces, weights)
        self.row_weights = self.cells.weighted.sum(axis=1)
        self.elongated = _elongated_levels(view, bisections)

    def _cell_numbers(self, pieces: Pieces) -> Array:
        first, *others = (digits.take(pieces[name]) for name, digits in self._digits.items())
        for part in others:
            first += part
        return first

    def _equal_columns(self, cells: Array, weights: Floats | None) -> Array:
        """Group the cells of each band of rows into columns of equal weight.

        Otherwise two fields could share no column, and would never be compared.
        """
        (rows, columns), fine = self.shape, 1 << self._column_cuts
        bands = min(rows, 1 << _BAND_CUTS)
        table = np.bincount(cells, weights, rows * fine).reshape(bands, -1, fine).sum(axis=1)
        totals = np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
        middles = (table.cumsum(axis=1) - table / 2) / totals
        groups = np.minimum(middles * columns, columns - 1).astype(np.int32)
        first = columns * np.arange(rows, dtype=np.int32).reshape(bands, -1, 1)
        return (first + groups[:, None]).ravel()

    @cached_property
    def _three_bisections(self) -> tuple[tuple[Any, ...], ...]:
        """Names and digits, padded with zeros so that one compiled loop serves all tables."""
        name, digits = next(iter(self._digits.items()))
        spare = [(name, np.zeros_like(digits))] * (3 - len(self._digits))
        return tuple(zip(*self._digits.items(), *spare, strict=True))

    def rows(self, pieces: Pieces) -> Array:
        return self._cell_numbers(pieces) >> self._column_cuts

    def histogram(self, pieces: Pieces, weights: Floats | None) -> Cells:
        names, digits = self._three_bisections
        sums = np.zeros((1 if weights is None else 2, math.prod(self.shape)))
        arrays = tuple(pieces[name] for name in names), digits, self._regrouped
        _add_to_cells(*arrays, _NO_WEIGHTS if weights is None else kernel_input(weights), sums)
        return Cells(sums[-1].reshape(self.shape), sums[0].reshape(self.shape))


def _digits(cuts: list[tuple[str, ...]], bisections: Bisections) -> dict[tuple[str, ...], Array]:
    """Return what each piece of each bisection adds to the number of a cell."""
    digits = {name: np.zeros(1 << bisections[name].depth, np.intp) for name in cuts}
    used: Counter[tuple[str, ...]] = Counter()
    for place, name in enumerate(cuts, start=1):
        used[name] += 1
        bit = (np.arange(len(digits[name])) >> (bisections[name].depth - used[name])) & 1
        digits[name] += bit << (len(cuts) - place)
    return digits


def _elongated_levels(view: View, bisections: Bisections) -> Array:
    """Flag the levels whose pieces are about as long as a row is wide, or longer."""
    width = max(bisections[name].extent for name in view.columns)
    sizes = [bisections[x].sizes[view.rows[: k + 1].count(x)] for k, x in enumerate(view.rows)]
    return np.array(sizes) > 0.75 * width


def _depths(views: list[View]) -> Counter[tuple[str, ...]]:
    depths: Counter[tuple[str, ...]] = Counter()
    for view in views:
        depths |= Counter([*view.rows, *view.columns])
    return depths


class Tables:
    """All that the check keeps of a window in one chart. Rows are cut at most ``depth`` times."""

    def __init__(self, chart: Chart, window: Points | tuple[Floats, Floats], depth: int) -> None:
        """``window`` is points of it, or the lowest corner and the sides of a uniform box."""
        self.chart = chart
        views = [x._replace(rows=x.rows[:depth]) for x in chart.views()]
        self._bisections: dict[tuple[str, ...], Bisection] = {}
        pieces = weights = None
        if isinstance(window, Points):
            coordinates, weights = chart.coordinates(window.positions), window.weights
            cumulative = None if weights is None else weights.cumsum()
            for names, cuts in _depths(views).items():
                values, scales = [coordinates[x] for x in names], [chart.scales[x] for x in names]
                self._bisections[names] = MedianBisection(values, cumulative, scales, cuts)
            pieces = self.pieces(window.positions)
        else:
            for name, low, side in zip(chart.scales, *window, strict=True):
                self._bisections[name,] = UniformBisection(low, side, 8)
        self.tables = [Table(view, self._bisections, pieces, weights) for view in views]

    def has_empty_patch(self, points: Floats) -> bool:
        """Return whether any of up to 512 equal patches of sky holds none of the points."""
        bisection, coordinates = self._bisections[SKY], self.chart.coordinates(points)
        cuts = min(bisection.depth, 9)
        patches = bisection([coordinates[x] for x in SKY]) >> (bisection.depth - cuts)
        return not np.bincount(patches, minlength=1 << cuts).all()

    def pieces(self, points: Floats) -> Pieces:
        coordinates = self.chart.coordinates(points)
        return {k: split([coordinates[x] for x in k]) for k, split in self._bisections.items()}
