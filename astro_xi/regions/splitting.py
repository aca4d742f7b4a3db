"""Each region's share of an RR or DR that was found without counting by region.

The totals, and so xi, stay as the method gave them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..methods import Method, Request
from ..methods.analytic.by_region import has_sub_box_counts, sub_box_counts
from ..methods.factorized.by_region import SkyShares
from ..methods.factorized.method import Factorized
from ..results.counts import PairCounts
from ..results.regions import RegionCounts
from ..windows import Survey
from ..windows.partitions import Partition, SubBoxes
from .stand_ins import counted_shares, stand_in_size


def _factorizer(
    requests: Mapping[str, Request], methods: Mapping[str, Method]
) -> Factorized | None:
    """Return the method that can factorize every term, unless that would add an assumption."""
    in_use = [method for method in methods.values() if isinstance(method, Factorized)]
    factorized = in_use[0] if in_use else Factorized()
    surveys = all(isinstance(x, Survey) for request in requests.values() for x in request.windows)
    declined = any(factorized.declines(request) for request in requests.values())
    return factorized if (surveys or in_use) and not declined else None


class Shares:
    """Splits the terms of one measurement, all in the same way, so that their errors cancel."""

    def __init__(
        self,
        requests: Mapping[str, Request],
        methods: Mapping[str, Method],
        partition: Partition,
        objects: int,
    ) -> None:
        regions, size = requests["RR"].context.regions, stand_in_size(objects)
        if isinstance(partition, SubBoxes) and has_sub_box_counts(requests["RR"], partition):
            way, self._split = "sub-boxes", lambda x: sub_box_counts(x, partition)
        elif factorized := _factorizer(requests, methods):
            way, self._split = "sky", SkyShares(factorized, partition, regions, size)
        else:
            way, self._split = "counted", lambda x: counted_shares(x, size, partition)
        self.definition = [way, partition.definition(), regions, size]

    def added_to(self, counts: PairCounts, request: Request) -> PairCounts:
        return counts if counts.regions is not None else _scaled(self._split(request), counts)


def _scaled(found: RegionCounts, counts: PairCounts) -> PairCounts:
    norm = found.within_norm.sum() + found.across_norm.sum() / 2
    total = found.total()
    scale = np.divide(counts.counts, total, out=np.zeros(total.shape), where=total != 0)
    # In a bin where no pair was found, share the count by the regions' weights.
    spare = np.multiply.outer(
        found.within_norm / found.within_norm.sum(), counts.counts * (total == 0)
    )
    norms = (x * (counts.norm / norm) for x in (found.within_norm, found.across_norm))
    return replace(
        counts, regions=RegionCounts(found.within * scale + spare, found.across * scale, *norms)
    )
