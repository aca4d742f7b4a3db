"""The functions of redshift u_k(z) in which n(z) varies over the sky.

They are orthonormal under the mean n(z), and the first is 1. A few smooth ones are always included,
since a small catalogue cannot reveal all that matters to it. The others are the eigenvectors of the
`Moments` that stand above their noise.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ...._util.deferred import linalg
from .moments import Moments

MODES_AT_ONCE = 4  # the kernels take them in fours
MOST_MODES = 32
_FEW_RANDOMS = 500_000  # these can reveal only strong modes, and more smooth ones cost them little
_MOST_WAVES = 640
_MARGIN = 1.3  # over the highest eigenvalue that noise is expected to give
_TAKEN_TOGETHER = 0.25  # of the best candidate's variance


class CosineBasis:
    """Cosines across the bins, from smooth to rough, made orthonormal under n(z)."""

    def __init__(self, weights: Floats, squares: Floats) -> None:
        masses, used = weights / weights.sum(), weights > 0
        self._shot_noise = squares.sum() / weights.sum() ** 2
        root, count = np.sqrt(masses[used])[:, None], int(used.sum())
        # Half by rank and half by bin, so that both the bulk and the tails are resolved.
        place = (np.cumsum(masses[used]) - masses[used] / 2 + (np.arange(count) + 0.5) / count) / 2
        cosines = np.cos(np.pi * np.outer(place, np.arange(min(count, _MOST_WAVES))))
        basis, triangle = np.linalg.qr(root * cosines)
        self.values = np.zeros((len(masses), basis.shape[1]))
        self.values[used] = basis * np.where(np.diag(triangle) < 0, -1, 1) / root
        self.noise = self.values.T @ (squares[:, None] * self.values) / squares.sum()

    def variance(self, moments: Moments) -> Floats:
        """Return the covariance over the sky of the waves' amplitudes."""
        # The mean n(z) is of the same randoms, and so takes this much from every patch.
        return self.values.T @ moments.products @ self.values + self._shot_noise * self.noise


def project_out(matrix: Floats, chosen: Floats) -> Floats:
    """Return what is left of a covariance once some directions are projected out."""
    matrix = matrix - chosen @ (chosen.T @ matrix)
    return matrix - (matrix @ chosen) @ chosen.T


def noise_ceiling(along: Floats | float, total: float, moments: Moments) -> Floats:
    """Return the highest eigenvalue that noise gives (Marchenko and Pastur 1967).

    ``along`` is the noise in one direction, and ``total`` its sum over all that were searched.
    """
    edge = 2 * np.sqrt(along * total) + total / np.sqrt(moments.patches)
    return moments.noise * (edge + 3 * along)


class _Candidate(NamedTuple):
    gain: Floats  # the variance that each direction would truly capture
    directions: Floats


def _candidates(left: Floats, waves: CosineBasis, moments: Moments) -> Iterator[_Candidate]:
    """Search ever more of the waves: a weak, smooth mode shows only among the first few."""
    for size in np.unique(np.minimum([8, 24, 80, _MOST_WAVES], len(left))):
        top = [max(size - MOST_MODES // 4, 0), size - 1]
        values, vectors = linalg.eigh(left[:size, :size], subset_by_index=top)
        noise = waves.noise[:size, :size]
        along = (vectors * (noise @ vectors)).sum(axis=0)
        ceiling = noise_ceiling(along, np.trace(noise), moments)
        if (real := np.flatnonzero(values > _MARGIN * ceiling)[::-1]).size:
            # An eigenvalue is raised by the noise that its vector fits, and captures as much less.
            gain = values[real] - ceiling[real] ** 2 / (2 * values[real])
            yield _Candidate(gain, np.pad(vectors[:, real], ((0, len(left) - size), (0, 0))))


def _extend_basis(chosen: Floats, directions: Floats, most: int) -> Floats:
    for direction in directions.T:
        new = direction - chosen @ (chosen.T @ direction)
        if chosen.shape[1] < most and (length := np.linalg.norm(new)) > 0.3:
            new *= np.sign(new[np.abs(new).argmax()]) / length
            chosen = np.column_stack([chosen, new])
    return chosen


def _choose(waves: CosineBasis, found: Sequence[tuple[Moments, Floats]], randoms: int) -> Floats:
    smooth = np.eye(len(waves.noise))
    chosen = smooth[:, : MODES_AT_ONCE * (2 if randoms < _FEW_RANDOMS else 1)]
    while found and chosen.shape[1] < MOST_MODES:
        searched = [(x, list(_candidates(project_out(x[1], chosen), waves, x[0]))) for x in found]
        found = [x for x, candidates in searched if candidates]
        if candidates := [x for _, some in searched for x in some]:
            best = max(candidates, key=lambda x: x.gain[0])
            strong = best.directions[:, best.gain >= _TAKEN_TOGETHER * best.gain.max()]
            before, chosen = chosen, _extend_basis(chosen, strong, MOST_MODES)
            if chosen is before:
                break
    return _extend_basis(chosen, smooth, -(-chosen.shape[1] // MODES_AT_ONCE) * MODES_AT_ONCE)


def _principal_modes(
    waves: CosineBasis, chosen: Floats, found: Sequence[tuple[Moments, Floats]]
) -> tuple[Floats, Floats]:
    """Turn the modes so that the strongest follow the first. Return their variances over the sky.

    A variance that noise could have given is 0.
    """
    modes = chosen[:, 1:]
    best, variances = modes, np.zeros(modes.shape[1])
    noise = modes.T @ waves.noise @ modes
    for moments, variance in found:
        values, vectors = (x[..., ::-1] for x in np.linalg.eigh(modes.T @ variance @ modes))
        along = (vectors * (noise @ vectors)).sum(axis=0)
        values = values * (values > 2 * _MARGIN * noise_ceiling(along, np.trace(noise), moments))
        if values.sum() > variances.sum():
            signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
            best, variances = modes @ (vectors * signs), values
    return np.column_stack([chosen[:, :1], best]), variances


def find(
    waves: CosineBasis, found: Sequence[tuple[Moments, Floats]], randoms: int
) -> tuple[Floats, Floats]:
    """Return the modes as combinations of the waves, and the variances of all but the first.

    ``found`` has each scale with its variance.
    """
    chosen, variances = _principal_modes(waves, _choose(waves, found, randoms), found)
    needed = MODES_AT_ONCE * (1 + np.count_nonzero(variances) // MODES_AT_ONCE)
    if randoms < _FEW_RANDOMS or needed >= chosen.shape[1]:
        return chosen, variances
    # The strongest may hold all that can be seen, and fewer modes are quicker.
    fewer = chosen[:, :needed]
    if any(next(_candidates(project_out(x, fewer), waves, scale), None) for scale, x in found):
        return chosen, variances
    return fewer, variances[: needed - 1]
