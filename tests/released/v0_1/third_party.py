"""Plugins as others wrote them against version 0.1.0. They must keep running, unedited."""

from dataclasses import replace

import numpy as np

import astro_xi as ax
from astro_xi.backends import Backend, Execution, Geometry, Points
from astro_xi.backends.brute import BruteForce
from astro_xi.methods import Context, Method, Request
from astro_xi.methods.randoms import Randoms


class RowByRow:
    """The least that a backend can be."""

    def declines(self, geometry, first, second):
        return None if geometry.mode == "s" and not geometry.curvature else "it counts in s"

    def count(self, geometry, first, second, execution):
        return sum(self.row(k, geometry, first, second) for k in range(len(first.positions)))

    def row(self, k, geometry, first, second):
        positions, weights, _ = first if second is None else second
        offsets = positions - first.positions[k]
        if geometry.period is not None:
            offsets -= geometry.period * np.rint(offsets / geometry.period)
        index = np.searchsorted(geometry.edges[0], np.sqrt((offsets**2).sum(axis=1)), "right")
        if second is None:
            index[k] = 0
        products = None if weights is None else weights * first.weights[k]
        return np.bincount(index, products, geometry.shape[0] + 2)[1:-1]


class WithEveryOption(RowByRow, Backend):
    """A backend that deals its own work to ranks, and counts its own regions."""

    shares_work = True

    def count(self, geometry, first, second, execution):
        zero = np.zeros(geometry.shape, np.int64 if first.weights is None else np.float64)
        rows = range(len(first.positions))
        return execution.sum(lambda k: self.row(k, geometry, first, second), rows, zero)

    def count_regions(self, geometry, first, second, regions, execution):
        other, found = second or first, []
        geometry = Geometry("s", geometry.edges, geometry.los, geometry.period, geometry.curvature)
        alone = Execution(1, execution.report, execution.stop, execution.comm).silent()
        for region in range(regions):
            own1, own2 = first.regions == region, other.regions == region
            pairs = [
                (first.take(own1), second and second.take(own2)),
                (first.take(own1), other.take(~own2)),
                (first.take(~own1), other.take(own2)),
            ]
            within, out, back = (self.count(geometry, a, b, alone) for a, b in pairs)
            found.append([within, out + back])
        return np.swapaxes(found, 0, 1)


class Subclassed(BruteForce):
    """A built-in backend with its count replaced."""

    def count(self, geometry, first, second, execution):
        bare = Points(*first[:2]), second and Points(*second[:2])
        return super().count(geometry, *bare, execution)


class Sampled(Method):
    """A method that counts points drawn from the window's domain."""

    def __init__(self, *, size=2000):
        self.size = size

    def declines(self, request):
        if any(isinstance(x, ax.Catalog) for x in request.windows) or request.context.angular:
            return "it needs a window with a volume, and bins of length"

    def expected(self, request):
        context, rng = request.context, np.random.default_rng(0)
        domains = [x.domain(context.space(x)) for x in request.windows]
        members = [domains[k].sample(rng.random((self.size, context.ndim))) for k in (0, -1)]
        if request.data is not None:
            members[request.term.index("D")] = context.points(request.data)
        counts = context.count(*members, request.term)
        return context.result(counts.normalized, error=np.sqrt(counts.counts) / counts.norm)


class ByPosition(Randoms):
    """A built-in method that rebuilds its request and its result, with positional arguments."""

    def expected(self, request):
        c = request.context
        context = Context(
            c.bins, c.cosmology, c.geometry, c.ndim, c.backend, 1, c.progress, c.comm, c.regions
        )
        again = Request(request.term, request.window, context, request.data, request.window2)
        counts = super().expected(replace(again, term=request.term))
        return ax.PairCounts(c.bins, counts.counts, counts.norm, None, regions=counts.regions)
