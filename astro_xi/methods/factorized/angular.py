"""The cosmology-free step: f(theta) and g(theta, z) of Demina et al. (2018), eqs. 16 and 17.

Both are kept as smooth functions of the chord 2 sin(theta / 2), at nodes, rather than as
histograms: the mean density of the window per steradian, at that chord from a first point.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ...backends import Execution
from ...catalog import Catalog
from ...windows import Survey, healpix
from ...windows.footprint import SkyDensity, pixel_area
from ...windows.part import Part
from ...windows.redshifts import RadialDensity, subdivided
from .memory import check_memory
from .rings import Centres, make_lattice, ring_means

_NODES_PER_PIXEL, _NODE_GROWTH = 12, 0.04
_CELL_WIDTH = 0.005  # of a window's redshift cells, relative to z
_WINDOW_CENTRES = 1 << 18
_QUADRATURE_ERROR = 3e-5


class Block(NamedTuple):
    """The pairs between one source of first points, and one part of the second window."""

    chords: Floats
    table: Floats  # (first cell, chord): the probability of the cell times the ring's density
    error: Floats  # relative, per chord
    first_edges: Floats  # redshifts
    second_edges: Floats
    second_masses: Floats
    # Cells in one bin of an n(z) of randoms have one label, and keep this fraction of their pairs.
    first_labels: Array
    second_labels: Array
    kept: Floats


class Resolution(NamedTuple):
    max_chord: float
    data_cells: int  # of redshift; 0 for bins in theta
    points: int
    memory_limit: float

    @property
    def angular(self) -> bool:
        return not self.data_cells


class _Cells(NamedTuple):
    edges: Floats
    masses: Floats
    labels: Array
    self_pairs: Floats
    distinct: float


def redshift_cells(part: Part, *, angular: bool) -> _Cells:
    if angular or part.redshifts is None:
        return _Cells(np.zeros(2), np.ones(1), np.zeros(1, np.int64), np.zeros(1), 1.0)
    radial = RadialDensity(part.redshifts)
    widest = np.maximum(_CELL_WIDTH * radial.edges[:-1], radial.edges[-1] / 1000)
    parts = np.ceil(np.diff(radial.edges) / widest).astype(int)
    labels = np.repeat(np.arange(len(parts)), parts)
    masses = (radial.masses / parts)[labels]
    return _Cells(
        subdivided(radial.edges, parts), masses, labels, radial.self_pairs[labels], radial.distinct
    )


def chord_nodes(first_step: float, growth: float, max_chord: float) -> Floats:
    """Return nodes that are even near 0, and then spread out in proportion."""
    scale = first_step / growth
    top = np.log1p(max_chord / scale)
    nodes = scale * np.expm1(np.linspace(0, top, 2 + max(7, int(top / growth))))
    return np.append(nodes[:-1], max_chord)


def _nodes_for_map(nside: int, max_chord: float) -> Floats:
    return chord_nodes(np.sqrt(pixel_area(nside)) / _NODES_PER_PIXEL, _NODE_GROWTH, max_chord)


def spread_over(sky: SkyDensity, size: int) -> tuple[Floats, Array]:
    """Return directions that follow a map evenly, neighbours together, and their pixels' places."""
    numbers = np.arange(size) + 0.5
    return sky.sample(numbers / size, numbers * (np.sqrt(2) - 1) % 1)


def _relative(noise: Floats, table: Floats, floor: float) -> Floats:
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
    centres = Centres(
        sky2.in_map_frame(vectors), np.full(size, 1 / size), np.zeros(size, np.int64), own_density
    )
    f, noise = ring_means(centres, 1, lattice, chords, resolution.points, execution)

    cells1, cells2 = (redshift_cells(x, angular=resolution.angular) for x in (first, second))
    same_radial = first.redshifts == second.redshifts
    distinct = (sky1.distinct if same_sky else 1) * (cells1.distinct if same_radial else 1)
    return Block(
        chords,
        np.maximum(f, 0) * cells1.masses[:, None] * first.share / distinct,
        _relative(noise, f, _QUADRATURE_ERROR),
        cells1.edges,
        cells2.edges,
        cells2.masses * second.share,
        cells1.labels if same_radial else np.full(len(cells1.masses), -1),
        cells2.labels,
        1 - cells2.self_pairs,
    )


def _data_edges(redshift: Floats, part: Part, cells: int) -> Floats:
    """Return fine cells that also part where n(z) jumps, so that no object is smeared across."""
    low, high = redshift.min(), max(redshift.max(), redshift.min() + 1e-6)
    assert part.redshifts is not None
    jumps = part.redshifts.edges
    jumps = jumps[(low < jumps) & (jumps < high)]
    coarse = np.concatenate([[low], jumps[np.diff(jumps, prepend=low) > 1e-9], [high + 1e-9]])
    return subdivided(coarse, np.ceil(np.diff(coarse) / (high - low) * cells).astype(int))


def _data_block(data: Catalog, part: Part, resolution: Resolution, execution: Execution) -> Block:
    sky, cells = SkyDensity(part.footprint), redshift_cells(part, angular=resolution.angular)
    chords = _nodes_for_map(sky.nside, resolution.max_chord)
    edges, rows, smearing = np.zeros(2), np.zeros(len(data), np.int64), 0.0
    weights = np.ones(len(data)) if data.weight is None else data.weight
    weights = weights / weights.sum()
    if not resolution.angular and data.redshift is not None:
        edges = _data_edges(data.redshift, part, resolution.data_cells)
        rows = np.searchsorted(edges[1:-1], data.redshift, side="right")
        smearing = 0.5 * np.sqrt((weights**2).sum() / len(edges))
    check_memory(
        "g(theta, z)", 8.0 * len(edges) * len(chords), resolution.memory_limit, "use wider bins"
    )
    lattice = make_lattice(sky, resolution.memory_limit)
    vectors = sky.in_map_frame(data.directions())
    order = np.argsort(healpix.pixel_of(healpix.MAX_NSIDE, vectors, nest=True), kind="stable")
    centres = Centres(vectors[order], weights[order], rows[order], np.zeros(len(data)))
    g, noise = ring_means(centres, len(edges) - 1, lattice, chords, resolution.points, execution)
    error = _relative(noise, g, np.hypot(_QUADRATURE_ERROR, smearing))
    unlabelled = np.full(len(g), -1)
    return Block(
        chords,
        g,
        error,
        edges,
        cells.edges,
        cells.masses * part.share,
        unlabelled,
        cells.labels,
        1 - cells.self_pairs,
    )


def blocks(
    first: Survey | Catalog, second: Survey, resolution: Resolution, execution: Execution
) -> list[Block]:
    """Return f for every pair of parts of two surveys, or g for the data with every part."""
    if isinstance(first, Catalog):
        return [_data_block(first, part, resolution, execution) for part in second.parts]
    return [_window_block(a, b, resolution, execution) for a in first.parts for b in second.parts]
