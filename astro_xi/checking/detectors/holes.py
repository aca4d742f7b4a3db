"""Find a round patch of sky without data, which the straight cuts of a table would split up.

A hole is far wider than the other gaps among the data, and has an ordinary density at its rim.
"""

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import spatial
from ...backends import Points
from ...catalog.sky import unit_vectors
from ..cells.samples import spread_rows
from ..problems import CUT, Problem, percent

_PROBES, _LEAST_WEIGHT, _FEWEST_MISSING = 2048, 0.012, 100  # all tuned; see docs/derivations.rst
_WIDER, _LEAST_RIM = 4, 0.5  # than nine in ten gaps; of the window's weight in the rim


def _fractions_within(points: Points, centre: Floats, chords: list[float]) -> Floats:
    distances = np.linalg.norm(unit_vectors(points.positions) - centre, axis=1)
    return np.average(distances[:, None] < chords, axis=0, weights=points.weights)


def find_hole(data: Points, window: Points) -> Problem | None:
    """Return the widest gap, if it is a hole. The points start with RA and Dec."""
    probes = window.positions[spread_rows(len(window.positions), _PROBES)]
    tree = spatial.cKDTree(unit_vectors(data.positions), balanced_tree=False, compact_nodes=False)
    gaps, _ = tree.query(centres := unit_vectors(probes))
    widest = int(gaps.argmax())
    if gaps[widest] < _WIDER * np.quantile(gaps, 0.9):
        return None
    chords = [gaps[widest], 1.4 * gaps[widest]]
    inside, with_rim = _fractions_within(window, centres[widest], chords)
    if inside < max(_LEAST_WEIGHT, _FEWEST_MISSING / len(data.positions)):
        return None
    if _fractions_within(data, centres[widest], chords)[1] < _LEAST_RIM * (with_rim - inside):
        return None
    radius, (ra, dec) = np.degrees(2 * np.arcsin(gaps[widest] / 2)), probes[widest, :2]
    return Problem(
        f"within {radius:.2g} degrees of RA {ra:.2f}, Dec {dec:.2f} there are no data, and the "
        f"window has {percent(inside)} of its weight",
        inside / (1 - inside),
        CUT,
    )
