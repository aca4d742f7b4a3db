"""The step that needs a cosmology: integrate f or g over each bin (Demina et al. eqs. 19-20).

Summing over the centres of (theta, z1, z2) cells, as the paper does, aliases badly in mu. Here
each bin is covered by 3 x 3 Gauss panels, halved wherever the density is not yet smooth.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...._util.arrays import Floats
from ....backends import Execution, Geometry
from ....physics.distances import DistanceSpline
from ..blocks import Block
from .cut_panels import halve, nodes, split_at_cuts
from .density_grid import DensityGrid, Evaluate, exact_density
from .depths import PairDensity
from .panels import NODES, WEIGHTS, first_panels, split_wide_panels, too_coarse_axes

_BEND = np.array([1.0, -2.0, 1.0])
_SMOOTH = 4e-4  # the second difference across a panel, relative to its bin, that is let pass
_ERROR_PER_BEND = 0.02  # chosen: charged for a second difference that is left above that
_MOST_HALVINGS = 12
_REFINEMENTS_PER_PANEL, _PANELS_TO_SPARE = 3, 6000
_PANELS_FOR_A_GRID = 2500
REVERSED: dict[str | None, str] = {"first": "second", "second": "first"}


def _integrate_lengths(
    density: PairDensity,
    evaluate: Evaluate,
    geometry: Geometry,
    *,
    even: bool,
    reverse: bool,
) -> Floats:
    """Return each flat bin's probability, its error, and the probability times the separation."""
    size, polar = int(np.prod(geometry.shape)), geometry.mode != "rppi"
    panels, sums = first_panels(geometry, even=even), np.zeros((3, size))
    if density.los in REVERSED:
        panels = split_wide_panels(panels, polar=polar)
    panels = split_at_cuts(panels, density.ramp, geometry.rules.min_rp, polar=polar)
    if not len(panels.bin):
        return sums
    spare = _PANELS_TO_SPARE + _REFINEMENTS_PER_PANEL * len(panels.bin)
    for halvings in range(_MOST_HALVINGS + 1):
        sigma, pi, volume = nodes(panels, polar=polar)
        values, errors = evaluate(sigma, -pi if reverse else pi)
        value = (values * volume).sum(axis=(1, 2))
        error = np.abs((errors * volume).sum(axis=(1, 2)))
        bends = [np.abs(np.tensordot(values, _BEND, (axis, 0))).mean(axis=1) for axis in (1, 2)]
        panel_volume = volume.sum(axis=(1, 2))
        bend = np.stack(bends, axis=1) * panel_volume[:, None]
        whole = np.abs(sums[0] + np.bincount(panels.bin, value, size))[panels.bin]
        allowed = _SMOOTH * whole / 2 ** (halvings / 2)
        too_coarse = too_coarse_axes(sigma, pi, density.scales)
        cut = (bend > allowed[:, None]) | too_coarse
        spare -= len(cut)
        # If too few panels are left, the worst panels come first, and the rest carry an error.
        urgency = np.where(too_coarse.any(axis=1), np.inf, bend.max(axis=1) / (whole + 1e-300))
        order = np.argsort(-urgency, kind="stable")
        done = ~cut.any(axis=1) | (halvings == _MOST_HALVINGS)
        done[order] |= np.cumsum(2 * cut[order].sum(axis=1)) > spare / 2
        error += _ERROR_PER_BEND * (bend * cut).sum(axis=1)
        lengths = np.hypot(sigma, pi) if polar else sigma
        separation = (values * volume * lengths).sum(axis=(1, 2))
        sums += [np.bincount(panels.bin[done], x[done], size) for x in (value, error, separation)]
        if done.all():
            break
        panels = halve(panels.take(~done), cut[~done])
    return sums


def _integrate_angles(block: Block, geometry: Geometry) -> Floats:
    """Integrate the piecewise-linear ring density over the solid angle 2 pi c dc."""
    edges = np.clip(geometry.edges[0], geometry.rules.min_chord, 2)
    knots = np.unique(np.clip(np.concatenate([edges, block.chords]), edges[0], edges[-1]))
    half = np.diff(knots)[:, None] / 2
    chords = knots[:-1, None] + half * (1 + NODES)
    areas = 2 * np.pi * chords * half * WEIGHTS
    values = np.interp(chords, block.chords, block.by_mode[0][:, :, 0].sum(axis=0)) * areas
    errors = values * np.interp(chords, block.chords, block.error)
    angles = values * 2 * np.arcsin(chords / 2)
    bins = np.searchsorted(edges, knots[:-1], side="right") - 1
    sums = [np.bincount(bins, x.sum(axis=1), len(edges) - 1) for x in (values, errors, angles)]
    return np.array(sums) * block.second_masses.sum()


def _pair_density(
    block: Block, geometry: Geometry, distance: DistanceSpline, *, reverse: bool
) -> tuple[PairDensity, bool]:
    """Return the density, and whether it is even in pi."""
    one_distribution = block.first_labels[0] >= 0
    los = REVERSED.get(geometry.los, geometry.los) if reverse else geometry.los
    # Bins in s leave the choice free. The data are best followed from their own position.
    los = los or ("midpoint" if one_distribution else "first")
    even = one_distribution and los not in REVERSED
    return PairDensity(block, distance, los, geometry.rules.min_chord), even


def integrate(
    blocks: Sequence[Block],
    geometry: Geometry,
    distance: DistanceSpline | None,
    execution: Execution,
    *,
    reverse: bool,
) -> tuple[Floats, Floats, Floats]:
    """Return each bin's probability, the error of that, and the probability times the separation.

    With no ``distance``, the bins are angles. ``reverse`` swaps the members of each pair, which
    turns DR into RD.
    """
    total = np.zeros((3, int(np.prod(geometry.shape))))
    for block in (x for x in blocks if x.table.any()):
        if distance is None:
            total += _integrate_angles(block, geometry)
            continue
        density, even = _pair_density(block, geometry, distance, reverse=reverse)
        evaluate: Evaluate = partial(exact_density, density, execution)
        if block.uncertainty is not None and total.shape[1] > _PANELS_FOR_A_GRID:
            grid = DensityGrid(evaluate, geometry, density.precision, even=even)
            evaluate = partial(grid, evaluate)
        total += _integrate_lengths(density, evaluate, geometry, even=even, reverse=reverse)
    value, error, separation = total.reshape(3, *geometry.shape)
    return value, np.abs(error), separation
