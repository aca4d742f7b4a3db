"""The cells of redshift that are the rows of a table.

An object is shared between the two whose centres are nearest, in the way that keeps its mean
redshift. So few rows do what many would if each object were spread over its own.
"""

from collections.abc import Sequence

import numpy as np

from ...._util.arrays import Array, Floats, sums_by_index
from ....windows.survey.parts import Component
from ..blocks import Cells, redshift_cells


class Rows:
    def __init__(self, edges: Floats, masses: Floats, count: int) -> None:
        """Follow a distribution half by rank and half evenly, so that no tail makes them wide."""
        self.edges = edges[[0, -1]]
        if edges[-1] > edges[0]:
            ranks = np.append(0, np.cumsum(np.abs(masses))) / np.abs(masses).sum()
            places = ranks + (edges - edges[0]) / np.ptp(edges)
            self.edges = np.interp(np.linspace(0, places[-1], count + 1), places, edges)
        self._centres = (self.edges[1:] + self.edges[:-1]) / 2

    @classmethod
    def of_parts(cls, parts: Sequence[Component], count: int) -> "Rows":
        cells = [redshift_cells(x, angular=False) for x in parts]
        edges = np.unique(np.concatenate([x.edges for x in cells]))
        below = [np.interp(edges, x.edges, np.append(0, np.cumsum(x.masses))) for x in cells]
        return cls(edges, np.diff(np.dot([x.share for x in parts], below)), count)

    def __len__(self) -> int:
        return len(self._centres)

    def hold(self, redshift: Floats | None) -> bool:
        """Whether no redshift is farther out than a small part of the last cell."""
        if redshift is None or len(self) == 1:
            return True
        low, high = self.edges[[0, -1]] + np.diff(self.edges)[[0, -1]] * [-0.25, 0.25]
        return bool(low <= redshift.min() and redshift.max() <= high)

    def shares(self, redshift: Floats | None, weights: Floats) -> tuple[Array, Floats]:
        """Return each object's first row, and its weights in that and the next."""
        if redshift is None or len(self) == 1:
            return np.zeros(len(weights), np.int64), weights[:, None]
        places = np.interp(redshift, self._centres, np.arange(len(self)))
        rows = np.minimum(places.astype(np.int64), len(self) - 2)
        upper = weights * (places - rows)
        return rows, np.column_stack([weights - upper, upper])

    def masses(self, redshift: Floats | None, weights: Floats) -> Floats:
        rows, shares = self.shares(redshift, weights)
        return sum(sums_by_index(rows + k, x, len(self)) for k, x in enumerate(shares.T))  # type: ignore[return-value]

    def of_modes(self, cells: Cells) -> Floats:
        """Return the masses by (row, mode) that objects drawn from a window have on average."""
        if len(self) == 1:
            return cells.by_mode.sum(axis=0, keepdims=True)
        edges = np.union1d(cells.edges, self._centres.clip(*cells.edges[[0, -1]]))
        middles, own = (
            (edges[1:] + edges[:-1]) / 2,
            cells.edges.searchsorted(edges[:-1], "right") - 1,
        )
        masses = cells.by_mode[own] * (np.diff(edges) / np.diff(cells.edges)[own])[:, None]
        return np.column_stack([self.masses(middles, x) for x in masses.T])
