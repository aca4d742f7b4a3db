"""Ways to estimate the covariance of xi.

All but the analytic one give "deviations": a matrix D, with one column per bin, such that the
covariance is D^T D. Any linear function of xi then gets its covariance from the same function of
the rows, without the full matrix ever being formed.
"""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ..._util.arrays import Array, Floats, Seed, frozen
from ..._util.deferred import sparse
from ..._util.spelling import option
from ...errors import InputError, one_of
from ...io.saved import schema
from ..analytic.gaussian import SCHEMA as GAUSSIAN
from ..analytic.gaussian import Gaussian
from ..analytic.window import joined_fields
from ..channels import SHARED_SQUARES
from ..counts import PairCounts
from ..region_counts import RegionCounts, for_each_bin
from .errors import Resamples
from .matrices import square_root

Terms = Mapping[str, PairCounts]
Evaluate = Callable[[Mapping[str, Floats]], Floats]

PYCORR = "pycorr"


def matched_cross_weight(region_count: int) -> float:
    """Return the fraction of a crossing pair to remove (Mohammad and Percival 2022, eq. 27)."""
    return region_count / (2 + 2**0.5 * (region_count - 1))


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
class CovarianceModel(ABC):
    kind: ClassVar[str]

    @property
    def label(self) -> str:
        """The kind, with all that must match for two covariances to be joined."""
        return self.kind

    @abstractmethod
    def independent_samples(self, counts: Terms) -> int | None:
        """Return the number of mocks or regions, or None if the covariance has no noise."""

    def mapped(self, merge: Callable[[Array], Array]) -> CovarianceModel:
        """Return the model in other bins."""
        return self

    def joined(self, models: Sequence[Any], weights: Floats, counts: Terms) -> CovarianceModel:
        """Return the model of caps joined into ``counts``. ``models`` have this one's label."""
        return self


class Sampled(CovarianceModel):
    """C = f sum_k (xi_k - mean)(xi_k - mean)^T over samples k, with a factor f for each kind."""

    @abstractmethod
    def samples(self, counts: Terms, evaluate: Evaluate) -> Floats: ...

    def factor(self, size: int) -> float:
        return 1 / (size - 1)

    def resamples(self, counts: Terms, evaluate: Evaluate) -> Resamples:
        samples = self.samples(counts, evaluate)
        flat = samples.reshape(len(samples), -1)
        return Resamples(flat, self.factor(len(flat)), self.kind, self.label)


def _weighted_sums(changes: Any, by_region: Floats) -> Floats:
    """Return the sum over regions for each row of changes, which may be sparse."""
    return (changes @ by_region.reshape(len(by_region), -1)).reshape(-1, *by_region.shape[1:])


@dataclass(frozen=True, eq=False)
class ByRegion(Sampled):
    """Each sample changes the weight of region k from 1 to 1 + c_k.

    A count becomes X + sum_k c_k (within_k + alpha across_k). Its norm is that of the reweighted
    catalogues. pycorr's convention gives the norm alpha too, although nearly all of its pairs cross
    a border. That misstates how xi follows the number of objects, which matters where xi >> 1.
    """

    convention: str | None = field(default=None, kw_only=True)

    @property
    def label(self) -> str:
        return self.kind + (f" in {self.convention}'s convention" if self.convention else "")

    def independent_samples(self, counts: Terms) -> int:
        """Regions that were drawn for several samples may hold nothing of this one."""
        common_region_count(counts)
        norms = [
            x.regions.across_norm + x.regions.within_norm for x in counts.values() if x.regions
        ]
        return int(np.any([x.reshape(len(x), -1).any(axis=1) for x in norms], axis=0).sum())

    def resamples(self, counts: Terms, evaluate: Evaluate) -> Resamples:
        data = counts.get("DD", next(iter(counts.values())))
        found = super().resamples(counts, evaluate)
        return found._replace(regions=data._drawn, centroids=data._centroids)

    @abstractmethod
    def _norms(self, regions: RegionCounts, changes: Any) -> Floats:
        """Return the norm of each sample."""

    def _reweighted(self, counts: Terms, changes: Any, cross_weight: float | None) -> Any:
        alpha = matched_cross_weight(changes.shape[1]) if cross_weight is None else cross_weight

        def normalized(x: RegionCounts) -> Floats:
            pairs = x.total() + _weighted_sums(changes, x.within + alpha * x.across)
            if self.convention == PYCORR:
                norms = x._whole_norm + _weighted_sums(
                    changes, x.within_norm + alpha * x.across_norm
                )
            else:
                norms = self._norms(x, changes)
            with np.errstate(divide="ignore", invalid="ignore"):
                return pairs / for_each_bin(norms, pairs)

        return {name: normalized(x.regions) for name, x in counts.items() if x.regions}


@dataclass(frozen=True, eq=False)
class Jackknife(ByRegion):
    kind = "jackknife"
    cross_weight: float | None = None

    @property
    def label(self) -> str:
        weight = "" if self.cross_weight is None else f" with cross_weight={self.cross_weight:g}"
        return super().label + weight

    def _norms(self, regions: RegionCounts, changes: Any) -> Floats:
        return regions._whole_norm - regions.within_norm - regions.across_norm

    def samples(self, counts: Terms, evaluate: Evaluate) -> Floats:
        changes = -sparse.eye_array(common_region_count(counts), format="csr")
        return evaluate(self._reweighted(counts, changes, self.cross_weight))

    def factor(self, size: int) -> float:
        return (size - 1) / size


def draw_regions(region_count: int, samples: int, rng: Seed) -> Array:
    shares = np.full(region_count, 1 / region_count)
    return np.random.default_rng(rng).multinomial(region_count, shares, samples)


@dataclass(frozen=True, eq=False)
class Bootstrap(ByRegion):
    kind = "bootstrap"
    draws: Array  # how often each sample holds each region

    def independent_samples(self, counts: Terms) -> int:
        return min(len(self.draws), super().independent_samples(counts))

    def resamples(self, counts: Terms, evaluate: Evaluate) -> Resamples:
        draws = hashlib.sha256(np.ascontiguousarray(self.draws, "<i8").data).hexdigest()[:16]
        return super().resamples(counts, evaluate)._replace(draws=draws)

    def _norms(self, regions: RegionCounts, changes: Any) -> Floats:
        """The exponential is one factor for each catalogue, so these cancel in the estimator."""
        return regions._whole_norm * np.exp(_weighted_sums(changes, regions._shares))

    def samples(self, counts: Terms, evaluate: Evaluate) -> Floats:
        common_region_count(counts)
        return evaluate(self._reweighted(counts, self.draws - 1.0, None))

    def factor(self, size: int) -> float:
        regions = self.draws.shape[1]  # a bootstrap of n regions is short by (n - 1) / n
        return 1 / (size - 1) * (regions / (regions - 1))

    def joined(self, models: Sequence[Any], weights: Floats, counts: Terms) -> Bootstrap:
        regions = counts["DD"].regions
        if regions is None or len(regions.within) == self.draws.shape[1]:
            return self
        return replace(self, draws=draw_regions(len(regions.within), len(self.draws), 0))


@dataclass(frozen=True, eq=False)
class Mocks(Sampled):
    kind = "mocks"
    mocks: Mapping[str, Floats]  # the normalised counts of each term, stacked
    sizes: Array | None = None  # the number of objects in each, if known

    @classmethod
    def of(cls, mocks: Sequence[Terms]) -> Mocks:
        """Stack the terms that every mock has."""
        names = [name for name in mocks[0] if all(name in x for x in mocks)]
        sizes = [next(iter(x.values()))._sizes for x in mocks]
        return cls(
            {name: np.stack([x[name].normalized for x in mocks]) for name in names},
            None if None in sizes else np.array(sizes)[:, 0],
        )

    @property
    def label(self) -> str:
        return f"{self.independent_samples({})} mocks"

    def independent_samples(self, counts: Terms) -> int:
        return len(next(iter(self.mocks.values())))

    def samples(self, counts: Terms, evaluate: Evaluate) -> Floats:
        if missing := set(counts) - set(self.mocks):
            raise InputError(f"the mocks lack the counts {sorted(missing)}")
        return evaluate(self.mocks)

    def resamples(self, counts: Terms, evaluate: Evaluate) -> Resamples:
        return super().resamples(counts, evaluate)._replace(sizes=self.sizes)

    def mapped(self, merge: Callable[[Array], Array]) -> Mocks:
        return replace(self, mocks={name: merge(values) for name, values in self.mocks.items()})

    def joined(self, models: Sequence[Mocks], weights: Floats, counts: Terms) -> Mocks:
        names = [name for name in self.mocks if all(name in x.mocks for x in models)]
        return Mocks({k: np.average([x.mocks[k] for x in models], 0, weights) for k in names})


class Poisson(CovarianceModel):
    kind = "poisson"

    def independent_samples(self, counts: Terms) -> None:
        return None

    def deviations(self, counts: Terms, evaluate: Evaluate) -> Any:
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
            return sparse.kron(sparse.eye_array(len(squares)), orders, "csr") @ in_one_order(
                squares
            )

        if not dd.cross:
            return in_both_orders(squares)
        if SHARED_SQUARES not in dd._channels:
            return in_one_order(squares)
        shared = np.clip(dd._channels[SHARED_SQUARES].total, 0, squares)
        parts = in_one_order(squares - shared), in_both_orders(shared)
        return sparse.csr_array(sparse.vstack(parts))


@dataclass(frozen=True, eq=False)
class Given(CovarianceModel):
    """The user's matrix. Merged bins and caps take the mean of xi, weighted by ``slopes``."""

    kind = "given"
    matrix: Floats
    slopes: Floats  # the change of the normalised data pairs with xi, which is mostly RR
    sample_count: int | None

    def independent_samples(self, counts: Terms) -> int | None:
        return self.sample_count

    def deviations(self, counts: Terms, evaluate: Evaluate) -> Floats:
        return square_root(self.matrix)

    def _of_pairs(self) -> Floats:
        weights = np.outer(self.slopes, self.slopes)
        return np.where(weights != 0, self.matrix, 0) * weights

    @staticmethod
    def _from_pairs(of_pairs: Floats, slopes: Floats, sample_count: int | None) -> Given:
        weights = np.outer(slopes, slopes)
        return Given(frozen(of_pairs / np.where(weights, weights, np.nan)), slopes, sample_count)

    def mapped(self, merge: Callable[[Array], Array]) -> Given:
        matrix = self._of_pairs()
        for _ in range(2):
            matrix = merge(matrix.reshape(-1, *self.slopes.shape)).reshape(len(matrix), -1).T
        return self._from_pairs(matrix, merge(self.slopes), self.sample_count)

    def joined(self, models: Sequence[Given], weights: Floats, counts: Terms) -> Given:
        shares = weights / weights.sum()
        return self._from_pairs(
            np.tensordot(shares**2, [x._of_pairs() for x in models], 1),
            np.tensordot(shares, [x.slopes for x in models], 1),
            min((x.sample_count for x in models if x.sample_count), default=None),
        )


@dataclass(frozen=True, eq=False)
class Analytic(CovarianceModel):
    """It has no deviations: each view gets its matrix from tables, which hold in any bins."""

    kind = "analytic"
    gaussian: Gaussian
    source: str  # of the model of xi
    fitted_to: str | None = None

    def __str__(self) -> str:
        fit = f", fitted to {self.fitted_to}" if self.fitted_to else ""
        fields = self.gaussian.fields
        noise = " and ".join(dict.fromkeys(f"{x.shot_noise:.3g}" for x in fields))
        if variance := sum(
            x.share**2 * x.repeats * x.scatter * x.density_variance for x in fields if x.scatter
        ):
            noise += f" and a scatter of {variance**0.5:.1%} in amplitude"
        return f"{self.kind}, from {self.source}, with shot_noise={noise}{fit}"

    def independent_samples(self, counts: Terms) -> None:
        return None

    def joined(self, models: Sequence[Analytic], weights: Floats, counts: Terms) -> Analytic:
        joined = replace(
            self.gaussian,
            fields=joined_fields([x.gaussian.fields for x in models], weights),
            follows_data=all(x.gaussian.follows_data for x in models),
        )
        return Analytic(joined, " and ".join(dict.fromkeys(x.source for x in models)))


CONVENTION = schema.or_none(
    schema.Codec(str, lambda stored: one_of("convention", stored, (PYCORR,)))
)
SCHEMA = schema.one_of(
    jackknife=schema.record(
        Jackknife, cross_weight=schema.or_none(schema.NUMBER), convention=CONVENTION
    ),
    bootstrap=schema.record(Bootstrap, draws=schema.ARRAY, convention=CONVENTION),
    mocks=schema.record(
        Mocks, mocks=schema.by_name(schema.ARRAY), sizes=schema.or_none(schema.ARRAY)
    ),
    poisson=schema.record(Poisson),
    analytic=schema.record(
        Analytic, gaussian=GAUSSIAN, source=schema.TEXT, fitted_to=schema.or_none(schema.TEXT)
    ),
    given=schema.record(
        Given, matrix=schema.ARRAY, slopes=schema.ARRAY, sample_count=schema.or_none(schema.NUMBER)
    ),
)


def common_region_count(counts: Terms) -> int:
    found = {len(x.regions.within) if x.regions else 0 for x in counts.values()}
    if len(found) > 1 or 0 in found:
        raise InputError(
            f"resampling needs the same regions in every count; measure with {option('regions')}"
        )
    return found.pop()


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
