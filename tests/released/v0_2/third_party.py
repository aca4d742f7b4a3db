"""Plugins as others wrote them against version 0.2.0. They must keep running, unedited."""

from dataclasses import dataclass, replace

import numpy as np

import astro_xi as ax
from astro_xi.backends import Geometry, Points, Sums
from astro_xi.backends.kdtree import KDTree
from astro_xi.methods import Partition, RegionCounts
from astro_xi.methods.factorized.method import Factorized


class EveryRule:
    """A backend of bins in s that applies the rules itself, and returns `Sums` by position."""

    abilities = frozenset({"min_theta", "upweights", "pip", "mean_separation"})

    def declines(self, geometry, first, second):
        if geometry.mode != "s" or geometry.period or geometry.curvature or geometry.rules.angular:
            return "it counts in s, in open and flat space"

    def count(self, geometry, first, second, execution):
        first, second = Points(*first[:2]), second and Points(*second[:2])
        within, _, _ = self.count_sums(geometry, first, second, 1, execution)
        return within[0]

    def count_sums(self, geometry, first, second, regions, execution):
        rules, other = geometry.rules, first if second is None else second
        (x1, w1, r1), (x2, w2, r2) = first, other
        s = np.linalg.norm(x1[:, None] - x2, axis=2)
        n1, n2 = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (x1, x2))
        weights = np.ones(s.shape) if w1 is None else np.outer(w1, w2)
        weights *= np.linalg.norm(n1[:, None] - n2, axis=2) >= rules.min_chord
        if rules.upweights is not None:
            weights *= rules.upweights(1 - n1 @ n2.T)
        if rules.pip is not None:
            weights *= rules.pip.factor(first.bits[:, None], other.bits[None])
        if second is None:
            np.fill_diagonal(weights, 0)
        r1, r2 = (np.zeros(len(x), int) if r is None else r for x, r in ((x1, r1), (x2, r2)))

        def binned(values):
            return np.histogram(s, geometry.edges[0], weights=values)[0]

        inside = [(r1 == k)[:, None].astype(int) + (r2 == k) for k in range(regions)]
        within, across = (np.array([binned(weights * (x == n)) for x in inside]) for n in (2, 1))
        return Sums(within, across, binned(weights * s) if rules.mean_separation else None)


class Forwarding:
    """A backend that deals its own work, and unpacks the sums of a built-in one."""

    shares_work = True
    abilities = frozenset({"min_theta", "min_rp", "upweights", "pip", "mean_separation"})

    def __init__(self):
        self._inner = ax.get_backend("brute")

    def declines(self, geometry, first, second):
        return self._inner.declines(geometry, first, second)

    def count(self, geometry, first, second, execution):
        return self._inner.count(geometry, first, second, execution)

    def count_sums(self, geometry, first, second, regions, execution):
        g, everything = geometry, slice(None)
        geometry = Geometry(g.mode, g.edges, g.los, g.period, g.curvature, replace(g.rules))
        first = first.take(everything)._replace(positions=first.positions.copy())
        sums = self._inner.count_sums(geometry, first, second, regions, execution)
        within, across, separation = sums._replace(within=sums.within.copy())
        assert separation is sums.separation
        return Sums(within, across, separation=separation)


class Doubling(KDTree):
    """A built-in backend whose two plain counts are replaced, so that it is given no rules."""

    def count(self, geometry, first, second, execution):
        return 2 * super().count_regions(geometry, first, second, 1, execution)[0, 0]

    def count_regions(self, geometry, first, second, regions, execution):
        return 2 * super().count_regions(geometry, first, second, regions, execution)


def _drawn(request, size):
    context, rng = request.context, np.random.default_rng(0)
    domains = [x.domain(context.space(x)) for x in request.windows]
    members = [domains[k].sample(rng.random((size, context.ndim))) for k in (0, -1)]
    if request.data is not None:
        members[request.term.index("D")] = context.points(request.data)
    return members


@dataclass(frozen=True)
class ByDrawing:
    partition: Partition
    size: int

    def __call__(self, request):
        members = [
            Points(x.positions, x.weights, self.partition(x.positions))
            for x in _drawn(request, self.size)
        ]
        within, across, within_norm, across_norm = request.context.count(*members, "split").regions
        return RegionCounts(within, across, within_norm, across_norm)


class SampledUnderRules:
    """A method with abilities, and its own way to split its terms by region."""

    abilities = frozenset({"min_theta", "min_rp", "upweights", "mean_separation"})

    def __init__(self, *, size=2000):
        self.size = size

    def declines(self, request):
        if any(isinstance(x, ax.Catalog) for x in request.windows) or request.context.angular:
            return "it needs a window with a volume, and bins of length"

    def expected(self, request):
        context = request.context
        counts = context.count(*_drawn(request, self.size), request.term)
        means = counts.mean_separation
        summed = None if means is None else np.nan_to_num(np.asarray(means)) * counts.normalized
        error = np.sqrt(counts.counts) / counts.norm
        return context.result(counts.normalized, separation=summed, error=error)

    def by_region(self, requests, partition):
        return ByDrawing(partition, self.size // 2)


class InParts:
    """A method that counts on the threads that it is given, and reads the context's fields."""

    def declines(self, request):
        if not all(isinstance(x, ax.Catalog) for x in request.windows):
            return "it needs randoms"

    def expected(self, request):
        context = replace(request.context, threads=1)
        assert (context.is_root, context.comm, context.bins) == (True, None, request.context.bins)
        members = [request.windows[k][half::2] for k, half in ((0, 0), (-1, 1))]
        if request.data is not None:
            members[request.term.index("D")] = request.data
        first, second = map(context.points, members)
        with context.execution(request.term) as execution:
            parts = [first.take(slice(k, None, 3)) for k in range(3)]
            counts = sum(context.count_array(x, second, execution) for x in parts)
        return context.result(counts, first.weights.sum() * second.weights.sum())


class Tightened(Factorized):
    """A built-in method with other defaults."""

    def __init__(self):
        super().__init__(samples=1 << 18)
