"""RR and DR counted from a catalogue of randoms."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from operator import add

import numpy as np

from .._util.arrays import Seed
from ..backends import Points
from ..catalog import Catalog
from ..errors import InputError, warn, whole_number
from ..results.counts import PairCounts
from ..results.norms import total_weight
from ..results.self_pairs import SelfPairs
from .protocol import Request

_NOTABLE_BIAS, _SIGMAS = 0.01, 6


def _warn_if_clustered(
    shared: SelfPairs, counts: PairCounts, request: Request, sets: tuple[Points, Points]
) -> None:
    """Data among the randoms bring their clustering with them, which no count can take out."""
    member = request.term.index("R")
    inside = Points(*shared[member][:2])
    share = total_weight(inside) / total_weight(sets[member])
    if shared.size < 2 or 2 * share < _NOTABLE_BIAS:
        return
    own = request.context.count(inside, None, "shared objects")
    found, expected = (x.reshape(len(x), -1).sum(axis=1) for x in (own.counts, counts.normalized))
    expected = expected * own.norm
    # DR is a fair guess of an unclustered count only to about 1 / sqrt(N).
    noise = np.sqrt(2 * np.abs(expected * own.pair_weight) + expected**2 / shared.size)
    if share > 0.9 or (found - expected > _SIGMAS * (noise + own.pair_weight)).any():
        warn(
            f"{shared.size} objects of the data are also among the randoms, and make up "
            f"{share:.1%} of them. Their pairs with themselves are left out, but their clustering "
            f"lowers xi by about {1 - (1 - share) ** 2:.0%}; take them out of the randoms"
        )


class Randoms:
    """Exact pair counts with a catalogue of randoms.

    Parameters
    ----------
    split : int
        Count RR within this many random subsets only, which is that many times faster
        (Keihanen et al. 2019). DR always uses all the randoms.
    rng : int or numpy.random.Generator
        Seeds the split.
    """

    priority = 50
    removes_self_pairs = True

    def __init__(self, *, split: int = 1, rng: Seed = 0) -> None:
        self.split = whole_number("split", split)
        self.seed = int(np.random.default_rng(rng).integers(2**63))

    def declines(self, request: Request) -> str | None:
        if not all(isinstance(window, Catalog) for window in request.windows):
            return "it needs a catalogue of randoms as the window"
        return None

    def expected(self, request: Request) -> PairCounts:
        context = request.context
        catalogs = [window for window in request.windows if isinstance(window, Catalog)]
        if request.data is not None:
            catalogs.insert(request.term.index("D"), request.data)
        parts = self._parts(catalogs) if request.term == "RR" else [catalogs]

        def count(part: list[Catalog]) -> PairCounts:
            first, *second = map(context.points, part)
            if not second:
                return context.count(first, None, request.term)
            shared = SelfPairs.between(first, second[0])
            counts = shared.removed(context.count(first, second[0], request.term), context.geometry)
            if request.data is not None:
                _warn_if_clustered(shared, counts, request, (first, second[0]))
            return counts

        return reduce(add, map(count, parts))

    def _parts(self, catalogs: list[Catalog]) -> Iterable[list[Catalog]]:
        if self.split == 1:
            return [catalogs]
        if 2 * self.split > min(map(len, catalogs)):
            raise InputError(f"split={self.split} leaves fewer than two randoms in a subset")
        # Files are often sorted, so consecutive or strided subsets would not be fair samples.
        rng = np.random.default_rng(self.seed)
        orders = [rng.permutation(len(catalog)) for catalog in catalogs]
        return (
            [
                catalog[order[k :: self.split]]
                for catalog, order in zip(catalogs, orders, strict=True)
            ]
            for k in range(self.split)
        )
