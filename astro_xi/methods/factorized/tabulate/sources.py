"""The first member of a pair, as groups of neighbours that share one average of the window.

Two probes are drawn from each group, in proportion to weight. Their mean serves the whole group,
and their difference measures the noise of that. Sharing would hide how redshift goes with position
inside the group, so that is estimated from the two as well: the contrast. No bias is left.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, frozen, sums_by_index
from ...._util.jit import compiled
from ....backends import Execution
from ....windows.sky import healpix
from ....windows.sky.healpix import rotated
from ....windows.survey.fit.ordering import Occupancy, fill_in_parallel, sorting_order
from ....windows.survey.parts import FittedPart, Part
from ..blocks import Cells, data_edges, redshift_cells
from ..maps.annuli import Band
from ..maps.mode_maps import mode_sums, modes_of
from ..neighbourhoods import Objects
from .layers import Field, Layer, MapLayer


class Entries(NamedTuple):
    """For each group, some rows of the table and a weight for each: a sparse matrix."""

    starts: Array
    rows: Array
    weights: Floats

    @classmethod
    def of(cls, weights: Floats, rows: Array | None = None) -> "Entries":
        """Take ``weights`` by (group, entry), whose rows are 0, 1, ... unless given."""
        count, each = weights.shape
        rows = np.tile(np.arange(each), count) if rows is None else rows.ravel()
        return cls(each * np.arange(count + 1), rows, weights.ravel())


class Groups(NamedTuple):
    probes: Floats  # ICRS, by (group, 2, axis)
    members: Entries  # take the mean of the two probes
    contrast: Entries  # takes their difference
    own_density: Floats | None = None  # by (group, 2); to take off the map in the probe's pixel


def _runs(size: int, count: int, chosen: slice) -> Array:
    """Return the bounds of some of ``count`` equal runs."""
    return np.arange(chosen.start, chosen.stop + 1) * size // count


@compiled
def _pick(weights: Array, starts: Array, uniform: Floats, picks: Array, totals: Floats) -> None:
    for run in range(len(totals)):
        own, total = weights[starts[run] : starts[run + 1]], 0.0
        for weight in own:
            total += abs(weight)
        first = second = 0
        below, lower, upper = 0.0, total * uniform[run, 0], total * uniform[run, 1]
        for weight in own[:-1]:
            below += abs(weight)
            first, second = first + (below < lower), second + (below < upper)
        picks[run, 0], picks[run, 1], totals[run] = starts[run] + first, starts[run] + second, total


def _picks(weights: Array, starts: Array, rng: np.random.Generator) -> tuple[Array, Floats]:
    """Return two rows from each run, and the weight of each in its run's contrast."""
    picks, totals = np.empty((len(starts) - 1, 2), np.int64), np.empty(len(starts) - 1)
    _pick(frozen(weights), starts, rng.random(picks.shape), picks, totals)
    totals *= (picks[:, 0] != picks[:, 1]) / 2
    return picks, totals[:, None] * np.sign(weights[picks]) * [1, -1]


class DataSource:
    """A catalogue, whose rows of the table are fine cells of redshift."""

    key = None  # of its tables, which no later call can use
    part = None
    distinct = 1.0

    def __init__(self, objects: Objects, layer: Layer, cells: int, execution: Execution) -> None:
        data, weights = objects.chosen()
        self.size = len(data)
        vectors = np.empty((self.size, 3))
        fill_in_parallel(vectors, lambda rows: data[rows].directions(), execution)
        keys = np.empty(self.size, np.int64)
        fill_in_parallel(keys, lambda rows: healpix.keys_of(vectors[rows]), execution)
        order = sorting_order(keys)
        self._vectors = fill_in_parallel(
            np.empty_like(vectors), lambda x: vectors[order[x]], execution
        )
        self.area = Occupancy(keys[order]).area
        self._weights = weights[order]
        self.edges, self._rows, self.smearing = np.zeros(2), np.zeros(self.size, np.int64), 0.0
        if cells and data.redshift is not None:
            self.edges = data_edges(data.redshift, layer.part, cells)
            inner, redshift = self.edges[1:-1], data.redshift
            fill_in_parallel(
                self._rows, lambda x: inner.searchsorted(redshift[order[x]], "right"), execution
            )
            # Objects at one redshift are all smeared the same way.
            repeats = self.size / len(np.unique(data.redshift))
            self.smearing = float(np.sqrt(repeats * objects.unevenness(weights)))
        self.masses = sums_by_index(self._rows, self._weights, len(self.edges) - 1)
        self.labels = np.full(len(self.masses), -1)
        self.second_modes = layer.cells.modes_at((self.edges[1:] + self.edges[:-1]) / 2)

    def groups(self, band: Band, count: int, chosen: slice, rng: np.random.Generator) -> Groups:
        starts = _runs(self.size, count, chosen)
        own, (picks, weights) = slice(starts[0], starts[-1]), _picks(self._weights, starts, rng)
        members = Entries(starts - starts[0], self._rows[own], self._weights[own])
        return Groups(self._vectors[picks], members, Entries.of(weights, self._rows[picks]))

    def by_cell(self, table: Floats) -> Floats:
        return table


class _WindowSource:
    """A part of a window, whose rows of the table are its modes."""

    smearing = 0.0

    def __init__(self, cells: Cells, share: float, layer: Layer, *, same_radial: bool) -> None:
        self.edges, self.masses = cells.edges, cells.masses * share
        self._by_mode = cells.by_mode * share
        self.labels = cells.labels if same_radial else np.full(len(cells.masses), -1)
        self.distinct = cells.distinct if same_radial else 1.0
        centres = (cells.edges[1:] + cells.edges[:-1]) / 2
        self.second_modes = cells.by_mode.T @ layer.cells.modes_at(centres)

    def by_cell(self, table: Floats) -> Floats:
        return np.einsum("ik,kal->ial", self._by_mode, table)


class MapSource(_WindowSource):
    key = None
    size = 1 << 62

    def __init__(self, part: Part, field: Field, layer: Layer, *, angular: bool) -> None:
        self.part, cells = part, redshift_cells(part, angular=angular)
        same_radial = isinstance(layer, MapLayer) and part.redshifts == layer.part.redshifts
        super().__init__(cells, part.share, layer, same_radial=same_radial)
        self._same_sky = isinstance(layer, MapLayer) and part.footprint == layer.part.footprint
        self._field, self.area = field, field.area
        self.distinct *= field.distinct if self._same_sky else 1

    def groups(self, band: Band, count: int, chosen: slice, rng: np.random.Generator) -> Groups:
        numbers = np.arange(chosen.start, chosen.stop).repeat(2)
        uniform, own = (numbers + rng.random(len(numbers))) / count, None
        sky = self._field.sky
        if self._field.needs_shapes(band):
            vectors = sky.draw(uniform)
        else:
            vectors, places = sky.sample(uniform)
            own = sky.self_pairs[places].reshape(-1, 2) if self._same_sky else None
        weights = np.full((len(numbers) // 2, 1), 1 / count)
        members, no_contrast = Entries.of(weights), Entries.of(weights[:, :0])
        return Groups(vectors.reshape(-1, 2, 3), members, no_contrast, own)


class FitSource(_WindowSource):
    def __init__(self, part: FittedPart, layer: Layer, *, angular: bool) -> None:
        self._fit = fit = part.fit
        same = isinstance(layer.part, FittedPart) and layer.part.fit.is_the_same_as(fit)
        self.part, cells = part, redshift_cells(part, angular=angular)
        super().__init__(cells, part.share, layer, same_radial=same)
        self._modes = modes_of(fit, angular=angular)
        self.size, self.area, self._same = len(fit.keys), fit.occupancy.area, same
        self.distinct *= fit.distinct if same else 1

    @cached_property
    def key(self) -> tuple[str, int]:
        return "itself" if self._same else self._fit.digest, self._modes.shape[1]

    def by_cell(self, table: Floats) -> Floats:
        """Symmetrize a fit's table with itself first, or its noise would pass for a dipole."""
        return super().by_cell((table + table.T) / 2 if self._same else table)

    def groups(self, band: Band, count: int, chosen: slice, rng: np.random.Generator) -> Groups:
        fit, starts = self._fit, _runs(self.size, count, chosen)
        picks, weights = _picks(fit.weights, starts, rng)
        probes = rotated(fit.vectors(picks.ravel()), fit.rotation.T).reshape(-1, 2, 3)
        contrast = np.einsum("gp,gpk->gk", weights, self._modes[fit.bins[picks]])
        sums = mode_sums(fit, starts, self._modes), contrast
        return Groups(probes, *(Entries.of(x / fit.total_weight) for x in sums))  # type: ignore[arg-type]


Source = DataSource | MapSource | FitSource
