"""The density of pairs at one separation: an integral along the line of sight.

n(z) jumps from bin to bin, which no quadrature rule would follow. So the smooth geometry is
tabulated on a few depths, and the path between them is cut at every cell edge that either point
crosses. On each piece both densities are constant.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, kernel_input
from ...._util.deferred import sparse
from ...._util.jit import compiled, inlined
from ....physics.distances import DistanceSpline
from ....physics.volumes import shell_volumes
from ..blocks import Block
from .sightlines import least_depth, pairs_at

# Relative. The shorter is for pairs as wide as they are deep, whose paths bend.
_DEPTH_STEPS = (0.004, 0.02)
_USUAL_PRECISION = 5e-5  # that those steps reach
_RAMP_STEPS = 6


class _Radial(NamedTuple):
    """Cells of distance, with an empty one of infinite extent at each end."""

    edges: Floats
    density: Floats  # by (cell, mode), per unit volume within one steradian
    labels: Array


def _radial(edges: Floats, masses: Floats, labels: Array) -> _Radial:
    density = masses / (shell_volumes(edges, 3) / (4 * np.pi))[:, None]
    return _Radial(
        np.concatenate([[-np.inf], edges, [np.inf]]),
        np.pad(density, ((1, 1), (0, 0))),
        np.pad(labels, 1),
    )


class _Record(NamedTuple):
    """What the entries of a table give to each separation, a pair of neighbouring nodes at once."""

    counts: Array  # of the places in use
    places: Array  # by (separation, place): the first cell and the lower node, as one number
    values: Floats  # by (separation, place, node, mode)


_UNRECORDED = _Record(np.zeros(0, np.int64), np.zeros((0, 0), np.int64), np.zeros((0, 0, 0, 0)))


@inlined
def _locate(edges: Floats, cell: int, value: float) -> int:
    """Walk from ``cell`` to the one that holds ``value``, or to the nearest there is."""
    while value >= edges[cell + 1] and cell < len(edges) - 2:
        cell += 1
    while value < edges[cell] and cell > 0:
        cell -= 1
    return cell


@inlined
def _uncut_part(before: float, after: float, min_chord: float) -> tuple[float, float]:
    """Return the part of a step on which the chord passes the theta cut; it may be empty."""
    if min(before, after) >= min_chord:
        return 0.0, 1.0
    if max(before, after) <= min_chord:
        return 2.0, -1.0
    crossing = (min_chord - before) / (after - before)
    return (crossing, 1.0) if after > before else (0.0, crossing)


@inlined
def _over_modes(table: Floats, i: int, node: int, radial: Floats, j: int) -> tuple[float, float]:
    """Return the sum of table times radial density, at a node and at the next."""
    row, at, cell = np.uint64(i), np.uint64(node), np.uint64(j)  # numba wraps no unsigned index
    beyond = at + np.uint64(1)
    below, above = table[row, at, 0] * radial[cell, 0], table[row, beyond, 0] * radial[cell, 0]
    for mode in range(np.uint64(1), np.uint64(table.shape[2])):
        below += table[row, at, mode] * radial[cell, mode]
        above += table[row, beyond, mode] * radial[cell, mode]
    return below, above


@inlined
def _note(
    record: _Record, n: int, place: int, beyond: float, weight: float, radial: Floats
) -> None:
    count = record.counts[n]
    if (not count or record.places[n, count - 1] != place) and count < record.places.shape[1]:
        record.places[n, count] = place
        record.counts[n] = count = count + 1
    for mode in range(len(radial)):
        record.values[n, count - 1, 0, mode] += weight * radial[mode] * (1 - beyond)
        record.values[n, count - 1, 1, mode] += weight * radial[mode] * beyond


@compiled
def _integrate(
    path: Floats,
    first: _Radial,
    second: _Radial,
    kept: Floats,
    chords: Floats,
    table: Floats,
    error: Floats,
    min_chord: float,
    out: Floats,
    record: _Record,
) -> None:
    """``path`` holds depth, r1, r2, chord and sqrt(measure) by (separation, node)."""
    i = j = node = 0
    for n in range(path.shape[1]):
        total = uncertainty = 0.0
        depth, r1, r2, chord, root = path[0, n], path[1, n], path[2, n], path[3, n], path[4, n]
        for k in range(path.shape[2] - 1):
            i, j = _locate(first.edges, i, r1[k]), _locate(second.edges, j, r2[k])
            out1, out2 = int(r1[k + 1] >= r1[k]), int(r2[k + 1] >= r2[k])
            pace1, pace2 = 1 / (r1[k + 1] - r1[k] + 1e-300), 1 / (r2[k + 1] - r2[k] + 1e-300)
            start, stop = _uncut_part(chord[k], chord[k + 1], min_chord)
            done = part = 0.0
            while done < 1:
                cross1 = (first.edges[i + out1] - r1[k]) * pace1
                cross2 = (second.edges[j + out2] - r2[k]) * pace2
                until = min(cross1, cross2, 1.0)
                density = first.density[i, 0]
                low, high = max(done, start), min(until, stop)
                if density * second.density[j, 0] != 0 and low <= high:
                    middle = (low + high) / 2
                    x = chord[k] + middle * (chord[k + 1] - chord[k])
                    node = _locate(chords, node, x)
                    beyond = (x - chords[node]) / (chords[node + 1] - chords[node])
                    density *= kept[j - 1] if first.labels[i] == second.labels[j] else 1.0
                    density *= (high - low) * (root[k] + middle * (root[k + 1] - root[k])) ** 2
                    below, above = _over_modes(table, i - 1, node, second.density, j)
                    part += density * (below + beyond * (above - below))
                    if len(record.counts):
                        place, step = (i - 1) * len(chords) + node, depth[k + 1] - depth[k]
                        _note(record, n, place, beyond, density * step, second.density[j])
                i += (2 * out1 - 1) * (cross1 <= until)
                j += (2 * out2 - 1) * (cross2 <= until)
                done = until
            total += part * (depth[k + 1] - depth[k])
            uncertainty += part * (depth[k + 1] - depth[k]) * error[node]
        out[0, n], out[1, n] = total, uncertainty


class PairDensity:
    """A block's probability per unit volume of separation, in one cosmology."""

    def __init__(self, block: Block, distance: DistanceSpline, los: str, min_chord: float) -> None:
        self.los, self._curvature, self._min_chord = los, distance.curvature, min_chord
        edges1, edges2 = distance(block.first_edges), distance(block.second_edges)
        table, masses = block.by_mode
        self._first = _radial(edges1, np.ones((len(table), 1)), block.first_labels)
        self._second = _radial(edges2, masses, block.second_labels)
        self._tables = [kernel_input(x) for x in (block.kept, block.chords, table, block.error)]
        self._known = known = block.uncertainty
        self._precision = _USUAL_PRECISION if known is None else known.precision
        self._near, self._far = min(edges1[0], edges2[0]), max(edges1[-1], edges2[-1])
        ratios = distance.transverse(block.second_edges[-1:]) / edges2[-1]
        self._flat_per_curved = 1 / min(1.0, float(ratios[0]))
        # The values of sigma over which a theta cut ceases to remove pairs.
        farthest = self._far * float(ratios[0])
        self.ramp = min_chord * np.linspace(self._near, farthest, _RAMP_STEPS + 1)
        # The scales on which the density can change altogether, across and along.
        ring = np.abs(table[:, :, 0].sum(axis=0))
        width = block.chords[np.argmax(np.append(ring[:-1] < ring.max() / 2, True))]
        self.scales = (
            width * (self._near + self._far) / 2,
            min(np.ptp(edges1), np.ptp(edges2)) / 2 + np.ptp(edges2) / 8,
        )

    def precision(self, sigma: Floats) -> Floats:
        """Return the relative error to aim at: a fifth of the table's noise, if that is more."""
        assert self._known is not None
        edges, means = self._known.edges, np.abs(self._known.means)
        noise = np.sqrt(np.diag(self._known.covariance)) / np.maximum(means, 0.1 * means.max())
        chords = 2 * sigma / (self._near + self._far)
        return np.maximum(np.interp(chords, edges[1:], noise) / 5, self._precision / 3)

    def __call__(self, sigma: Floats, pi: Floats, record: _Record = _UNRECORDED) -> Floats:
        """Return the density and its error, with shape (2, separations)."""
        size = np.hypot(sigma, pi) * self._flat_per_curved
        start = np.maximum(self._near - size, least_depth(pi, self.los) + 1e-9 * size)
        scale = np.maximum(size / 2, 1e-3 * self._far)
        span = np.log((np.maximum(self._far, start) + scale) / (start + scale))
        step = np.clip(_DEPTH_STEPS[0] * (self._near + self._far) / 2 / size, *_DEPTH_STEPS)
        step *= np.sqrt(self._precision / _USUAL_PRECISION)
        steps = np.linspace(0, 1, 2 + int((span / step).max()))
        depth = start[:, None] + (start + scale)[:, None] * np.expm1(span[:, None] * steps)
        pairs = pairs_at(depth, sigma[:, None], pi[:, None], self.los, self._curvature)
        path = np.stack([depth, pairs.first, pairs.second, pairs.chord, np.sqrt(pairs.measure)])
        if not np.isfinite(path).all():
            raise FloatingPointError("the geometry of a pair could not be solved")
        out = np.empty((2, len(sigma)))
        _integrate(path, self._first, self._second, *self._tables, self._min_chord, out, record)  # type: ignore[call-arg, arg-type]
        return out

    def matrix(self, sigma: Floats, pi: Floats) -> Any:
        """Return the sparse matrix that takes any flat table of this shape to the densities."""
        cells, nodes, modes = self._tables[2].shape
        shape = len(sigma), 2 * (cells + nodes)  # a path may turn back once in each
        counts, places = np.zeros(len(sigma), np.int64), np.empty(shape, np.int64)
        self(sigma, pi, record := _Record(counts, places, np.zeros((*shape, 2, modes))))
        used = np.arange(shape[1]) < counts[:, None]
        columns = (modes * places[used][:, None] + np.arange(2 * modes)).astype(np.int32)
        starts = np.append(0, 2 * modes * np.cumsum(counts)).astype(np.int32)
        entries = record.values[used].ravel(), columns.ravel(), starts
        return sparse.csr_array(entries, shape=(len(sigma), cells * nodes * modes))
