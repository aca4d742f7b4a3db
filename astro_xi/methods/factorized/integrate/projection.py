"""The integral over distance as a matrix, for the many tables that differ only in their values.

The density of pairs is found on a grid of separations, and interpolated. That is rougher than
`integrate`, so use only ratios and differences of the results.
"""

from typing import Any

import numpy as np

from ...._util.arrays import Array, Floats, slices
from ...._util.deferred import sparse
from ....backends import Execution, Geometry
from ....physics.distances import DistanceSpline
from ..blocks import Block, Cells, chord_nodes
from ..errors.budget import areas_in_bins
from ..maps.annuli import at_nodes
from .cut_panels import halve, nodes, split_at_cuts
from .depths import PairDensity
from .integration import REVERSED
from .panels import first_panels

# Tuned: the relative steps of the grid, which are about those of the annuli and of the rows.
_GROWTH_ACROSS, _GROWTH_ALONG, _STEPS_PER_ROW = 0.08, 0.04, 1.5
_NEGLIGIBLE = 1e-6  # of an annulus, in a spline's value at a node
_RAMP_STEPS, _STEPS_PER_PANEL, _MOST_HALVINGS = 48, 2, 8
_SEPARATIONS_PER_TASK, _PANELS_PER_TASK, _VALUES_AT_ONCE = 256, 4096, 512


def _cubic_weights(grid: Floats, places: Floats) -> tuple[Array, Floats]:
    """Return the four nearest nodes of each place, and their weights in Lagrange's formula."""
    near = (grid.searchsorted(places) - 2).clip(0, len(grid) - 4) + np.arange(4)[:, None]
    known, weights = grid[near], np.ones(near.shape)
    for k in range(1, 4):
        other = np.roll(known, k, axis=0)
        weights *= (places - other) / (known - other)
    return near, weights


def _to_bins(
    across: Floats, along: Floats, density: PairDensity, geometry: Geometry, execution: Execution
) -> Any:
    """Return the matrix that integrates a grid, by (sign of pi, sigma, pi), over each bin."""
    polar, panels = geometry.mode != "rppi", first_panels(geometry, even=False)
    panels = split_at_cuts(panels, density.ramp, geometry.rules.min_rp, polar=polar)
    shape, done = (int(np.prod(geometry.shape)), 2 * len(across) * len(along)), []
    for halvings in range(_MOST_HALVINGS + 1):
        sigma, pi, volume = nodes(panels, polar=polar)
        steps = across.searchsorted(sigma), along.searchsorted(np.abs(pi))
        spans = [
            np.maximum(*(np.abs(x[:, k, 1 - k] - x[:, 2 - k, 1 + k]) for x in steps))
            for k in (0, 1)
        ]
        cut = (np.column_stack(spans) > _STEPS_PER_PANEL) & (halvings < _MOST_HALVINGS)
        is_done = ~(cut[:, 0] | cut[:, 1])
        done.append((panels.bin[is_done], sigma[is_done], pi[is_done], volume[is_done]))
        if is_done.all():
            break
        panels = halve(panels.take(~is_done), cut[~is_done])
    bins, sigma, pi, volume = map(np.concatenate, zip(*done, strict=True))

    def part(rows: slice) -> Any:
        i, first = _cubic_weights(across, sigma[rows].ravel())
        j, second = _cubic_weights(along, np.abs(pi[rows]).ravel())
        columns = ((i + len(across) * (pi[rows].ravel() < 0)) * len(along))[:, None] + j
        values = (first * volume[rows].ravel())[:, None] * second
        owners = np.broadcast_to(bins[rows].repeat(volume[0].size), values.shape)
        return sparse.csr_array((values.ravel(), (owners.ravel(), columns.ravel())), shape=shape)

    return sum(execution.map(part, slices(len(bins), _PANELS_PER_TASK)), sparse.csr_array(shape))


class Projection:
    """From tables by (part, first cell, annulus, mode) to probabilities by (part, flat bin).

    ``annuli`` and ``first_edges`` are edges, and ``reverse`` turns DR into RD.
    """

    def __init__(
        self,
        annuli: Floats,
        first_edges: Floats,
        second: Cells,
        geometry: Geometry,
        distance: DistanceSpline | None,
        execution: Execution,
        *,
        reverse: bool,
    ) -> None:
        if distance is None:
            self._to_nodes, self._steps = sparse.csr_array(areas_in_bins(annuli, geometry)), []
            return
        chords, to_nodes = at_nodes(annuli, np.eye(len(annuli) - 1)[:, :, None], smooth=True)
        to_nodes[np.abs(to_nodes) < _NEGLIGIBLE] = 0
        self._to_nodes, size = sparse.csr_array(to_nodes[:, :, 0].T), len(first_edges) - 1
        block = Block(
            chords,
            np.zeros((size, len(chords), second.modes.shape[1])),
            np.zeros(len(chords)),
            first_edges,
            second.edges,
            second.by_mode,
            np.full(size, -1),
            second.labels,
            np.ones(len(second.labels)),
        )
        los = (REVERSED.get(geometry.los) if reverse else None) or geometry.los or "midpoint"
        density = PairDensity(block, distance, los, geometry.rules.min_chord)
        depths, widest = distance(first_edges), float(geometry.edges[0][-1])
        longest = float(np.abs(geometry.edges[1]).max()) if geometry.mode == "rppi" else widest
        finest = 2 * (annuli[1] - annuli[0]) * np.median(depths)
        across = chord_nodes(max(finest, 1e-4 * widest), _GROWTH_ACROSS, widest) + 1e-7 * widest
        if geometry.rules.min_chord:  # each depth has its own step, somewhere on the ramp
            near, far = density.ramp[[0, -1]] * [0.95, 1.05]
            on_ramp = np.linspace(max(near, far / _RAMP_STEPS), far, _RAMP_STEPS)
            across = np.union1d(
                across[(across < 0.95 * on_ramp[0]) | (across > 1.05 * far)], on_ramp
            )
        step = max(np.median(np.diff(depths)) / _STEPS_PER_ROW, 1e-4 * longest)
        along = chord_nodes(step, _GROWTH_ALONG, longest)
        sign, sigma, pi = (x.ravel() for x in np.meshgrid([1, -1], across, along, indexing="ij"))
        pi = pi * (-sign if reverse else sign)
        local, tasks = execution.local(), slices(len(pi), _SEPARATIONS_PER_TASK)
        to_grid = list(local.map(lambda x: density.matrix(sigma[x], pi[x]), tasks))
        to_bins = _to_bins(across, along, density, geometry, local)
        self._steps = [to_grid, [to_bins]]
        if to_bins.shape[0] < len(pi) / 8:
            self._steps = [[to_bins @ sparse.vstack(to_grid, format="csr")]]

    def __call__(self, tables: Floats, execution: Execution) -> Floats:
        parts, rows, annuli, modes = tables.shape
        values = np.empty((rows, self._to_nodes.shape[0], modes * parts))

        def interpolate(some: slice) -> None:
            by_annulus = tables[:, some].transpose(2, 1, 3, 0).reshape(annuli, -1)
            found = self._to_nodes @ by_annulus
            values[some] = found.reshape(len(found), -1, modes * parts).swapaxes(0, 1)

        execution.map_briefly(interpolate, slices(rows, 1 + _VALUES_AT_ONCE // (modes * parts)))
        values = values.reshape(-1, parts)
        for matrices in self._steps:
            found = execution.map_briefly(lambda x, y=values: x @ y, matrices)  # type: ignore[misc]
            values = np.concatenate(found)
        return values.T
