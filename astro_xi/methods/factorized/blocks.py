"""The cosmology-free tables: f(theta) and g(theta, z) of Demina et al. (2018), eqs. 16 and 17.

Both are kept as smooth functions of the chord 2 sin(theta / 2), at nodes, rather than as
histograms: the mean density of the window per steradian, at that chord from a first point.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ...windows.radial.distribution import RadialDensity
from ...windows.radial.histograms import subdivided
from ...windows.sky.density import SkyDensity
from ...windows.survey.fit.misfit import Misfit
from ...windows.survey.parts import Component, FittedPart

_CELL_WIDTH = 0.005  # of a window's redshift cells, relative to z


class Uncertainty(NamedTuple):
    """What is known of a table's errors, by annulus."""

    edges: Floats  # chords
    bands: Array  # annuli of one band were sampled together
    means: Floats  # the table, summed over redshift
    covariance: Floats  # of the sampling
    pixels: Floats  # the side of those that blur it; 0 where none do
    first_masses: Floats  # of the first cells
    smearing: float  # 1 / sqrt(the number of objects), which are smeared over their cells
    misfits: list[Misfit]  # each adds half its value to the relative error
    precision: float  # that the integral over distance should reach
    is_sharpened: bool = True  # whether those pixels' first blur was taken out


class Block(NamedTuple):
    """The pairs between one source of first points, and one part of the second window.

    If that part is a fit, ``table`` and ``second_masses`` have a last axis for its modes.
    """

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
    uncertainty: Uncertainty | None = None  # in place of ``error``

    @property
    def known(self) -> Uncertainty:
        assert self.uncertainty is not None
        return self.uncertainty

    @property
    def by_mode(self) -> tuple[Floats, Floats]:
        """The table and the second masses, each with an axis for the modes."""
        return np.atleast_3d(self.table), self.second_masses.reshape(len(self.second_labels), -1)


class Cells(NamedTuple):
    """A window's fine cells of redshift."""

    edges: Floats
    masses: Floats
    labels: Array
    self_pairs: Floats
    distinct: float
    modes: Floats  # by (cell, mode)

    @property
    def by_mode(self) -> Floats:
        return self.masses[:, None] * self.modes

    def modes_at(self, redshift: Floats) -> Floats:
        return self.modes[np.searchsorted(self.edges[1:-1], redshift, side="right")]


def redshift_cells(part: Component, *, angular: bool) -> Cells:
    if angular or part.redshifts is None:
        one = np.ones(1)
        return Cells(np.zeros(2), one, np.zeros(1, np.int64), 0 * one, 1.0, one[:, None])
    radial = RadialDensity(part.redshifts)
    widest = np.maximum(_CELL_WIDTH * radial.edges[:-1], radial.edges[-1] / 1000)
    parts = np.ceil(np.diff(radial.edges) / widest).astype(int)
    labels = np.repeat(np.arange(len(parts)), parts)
    modes = np.ones((len(labels), 1))
    if isinstance(part, FittedPart):
        modes = part.fit.modes[np.flatnonzero(part.redshifts.counts)[0] + labels]
    return Cells(
        subdivided(radial.edges, parts),
        (radial.masses / parts)[labels],
        labels,
        radial.self_pairs[labels],
        radial.distinct,
        modes,
    )


def data_edges(redshift: Floats, part: Component, cells: int) -> Floats:
    """Return fine cells that also part where n(z) jumps, so that no object is smeared across."""
    low, high = redshift.min(), max(redshift.max(), redshift.min() + 1e-6)
    assert part.redshifts is not None
    jumps = part.redshifts.edges
    jumps = jumps[(low < jumps) & (jumps < high)]
    coarse = np.concatenate([[low], jumps[np.diff(jumps, prepend=low) > 1e-9], [high + 1e-9]])
    return subdivided(coarse, np.ceil(np.diff(coarse) / (high - low) * cells).astype(int))


def chord_nodes(first_step: float, growth: float, max_chord: float) -> Floats:
    """Return nodes that are even near 0, and then spread out in proportion."""
    scale = first_step / growth
    top = np.log1p(max_chord / scale)
    nodes = scale * np.expm1(np.linspace(0, top, 2 + max(7, int(top / growth))))
    return np.append(nodes[:-1], max_chord)


def spread_over(sky: SkyDensity, size: int) -> tuple[Floats, Array]:
    """Return directions that follow a map evenly, neighbours together, and their pixels' places."""
    numbers = np.arange(size) + 0.5
    return sky.sample(numbers / size, numbers * (np.sqrt(2) - 1) % 1)
