"""Rough pair counts at every separation, for a fixed effort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._util.arrays import Floats
from ..backends import Execution, Points
from ..backends.rules import NO_RULES
from ..context import Context, counter_of
from ..counting.norms import pair_norm, total_weight

Members = tuple[Points, Points | None]

MU_EDGES = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 0.98, 0.995, 1])
ROWS_IN_AN_OCTAVE = 4
_CLEAR_CHI2 = 9
_TIER = 8  # each holds this many times the pairs of the next one in


def _effective_size(points: Points) -> float:
    return total_weight(points) ** 2 / total_weight(points, 2)


def count_rows(first: Points, second: Points | None, edges: Floats, context: Context) -> Floats:
    """Return the sum of w1 w2 by (row, column), with no cuts. On the sky the edges are radians."""
    columns = () if context.geometry.los is None else (MU_EDGES,)
    geometry = replace(
        context.geometry,
        mode="smu" if columns else "s",
        edges=(2 * np.sin(edges / 2) if context.angular else edges, *columns),
        rules=NO_RULES,
    )
    execution = Execution(context.threads, comm=context.comm)
    # The user's backend was chosen for other counts, and may be far too slow for these.
    counter = counter_of(replace(context, backend="auto"))
    counts = counter.count_array(geometry, first, second, execution)
    return counts.reshape(len(edges) - 1, -1)


def count_in_tiers(
    terms: Sequence[Members], edges: Floats, budget: float, context: Context, fraction: float = 1
) -> tuple[Floats, Floats]:
    """Return by (term, row, column) the probability of a pair, and how many pairs were tried.

    Far pairs are many, so a few of the first points do for them. Each tier inwards takes as many
    more as keep the first term's pairs within the ``budget``. ``fraction`` of all lie within reach.
    """
    rows, columns = len(edges) - 1, 1 if context.geometry.los is None else len(MU_EDGES) - 1
    found, tried = np.zeros((len(terms), rows, columns)), np.zeros((len(terms), rows, 1))
    while rows:
        some = slice(int(np.sqrt(budget / fraction)))
        for k, (first, second) in enumerate(terms):
            first, second = first.take(some), second and second.take(some)
            counts = count_rows(first, second, edges[: rows + 1], context)
            found[k, :rows] = counts / pair_norm(first, second)
            sizes = _effective_size(first) * _effective_size(second or first)
            tried[k, :rows] = sizes / (2 if second is None else 1)
        if some.stop >= max(len(x.positions) for members in terms for x in members if x):
            break
        fraction /= _TIER
        rows = int(np.searchsorted(np.abs(found[0, :rows]).sum(axis=1).cumsum(), fraction))
    return found, tried


def pooled_ratio(found: Floats, expected: Floats, tried: Floats, enough: float) -> Floats:
    """Return found / expected by (row, column), where there are ``enough`` pairs.

    A cell with fewer leans on its row, and a row on the next one out, unless they clearly differ.
    """

    def leaning(top: Floats, bottom: Floats, tried: Floats, prior: Floats) -> Floats:
        pairs = tried * np.maximum(top, bottom * prior)
        chi2 = (tried * (top - bottom * prior)) ** 2 / np.maximum(pairs, 1)
        evidence = (pairs / enough) ** 2 + (chi2 / _CLEAR_CHI2) ** 2
        trust = np.where(bottom > 0, evidence / (evidence + 1), 0)
        return prior + trust * (top / np.where(bottom > 0, bottom, 1) - prior)

    tops, bottoms, ratios = found.sum(axis=1), expected.sum(axis=1), np.zeros(len(found))
    prior = tops[-1] / bottoms[-1] if bottoms[-1] > 0 else tops.sum() / (bottoms.sum() or 1)
    for row in reversed(range(len(found))):
        prior = ratios[row] = leaning(tops[row], bottoms[row], tried[row, 0], prior)
    return leaning(found, expected, tried, ratios[:, None])
