"""A model as it would be measured: averaged over the pairs that each bin keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._util.arrays import Array, Floats, slices
from ...bins import Bins
from .clustering import Clustering
from .grids import VOLUME, Cells, base_edges, base_factor, membership, signed_columns
from .window import WindowTables

_COLUMNS, _NODES_AT_ONCE = 128, 1 << 20


class _Quadrature:
    def __init__(self, bins: Bins, edges: Floats, space: str) -> None:
        second, self._cylinder = base_edges(bins)[1], bins.pi is not None
        finest = edges[edges > 0][0] / 8 if self._cylinder else None
        columns = signed_columns(second, finest, _COLUMNS * (space == VOLUME))
        self._columns = columns if second[0] < 0 else columns[len(columns) // 2 :]
        self._edges, self._space = edges, space
        self.inside: Array = membership(self._columns, second)

    def parts(self) -> list[tuple[slice, Cells]]:
        rows = len(self._edges) - 1
        count = int(np.clip(2 * _NODES_AT_ONCE // (rows * len(self._columns) * 2), 4, 64))
        return [
            (x, self._cells(self._edges[x.start : x.stop + 1], count))
            for x in slices(rows, max(_NODES_AT_ONCE // (2 * count * len(self._columns)), 1))
        ]

    def _cells(self, edges: Floats, count: int) -> Cells:
        return Cells.of(edges, self._columns, self._space, cylinder=self._cylinder, count=count)


def expected_xi(
    bins: Bins,
    fields: Sequence[WindowTables],
    models: Sequence[Clustering],
    *,
    constrained: bool | str,
) -> Floats:
    """Return in each bin the mean of (1 + xi) / (1 + I) - 1, weighted by the pairs of the window.

    I is the mean of xi over all pairs of a field, or 0 unless ``constrained``. If that is
    "radial", it is the mean over those with the same pi.
    """
    edges = base_edges(bins)[0]
    quadrature = _Quadrature(bins, edges, fields[0].space)
    sums = np.zeros((2, len(edges) - 1, quadrature.inside.shape[1]))
    for field, model in zip(fields, models, strict=True):
        mean: Any = field.mean_xi(model.table, field.own) if constrained else 0
        for rows, cells in quadrature.parts():
            pairs = field.share * np.multiply(*field.pair_density(cells))
            if constrained == "radial":
                mean = field.radial_mean_xi(model.table, np.abs(cells.s * cells.mu))
            xi = (model.function(cells.s, cells.mu) - mean) / (1 + mean)
            sums[:, rows] += [cells.integral(x) @ quadrature.inside for x in (pairs * xi, pairs)]
    return (sums[0] / sums[1]).reshape(bins.shape)


def window_matrix(
    bins: Bins, fields: Sequence[WindowTables], ells: Sequence[int], parts: int
) -> tuple[Floats, Floats]:
    """Return the edges of thin shells, and what each multipole in each of them adds to each bin.

    Each row of bins is cut into so many ``parts``. The matrix is by (ell, row, part, bin of mu).
    """
    edges = base_edges(bins)[0]
    fine = np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)
    quadrature = _Quadrature(bins, fine, VOLUME)
    sums = np.zeros((1 + len(ells), len(fine) - 1, bins.shape[1]))
    for rows, cells in quadrature.parts():
        pairs = sum(x.share * np.multiply(*x.pair_density(cells)) for x in fields)
        legendre = np.moveaxis(legvander(cells.mu, max(ells))[..., [0, *ells]], -1, 0)
        sums[:, rows] = [cells.integral(pairs * x) @ quadrature.inside for x in legendre]
    by_part = sums.reshape(len(sums), -1, parts, bins.shape[1])
    return fine / base_factor(bins), by_part[1:] / by_part[0].sum(axis=1, keepdims=True)
