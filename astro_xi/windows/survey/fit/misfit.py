"""What a fitted window leaves out: the correlation function of the randoms about it.

That is also what it adds to xi. It is measured on all the randoms, as the mean over pairs that
share a patch, by the patch's size and the pair's difference in redshift. So it needs no cosmology.
docs/derivations.rst has the equations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats, sums_by_index
from .modes import CosineBasis, project_out
from .moments import Moments
from .radial import SubBins

_MOST_LAGS = 4096
_MEAN_ANGLE_IN_A_PATCH = 0.52  # the mean distance between two points of a unit square
_EMPTY = 1e-2  # a chosen floor, as a fraction of the most pairs at any lag


class Misfit(NamedTuple):
    angles: Floats
    lags: Floats  # of redshift
    values: Floats  # by (angle, lag); linear between the lags
    noise: Floats  # of the mean over one ``step`` of lag
    step: float

    def mean(self, angle: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the misfit and its noise at these angles, between two lags."""
        place = np.interp(np.log(angle + 1e-30), np.log(self.angles), np.arange(len(self.angles)))
        high = np.maximum(high, low + 1e-6 * self.step)
        steps = (self.values[:, 1:] + self.values[:, :-1]) / 2 * np.diff(self.lags)
        sums = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
        value, noise = np.zeros((2, *place.shape))
        for k in range(len(self.angles)):
            share = np.maximum(1 - np.abs(place - k), 0)
            near = share > 0
            ends = [np.interp(x[near], self.lags, sums[k]) for x in (low, high)]
            value[near] += share[near] * (ends[1] - ends[0]) / (high - low)[near]
            noise[near] += share[near] * np.interp(low[near], self.lags, self.noise[k])
        return value, noise / np.sqrt(np.maximum((high - low) / self.step, 1))


def _within_bins(sub_bins: SubBins, importance: Floats) -> Floats:
    """Return the correlation of n(z) about its bins, at lags of 0, 1, ... sub-bins."""
    parts = sub_bins.weights.shape[1]
    mean = sub_bins.weights.mean(axis=1, keepdims=True)
    rest = (sub_bins.weights - mean) * importance[:, None]
    noise = (sub_bins.squares.mean(axis=1) * importance**2).sum()
    lags = np.arange(parts + 1)
    products = np.array([(rest[:, k:] * rest[:, : parts - k]).sum() for k in lags])
    products -= noise * (parts - lags) * ((lags == 0) - 1 / parts)
    scatter = np.linalg.norm(sub_bins.squares * importance[:, None] ** 2) * np.sqrt(2)
    is_real = products[0] > 4 * scatter
    return is_real * products / (parts * ((mean[:, 0] * importance) ** 2).sum())


def measure(
    edges: Floats,
    sub_bins: SubBins,
    waves: CosineBasis,
    chosen: Floats,
    scales: Sequence[tuple[Moments, Floats]],
) -> Misfit:
    """Return, by patch size and lag, the pairs that the modes miss over all the pairs."""
    masses, shares = (x.sum(axis=1) / x.sum() for x in sub_bins)
    used, centres = masses > 0, (edges[1:] + edges[:-1]) / 2
    step = float(np.median(np.diff(edges)[used]))
    importance = 1 / centres  # at one separation, near objects have more partners
    lag = np.abs(np.subtract.outer(centres[used], centres[used])) / step
    lag = np.minimum(np.rint(lag), _MOST_LAGS).astype(int).ravel()

    def by_lag(products: Floats) -> Floats:
        sums = sums_by_index(lag, products.ravel(), 2)
        sums[1:] /= 2
        return sums

    pairs = by_lag(np.outer(*[(masses * importance)[used]] * 2))
    pairs = np.maximum(pairs, _EMPTY * pairs.max())
    scatter = np.sqrt(by_lag(np.outer(*[(shares * importance**2)[used]] * 2))) / pairs
    scatter[0] *= np.sqrt(2)
    to_bins = (waves.values * (masses * importance)[:, None])[used]
    fine = _within_bins(sub_bins, importance)
    coarse_lags, fine_lags = step * np.arange(len(pairs)), np.linspace(0, step, len(fine))
    lags = np.concatenate([fine_lags[:-1], coarse_lags[1:]], dtype=float)

    def left_out(variance: Floats) -> Floats:
        between_bins = by_lag(to_bins @ project_out(variance, chosen) @ to_bins.T) / pairs
        return np.interp(lags, coarse_lags, between_bins) + np.interp(lags, fine_lags, fine)

    return Misfit(
        _MEAN_ANGLE_IN_A_PATCH * np.array([moments.side for moments, _ in scales]),
        lags,
        np.array([left_out(variance) for _, variance in scales]),
        np.outer([moments.noise for moments, _ in scales], np.interp(lags, coarse_lags, scatter)),
        step,
    )
