"""Run the tests on every table, and keep the findings that tell the most."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Floats, sums_by_index
from .._util.deferred import spatial
from ..backends import Points
from ..catalog.sky import unit_vectors
from .cells.cell_tables import Table, Tables
from .cells.charts import SKY
from .cells.samples import spread_rows
from .detectors.voids import has_cut
from .detectors.weights import one_sided_offset
from .reference import Reference

_LEAST_OFFSET = 0.005  # chosen: what is too small to report
_PROBES, _NEIGHBOURS = 4096, 16


class Finding(NamedTuple):
    """A mismatch in one table. ``data`` and ``window`` are the weights of the rows that show it."""

    tables: Tables
    table: Table
    data: Floats
    window: Floats
    is_cut: bool
    offset: float

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for cut in self.table.view.rows for name in cut))

    def rows(self, points: Floats) -> Array:
        merged = self.table.shape[0] // len(self.data)
        return self.table.rows(self.tables.pieces(points)) // merged


def effective_size(points: Points) -> float:
    weights = points.weights
    if weights is None:
        return len(points.positions)
    return weights.sum() ** 2 / np.square(weights).sum()


def raw_findings(data: Points, reference: Reference) -> list[Finding]:
    """Return the finding of each table that has one. Offsets take the window to be uniform."""
    found, objects = [], effective_size(data)
    weighted = data.weights is not None or reference.points.weights is not None
    for tables in reference.tables:
        pieces = tables.pieces(data.positions)
        for table in tables.tables:
            cells = table.histogram(pieces, data.weights)
            rows, expected = np.einsum("ij->i", cells.weighted), table.row_weights
            if has_cut(rows, expected, objects):
                empty = expected[rows == 0].sum()
                found.append(Finding(tables, table, rows, expected, True, empty / (1 - empty)))
            if (test := reference.tests.get(table)) is None:
                continue
            if mismatch := test(cells.weighted, objects, reference.map_shot_noise):
                rows, expected = (x.reshape(2**mismatch.depth, -1).sum(1) for x in (rows, expected))
                found.append(Finding(tables, table, rows, expected, False, mismatch.offset))
            elif weighted and (offset := one_sided_offset(cells, table.cells)):
                found.append(Finding(tables, table, rows, expected, False, offset))
    return found


def _densities(reference: Reference) -> tuple[Points, Floats]:
    """Return some points of the window, and its density at each, on any scale."""
    positions, weights = reference.points.positions, reference.points.weights
    probes = spread_rows(len(positions), _PROBES)
    if reference.box is not None:
        return reference.points, np.ones(len(positions))
    places = positions if reference.kind == "space" else unit_vectors(positions)
    if reference.kind == "redshift":  # distance grows about as ln(1 + z)
        places = places * np.log1p(np.abs(positions[:, 2:]))
    distances, neighbours = spatial.cKDTree(places).query(places[probes], _NEIGHBOURS)
    reach = np.maximum(distances[:, -1], np.quantile(distances[:, -1], 0.001) + 1e-30)
    held = 1.0 if weights is None else weights[neighbours].mean(axis=1)
    ndim = 2 if reference.kind == "angles" else places.shape[1]
    return reference.points.take(probes), held * (reach.max() / reach) ** ndim


def _weight_by_pairs(finding: Finding, probes: Points, densities: Floats) -> Finding:
    """Make the offset a mean over pairs: sum n (d - w)^2 / w over sum n w, for densities n."""
    _, _, data, window, is_cut, offset = finding
    rows, size = finding.rows(probes.positions), len(window)
    weights = np.ones(len(rows)) if probes.weights is None else probes.weights
    share = sums_by_index(rows, weights, size)
    density = np.full(size, np.average(densities, weights=weights))
    np.divide(sums_by_index(rows, weights * densities, size), share, out=density, where=share > 0)
    if is_cut:
        data = np.where(data > 0, window * (1 + offset), 0)
    squares, window = (data - window) ** 2, np.maximum(window, 1e-3 / size)
    real = min(offset / (squares / window).sum(), 1)  # the rest is noise and clustering
    # A row with far too many data reaches beyond the window, and is not that much denser.
    extent = np.where(data > 4 * window, data, window)
    return finding._replace(offset=real * (density * squares / extent).sum() / (density @ window))


def _subjects(finding: Finding, reference: Reference) -> set[str]:
    """Return the coordinates concerned. Findings that share none are separate faults."""
    names = set(finding.coordinates)
    if reference.box is None and reference.space is not None:
        return {"space"}
    return names | set(SKY) if names & set(SKY) else names


def _priority(finding: Finding) -> float:
    """Rank by offset, but prefer a cut to a ratio, and one coordinate to two."""
    return finding.offset * (2 if finding.is_cut else 1) / 1.5 ** len(finding.coordinates)


def distinct_findings(found: list[Finding], reference: Reference) -> list[Finding]:
    """Return one finding for each fault that matters, with its offset in xi."""
    probes, densities = _densities(reference)
    found = [_weight_by_pairs(x, probes, densities) for x in found]
    kept: list[Finding] = []
    for finding in sorted(found, key=_priority, reverse=True):
        is_new = not any(_subjects(finding, reference) & _subjects(x, reference) for x in kept)
        if finding.offset > _LEAST_OFFSET and is_new:
            alike = [x.offset for x in found if x.table is finding.table]
            kept.append(finding._replace(offset=max(alike)))
    return kept
