"""A finished table by cell of sky, and its sum over any objects."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, kernel_input, run_starts, slices
from ...._util.jit import fused, inlined
from ....backends import Execution
from ..maps.spirals import ByRegion

_OBJECTS_AT_ONCE = 1 << 19


class Members(NamedTuple):
    """Objects in the order of their finest cells. Each has ``weights`` for a run of rows."""

    cells: Array
    regions: Array
    rows: Array
    weights: Floats


@inlined
def _add(out: Floats, weights: Floats, values: Array) -> None:
    for row in range(len(weights)):
        weight, own = weights[row], out[row]
        for k in range(len(values)):
            own[k] += weight * values[k]


@fused
def _add_members(members: Members, table: ByRegion, others: Array, out: Floats) -> None:
    """``out`` is by (region, within or across, row, value). A pair across is in both regions."""
    summed = -1, -1  # the cell and region that ``others`` is of
    for i, cell in enumerate(members.cells):
        own, row, weights = members.regions[i], members.rows[i], members.weights[i]
        entries, crosses = range(table.starts[cell], table.starts[cell + 1]), False
        for entry in entries:
            region = table.regions[entry]
            crosses |= region != own
            _add(out[region, int(region != own), row:], weights, table.values[entry])
        if not crosses:
            continue
        if summed != (cell, own):
            summed, others[:] = (cell, own), 0
            for entry in entries:
                if table.regions[entry] != own:
                    for k in range(len(others)):
                        others[k] += table.values[entry, k]
        _add(out[own, 1, row:], weights, others)


class BandTable(NamedTuple):
    cells: Array  # that of each finest cell
    masses: Floats  # of the source, in each cell
    table: ByRegion
    # The covariance of a cell's error, and that of the values at its objects about its own.
    noise: tuple[Floats, Floats]

    def sum(self, members: Members, region_count: int, rows: int) -> Floats:
        """Return the table of some objects, by (region, within or across, row, annulus, mode)."""
        values = self.table.values.reshape(len(self.table.values), -1)
        out = np.zeros((region_count, 2, rows, values.shape[1]))
        cells, regions = (x.astype(np.int64) for x in (self.cells[members.cells], members.regions))
        plain = Members(cells, regions, members.rows, kernel_input(members.weights))
        _add_members(plain, self.table._replace(values=values), np.empty_like(values[0]), out)
        return out.reshape(*out.shape[:3], *self.table.values.shape[1:])


class Lookup:
    def __init__(self, bands: list[BandTable], region_count: int) -> None:
        self._bands, self._region_count = bands, region_count
        self._ends = np.cumsum([0, *(x.table.values.shape[1] for x in bands)])
        self._squares = [float(np.sum(x.masses**2)) for x in bands]

    def sum(self, members: Members, rows: int, execution: Execution) -> Floats:
        """Do as `BandTable.sum`, for the annuli of all the bands."""
        ends, modes = self._ends, self._bands[0].table.values.shape[2]
        chunks = slices(len(members.cells), _OBJECTS_AT_ONCE)
        tasks = [(k, x) for k in reversed(range(len(self._bands))) for x in chunks]
        total = np.zeros((self._region_count, 2, rows, ends[-1], modes))

        def run(task: tuple[int, slice]) -> Floats:
            some = Members(*(x[task[1]] for x in members))
            return self._bands[task[0]].sum(some, self._region_count, rows)

        run_all = execution.map_briefly if len(chunks) == 1 else execution.local().map
        for (k, _), found in zip(tasks, run_all(run, tasks), strict=True):
            total[:, :, :, ends[k] : ends[k + 1]] += found
        return total

    def variances(self, jacobian: Floats) -> Floats:
        """Return by (band, bin) the variance of a cell's error, and then that of an object's place.

        An object has the same place in every band, so those errors are added linearly.
        """
        parts = zip(np.split(jacobian, self._ends[1:-1], axis=1), self._bands, strict=True)
        found = [[np.sum(x @ y * x, axis=1) for y in band.noise] for x, band in parts]
        of_table, of_place = np.maximum(found, 0).swapaxes(0, 1)
        return np.vstack([of_table, np.sqrt(of_place).sum(axis=0) ** 2])

    def noise_factors(self, members: Members) -> Floats:
        """Return the factors on `variances`.

        For a band, that is the sum over its cells of (the objects' share - the window's)^2. The
        last is the sum of the squares of the objects' shares.
        """
        shares, found = sum(members.weights.T), []
        for band, squares in zip(self._bands, self._squares, strict=True):
            starts = run_starts(cells := band.cells[members.cells])
            own = np.add.reduceat(shares, starts)
            found.append(squares + np.sum(own * (own - 2 * band.masses[cells[starts]])))
        return np.maximum([*found, np.sum(shares**2)], 0)
