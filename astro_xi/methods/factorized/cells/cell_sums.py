"""The pairs of a first member with a window, from tables by cell; and those of any catalogue."""

from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ....backends import Execution, mpi
from ....catalog import Catalog
from ....context import Context
from ....prepared import PreparedWindow
from ....windows import Survey
from ....windows.survey.fit.ordering import fill_in_parallel, sorting_order
from ....windows.survey.parts import Component, FittedPart
from ..blocks import Block, redshift_cells
from ..errors.accuracy import Goal
from ..integrate.projection import Projection
from ..neighbourhoods import Objects
from ..tabulate.refinement import errors_if_wide, refine
from ..tabulate.tables import Layout
from .cell_table import CellTable, Source
from .lookup import Lookup, Members
from .region_maps import RegionMap
from .rows import Rows
from .sky_cells import Locator, SkyCells

# Tuned: the most cells of sky, and the number of rows.
_CELLS_PER_OBJECT, _AFFORDABLE_CELLS = 2, 1 << 18
_FEWEST_ROWS, _MOST_ROWS = 32, 256
_ROWS_TIMES_MODES, _ROWS_TIMES_MODES_AND_REGIONS = 1 << 12, 1 << 15

RegionMaps = Callable[[Component], RegionMap]


def _rows(first: Survey | Catalog, second: Survey, region_count: int, *, angular: bool) -> Rows:
    if angular:
        return Rows(np.zeros(1), np.ones(1), 1)
    modes = max(redshift_cells(x, angular=False).modes.shape[1] for x in second.components)
    wanted = min(_ROWS_TIMES_MODES, _ROWS_TIMES_MODES_AND_REGIONS // region_count) // modes
    count = int(np.clip(wanted, _FEWEST_ROWS, _MOST_ROWS))
    if isinstance(first, Survey):
        return Rows.of_parts(first.components, count)
    assert first.redshift is not None
    ends = first.redshift.min(), first.redshift.max() + 1e-6
    masses, edges = np.histogram(first.redshift, 8 * count, ends)
    return Rows(edges, masses, count)


def _source(
    first: Component | Objects, rows: Rows, goal: Goal, layout: Layout, regions: RegionMaps | None
) -> Source:
    angular, labels = layout.distance is None, np.full(len(rows), -1)

    def make() -> SkyCells:
        if isinstance(first, Objects):
            return SkyCells.of_objects(first)
        most = first.share * max(_CELLS_PER_OBJECT * goal.objects, _AFFORDABLE_CELLS)
        labelled = None if regions is None else regions(first)
        if isinstance(first, FittedPart):
            return SkyCells.of_fit(first.fit, most, labelled, angular=angular)
        return SkyCells.of_map(layout.field_of(first.footprint).sky, most, labelled)

    cells = partial(layout.shelf.get, ("cells", id(first)), make, lambda x: x.size)
    if isinstance(first, Objects):
        data, shares = first.chosen()
        return Source(cells, None, rows.edges, rows.masses(data.redshift, np.abs(shares)), labels)
    masses = first.share * rows.of_modes(redshift_cells(first, angular=angular))[:, 0]
    return Source(cells, first, rows.edges, masses, labels)


def _members(
    objects: Objects, locator: Locator, rows: Rows, execution: Execution
) -> tuple[Members, float]:
    """Return objects in the order of their cells, and how far they lie outside those."""
    data, weights = objects.chosen()
    keys = np.empty(len(data), np.int64)
    fill_in_parallel(keys, lambda x: locator.curve.keys(data[x].directions()), execution)
    order = sorting_order(keys)
    cells, outside = locator.locate(keys[order])
    regions = np.zeros(len(data), np.int64) if data.regions is None else data.regions[order]
    redshift = None if data.redshift is None else data.redshift[order]
    return Members(cells, regions, *rows.shares(redshift, weights[order])), outside


class _Projector:
    """Takes the sums of one layer's tables to probabilities by (region, within or across, bin)."""

    def __init__(self, table: CellTable, rows: Rows, layout: Layout) -> None:
        self._share, self._made = table.layer.part.share, PreparedWindow()
        self._make = partial(
            Projection,
            table.edges,
            rows.edges,
            table.layer.cells,
            layout.geometry,
            layout.distance,
        )

    def __call__(self, sums: Floats, execution: Execution, *, reverse: bool) -> Floats:
        project = self._made.get(reverse, partial(self._make, execution, reverse=reverse))
        pairs = project(sums.reshape(-1, *sums.shape[2:]), execution)
        pairs *= self._share
        return pairs.reshape(*sums.shape[:2], -1)


class WindowTable(NamedTuple):
    """All that is needed to find the pairs of any catalogue drawn from a window in one part."""

    lookup: Lookup
    locator: Locator
    rows: Rows
    project: _Projector
    block: Block  # without its table

    def members(self, data: Catalog, execution: Execution) -> Members | None:
        """Return where a catalogue's objects are, or None if they stray beyond the table."""
        if not self.rows.hold(data.redshift):
            return None
        members, outside = _members(Objects(data), self.locator, self.rows, execution)
        return members if outside <= 1 else None

    def pairs(self, members: Members, execution: Execution, *, reverse: bool) -> Floats:
        sums = self.lookup.sum(members, len(self.rows), execution)
        return self.project(sums, execution, reverse=reverse)


def is_one_part(*members: Survey | Catalog) -> bool:
    return all(isinstance(x, Survey) and len(x.components) == 1 for x in members)


class CellPlan:
    """The tables of a first member with a window, planned from a few of their cells.

    ``shortfall`` is the variance that they would leave in the worst wide bin, over that aimed at.
    """

    def __init__(
        self,
        first: Survey | Catalog,
        second: Survey,
        context: Context,
        goal: Goal,
        memory_limit: float,
        regions: RegionMaps | None = None,
    ) -> None:
        self._is_kept, geometry = is_one_part(first, second), context.geometry
        self._layout = layout = Layout(first, second, [context], memory_limit)
        region_count = 1 if regions is None else context.regions
        self._rows = rows = _rows(first, second, region_count, angular=context.angular)
        self._pairs = [
            (x, CellTable(_source(x, rows, goal, layout, regions), layer, goal, layout, regions))
            for x, layer in layout.pairs(first, second, [context])
        ]
        tables, execution = (
            [x for _, x in self._pairs],
            Execution(context.threads, comm=context.comm),
        )
        responses = refine(tables, goal, geometry, layout.distance, execution)
        error = errors_if_wide(tables, responses, goal, geometry).max()
        self.shortfall = float(error / min(x.error_if_wide for x in tables)) ** 2
        if context.comm is not None:  # or rounding could part the ranks
            self.shortfall = mpi.broadcast(context.comm, self.shortfall)

    def fill(
        self, execution: Execution, *, reverse: bool = False
    ) -> tuple[Floats, WindowTable | None]:
        """Return probabilities by (region, within or across, flat bin), and any table to keep."""
        rows, total, angular = self._rows, np.zeros(1), self._layout.distance is None
        for _, of_one_layer in groupby(self._pairs, lambda x: x[1].layer):
            sums = np.zeros(1)
            for member, table in of_one_layer:
                (lookup, by_mode), locator = table.fill(execution), table.source.cells().locator
                if isinstance(member, Objects):
                    members, _ = _members(member, locator, rows, execution)
                    sums = sums + lookup.sum(members, len(rows), execution)
                else:
                    masses = rows.of_modes(redshift_cells(member, angular=angular))
                    sums = sums + np.einsum("ik,rskam->rsiam", masses, by_mode)
            project = _Projector(table, rows, self._layout)
            total = total + project(sums, execution, reverse=reverse)
        if not self._is_kept:
            return total, None
        return total, WindowTable(lookup, locator, rows, project, table.block(with_table=False))
