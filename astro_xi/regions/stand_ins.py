"""RR and DR by region of any window, from counting points that stand in for it.

They are quasi-random, or a subset of the randoms. RR and DR use the same points, so that their
noise cancels in the estimator to first order. What is left is a fraction of the shot noise that
does not grow with the density.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain, islice
from math import ceil
from operator import add

import numpy as np

from .._util.fields import RESOURCE
from ..backends import Geometry, Points
from ..catalog import Catalog
from ..context import Context, with_rules
from ..counting.self_pairs import SelfPairs
from ..methods import Request
from ..methods.crowding import Crowding, tracers
from ..methods.factorized.cells.splitter import mirrored, with_mirrored_rd
from ..methods.factorized.tabulate.tables import as_survey
from ..methods.protocol import nominal_size
from ..methods.qmc.pairs import domain_of, quasi_random_points
from ..methods.qmc.sequences import Scramblings
from ..prepared import PreparedWindow
from ..results.counts import PairCounts
from ..results.mirrors import has_mirror_images
from ..results.region_counts import RegionCounts
from ..windows import Domain, Window
from ..windows.partitions import Partition
from .labelling import labels_of

_TOLERANCE = 0.15  # of the shot noise; it raises errors by 7%
_USUAL_BLOCKS, _CHEAP_POINTS = 8, 1 << 18  # a small sample has no need to save on blocks
_POOLED_POINTS = 1 << 22
_TRIAL_POINTS, _MOST_OVERSAMPLING = 1 << 14, 1 << 8
# Quasi-random points keep this fraction of the noise of random ones, times their spacing over the
# width of a bin. It was measured in a disc, a ball, a mask and a survey, as 0.3 to 0.8.
_NOISE_PER_SPACING = 0.8


def _oversampling(domain: Domain) -> tuple[int, float]:
    """Return how many of a domain's weighted points are worth one object, and that one's weight."""
    uniform = Scramblings("sobol", domain.dimensions, (3,)).points(0, _TRIAL_POINTS)
    if (weights := domain.sample(uniform).weights) is None:
        return 1, 0.0
    if not weights.any():
        return _MOST_OVERSAMPLING, 0.0
    factor = min(1 << round(np.log2(np.mean(weights**2) / weights.mean() ** 2)), _MOST_OVERSAMPLING)
    return factor, 0.0 if factor == 1 else factor * weights.mean()


def _thinned(points: Points, least: float, rng: np.random.Generator) -> Points:
    """Russian roulette: a point lighter than ``least`` is dropped, or else given that weight."""
    if points.weights is None or not least:
        return points
    kept = points.weights > least * rng.random(len(points.weights))
    return Points(points.positions[kept], np.maximum(points.weights[kept], least))


def _joined(sets: Sequence[Points]) -> Points:
    columns = zip(*sets, strict=True)
    extras = {name: np.concatenate([x.extras[name] for x in sets]) for name in sets[0].extras}
    return Points(*(None if x[0] is None else np.concatenate(x) for x in columns), extras=extras)  # type: ignore[arg-type]


def _pooled(blocks: Iterator[list[Points]], size: int) -> Iterator[Points]:
    """Join small sets, since one large count is quicker than many small ones."""
    sets = chain.from_iterable(blocks)
    while group := list(islice(sets, max(1, _POOLED_POINTS // size))):
        yield _joined(group)


def _narrowest(geometry: Geometry) -> float:
    """Return the least width of any bin, as a length."""
    first = geometry.edges[0]
    widths = [np.diff(first), *map(np.diff, geometry.edges[1:])]
    if geometry.mode == "smu":
        widths[1] = widths[1] * first[1]
    return float(min(x.min() for x in widths))


@dataclass(frozen=True, eq=False)
class StandInSplitter:
    """``sizes`` are those of a block, for the first member of a pair and for the second.

    If ``fits``, a catalogue of randoms is replaced by the survey that is fitted to it.
    """

    partition: Partition
    sizes: tuple[int, int]
    blocks: int
    fits: bool
    _shared: PreparedWindow = field(default_factory=PreparedWindow, metadata=RESOURCE)

    @classmethod
    def for_terms(
        cls, requests: Mapping[str, Request], partition: Partition, *, fits: bool
    ) -> "StandInSplitter":
        """Take enough blocks to add no more than `_TOLERANCE` to the shot noise.

        With r1 and r2 random points per object, one block adds (1/r1 + 1/r2 + 1/(r1 r2)) / 2.
        """
        both = tracers(requests)
        sizes = [nominal_size({"DR": x}) for x in both]
        # Rounded to a quarter of an octave, so that like mocks use one cached RR.
        first, last = (
            2 ** (round(4 * np.log2(len(x.data or ()) / size)) / 4)
            for x, size in zip(both, sizes, strict=True)
        )
        # Two samples in one window share their RR, which gains nothing from its two orders.
        orders = 1 if both[0] is not both[1] and both[0].window is both[1].window else 2
        noise = (first + last) / 2 + first * last / orders
        fewest = min(_USUAL_BLOCKS, max(1, _CHEAP_POINTS // max(sizes)))
        if fewest < _USUAL_BLOCKS:
            noise *= max(_noise_left(x, size) for x, size in zip(both, sizes, strict=True))
        blocks = max(ceil(noise / _TOLERANCE), fewest)
        for tracer, size in zip(both, sizes, strict=True):
            if isinstance(tracer.window, Catalog) and not fits:
                blocks = min(blocks, ceil(len(tracer.window) / (2 * size)))
        return cls(partition, (sizes[0], sizes[1]), blocks, fits)

    def _stand_ins(
        self, window: Window | Catalog, size: int, context: Context
    ) -> Iterator[list[Points]]:
        """Yield two independent sets of points for each block."""
        rng = np.random.default_rng(0)
        if isinstance(window, Catalog) and not self.fits:
            rows = rng.permutation(len(window))[: 2 * self.blocks * size]
            for block in np.array_split(rows, self.blocks):
                yield [context.points(window[half]) for half in np.array_split(block, 2)]
            return
        domain = domain_of(
            as_survey(window, context) if isinstance(window, Catalog) else window, context
        )
        factor, least = _oversampling(domain)
        chunks = Scramblings("sobol", 2 * domain.dimensions, (1,)).chunks(
            0, 0, self.blocks * factor * size, size
        )
        halves = (
            [
                _thinned(quasi_random_points(domain, half, angular=context.angular), least, rng)
                for half in np.split(uniform, 2, axis=1)
            ]
            for uniform in chunks
        )
        for _ in range(self.blocks):
            sets = map(_joined, zip(*islice(halves, factor), strict=True))
            yield [points._replace(regions=labels_of(self.partition, points)) for points in sets]

    def _is_auto(self, request: Request) -> bool:
        return request.data is None and request.window2 is None and len(set(self.sizes)) == 1

    def _mirrors(self, request: Request) -> bool:
        """Whether this is an RR whose second order is the mirror image of its first."""
        context = request.context
        return self._is_auto(request) and has_mirror_images(context.bins, context.geometry.los)

    def _pairs(self, request: Request) -> Iterator[tuple[Points, ...]]:
        """Yield the two members of each count."""
        context, windows = request.context, request.windows
        if request.data is not None:
            data, order = context.points(request.data), 1 if request.term == "DR" else -1
            size = self.sizes[request.term.index("R")]
            blocks = self._stand_ins(windows[0], size, context)
            return ((data, points)[::order] for points in _pooled(blocks, size))
        blocks = self._stand_ins(windows[0], self.sizes[0], context)
        if self._is_auto(request):
            orders = (1,) if context.geometry.symmetric or self._mirrors(request) else (1, -1)
            return (tuple(block)[::order] for block in blocks for order in orders)
        both = zip(blocks, self._stand_ins(windows[-1], self.sizes[1], context), strict=True)
        return ((first[k], second[1 - k]) for first, second in both for k in (0, 1))

    def __call__(self, request: Request) -> RegionCounts:
        if self.sizes[0] != self.sizes[1]:  # DR and RD then have other points
            return self._split(request)
        found = with_mirrored_rd(self._split, self._shared, request)
        return found._plus(mirrored(found)) if self._mirrors(request) else found

    def _split(self, request: Request) -> RegionCounts:
        context = with_rules(request.context, mean_separation=False)
        has_objects = not self.fits and any(isinstance(x, Catalog) for x in request.windows)

        def count(first: Points, second: Points) -> PairCounts:
            found = context.count(first, second, f"{request.term} by region")
            if not has_objects:
                return found
            return SelfPairs.between(first, second).removed(found, context.geometry)

        counts = reduce(add, (count(*members) for members in self._pairs(request)))
        assert counts.regions is not None
        return counts.regions


def _noise_left(tracer: Request, size: int) -> float:
    """Return the noise of quasi-random points over that of random ones, to half an octave."""
    window, context = tracer.window, tracer.context
    if isinstance(window, Catalog) or context.geometry.rules.transverse:
        return 1.0
    domain = domain_of(window, context)
    if domain.on_sphere != context.angular or _oversampling(domain)[0] > 1:
        return 1.0  # points that are projected or thinned are no longer evenly spaced
    within_a_width = size * Crowding(tracer).chance(_narrowest(context.geometry))
    left = _NOISE_PER_SPACING / max(within_a_width, 1e-9) ** (1 / (context.ndim - context.angular))
    return min(1.0, 2 ** (ceil(2 * np.log2(left)) / 2))
