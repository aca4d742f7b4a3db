"""The terms that an estimator needs. A term's fields are all that it is computed from."""

from dataclasses import dataclass, replace

from ..catalog import Catalog
from ..context import Context
from ..errors import PluginError
from ..methods import Method, Partition, Request, Splitter
from ..regions.splitting import find_splitter, with_regions
from ..registry import METHODS
from ..results.counts import PairCounts
from ..results.estimators import Estimator
from ..results.mirrors import has_mirror_images
from ..results.self_pairs import SelfPairs
from .preparing import Measurement
from .settings import Settings
from .shared_objects import warn_of_shared_objects


@dataclass(frozen=True, eq=False)
class DataTerm:
    """DD, of one catalogue or two."""

    catalogs: tuple[Catalog, ...]
    context: Context

    def compute(self) -> PairCounts:
        context, sets = self.context, [self.context.points(x) for x in self.catalogs]
        if len(sets) == 1:
            return context.with_squares(context.count(sets[0], None, "DD"), sets)
        shared = SelfPairs.between(*sets)
        counts = shared.removed(context.count(sets[0], sets[1], "DD"), context.geometry)
        return context.with_squares(counts, sets, shared)


@dataclass(frozen=True, eq=False)
class WindowTerm:
    """RR, DR or RD."""

    request: Request
    method: Method
    partition: Partition | None = None
    splitter: Splitter | None = None

    def compute(self) -> PairCounts:
        warn_of_shared_objects(self.request, self.method)
        counts, name = self.method.expected(self.request), METHODS.name_of(self.method)
        if not isinstance(counts, PairCounts) or counts.bins != self.request.context.bins:
            raise PluginError(
                f"the method {name!r} did not return PairCounts in the bins asked for"
            )
        counts = replace(counts, method=counts.method or name, _parts=None)
        return (
            counts if self.splitter is None else with_regions(counts, self.request, self.splitter)
        )


Term = DataTerm | WindowTerm


def choose_method(method: Method | str, request: Request) -> Method:
    return METHODS.choose(method, lambda candidate: candidate.declines(request))


def needed_terms(measurement: Measurement, settings: Settings) -> dict[str, Term]:
    context, offered, partition = measurement.context, measurement.requests, measurement.partition
    mirrored = len(measurement.tracers) == 1 and has_mirror_images(
        context.bins, context.geometry.los
    )
    sources = Estimator(settings.estimator).sources(
        ["DD", *offered], symmetric=True, signed=context.geometry.signed and not mirrored
    )
    needed = {name for names in sources.values() for name in names}
    if partition is not None and context.geometry.period is not None:
        needed |= {"DD", *offered}  # a periodic box is resampled as Landy and Szalay would
    methods = {k: choose_method(settings.method, x) for k, x in offered.items() if k in needed}
    splitter = None if partition is None else find_splitter(offered, methods.values(), partition)
    terms: dict[str, Term] = {"DD": DataTerm(measurement.catalogs, context)}
    terms |= {k: WindowTerm(offered[k], x, partition, splitter) for k, x in methods.items()}
    return {name: term for name, term in terms.items() if name in needed}
