"""RR and DR counted from a catalogue of randoms."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import reduce
from operator import add

import astropy.units as u
import numpy as np

from .._util.arrays import Seed
from ..backends import Points
from ..backends.rules import WINDOW_RULES
from ..catalog import Catalog
from ..context import Context, counter_of, with_first_edges
from ..counting.norms import total_weight
from ..counting.self_pairs import SelfPairs
from ..errors import InputError, warn, whole_number
from ..physics.units import Length, UnitError, convert_length, split_angle, split_unit, with_unit
from ..results.counts import PairCounts
from ..results.mirrors import has_mirror_images
from .protocol import Method, Request
from .subsets import join_ranges, subset_count, subsets

_NOTABLE_BIAS, _SIGMAS = 0.01, 6


def _warn_if_clustered(
    shared: SelfPairs, counts: PairCounts, request: Request, sets: tuple[Points, Points]
) -> None:
    """Data among the randoms bring their clustering with them, which no count can take out."""
    member = request.term.index("R")
    inside = shared.first._replace(weights=shared[member].weights, regions=None)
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


def _catalogs(request: Request) -> list[Catalog]:
    catalogs = [window for window in request.windows if isinstance(window, Catalog)]
    if request.data is not None:
        catalogs.insert(request.term.index("D"), request.data)
    return catalogs


def _count(
    catalogs: list[Catalog], request: Request, swapped: dict[Hashable, PairCounts] | None = None
) -> PairCounts:
    """``swapped`` is where DR leaves the count of RD, if the two are mirror images."""
    context = request.context
    first, *second = map(context.points, catalogs)
    if not second:
        return context.count(first, None, request.term)
    if swapped is not None and request.term == "DR":
        with context.execution("DR and RD") as execution:
            counts, *other = counter_of(context).count_both_orders(first, second[0], execution)
        swapped.update((tuple(catalogs[::-1]), x) for x in other)
    elif (left := (swapped or {}).pop(tuple(catalogs), None)) is not None:
        counts = left
    else:
        counts = context.count(first, second[0], request.term)
    shared = SelfPairs.between(first, second[0])
    counts = shared.removed(counts, context.geometry)
    if request.data is not None:
        _warn_if_clustered(shared, counts, request, (first, second[0]))
    return counts


class Randoms(Method):
    """Exact pair counts with a catalogue of randoms.

    Parameters
    ----------
    split : int or "files"
        Count RR within this many random subsets only, which is that many times faster
        (Keihanen et al. 2019); or, as DESI does, within each of the files that were joined. DR
        always uses all the randoms.
    split_above : length or angle, optional
        Split only the bins whose lower edge in s, rp or theta is at least this. The inner bins hold
        few pairs, and keep them all. RR then has a norm for each bin.
    rng : int or numpy.random.Generator
        Seeds the split.

    Examples
    --------
    >>> method = ax.get_method("randoms", split=10, split_above=20 * ax.Mpc_h)
    """

    priority = 50
    removes_self_pairs, smooths_randoms = True, False
    abilities = WINDOW_RULES | {"transverse"}  # methods see individual weights, and never bits
    split_above: Length | None = None
    _swapped: dict[Hashable, PairCounts] | None = None

    def __init__(
        self, *, split: int | str = 1, split_above: Length | None = None, rng: Seed = 0
    ) -> None:
        if isinstance(split, str) and split != "files":
            raise InputError(f"split must be a whole number or 'files', not {split!r}")
        self.split = split if isinstance(split, str) else whole_number("split", split)
        if split_above is not None:
            value, unit = split_unit(split_above, "split_above")
            if value.ndim or not 0 <= value < np.inf:
                raise InputError(f"split_above must be one separation, not {split_above!r}")
            if split == 1:
                raise InputError("split_above needs split too, such as split='files' or split=10")
            self.split_above = with_unit(float(value), unit)
        self.seed = int(np.random.default_rng(rng).integers(2**63))

    def for_measurement(self, requests: Mapping[str, Request]) -> Randoms:
        """Return a copy whose count of DR gives RD too, if those are mirror images."""
        dr, rd = requests.get("DR"), requests.get("RD")
        if dr is None or rd is None or dr.data is not rd.data or dr.window is not rd.window:
            return self
        if not has_mirror_images(dr.context.bins, dr.context.geometry.los):
            return self
        method = copy.copy(self)
        method._swapped = {}
        return method

    def declines(self, request: Request) -> str | None:
        if not all(isinstance(window, Catalog) for window in request.windows):
            return "it needs a catalogue of randoms as the window"
        if request.term == "RR":  # so that a mistake shows before anything is counted
            self._whole_rows(request.context)
            subset_count(_catalogs(request), self.split)
        return None

    def _whole_rows(self, context: Context) -> int:
        """Return how many rows of bins lie below ``split_above``."""
        if self.split_above is None:
            return 0
        try:
            if context.bins.theta is not None:
                limit = split_angle(self.split_above, "split_above") * u.deg.to(context.bins.unit)
            else:
                limit = convert_length(
                    self.split_above, context.bins.unit, context.cosmology, "split_above"
                )
        except u.UnitsError as error:
            raise UnitError(str(error)) from None
        return int(np.count_nonzero(context.bins.values[0][:-1] < limit * (1 - 1e-9)))

    def _ranges(self, request: Request) -> list[tuple[Context, bool]]:
        """Return the context of each range of separation, and whether it is split."""
        context, edges = request.context, request.context.bins.values[0]
        if request.term != "RR" or subset_count(_catalogs(request), self.split) == 1:
            return [(context, False)]
        if (rows := self._whole_rows(context)) in (0, len(edges) - 1):
            return [(context, not rows)]
        inner, outer = edges[: rows + 1], edges[rows:]
        return [(with_first_edges(context, inner), False), (with_first_edges(context, outer), True)]

    def counts_needed(self, request: Request) -> list[tuple[Context, list[Catalog], float]]:
        catalogs = _catalogs(request)
        if self._swapped is not None and request.term == "RD":
            return [(request.context, catalogs, 0.0)]
        return [
            (context, catalogs, 1 / subset_count(catalogs, self.split) if is_split else 1.0)
            for context, is_split in self._ranges(request)
        ]

    def expected(self, request: Request) -> PairCounts:
        catalogs, found = _catalogs(request), []
        for context, is_split in self._ranges(request):
            parts = subsets(catalogs, self.split, self.seed, context) if is_split else [catalogs]
            own = replace(request, context=context)
            found.append(reduce(add, (_count(x, own, self._swapped) for x in parts)))
        return (
            found[0] if len(found) == 1 else join_ranges(found[0], found[1], request.context.bins)
        )
