"""RR and DR by region of any window, from counting points that stand in for it.

They are quasi-random, or a subset of the randoms. RR and DR use the same points, so that their
noise cancels in the estimator to first order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import chain, islice
from operator import add

import numpy as np

from ..backends import Points
from ..catalog import Catalog
from ..context import with_rules
from ..counting.self_pairs import SelfPairs
from ..methods import Request
from ..methods.qmc.pairs import quasi_random_points
from ..methods.qmc.sequences import Scramblings
from ..results.counts import PairCounts
from ..results.region_counts import RegionCounts
from ..windows import Window
from ..windows.partitions import Partition
from .labelling import labels_of

_BLOCKS = 8  # of each member of a pair; every block is about as large as the data
_POOLED_POINTS = 1 << 22


def _stand_ins(
    window: Window | Catalog, size: int, request: Request, partition: Partition
) -> Iterator[list[Points]]:
    """Yield two independent sets of points for each block."""
    context = request.context
    if isinstance(window, Catalog):
        rows = np.random.default_rng(0).permutation(len(window))[: 2 * _BLOCKS * size]
        for block in np.array_split(rows, -(-len(rows) // (2 * size))):
            yield [context.points(window[half]) for half in np.array_split(block, 2)]
        return
    domain = window.domain(context.space(window))
    for uniform in Scramblings("sobol", 2 * domain.dimensions, (1,)).chunks(
        0, 0, _BLOCKS * size, size
    ):
        sets = [
            quasi_random_points(domain, half, angular=context.angular)
            for half in np.split(uniform, 2, axis=1)
        ]
        yield [points._replace(regions=labels_of(partition, points)) for points in sets]


def _pooled(blocks: Iterator[list[Points]], size: int) -> Iterator[Points]:
    """Join small sets, since one large count is quicker than many small ones."""
    sets = chain.from_iterable(blocks)
    while group := list(islice(sets, max(1, _POOLED_POINTS // size))):
        columns = zip(*group, strict=True)
        yield Points(*(None if parts[0] is None else np.concatenate(parts) for parts in columns))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class StandInSplitter:
    """``size`` is that of a block."""

    partition: Partition
    size: int

    def __call__(self, request: Request) -> RegionCounts:
        context, label = (
            with_rules(request.context, mean_separation=False),
            f"{request.term} by region",
        )
        blocks, *others = (
            _stand_ins(window, self.size, request, self.partition) for window in request.windows
        )
        if request.data is not None:
            data, order = context.points(request.data), 1 if request.term == "DR" else -1
            pairs = ((data, points)[::order] for points in _pooled(blocks, self.size))
        elif not others:
            orders = (1,) if context.geometry.symmetric else (1, -1)
            pairs = (tuple(block)[::order] for block in blocks for order in orders)
        else:
            both = zip(blocks, others[0], strict=False)
            pairs = ((first[k], second[1 - k]) for first, second in both for k in (0, 1))
        has_objects = any(isinstance(window, Catalog) for window in request.windows)

        def count(first: Points, second: Points) -> PairCounts:
            found = context.count(first, second, label)
            if not has_objects:
                return found
            return SelfPairs.between(first, second).removed(found, context.geometry)

        counts = reduce(add, (count(first, second) for first, second in pairs))
        assert counts.regions is not None
        return counts.regions
