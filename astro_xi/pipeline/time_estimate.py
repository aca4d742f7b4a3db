"""How long the counts of a measurement will take on this machine.

Small samples give the number of pairs in reach. If that is large, a clump of the objects is counted
at its full density, with the real bins and rules, which gives the time for each pair.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, wrapped
from .._util.deferred import spatial
from ..backends import Geometry, Points
from ..catalog import Catalog
from ..context import Context, with_rules
from ..methods.protocol import hook
from ..regions.stand_ins import StandInSplitter
from .terms import DataTerm, Term, WindowTerm

LONG_SECONDS = 30
_SLOWEST_PAIR_SECONDS = 1e-8  # on one thread; only to tell which runs could be long
_SAMPLE, _TRIAL_PAIRS, _FEWEST_IN_A_TRIAL = 3000, 1.5e8, 1000


class _Count(NamedTuple):
    context: Context
    catalogs: Sequence[Catalog]
    share: float  # of the pairs of these catalogues

    @property
    def all_pairs(self) -> float:
        first, second = (len(self.catalogs[k]) for k in (0, -1))
        return self.share * first * second / (2 if len(self.catalogs) == 1 else 1)

    @property
    def workers(self) -> int:
        return self.context.threads * (self.context.comm.size if self.context.comm else 1)


def _stand_in_counts(term: WindowTerm) -> list[_Count]:
    """The data serve as a model of the stand-ins. A request for RR has none, so DR carries it."""
    splitter, request = term.splitter, term.request
    if not isinstance(splitter, StandInSplitter) or request.data is None:
        return []
    if request.context.bins.transverse is not None and request.data.redshift is None:
        return []  # the second sample has no distances to model them with
    size, objects = splitter.sizes[request.term.index("R")], len(request.data)
    pairs = splitter.blocks * (2 * size * objects + math.prod(splitter.sizes))
    context = with_rules(request.context, mean_separation=False)
    return [_Count(context, [request.data] * 2, pairs / objects**2)]


def _counts(terms: Sequence[Term]) -> list[_Count]:
    """Methods that count no catalogues take seconds, and are left out."""
    found = []
    for term in terms:
        if isinstance(term, DataTerm):
            found.append(_Count(term.context, term.catalogs, 1.0))
        else:
            own = [_Count(*x) for x in hook(term.method, "counts_needed")(term.request)]
            found += own if own and not term.splits_anew else own + _stand_in_counts(term)
    return found


def _some(size: int, seed: int) -> Array:
    return np.random.default_rng(seed).choice(size, min(size, _SAMPLE), replace=False)


def _reach(first: Points, geometry: Geometry) -> float:
    """Transverse bins reach as far as the mean area that they cover."""
    distances = first.extras.get("distance", np.ones(1))
    return geometry.max_separation * float(np.mean(np.maximum(distances, 1e-9) ** -2.0) ** 0.5)


def _chance_in_reach(first: Points, second: Points, geometry: Geometry) -> float:
    period = geometry.period
    one, two = (
        spatial.cKDTree(wrapped(x.positions, period), boxsize=period) for x in (first, second)
    )
    return float(one.count_neighbors(two, _reach(first, geometry))) / (one.n * two.n)


def _pairs(count: _Count) -> float:
    members = count.catalogs[0], count.catalogs[-1]
    samples = [count.context.points(x[_some(len(x), k)]) for k, x in enumerate(members)]
    return count.all_pairs * _chance_in_reach(samples[0], samples[1], count.context.geometry)


def _clump(count: _Count, pairs: float) -> tuple[Points, Points]:
    """Return neighbouring first members, and all the second members that they can pair with."""
    first, *others = (count.context.points(x) for x in count.catalogs)
    second, size = others[0] if others else first, len(first.positions)
    wanted = int(np.clip(size * _TRIAL_PAIRS / pairs, min(_FEWEST_IN_A_TRIAL, size), size))
    sample = first.positions[_some(size, 0)]
    centre = sample[np.argmin(np.abs(sample - np.median(sample, axis=0)).sum(axis=1))]
    distances1, distances2 = (np.linalg.norm(x.positions - centre, axis=1) for x in (first, second))
    radius = np.partition(distances1, wanted - 1)[wanted - 1]
    near = np.flatnonzero(distances2 <= radius + _reach(first, count.context.geometry))
    fair = np.random.default_rng(0).random(len(near)) < count.share
    return first.take(np.flatnonzero(distances1 <= radius)), second.take(near[fair])


def _seconds_per_pair(count: _Count, pairs: float) -> float:
    context = replace(count.context, comm=None, progress=False)
    first, second = _clump(count, pairs)
    if len(second.positions) < 2:
        return 0.0
    samples = [x.take(_some(len(x.positions), k)) for k, x in enumerate((first, second))]
    chance = _chance_in_reach(samples[0], samples[1], context.geometry)
    context.count(first.take(slice(2)), second.take(slice(2)), "")  # compiles the kernel
    start = time.perf_counter()
    context.count(first, second, "")
    seconds = (time.perf_counter() - start) * context.threads / count.workers
    return seconds / max(chance * len(first.positions) * len(second.positions), 1)


def _could_be_long(counts: Sequence[_Count], pairs: Sequence[float]) -> bool:
    on_each_worker = sum(x / count.workers for count, x in zip(counts, pairs, strict=True))
    return on_each_worker * _SLOWEST_PAIR_SECONDS >= LONG_SECONDS


def expected_seconds(terms: Sequence[Term], uncached: Callable[[], Sequence[Term]]) -> float | None:
    """Return the time of the counts that are not cached, or None if it is short."""
    counts = _counts(terms)
    if not _could_be_long(counts, [x.all_pairs for x in counts]):
        return None
    if not _could_be_long(counts, list(map(_pairs, counts))):
        return None
    counts, total = _counts(uncached()), 0.0
    pairs = list(map(_pairs, counts))
    # Counts under the same rules go at one pace, which is measured on the largest of them.
    paces: dict[frozenset[str], float] = {}
    for k in np.argsort(pairs)[::-1]:
        needs = counts[k].context.geometry.rules.needs
        if needs not in paces and pairs[k]:
            paces[needs] = _seconds_per_pair(counts[k], pairs[k])
        total += pairs[k] * paces.get(needs, 0)
    return total if total >= LONG_SECONDS else None


def in_words(seconds: float) -> str:
    if seconds < 90:
        return f"{10 * round(seconds / 10)} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"
