"""A measurement that has been checked, and is ready to be counted."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from .._util.spelling import option
from ..errors import InputError, UnsupportedError
from ..results.correlation import Correlation
from ..results.counts import PairCounts
from . import analytic
from .cache import Cache
from .fingerprints import region_mark
from .inputs import Inputs
from .kept_terms import KeptTerms, distinct
from .preparing import Setup, prepare
from .settings import Settings
from .terms import Term, choose_estimator, needed_terms
from .time_estimate import expected_seconds, in_words

Unfinished = tuple[Correlation, analytic.Counted | None]

_WITH_COVARIANCE: dict[str | None, Callable[[Correlation], Correlation]] = {
    "analytic": Correlation.with_analytic_covariance,
    "bootstrap": Correlation.with_bootstrap,
    "poisson": Correlation.with_poisson_errors,
}


class Plan:
    def __init__(
        self, given: Inputs | Setup, settings: Settings, kept: KeptTerms | None = None
    ) -> None:
        self.setup = given if isinstance(given, Setup) else prepare(given, settings)
        self.context, self._regions, self._kept = self.setup.context, self.setup.regions, kept
        self.estimator = choose_estimator(self.setup, settings)
        self._covariance = settings.covariance
        self._unmodelled = analytic.unmodelled(settings, self.setup.unknown)
        if self._covariance == "analytic":
            if self._unmodelled:
                raise UnsupportedError(
                    f"the analytic covariance does not serve {self._unmodelled}; use "
                    f"{option('regions')} or mocks"
                )
            analytic.check_measurable(self.setup, self.estimator)
        elif self._covariance in ("jackknife", "bootstrap") and self.setup.partition is None:
            raise InputError(f"{option('covariance', self._covariance)} needs {option('regions')}")
        self.choose_terms(settings)
        self._cache = Cache(settings.cache, self.context)

    def choose_terms(self, settings: Settings) -> None:
        """Settle each term's rules and method. It may be done again, with other upweights."""
        self.terms = needed_terms(self.setup, settings, self.estimator)

    def uncached_terms(self) -> list[Term]:
        return [term for name, term in self.terms.items() if not self._cache.holds(name, term)]

    def _counts(self, name: str, term: Term) -> PairCounts:
        fetch = partial(self._cache.fetch, name, term)
        return fetch() if self._kept is None else self._kept.get(term, fetch)

    def count(self) -> Unfinished:
        counts = {name: self._counts(name, term) for name, term in self.terms.items()}
        if self._regions is not None:
            mark = region_mark(self._regions._partition)
            counts = {name: replace(x, _drawn=mark) for name, x in counts.items()}
        how = (
            analytic.Counted.of(counts, self.terms)
            if "DD" in counts and not self._unmodelled
            else None
        )
        known = {} if how is None else analytic.what_is_known(how, self.setup)
        return Correlation(counts, self.estimator.text, _regions=self._regions, **known), how

    def run(self) -> Correlation:
        parts = {(0, len(self.setup.tracers) - 1): self.count()}
        return next(finished(self.setup, parts, self._covariance))


def finished(
    setup: Setup, parts: Mapping[tuple[int, int], Unfinished], covariance: str | None
) -> Iterator[Correlation]:
    """Take results by the numbers of their tracers. Each gets its covariance as it is taken."""
    results = [x for x, _ in parts.values()]
    if covariance == "analytic":  # from one model for all, so that they can be joined
        tables = analytic.tabulator(setup, {k: x for k, (_, x) in parts.items() if x}, now=True)()
        results = [replace(x, _window=(y,)) for x, y in zip(results, tables, strict=True)]
    return (_WITH_COVARIANCE.get(covariance, lambda x: x)(x)._with_warnings() for x in results)


def announce(plans: Sequence[Plan], template: str = "{}") -> None:
    """Say how long the counting should take, if that is long."""
    if not plans or not plans[0].context.is_root:
        return
    seconds = expected_seconds(
        distinct(x for plan in plans for x in plan.terms.values()),
        lambda: distinct(x for plan in plans for x in plan.uncached_terms()),
    )
    if seconds is not None:
        sentence = f"counting should take about {in_words(seconds)}"
        print(template.format(sentence), file=sys.stderr, flush=True)
