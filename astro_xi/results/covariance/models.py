"""Ways to estimate the covariance of xi.

Each gives "deviations": a matrix D, with one column per bin, such that the covariance is D^T D.
Any linear function of xi then gets its covariance from the same function of the rows, without
the full matrix ever being formed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._util.arrays import Array, Floats, Seed
from ..._util.deferred import sparse
from ...errors import InputError
from ..counts import PairCounts

Evaluate = Callable[[Mapping[str, Floats]], Floats]


def matched_cross_weight(region_count: int) -> float:
    """Return the fraction of a crossing pair to remove (Mohammad and Percival 2022, eq. 27)."""
    return region_count / (2 + 2**0.5 * (region_count - 1))


def bootstrap_draws(region_count: int, samples: int, rng: Seed) -> Array:
    """Return how often each sample holds each region."""
    shares = np.full(region_count, 1 / region_count)
    return np.random.default_rng(rng).multinomial(region_count, shares, samples)


def sensitivity(evaluate: Evaluate, name: str, value: Floats, error: Floats) -> Floats:
    """Return the change in xi that a small change ``error`` in one normalised count makes."""
    up, down = (evaluate({name: value + step * error}) for step in (1e-3, -1e-3))
    return (up - down) / 2e-3


def without_edges(estimator: Evaluate, landy_szalay: Evaluate) -> Evaluate:
    """Return an estimator whose resamples see a periodic box: DR is RR, and DD gives LS's xi."""

    def evaluate(resampled: Mapping[str, Floats]) -> Floats:
        rr = resampled["RR"]
        uniform = dict.fromkeys(["DR", "RD"] if "DR" in resampled else ["DS", "SD", "SS"], rr)
        return estimator({**resampled, **uniform, "DD": rr * (1 + landy_szalay(resampled))})

    return evaluate


@dataclass(frozen=True, eq=False)
class CovarianceModel:
    """``kind`` is "jackknife", "bootstrap", "mocks" or "poisson"."""

    kind: str
    cross_weight: float | None = None
    draws: Array | None = None  # bootstrap: how often each sample holds each region
    mocks: Mapping[str, Floats] = field(default_factory=dict)  # normalised counts, stacked

    @property
    def label(self) -> str:
        """The kind, with all that must match for two covariances to be joined."""
        if self.kind == "mocks":
            return f"{self.independent_samples({})} mocks"
        weight = "" if self.cross_weight is None else f" with cross_weight={self.cross_weight:g}"
        return self.kind + weight

    def independent_samples(self, counts: Mapping[str, PairCounts]) -> int | None:
        """Return the number of mocks or regions. A bootstrap knows no more than its regions."""
        if self.kind == "poisson":
            return None
        if self.kind == "mocks":
            return len(next(iter(self.mocks.values())))
        return common_region_count(counts) if self.draws is None else min(self.draws.shape)

    def mapped(self, merge: Callable[[Array], Array]) -> CovarianceModel:
        return replace(self, mocks={name: merge(values) for name, values in self.mocks.items()})

    def resamples(self, counts: Mapping[str, PairCounts], evaluate: Evaluate) -> Floats:
        """Return xi in each jackknife sample, bootstrap sample or mock."""
        if self.kind == "mocks":
            if missing := set(counts) - set(self.mocks):
                raise InputError(f"the mocks lack the counts {sorted(missing)}")
            return evaluate(self.mocks)
        region_count = common_region_count(counts)
        weight = (
            matched_cross_weight(region_count) if self.cross_weight is None else self.cross_weight
        )
        changes = -np.eye(region_count) if self.draws is None else self.draws - 1.0
        return evaluate(
            {k: x.regions.resampled(changes, weight) for k, x in counts.items() if x.regions}
        )

    def deviations(self, counts: Mapping[str, PairCounts], evaluate: Evaluate) -> Any:
        if self.kind == "poisson":
            return _poisson_deviations(counts, evaluate)
        resamples = self.resamples(counts, evaluate)
        size = len(resamples)
        factor = (size - 1) / size if self.kind == "jackknife" else 1 / (size - 1)
        if self.draws is not None:  # a bootstrap of n regions is short by (n - 1) / n
            factor *= self.draws.shape[1] / (self.draws.shape[1] - 1)
        return (resamples - resamples.mean(axis=0)).reshape(size, -1) * np.sqrt(factor)


def common_region_count(counts: Mapping[str, PairCounts]) -> int:
    found = {len(x.regions.within) if x.regions else 0 for x in counts.values()}
    if len(found) > 1 or 0 in found:
        raise InputError("resampling needs the same regions in every count; measure with regions=")
    return found.pop()


def _poisson_deviations(counts: Mapping[str, PairCounts], evaluate: Evaluate) -> Any:
    """Treat the pairs of DD as independent, but for those that are there in both orders."""
    if "DD" not in counts:
        raise InputError("Poisson errors need a count called DD")
    dd = counts["DD"]
    squares, edges = dd._summed_squares(), dd.bins.values[-1]

    def in_one_order(squares: Array) -> Any:
        shifts = sensitivity(evaluate, "DD", dd.normalized, np.sqrt(squares) / dd.norm)
        return sparse.diags_array(shifts.ravel()).tocsr()

    def in_both_orders(squares: Array) -> Any:
        if edges[0] >= 0:  # both fall in one bin
            return in_one_order(squares) * np.sqrt(2)
        orders = sparse.csr_array(_both_orders(edges))
        return sparse.kron(sparse.eye_array(len(squares)), orders, "csr") @ in_one_order(squares)

    if not dd.cross:
        return in_both_orders(squares)
    if dd._twins is None:
        return in_one_order(squares)
    twins = np.clip(dd._twins, 0, squares)
    return sparse.csr_array(sparse.vstack([in_one_order(squares - twins), in_both_orders(twins)]))


def _both_orders(edges: Floats) -> Floats:
    """Return the noise that each range of |mu| or |pi| gives each signed bin, over the bin's own.

    A pair falls at +x in one order and at -x in the other, so the two bins have it in common.
    """
    cuts = np.unique([0, *np.abs(edges)])
    # Edges that mirror each other but for rounding are one cut.
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > 1e-9 * cuts[-1]]
    middles = (cuts[1:] + cuts[:-1])[:, None] / 2
    orders = sum((edges[:-1] <= x) & (x < edges[1:]) for x in (middles, -middles))
    return orders * np.sqrt(np.diff(cuts)[:, None] / np.diff(edges))


def gram(deviations: Any) -> Floats:
    product = deviations.T @ deviations
    return product if isinstance(product, np.ndarray) else product.toarray()


def spread(deviations: Any) -> Floats:
    """Return the square root of the diagonal of `gram`."""
    return np.sqrt(np.asarray((deviations * deviations).sum(axis=0)))
