"""Propagate the errors of the tables to the bins. docs/derivations.rst derives each part.

Errors need little precision, so a few separations at a few depths stand for each bin.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ....backends import Geometry
from ....backends.rules import Rules
from ....physics.distances import DistanceSpline
from ....physics.volumes import bin_volumes
from ..blocks import Block, Uncertainty
from .blur import squared_blur

_DEPTHS, _DEPTHS_FOR_MISFIT = 16, 2  # these four are chosen, and trade time for precision
_STRATA, _MOST_PER_AXIS = 30_000, 8
_RARE = 1e-4  # chosen: the weight of a stratum with no pairs, in case the whole bin is like it
_SIGMAS = 3  # chosen: by which a misfit must stand above its noise to draw a warning


class _Strata(NamedTuple):
    """Equal parts of the bins, by (flat bin, part)."""

    sigma: Floats
    low: Floats  # of the absolute pi
    high: Floats


def _strata(geometry: Geometry) -> _Strata:
    first = geometry.edges[0]
    second = np.array([0.0, 1.0]) if geometry.mode == "s" else geometry.edges[1]
    parts = int(np.clip(np.sqrt(_STRATA / np.prod(geometry.shape)), 1, _MOST_PER_AXIS))
    power, steps = 2 if geometry.mode == "rppi" else 3, np.arange(parts + 1) / parts
    a = first[:-1, None] ** power + np.diff(first**power)[:, None] * (steps[1:] - 0.5 / parts)
    b = second[:-1, None] + np.diff(second)[:, None] * steps
    a, start, stop = a[:, None, :, None] ** (1 / power), b[:, None, :-1], b[:, None, 1:]
    low, high = np.minimum(abs(start), abs(stop)), np.maximum(abs(start), abs(stop))
    low = low * (start * stop > 0)
    found = a, low, high
    if geometry.mode != "rppi":
        found = a * np.sqrt(1 - (low**2 + low * high + high**2) / 3), a * low, a * high
    return _Strata(*(x.reshape(-1, parts**2) for x in np.broadcast_arrays(*found)))


def quantiles(edges: Floats, masses: Floats, count: int) -> Floats:
    cumulative = np.concatenate([[0], np.cumsum(np.abs(masses))])
    return np.interp((np.arange(count) + 0.5) / count * cumulative[-1], cumulative, edges)


def _jacobian(
    block: Block, strata: _Strata, masses: Floats, distance: DistanceSpline, rules: Rules
) -> Floats:
    """Return the sum of p(r + pi) / r^2 over depths r and strata, in the annulus of sigma / r."""
    known, size = block.known, len(strata.sigma)
    edges, cumulative = distance(block.second_edges), np.concatenate([[0], np.cumsum(masses)])
    thickness = np.maximum(strata.high - strata.low, 1e-9 * edges[-1])
    sums, offsets = np.zeros(size * len(known.means)), len(known.means) * np.arange(size)[:, None]
    for z in quantiles(block.first_edges, known.first_masses, _DEPTHS):
        depth, across = distance(z), np.maximum(distance.transverse(z), strata.sigma / 2)
        lags = strata.low, strata.low + thickness
        ends = [np.interp(depth + sign * x, edges, cumulative) for sign in (1, -1) for x in lags]
        radial = (ends[1] - ends[0] + ends[2] - ends[3]) / (2 * thickness)
        radial = np.maximum(radial, _RARE * cumulative[-1] / np.ptp(edges)) / across**2
        chords = strata.sigma / across
        is_cut = (chords < rules.min_chord) | (strata.sigma < rules.min_rp)
        index = offsets + np.searchsorted(known.edges[1:-1], chords)
        np.add.at(sums, index.ravel(), (radial * np.where(is_cut, _RARE, 1)).ravel())
    return sums.reshape(size, -1)


def _mean_misfit(block: Block, strata: _Strata, masses: Floats, distance: DistanceSpline) -> Floats:
    """Return half of each fit's misfit in each bin, summed over the fits, and the noise of that."""
    found, parts = np.zeros((2, len(strata.sigma))), np.sqrt(strata.sigma.shape[1])
    for z in quantiles(block.second_edges, masses, _DEPTHS_FOR_MISFIT):
        angle, slope = strata.sigma / distance.transverse(z), distance.slope(z)
        for misfit in block.known.misfits:
            value, noise = misfit.mean(angle, strata.low / slope, strata.high / slope)
            found[0] += value.mean(axis=1) / (2 * _DEPTHS_FOR_MISFIT)
            found[1] += noise.mean(axis=1) / (2 * _DEPTHS_FOR_MISFIT * parts**0.5)
    return found


def _redshift_error(block: Block, strata: _Strata, distance: DistanceSpline) -> Floats:
    """Return sqrt((j^2 / K + 1 / K^2) / N), from spreading N objects over their K cells.

    j = min(cell / the bin's extent in pi, 1 / 2) is what an object at a jump of n(z) may lose.
    """
    cells, extent = len(block.known.first_masses), strata.high.max(axis=1) - strata.low.min(axis=1)
    cell = np.ptp(distance(block.first_edges)) / cells
    at_jumps = 0.5 * cell / np.maximum(extent / 2, cell)
    return block.known.smearing * np.sqrt(at_jumps**2 / cells + 1 / cells**2)


def areas_in_bins(annuli: Floats, geometry: Geometry) -> Floats:
    """Return the solid angle that each bin in theta has in each annulus, given their edges."""
    edges = np.clip(geometry.edges[0], geometry.rules.min_chord, 2)[:, None]
    return np.pi * np.diff(np.clip(annuli, edges[:-1], edges[1:]) ** 2, axis=1)


class Response:
    """The linear response of the bins to one block: their probability is about jacobian @ means."""

    def __init__(self, block: Block, geometry: Geometry, distance: DistanceSpline | None) -> None:
        masses = np.abs(block.known.first_masses).sum() * block.by_mode[1][:, 0]
        if distance is None:
            self.jacobian = areas_in_bins(block.known.edges, geometry) * masses.sum()
            self.misfit, self.misfit_noise, self.redshift_error = np.zeros((3, len(self.jacobian)))
            return
        strata = _strata(geometry)
        volumes = bin_volumes(geometry, 3).reshape(-1, 1) / (_DEPTHS * strata.sigma.shape[1])
        self.jacobian = _jacobian(block, strata, masses, distance, geometry.rules) * volumes
        self.misfit, self.misfit_noise = _mean_misfit(block, strata, masses, distance)
        self.redshift_error = _redshift_error(block, strata, distance)


def variance_by_band(jacobian: Floats, known: Uncertainty) -> tuple[Floats, Floats]:
    """Return the probability J |m| and its sampling variance diag(J C J^T), by (band, bin)."""
    found = []
    for band in np.unique(known.bands):
        own = slice(*np.searchsorted(known.bands, [band, band + 1]))
        part = jacobian[:, own]
        variance = np.einsum("ia,ia->i", part @ known.covariance[own, own], part)
        found.append([part @ np.abs(known.means[own]), variance])
    probability, variance = np.moveaxis(np.array(found), 1, 0)
    return probability, variance


def _interpolation_variance(jacobian: Floats, means: Floats) -> Floats:
    """Return the sum of (J' d / 12)^2, for errors d = m''' / sqrt(2) in the table's slope."""
    third_differences = np.pad(np.diff(means, 3) / 24, (1, 2), mode="edge")
    return np.gradient(jacobian, axis=1) ** 2 @ (2 * third_differences**2)


class Budget(NamedTuple):
    """A rough probability of each flat bin, and its errors relative to that."""

    probability: Floats
    sampling: Floats
    resolution: Floats  # of the maps, the annuli and the cells of redshift
    misfit: Floats  # signed
    misfit_noise: Floats

    @property
    def fit_error(self) -> Floats:
        """sqrt(misfit^2 - noise^2), but at least half the noise."""
        return np.sqrt(np.maximum(self.misfit**2 - self.misfit_noise**2, self.misfit_noise**2 / 4))

    @property
    def significant_misfit(self) -> Floats:
        return np.maximum(np.abs(self.misfit) - _SIGMAS * self.misfit_noise, 0)

    @property
    def total(self) -> Floats:
        return np.sqrt(self.sampling**2 + self.resolution**2 + self.fit_error**2)


def rough_probability(blocks: Sequence[Block], responses: Sequence[Response]) -> Floats:
    pairs = zip(blocks, responses, strict=True)
    return np.sum([y.jacobian @ np.abs(x.known.means) for x, y in pairs], axis=0)


def budget(blocks: Sequence[Block], responses: Sequence[Response], *, angular: bool) -> Budget:
    """Add the blocks' variances. Their misfits are biases, and so add linearly."""
    sums = np.zeros((5, len(responses[0].jacobian)))
    for block, response in zip(blocks, responses, strict=True):
        known, jacobian = block.known, response.jacobian
        probability, variance = (x.sum(axis=0) for x in variance_by_band(jacobian, known))
        squares = squared_blur(jacobian, known) + (probability * response.redshift_error) ** 2
        if not angular:
            of_depths = probability * known.precision / 5  # a chosen share of what the steps aim at
            squares += _interpolation_variance(jacobian, known.means) + of_depths**2
        misfits = probability * response.misfit, probability * response.misfit_noise
        sums += [probability, variance, squares, *misfits]
    sums[1:3] = np.sqrt(np.maximum(sums[1:3], 0))
    return Budget(sums[0], *(sums[1:] / np.where(sums[0] > 0, sums[0], np.inf)))
