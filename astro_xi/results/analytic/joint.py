"""The Gaussian covariance of several correlations of samples that were tabulated together."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..._util.arrays import Array, Floats, frozen
from ..._util.fields import same
from ..covariance.matrices import with_diagonal_blocks, without_negative_variances
from .gaussian import Evaluation, Gaussian, Origin, Outputs, powers
from .matchings import pairs_among, place
from .transforms import Power, without_negative_power
from .window import WindowTables

_OF_ONE_CORRELATION = (
    "measured",
    "overlaps",
    "random_noise",
    "cut",
    "subsets",
    "split_above",
    "weighs_pairs",
    "share",
    "xi",
)


def go_together(one: Gaussian, two: Gaussian) -> bool:
    """Whether two were tabulated together, and have one alpha. How beta joins them is not known."""

    def alike(x: WindowTables, y: WindowTables) -> bool:
        own = {name: getattr(x, name) for name in _OF_ONE_CORRELATION}
        return x.measured != y.measured and not x.scatter and same(x, replace(y, **own))

    return len(one.fields) == len(two.fields) and all(map(alike, one.fields, two.fields))


def _spectra(fields: Sequence[WindowTables]) -> dict[int, Power]:
    """Return those of every two samples. Noise could make their matrix that of no densities."""
    # The model of two samples is that of the part that measures them, or else of one that has it.
    models = dict(enumerate(fields[0].xi))
    models |= {k: x.xi[k] for x in fields for k in x.own_places}
    models |= {x.own: x.xi[x.own] for x in fields}
    field = replace(fields[0], xi=tuple(models.values()))
    samples = sorted({k for x in fields for k in x.measured})
    places = np.array([[place(i, j) for j in samples] for i in samples])
    spectra = field.spectra_of([(samples[i], samples[j]) for i, j in pairs_among(len(samples))])
    return without_negative_power(spectra, places, field.data_noise[places.diagonal()])


def joint_covariance(origins: Sequence[Origin], blocks: Sequence[Floats]) -> Floats:
    """Return the matrix of the outputs end to end. ``blocks`` are those of each alone."""
    outputs = Outputs.joined([x.outputs for x in origins])
    rows: list[Array] = np.split(np.arange(len(outputs.rows)), np.cumsum([*map(len, blocks)])[:-1])
    evaluation = Evaluation(outputs, diagonal=False)
    waves, noise = sums = np.zeros((2, len(outputs.rows), len(outputs.rows)))
    for fields in zip(*(x.model.fields for x in origins), strict=True):
        parts = list(map(evaluation.part, fields, rows))
        modes = evaluation.modes(parts)
        spectra = {k: modes.sample(x) for k, x in _spectra(fields).items()}
        scales = fields[0].repeats * powers(fields[0].shot_noise, 0)
        for i, j in combinations_with_replacement(range(len(parts)), 2):
            found = (
                evaluation.wave_terms(parts[i], parts[j], modes, spectra),
                evaluation.noise_terms(parts[i], parts[j]),
            )
            for matrix, terms in zip(sums, found, strict=True):
                block = sum(x @ scales * values for x, values in terms)
                matrix[np.ix_(rows[i], rows[j])] += block / (1 + (i == j))
    # Rough tables can leave a sum of dense samples a negative variance. It keeps its shot noise.
    matrix = np.sum([without_negative_variances(x + x.T) for x in (waves, noise)], axis=0)
    matrix = with_diagonal_blocks(matrix, rows, list(map(np.nan_to_num, blocks)))
    empty = np.isnan(outputs.weights).any(axis=1)
    matrix[empty], matrix[:, empty] = np.nan, np.nan
    return frozen(matrix)
