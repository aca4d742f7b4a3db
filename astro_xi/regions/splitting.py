"""Splitting by region an RR or DR that was found without counting by region.

The totals, and so xi, stay as the method gave them.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..backends.rules import lacks_abilities
from ..catalog import Catalog
from ..errors import PluginError
from ..methods import Method, Partition, RegionCounts, Request, Splitter
from ..methods.factorized.method import Factorized
from ..methods.protocol import hook
from ..registry import METHODS
from ..results.counts import PairCounts
from .stand_ins import StandInSplitter


def _candidates(requests: Mapping[str, Request], in_use: Iterable[Method]) -> Iterator[Method]:
    yield from {id(method): method for method in in_use}.values()
    # Another method could split a catalogue of randoms only by assuming something of it.
    if not any(isinstance(x, Catalog) for request in requests.values() for x in request.windows):
        yield from METHODS.built_ins()


def counts_some_terms(in_use: Collection[Method]) -> bool:
    """Whether some terms are counted with randoms, and others are not.

    The noise of the randoms would then not cancel, so stand-ins must split the counted terms too.
    """
    return len({hook(method, "smooths_randoms") for method in in_use}) > 1


def find_splitter(
    requests: Mapping[str, Request], in_use: Collection[Method], partition: Partition
) -> Splitter:
    """Return one splitter for all the terms of a measurement, so that their errors cancel."""
    if counts_some_terms(in_use):
        return StandInSplitter.for_terms(requests, partition, fits=False)
    for method in _candidates(requests, in_use):
        able = not any(lacks_abilities(method, x.context.geometry.rules) for x in requests.values())
        if able and (splitter := hook(method, "by_region")(requests, partition)) is not None:
            return splitter
    fits = any(hook(x, "follows_fits") for x in in_use)
    fits = fits and not any(map(Factorized().declines, requests.values()))
    return StandInSplitter.for_terms(requests, partition, fits=fits)


def _checked(splitter: Splitter, request: Request) -> RegionCounts:
    found, context = splitter(request), request.context
    by_bin, by_region = (context.regions, *context.bins.shape), (context.regions,)
    shapes = [by_bin, by_bin, by_region, by_region]
    if not isinstance(found, RegionCounts) or list(map(np.shape, found)) != shapes:
        raise PluginError(
            f"{type(splitter).__name__} must return RegionCounts with the shapes {shapes}"
        )
    return RegionCounts(*(np.asarray(x, np.float64) for x in found))


def with_regions(counts: PairCounts, request: Request, splitter: Splitter) -> PairCounts:
    """Return a term with its counts by region, scaled so that they add up to it."""
    found = _checked(splitter, request)
    norm = found.within_norm.sum() + found.across_norm.sum() / 2
    total = found.total()
    scale = np.divide(counts.counts, total, out=np.zeros(total.shape), where=total != 0)
    # In a bin where no pair was found, split the count by the regions' weights.
    spare = np.multiply.outer(
        found.within_norm / found.within_norm.sum(), counts.counts * (total == 0)
    )
    ratio = counts.norm / norm
    norms = (np.multiply.outer(x, ratio) for x in (found.within_norm, found.across_norm))
    return replace(
        counts, regions=RegionCounts(found.within * scale + spare, found.across * scale, *norms)
    )
