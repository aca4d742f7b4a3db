"""The data's own xi as a model: at every separation, for a fixed effort, and without its noise.

Landy and Szalay's numerator is one count of the contrast D - R, with weights of both signs. For far
pairs, points are merged in cells, so that every object still takes part.
"""

import numpy as np

from .._util.arrays import Floats, run_starts
from .._util.deferred import ndimage
from ..backends import Points
from ..context import Context
from ..counting.norms import total_weight
from .counts import ROWS_IN_AN_OCTAVE, count_rows
from .samples import weights_of

_CELLS_IN_A_RADIUS = {2: 16, 3: 8}  # by dimension; each gives a cell a thousand or two neighbours
_CROWDED = 200  # neighbours of a point. With fewer, hardly a cell holds two points.
_POOLED_ROWS = 2 * ROWS_IN_AN_OCTAVE + 1
_THRESHOLD = 3  # c of the anisotropy, from trials on mocks. Above 1, it would bias the monopole.


def contrast(data: Points, randoms: Points) -> Points:
    """Randoms come first, so that one of them stands for each cell, wherever the data crowd."""
    weights = [weights_of(x) * sign / total_weight(x) for x, sign in ((randoms, -1), (data, 1))]
    return Points(np.vstack([randoms.positions, data.positions]), np.concatenate(weights))


def _merged(points: Points, side: float) -> Points:
    """Give the first point of each cell the weight of all. A lattice would favour some bins."""
    keys = sum(
        np.floor(x / side).astype(np.int64) << 21 * k for k, x in enumerate(points.positions.T)
    )
    order = np.argsort(keys)
    starts = run_starts(np.take(keys, order))
    weights = np.zeros(len(order))
    weights[np.minimum.reduceat(order, starts)] = np.add.reduceat(weights_of(points)[order], starts)
    return points._replace(weights=weights).take(np.flatnonzero(weights))


def _thinned(points: Points, size: float, rng: np.random.Generator) -> Points:
    """Keep about so many, the heavy ones first, with weights that make up for the rest."""
    weights = weights_of(points)
    if len(weights) <= size:
        return points
    chances = np.minimum(size * np.abs(weights) / np.abs(weights).sum(), 1)
    kept = rng.random(len(weights)) < chances
    return Points(points.positions[kept], weights[kept] / chances[kept])


def count_contrasts(
    fields: list[Points], edges: Floats, within: Floats, budget: float, context: Context
) -> tuple[Floats, Floats]:
    """Return xi RR of one or two contrasts, and by row its variance over RR.

    ``within`` is the share of all pairs up to the end of each row. Each octave costs a ``budget``.
    """
    sizes, tops = np.sqrt(budget / np.maximum(within, 1e-30)), [len(within)]
    while tops[0] > ROWS_IN_AN_OCTAVE and sizes[tops[0] - 1] < max(len(x[0]) for x in fields):
        tops.insert(0, tops[0] - ROWS_IN_AN_OCTAVE)
    cells = _CELLS_IN_A_RADIUS[2 if context.angular else context.ndim]
    rng, sums, noise = np.random.default_rng(29), [], []
    for low, top in zip([0, *tops], tops, strict=False):
        if low and max(len(x[0]) for x in fields) * within[top - 1] > _CROWDED:
            fields = [_merged(x, edges[top] / cells) for x in fields]
        some = [_thinned(x, sizes[top - 1], rng) for x in fields]
        sums.append(count_rows(some[0], [*some, None][1], edges[low : top + 1], context))
        squares = total_weight(some[0], 2) * total_weight(some[-1], 2)
        noise += [2 * squares / len(some)] * (top - low)
    return np.vstack(sums), np.array(noise)


def smoothed(sums: Floats, noise: Floats, rr: Floats, mu: Floats) -> Floats:
    """Return xi, with its monopole, its quadrupole and the rest each damped where they are noise.

    Noise would add to the square of the power. Each part is multiplied by 1 - c / chi^2, where
    chi^2 is that of its mean over two octaves, for each degree of freedom.
    """
    rr = np.maximum(rr, 1e-100)
    xi, shares = sums / rr, rr.sum(axis=1, keepdims=True)

    def mean(values: Floats) -> Floats:
        return np.sum(values * rr, axis=1, keepdims=True) / shares

    monopole, shape = mean(xi), mu**2 - mean(mu**2)
    quadrupole = shape * mean(xi * shape) / np.maximum(mean(shape**2), 1e-30)
    errors = np.sqrt(np.maximum(1 + monopole, 1) * noise[:, None] / shares)

    def damped(part: Floats, threshold: float) -> Floats:
        pooled = ndimage.uniform_filter1d(part / errors, _POOLED_ROWS, axis=0, mode="constant")
        return part * (1 - threshold / np.maximum(mean(pooled**2) * _POOLED_ROWS, threshold))

    rest, freedom = xi - monopole - quadrupole, max(len(mu) - 2, 1)
    xi = damped(monopole, 1) + damped(quadrupole, _THRESHOLD) + damped(rest, _THRESHOLD * freedom)
    # The measured xi has a mean of 0 over all pairs. Raise it, so that the farther pairs have 0.
    within = shares.cumsum(axis=0)
    xi += np.sum(xi * rr) / max(1 - within[-1, 0], 0.5)
    return xi * np.cos(np.pi / 2 * (within - shares / 2) / within[-1]) ** 2
