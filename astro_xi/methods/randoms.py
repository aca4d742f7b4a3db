"""RR and DR counted from a catalogue of randoms."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from operator import add

import numpy as np

from .._util.arrays import Seed
from ..catalog import Catalog
from ..errors import InputError, whole_number
from ..results.counts import PairCounts
from .protocol import Request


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
            points = [context.points(catalog) for catalog in part]
            return context.count(points[0], points[1] if len(points) > 1 else None, request.term)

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
