"""A measurement that has been checked, and is ready to be counted."""

import sys
from collections.abc import Sequence
from dataclasses import replace

from ..results.correlation import Correlation
from .cache import Cache
from .forecast import expected_seconds, in_words
from .inputs import Inputs
from .preparing import prepare
from .settings import Settings
from .terms import Term, choose_estimator, needed_terms


class Plan:
    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        measurement = prepare(inputs, settings)
        self.context, self._regions = measurement.context, measurement.regions
        self._estimator = choose_estimator(measurement, settings)
        self.terms = needed_terms(measurement, settings, self._estimator)
        self._cache = Cache(settings.cache, self.context)

    def uncached_terms(self) -> list[Term]:
        return [term for name, term in self.terms.items() if not self._cache.holds(name, term)]

    def run(self) -> Correlation:
        counts = {name: self._cache.fetch(name, term) for name, term in self.terms.items()}
        result = Correlation.from_counts(counts, self._estimator.text)
        return result if self._regions is None else replace(result, _regions=self._regions)


def announce(plans: Sequence[Plan], prefix: str = "") -> None:
    """Say how long the counting should take, if that is long."""
    if not plans or not plans[0].context.is_root:
        return
    everything = [term for plan in plans for term in plan.terms.values()]
    seconds = expected_seconds(
        everything, lambda: [x for plan in plans for x in plan.uncached_terms()]
    )
    if seconds is not None:
        print(
            f"{prefix}counting should take about {in_words(seconds)}", file=sys.stderr, flush=True
        )
