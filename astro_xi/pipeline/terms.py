"""The terms that an estimator needs. A term's fields are all that it is computed from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._util.arrays import Array
from .._util.spelling import option
from ..backends import Points
from ..backends.rules import Upweights, lacks_abilities
from ..catalog import Catalog
from ..context import Context, counter_of, with_rules, with_variances
from ..counting.self_pairs import SelfPairs
from ..errors import InputError, PluginError, warn
from ..methods import Method, Partition, Request, Splitter
from ..methods.protocol import hook
from ..regions.splitting import counts_some_terms, find_splitter, with_regions
from ..registry import METHODS
from ..results.counts import PairCounts
from ..results.estimators import Estimator
from ..results.mirrors import has_mirror_images
from ..rules.groups import with_groups
from ..rules.pair_rule import upweights_by_term
from ..rules.pip import catalogs_to_count
from ..windows import Survey
from ..windows.survey.parts import FittedPart
from .keeping import keep, place_of
from .preparing import Setup, estimator_of
from .settings import Settings

_SAMPLE = 1 << 18  # a method may never need the positions of all its randoms


@dataclass(frozen=True, eq=False)
class DataTerm:
    """DD, of one catalogue or two."""

    catalogs: tuple[Catalog, ...]
    context: Context

    def compute(self) -> PairCounts:
        context, sets = self.context, [self.context.points(x) for x in self.catalogs]
        if len(sets) == 1:
            return with_variances(context, context.count(sets[0], None, "DD"), sets)
        shared = SelfPairs.between(*sets)
        counts = shared.removed(context.count(sets[0], sets[1], "DD"), context.geometry)
        return with_variances(context, counts, sets, shared)


def _rows(size: int, seed: int) -> Array | slice:
    if size <= _SAMPLE:
        return slice(None)
    starts = np.arange(_SAMPLE + 1) * size // _SAMPLE
    return np.random.default_rng(seed).integers(starts[:-1], starts[1:])


def _sample(catalog: Catalog, seed: int, request: Request) -> Points:
    context, rows = request.context, partial(_rows, len(catalog), seed)
    if catalog is request.data:  # which have been converted already
        return Points(context.points(catalog).positions[rows()])
    name = "sample", place_of(catalog), seed
    return keep(context, name, lambda: Points(context.points(catalog[rows()]).positions))


def warn_of_shared_objects(request: Request, method: Method) -> None:
    """Name the objects that a term's two members share, if its method cannot leave them out."""
    catalogs = [x for x in (request.data, *request.windows) if isinstance(x, Catalog)]
    if len(catalogs) < 2 or hook(method, "removes_self_pairs"):
        return
    samples = [_sample(x, seed, request) for seed, x in enumerate(catalogs)]
    if found := SelfPairs.between(*samples).size:
        shared = found * np.prod([max(len(x) / _SAMPLE, 1) for x in catalogs])
        members = "two sets of randoms" if request.data is None else "data and the randoms"
        warn(
            f"the {members} share about {shared:.0f} objects, whose pairs with themselves the "
            f"method {METHODS.name_of(method)!r} cannot leave out of {request.term}, so xi is "
            "biased at small separations. Remove them from one catalogue, or use "
            + option("method", "randoms")
        )


def _warn_of_lost_modes(request: Request, method: Method) -> None:
    """Other methods see a fitted survey as its mean map times its mean n(z)."""
    if request.context.angular or hook(method, "follows_fits"):
        return
    parts = [part for x in request.windows if isinstance(x, Survey) for part in x.components]
    if variation := max((x.fit.variation for x in parts if isinstance(x, FittedPart)), default=0):
        warn(
            f"the survey's n(z) varies over the sky by {variation**0.5:.1%}, which the method "
            f"{METHODS.name_of(method)!r} ignores. That adds up to {variation:.1g} to xi; use "
            f"{option('method', 'factorized')}, or count the randoms"
        )


@dataclass(frozen=True, eq=False)
class WindowTerm:
    """RR, DR or RD."""

    request: Request
    method: Method
    partition: Partition | None = None
    splitter: Splitter | None = None
    splits_anew: bool = False  # even if the method counts by region

    def compute(self) -> PairCounts:
        return self.by_region(self.whole())

    def whole(self) -> PairCounts:
        """Return the term as its method gives it."""
        warn_of_shared_objects(self.request, self.method)
        _warn_of_lost_modes(self.request, self.method)
        counts, name = self.method.expected(self.request), METHODS.name_of(self.method)
        if not isinstance(counts, PairCounts) or counts.bins != self.request.context.bins:
            raise PluginError(
                f"the method {name!r} did not return PairCounts in the bins asked for"
            )
        context = self.request.context
        if context.geometry.rules.mean_separation and counts.mean_separation is None:
            raise PluginError(f"the method {name!r} declares mean_separation, but gave none")
        return replace(
            counts, method=counts.method or name, _parts=None, _cuts=counter_of(context).cuts
        )

    def by_region(self, counts: PairCounts) -> PairCounts:
        if self.splitter is None or (counts.regions is not None and not self.splits_anew):
            return counts
        return with_regions(counts, self.request, self.splitter)


Term = DataTerm | WindowTerm


def _declines(method: Method, request: Request) -> str | None:
    return lacks_abilities(method, request.context.geometry.rules) or method.declines(request)


def choose_method(method: Method | str, request: Request) -> Method:
    return METHODS.choose(method, lambda candidate: _declines(candidate, request))


def _methods_after_reconstruction(
    method: Method | str, requests: Mapping[str, Request]
) -> dict[str, Method]:
    """The two windows may be of different kinds, so a named method takes the terms that it can."""

    def takes(name: str) -> bool:
        if isinstance(method, str) or _declines(method, requests[name]):
            return False
        # Shifted randoms are clustered, which a smooth model of them would lose.
        is_clustered = "S" in name and any(isinstance(x, Catalog) for x in requests[name].windows)
        return not (is_clustered and hook(method, "smooths_randoms"))

    taken = list(filter(takes, requests))
    if not taken and requests:
        choose_method(method, list(requests.values())[-1])  # raises with its reason
    return {k: choose_method(method if k in taken else "auto", x) for k, x in requests.items()}


def _for_measurement(
    methods: dict[str, Method], requests: Mapping[str, Request]
) -> dict[str, Method]:
    """Let each method see all the requests, since that for RR says nothing of the data."""
    copies: dict[type, Method] = {}  # one of each class, so that its terms can share their work
    for name, method in methods.items():
        if (told := hook(method, "for_measurement")(requests)) is not method:
            methods[name] = copies.setdefault(type(method), METHODS.resolve(told))
    return methods


def choose_estimator(setup: Setup, settings: Settings) -> Estimator:
    estimator = estimator_of(settings, setup.unknown)
    if settings.rule.groups == "same":
        return estimator.within_groups()
    if not setup.shifted_requests:
        return estimator
    if not estimator.with_shifted().uses_shifted:
        raise InputError(
            f"the estimator {estimator.text!r} does not use the shifted randoms; choose "
            "'landy-szalay', 'natural', or an expression of DD, DS, SD, SS and RR"
        )
    return estimator.with_shifted()


def with_upweights(request: Request, upweights: Mapping[str, Upweights]) -> Request:
    context = with_rules(request.context, upweights=upweights.get(request.term))
    return request if context is request.context else replace(request, context=context)


def _needed_names(
    setup: Setup, settings: Settings, estimator: Estimator, offered: list[str]
) -> set[str]:
    context = setup.context
    mirrored = len(setup.tracers) == 1 and has_mirror_images(context.bins, context.geometry.los)
    sources = estimator.sources(
        ["DD", *offered], symmetric=True, signed=context.geometry.signed and not mirrored
    )
    needed = {name for names in sources.values() for name in names}
    if setup.partition is not None and context.geometry.period and settings.rule.groups != "same":
        # A periodic box is resampled as Landy and Szalay would.
        unused = {"DR", "RD"} if setup.shifted_requests else set()
        needed |= {"DD", *offered} - unused
    return needed


def needed_terms(setup: Setup, settings: Settings, estimator: Estimator) -> dict[str, Term]:
    upweights = upweights_by_term(settings.rule, cross=len(setup.tracers) > 1)
    plain = {name: with_upweights(x, upweights) for name, x in setup.requests.items()}
    shifted = {name.replace("R", "S"): x for name, x in setup.shifted_requests.items()}
    needed = _needed_names(setup, settings, estimator, [*shifted, *plain])
    requests = {name: x for name, x in (shifted | plain).items() if name in needed}
    if shifted:
        methods = _methods_after_reconstruction(settings.method, requests)
    else:
        methods = {name: choose_method(settings.method, x) for name, x in requests.items()}

    methods = _for_measurement(
        methods, {k: x for k, x in plain.items() if k != "RR" or k in needed}
    )
    context, partition = setup.context, setup.partition
    context = with_rules(context, upweights=upweights.get("DD"))
    named = dict(zip(("data", "data2"), setup.catalogs, strict=False))
    context = with_groups(context, settings.rule.groups, named)
    terms: dict[str, Term] = {
        "DD": DataTerm(*catalogs_to_count(setup.catalogs, setup.pip, context))
    }
    for names, family in ((shifted, setup.shifted_requests), (plain, plain)):
        own = {name: x for name, x in methods.items() if name in names}
        splitter = (
            find_splitter(family, own.values(), partition)
            if own and partition is not None
            else None
        )
        mixed = splitter is not None and counts_some_terms(own.values())
        terms |= {k: WindowTerm(requests[k], x, partition, splitter, mixed) for k, x in own.items()}
    return {name: term for name, term in terms.items() if name in needed}
