"""The terms that several correlations share, each computed once."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from .._util.arrays import frozen
from .._util.fields import fields_of
from ..catalog import Catalog
from ..context import kept_of
from ..methods import Method, RegionCounts, Request
from ..results.counts import PairCounts
from .fingerprints import options_of
from .keeping import keep, place_of
from .terms import Term, WindowTerm

Compute = Callable[[], PairCounts]

_VARIANTS = 4  # of one RR: methods suit its accuracy to the size of the data, in coarse steps


def _members(request: Request) -> tuple[Hashable, ...]:
    """Return what stands for the first member of a pair, and for any other second one."""
    windows = tuple(map(place_of, request.windows))
    if request.data is None:
        return windows
    return (("data", id(request.data)), *windows)[:: 1 if request.term == "DR" else -1]


def _name(request: Request) -> Hashable:
    members = _members(request)
    return frozenset(members) if request.context.geometry.symmetric else members


def distinct(terms: Iterable[Term]) -> list[Term]:
    """Return the terms, but only one of those that a campaign shares."""

    def name(term: Term) -> Hashable:
        is_shared = isinstance(term, WindowTerm) and kept_of(term.request.context) is not None
        return _name(term.request) if is_shared else term  # type: ignore[union-attr]

    return list({name(x): x for x in terms}.values())


def _read_only(counts: PairCounts) -> PairCounts:
    """A change to one result must not reach the next."""
    return replace(counts, regions=counts.regions and RegionCounts(*map(frozen, counts.regions)))


@dataclass(frozen=True)
class KeptTerms:
    """``method`` is that of the settings. ``with_data`` keeps DR too, and forgets nothing."""

    method: Method | str
    with_data: bool

    def _keep(self, term: WindowTerm, step: str, compute: Compute, *settings: Any) -> PairCounts:
        request, method = term.request, term.method
        context, members = request.context, _members(request)
        labels = {place_of(x): x.regions for x in request.windows if isinstance(x, Catalog)}
        options = None if method is self.method else options_of(method)
        order, counts = keep(
            context,
            (step, _name(request), type(method)),
            lambda: (members, _read_only(compute())),
            fields_of(context),
            options,
            *settings,
            labels,
            most=None if self.with_data else _VARIANTS,
            comm=context.comm,
        )
        if order == members:
            return counts
        return replace(counts, _sizes=counts._sizes and counts._sizes[::-1], _centroids=None)

    def get(self, term: Term, fetch: Callable[[Compute], PairCounts]) -> PairCounts:
        """Return a term. ``fetch`` looks in the cache, or else calls the function that it gets."""
        if not isinstance(term, WindowTerm) or not (self.with_data or term.request.data is None):
            return fetch(term.compute)

        def compute() -> PairCounts:
            return term.by_region(self._keep(term, "whole", term.whole))

        splitter = term.splitter
        how = fields_of(splitter)
        if splitter is not None and how is None:  # a function may depend on the data in any way
            return fetch(compute)
        order = list(map(place_of, term.request.windows))  # each member has its own stand-ins
        settings = type(splitter).__name__, how, term.partition, term.splits_anew, order
        return self._keep(term, "by region", lambda: fetch(compute), *settings)
