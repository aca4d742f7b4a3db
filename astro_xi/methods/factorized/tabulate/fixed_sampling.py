"""f and g of a map from the same number of points at every angle, if ``samples`` is given."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ....backends import Execution
from ....windows.sky import healpix
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import pixel_area
from ....windows.survey.parts import Part
from ..blocks import Block, chord_nodes, data_edges, redshift_cells, spread_over
from ..limits import check_memory
from ..maps.lattice import make_lattice
from ..maps.rings import Centres, ring_means
from ..neighbourhoods import Objects

_NODES_PER_PIXEL, _NODE_GROWTH = 12, 0.04
_WINDOW_CENTRES = 1 << 18
_QUADRATURE_ERROR = 3e-5


class Resolution(NamedTuple):
    max_chord: float
    data_cells: int  # of redshift; 0 for bins in theta
    points: int
    memory_limit: float

    @property
    def angular(self) -> bool:
        return not self.data_cells


def _nodes_for_map(nside: int, max_chord: float) -> Floats:
    return chord_nodes(np.sqrt(pixel_area(nside)) / _NODES_PER_PIXEL, _NODE_GROWTH, max_chord)


def _relative_error(noise: Floats, table: Floats, floor: float) -> Floats:
    """Combine the noise of sampling with the error of interpolating between nodes."""
    total = table.sum(axis=0)
    bend = np.pad(np.diff(total, 2), 1, mode="edge") / 12
    return np.hypot(np.hypot(noise, bend) / np.where(total != 0, np.abs(total), np.inf), floor)


def _window_block(first: Part, second: Part, resolution: Resolution, execution: Execution) -> Block:
    sky1, sky2 = SkyDensity(first.footprint), SkyDensity(second.footprint)
    lattice = make_lattice(sky2, resolution.memory_limit)
    chords = _nodes_for_map(max(sky1.nside, sky2.nside), resolution.max_chord)
    size = min(_WINDOW_CENTRES, resolution.points // 2)
    vectors, places = spread_over(sky1, size)
    same_sky = first.footprint == second.footprint
    own_density = sky1.self_pairs[places] * same_sky
    weights, rows = np.full(size, 1 / size), np.zeros(size, np.int64)
    centres = Centres(sky2.in_map_frame(vectors), weights, rows, own_density)
    f, noise = ring_means(centres, 1, lattice, chords, resolution.points, execution)

    cells1, cells2 = (redshift_cells(x, angular=resolution.angular) for x in (first, second))
    same_radial = first.redshifts == second.redshifts
    distinct = (sky1.distinct if same_sky else 1) * (cells1.distinct if same_radial else 1)
    return Block(
        chords,
        np.maximum(f, 0) * cells1.masses[:, None] * first.share / distinct,
        _relative_error(noise, f, _QUADRATURE_ERROR),
        cells1.edges,
        cells2.edges,
        cells2.masses * second.share,
        cells1.labels if same_radial else np.full(len(cells1.masses), -1),
        cells2.labels,
        1 - cells2.self_pairs,
    )


def _data_block(
    objects: Objects, part: Part, resolution: Resolution, execution: Execution
) -> Block:
    sky, cells = SkyDensity(part.footprint), redshift_cells(part, angular=resolution.angular)
    chords = _nodes_for_map(sky.nside, resolution.max_chord)
    data, weights = objects.chosen()
    edges, rows, smearing = np.zeros(2), np.zeros(len(data), np.int64), 0.0
    if not resolution.angular and data.redshift is not None:
        edges = data_edges(data.redshift, part, resolution.data_cells)
        rows = np.searchsorted(edges[1:-1], data.redshift, side="right")
        smearing = 0.5 * np.sqrt(objects.unevenness(weights) / len(edges))
    size = 8.0 * len(edges) * len(chords)
    check_memory("g(theta, z)", size, resolution.memory_limit, "use wider bins")
    lattice = make_lattice(sky, resolution.memory_limit)
    vectors = sky.in_map_frame(data.directions())
    order = np.argsort(healpix.pixel_of(healpix.MAX_NSIDE, vectors, nest=True), kind="stable")
    centres = Centres(vectors[order], weights[order], rows[order], np.zeros(len(data)))
    g, noise = ring_means(centres, len(edges) - 1, lattice, chords, resolution.points, execution)
    error = _relative_error(noise, g, np.hypot(_QUADRATURE_ERROR, smearing))
    return Block(
        chords,
        g,
        error,
        edges,
        cells.edges,
        cells.masses * part.share,
        np.full(len(g), -1),
        cells.labels,
        1 - cells.self_pairs,
    )


def fixed_block(
    first: Part | Objects, second: Part, resolution: Resolution, execution: Execution
) -> Block:
    if isinstance(first, Objects):
        return _data_block(first, second, resolution, execution)
    return _window_block(first, second, resolution, execution)
