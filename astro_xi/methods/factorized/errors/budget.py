"""From the errors of the tables to those of the bins.

Errors need little precision, so each bin is stood for by a few separations at a few depths.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ....backends import Geometry
from ....physics.distances import DistanceSpline
from ....physics.volumes import bin_volumes
from ..blocks import Block, Uncertainty
from .blur import squared_blur

_DEPTHS, _DEPTHS_FOR_MISFIT = 16, 2
_STRATA, _MOST_PER_AXIS = 30_000, 8
_RARE = 1e-4  # the weight of a sample that finds no pairs, in case the whole bin is like it
_SIGMAS = 3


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


def _quantiles(edges: Floats, masses: Floats, count: int) -> Floats:
    cumulative = np.concatenate([[0], np.cumsum(np.abs(masses))])
    return np.interp((np.arange(count) + 0.5) / count * cumulative[-1], cumulative, edges)


class Exposure:
    """How the bins depend on one block. Of its tables it needs only the layout."""

    def __init__(self, block: Block, geometry: Geometry, distance: DistanceSpline | None) -> None:
        known, size = block.known, int(np.prod(geometry.shape))
        masses = np.abs(known.first_masses).sum() * block.by_mode[1][:, 0]
        self.misfit, self.misfit_noise, self.smear = np.zeros((3, size))
        if distance is None:
            edges = np.clip(geometry.edges[0], geometry.rules.min_chord, 2)[:, None]
            overlaps = np.diff(np.clip(known.edges, edges[:-1], edges[1:]) ** 2, axis=1)
            self.weights = np.pi * overlaps * masses.sum()
            return
        strata = _strata(geometry)
        self.weights = self._weights(block, strata, masses, geometry, distance)
        for z in _quantiles(block.second_edges, masses, _DEPTHS_FOR_MISFIT):
            angle = strata.sigma / distance.transverse(z)
            lags = [x / distance.slope(z) for x in strata[1:]]
            for misfit in known.misfits:
                value, noise = (x.mean(axis=1) for x in misfit.mean(angle, *lags))
                self.misfit += value / (2 * _DEPTHS_FOR_MISFIT)
                self.misfit_noise += noise / (
                    2 * _DEPTHS_FOR_MISFIT * np.sqrt(angle.shape[1]) ** 0.5
                )
        # An object is misplaced by part of a cell, which matters where n(z) is steep or jumps.
        cells, extent = len(known.first_masses), strata.high.max(axis=1) - strata.low.min(axis=1)
        cell = np.ptp(distance(block.first_edges)) / cells
        at_jumps = 0.5 * cell / np.maximum(extent / 2, cell)
        self.smear = known.smearing * np.sqrt(at_jumps**2 / cells + 1 / cells**2)

    @staticmethod
    def _weights(
        block: Block, strata: _Strata, masses: Floats, geometry: Geometry, distance: DistanceSpline
    ) -> Floats:
        """Return each bin's probability per unit of the table's mean in each annulus."""
        known, size = block.known, len(strata.sigma)
        edges, cumulative = distance(block.second_edges), np.concatenate([[0], np.cumsum(masses)])
        thickness = np.maximum(strata.high - strata.low, 1e-9 * edges[-1])
        annuli = len(known.means)
        weights, offsets = np.zeros(size * annuli), annuli * np.arange(size)[:, None]
        for z in _quantiles(block.first_edges, known.first_masses, _DEPTHS):
            depth, across = distance(z), np.maximum(distance.transverse(z), strata.sigma / 2)
            ends = [
                np.interp(depth + sign * x, edges, cumulative)
                for sign in (1, -1)
                for x in (strata.low, strata.low + thickness)
            ]
            radial = (ends[1] - ends[0] + ends[2] - ends[3]) / (2 * thickness)
            radial = np.maximum(radial, _RARE * cumulative[-1] / np.ptp(edges)) / across**2
            chords = strata.sigma / across
            is_cut = (chords < geometry.rules.min_chord) | (strata.sigma < geometry.rules.min_rp)
            index = offsets + np.searchsorted(known.edges[1:-1], chords)
            np.add.at(weights, index.ravel(), (radial * np.where(is_cut, _RARE, 1)).ravel())
        volumes = bin_volumes(geometry, 3).reshape(-1, 1) / (_DEPTHS * strata.sigma.shape[1])
        return weights.reshape(size, annuli) * volumes


def variance_by_band(weights: Floats, known: Uncertainty) -> tuple[Floats, Floats]:
    """Return the probability and its variance, each by (band, bin)."""
    found = []
    for band in np.unique(known.bands):
        own = slice(*np.searchsorted(known.bands, [band, band + 1]))
        part = weights[:, own]
        variance = np.einsum("ia,ia->i", part @ known.covariance[own, own], part)
        found.append([part @ np.abs(known.means[own]), variance])
    probability, variance = np.moveaxis(np.array(found), 1, 0)
    return probability, variance


class Budget(NamedTuple):
    """A rough probability of each flat bin, and its errors relative to that."""

    probability: Floats
    sampling: Floats
    resolution: Floats  # of the maps, the annuli and the cells of redshift
    misfit: Floats  # signed
    misfit_noise: Floats

    @property
    def fit_error(self) -> Floats:
        return np.sqrt(np.maximum(self.misfit**2 - self.misfit_noise**2, self.misfit_noise**2 / 4))

    @property
    def significant_misfit(self) -> Floats:
        return np.maximum(np.abs(self.misfit) - _SIGMAS * self.misfit_noise, 0)

    @property
    def total(self) -> Floats:
        return np.sqrt(self.sampling**2 + self.resolution**2 + self.fit_error**2)


def rough_probability(blocks: Sequence[Block], exposures: Sequence[Exposure]) -> Floats:
    return np.sum(
        [y.weights @ np.abs(x.known.means) for x, y in zip(blocks, exposures, strict=True)], axis=0
    )


def budget(blocks: Sequence[Block], exposures: Sequence[Exposure], *, angular: bool) -> Budget:
    sums = np.zeros((5, len(exposures[0].weights)))
    for block, exposure in zip(blocks, exposures, strict=True):
        known, weights = block.known, exposure.weights
        probability, variance = (x.sum(axis=0) for x in variance_by_band(weights, known))
        squares = squared_blur(weights, known) + (probability * exposure.smear) ** 2
        if not angular:
            wiggles = np.pad(np.diff(known.means, 3) / 24, (1, 2), mode="edge")
            # Each annulus keeps its mean, so only a change of weight across it feels its shape.
            squares += (
                np.gradient(weights, axis=1) ** 2 @ (2 * wiggles**2)
                + (probability * known.precision / 5) ** 2
            )
        doubts = probability * exposure.misfit, probability * exposure.misfit_noise
        sums += [probability, variance, squares, *doubts]
    sums[1:3] = np.sqrt(np.maximum(sums[1:3], 0))
    return Budget(sums[0], *(sums[1:] / np.where(sums[0] > 0, sums[0], np.inf)))
