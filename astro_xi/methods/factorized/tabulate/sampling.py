"""One band of a table, sampled with a given effort, and the noise of that."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats, kernel_input, slices
from ...._util.jit import compiled, inlined
from ....backends import Execution
from ..maps.annuli import Band
from .layers import COST_AT_EDGES, Layer
from .sources import Entries, Source

_COSTLY_AZIMUTHS, _FEWEST_AZIMUTHS, _MOST_AZIMUTHS = 4, 16, 64
_PER_COUNTED_PROBE = 32  # samples of a map that take as long
_MOST_TASKS, _VALUES_AT_ONCE, _SAMPLES_AT_ONCE = 32, 1 << 17, 1 << 22
# The mean of two probes scatters by half their difference. The rest is a tuned allowance.
_NOISE_PER_DIFFERENCE = 0.6


class Effort(NamedTuple):
    groups: int
    samples: int  # about each probe, in each annulus; 0 where randoms are counted

    @classmethod
    def of(cls, points: int, band: Band, source: Source, layer: Layer) -> "Effort":
        """Divide ``points`` per annulus so that probes lie about as far apart as their samples."""
        if layer.is_counted(band):
            groups = max(points // (2 * _PER_COUNTED_PROBE), 2)
            return cls(source.size if 3 * groups > source.size else groups, 0)
        balanced = (band.edges[-1] ** 2 * points / source.area) ** (1 / 3) / 2
        samples = 2 ** round(np.log2(balanced) + band.finer + 0.3)
        samples, groups = int(np.clip(samples, _FEWEST_AZIMUTHS, _MOST_AZIMUTHS)), source.size
        if layer.cost(band) == COST_AT_EDGES:  # a probe is then cheap beside its samples
            samples = _COSTLY_AZIMUTHS
        if points < _MOST_AZIMUTHS * source.size:
            groups = max(min(points // (2 * samples), source.size // 3), 2)
        return cls(groups, points // (2 * groups))

    def is_exact(self, source: Source) -> bool:
        return self.groups == source.size and not self.samples


class Estimate(NamedTuple):
    table: Floats  # by (row, annulus, mode)
    means: Floats  # of the first mode, over all rows
    covariance: Floats

    @property
    def variance(self) -> float:
        """The variance of the sum of the annuli, plus the sum of their variances."""
        return float(self.covariance.sum() + self.covariance.trace())

    def combine(self, other: "Estimate", share: float) -> "Estimate":
        """Return the mean of two independent estimates, in which the other has this share."""
        return Estimate(
            (1 - share) * self.table + share * other.table,
            (1 - share) * self.means + share * other.means,
            (1 - share) ** 2 * self.covariance + share**2 * other.covariance,
        )


@inlined
def _spread(
    entries: Entries,
    group: int,
    values: Floats,
    second_modes: Floats,
    table: Floats,
    weights: Floats,
) -> None:
    """Add values to a group's rows of the table. Find its weight in each of the second's modes."""
    for k in range(len(weights)):
        weights[k] = 0
    for entry in range(entries.starts[group], entries.starts[group + 1]):
        row, weight = np.uint64(entries.rows[entry]), entries.weights[entry]
        for k in range(len(values)):
            table[row, k] += weight * values[k]
        for k in range(len(weights)):
            weights[k] += weight * second_modes[row, k]


@compiled
def _add_groups(
    values: Floats,
    members: Entries,
    contrast: Entries,
    second_modes: Floats,
    found: Estimate,
    scratch: Floats,
) -> None:
    """``values`` is by (group, probe, annulus and mode).

    The noise is followed for pairs at one redshift, to which every mode contributes.
    """
    annuli, modes = len(found.means), second_modes.shape[1]
    mean, difference, noise, more_noise = scratch[0], scratch[1], scratch[2], scratch[3]
    weights, contrast_weights = scratch[4, :modes], scratch[5, :modes]
    for group in range(len(values)):
        first, second = values[group, 0], values[group, -1]
        for k in range(len(mean)):
            mean[k], difference[k] = (first[k] + second[k]) / 2, first[k] - second[k]
        _spread(members, group, mean, second_modes, found.table, weights)
        _spread(contrast, group, difference, second_modes, found.table, contrast_weights)
        for a in range(annuli):
            found.means[a] += weights[0] * mean[a * modes]
            own = difference[a * modes :]
            of_mean = of_contrast = 0.0
            for k in range(modes):
                of_mean += weights[k] * own[k]
                of_contrast += contrast_weights[k] * own[k]
            noise[a], more_noise[a] = of_mean * _NOISE_PER_DIFFERENCE, of_contrast
        for a in range(annuli):
            for b in range(annuli):
                found.covariance[a, b] += noise[a] * noise[b] + more_noise[a] * more_noise[b]


def _parts(total: Floats, rows: int, annuli: int) -> Estimate:
    table, means, covariance = np.split(total, [-annuli * (annuli + 1), -(annuli**2)])
    return Estimate(table.reshape(rows, -1), means, covariance.reshape(annuli, annuli))


def sample(
    source: Source, layer: Layer, band: Band, effort: Effort, seed: int, execution: Execution
) -> Estimate:
    average = layer.averager(band, effort.samples, execution)
    rows, annuli, modes = len(source.second_modes), len(band.edges) - 1, layer.cells.modes.shape[1]
    at_once = min(_VALUES_AT_ONCE // modes, _SAMPLES_AT_ONCE // max(effort.samples, 1)) // annuli
    chunks = slices(effort.groups, max(at_once, 1))
    seeds, second_modes = [seed, band.number, *effort, rows], kernel_input(source.second_modes)
    zero = np.zeros(annuli * (rows * modes + 1 + annuli))

    def run(task: slice) -> Floats:
        total, scratch = zero.copy(), np.empty((6, annuli * modes))
        for chosen in chunks[task]:
            if execution.stop[0]:
                break
            rng = np.random.default_rng([*seeds, chosen.start])
            groups = source.groups(band, effort.groups, chosen, rng)
            probes = groups.probes[:, :1] if effort.is_exact(source) else groups.probes
            own = np.zeros(probes.shape[:2]) if groups.own_density is None else groups.own_density
            values = average(probes.reshape(-1, 3), own.ravel(), rng).reshape(*own.shape, -1)
            found = _parts(total, rows, annuli)
            _add_groups(values, groups.members, groups.contrast, second_modes, found, scratch)
        return total

    tasks = slices(len(chunks), -(-len(chunks) // _MOST_TASKS))
    found = _parts(execution.sum(run, tasks, zero), rows, annuli)
    return found._replace(table=found.table.reshape(rows, annuli, modes))
