"""Compute the terms that an estimator needs, through the methods, the regions and the cache."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Number
from typing import Any

from ..context import Context
from ..errors import PluginError
from ..methods import Method, Request, Splitter
from ..regions import labelling
from ..regions.splitting import find_splitter, with_regions
from ..registry import METHODS
from ..results.correlation import Correlation
from ..results.counts import PairCounts
from ..results.estimators import Estimator
from .cache import Cache
from .fingerprints import plugin_state
from .tracers import Samples, admitted, requests


def choose_method(method: Any, request: Request) -> Method:
    return METHODS.choose(method, lambda candidate: candidate.declines(request))


def expected(method: Method, request: Request) -> PairCounts:
    counts, name = method.expected(request), METHODS.name_of(method)
    if not isinstance(counts, PairCounts) or counts.bins != request.context.bins:
        raise PluginError(f"the method {name!r} did not return PairCounts in the bins asked for")
    return replace(counts, method=counts.method or name)


def _data_term(samples: Samples, context: Context, cache: Cache) -> PairCounts:
    catalogs = [samples[name] for name in ("data", "data2") if name in samples]

    def count() -> PairCounts:
        points = [context.points(catalog) for catalog in catalogs]
        return context.count(points[0], points[1] if len(points) > 1 else None, "DD")

    return cache.fetch("DD", [catalogs, context.regions], count)


def _window_term(
    method: Method, request: Request, cache: Cache, splitter: Splitter | None
) -> PairCounts:
    def compute() -> PairCounts:
        counts = expected(method, request)
        return counts if splitter is None else with_regions(counts, request, splitter)

    inputs = [
        request.term,
        request.data,
        request.windows,
        plugin_state(method),
        METHODS.version_of(method),
        splitter and plugin_state(splitter),
    ]
    return cache.fetch(request.term, inputs, compute)


def plan_correlation(
    samples: Samples, context: Context, method: Any, estimator: str, regions: Any, cache: Cache
) -> Callable[[], Correlation]:
    """Check a measurement without counting anything, and return the function that runs it."""
    if regions is not None and not isinstance(regions, Number):
        samples, regions = labelling.with_labels(samples, regions)
    samples = admitted(samples, context, fewest=1 if "data2" in samples else 2)
    partition = None
    if regions is not None:
        samples, partition, context = labelling.divide(samples, regions, context)

    offered = requests(samples, context)
    needed = set(Estimator(estimator).sources(["DD", *offered], symmetric=True).values())
    if partition is not None and context.geometry.period is not None:  # it takes every term
        needed |= {"DD", *offered}
    methods = {term: choose_method(method, x) for term, x in offered.items() if term in needed}

    splitter = None if partition is None else find_splitter(offered, methods.values(), partition)

    def run() -> Correlation:
        counts = {"DD": _data_term(samples, context, cache)} if "DD" in needed else {}
        for term, chosen in methods.items():
            counts[term] = _window_term(chosen, offered[term], cache, splitter)
        return Correlation.from_counts(counts, estimator)

    return run
