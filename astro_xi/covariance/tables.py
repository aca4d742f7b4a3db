"""The tables of a window, and the data's own xi, from rough counts of samples."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._util.arrays import Floats, extent
from ..backends import Points
from ..catalog import Catalog
from ..context import Context
from ..results.analytic.grids import PLANE, SKY, VOLUME, Table, base_factor, enclosed
from ..results.analytic.matchings import Pair, matchings, pairs_among, place
from ..results.analytic.window import WindowTables
from ..windows import Window
from .counts import MU_EDGES, ROWS_IN_AN_OCTAVE, count_in_tiers, pooled_ratio
from .own_xi import contrast, count_contrasts, smoothed
from .samples import Neighbours, Sample, evenly_ordered, shuffled, weights_of, window_points

_OCTAVES = 18
_FEWEST_POINTS, _MOST_POINTS, _MOST_OBJECTS = 1 << 16, 1 << 19, 1 << 20
_POINTS_OF_OVERLAPS = 1 << 13
_PAIRS_OF_R, _PAIRS_OF_OVERLAPS = 1e6, 5e5
_PAIRS_OF_XI = 4e6, 0.05, 5e7  # the fewest, the share of the measurement's own, and the most
_ENOUGH_FOR_R = 500  # pairs in a cell
_REACH_OF_XI = 0.25  # the share of all pairs within which it is measured


def _content(points: Points) -> bytes:
    """Return a hash that is the same for two sets whose normalised counts are."""
    weights = weights_of(points) / np.abs(weights_of(points)).max()
    return hashlib.sha256(points.positions.tobytes() + weights.astype("f4").tobytes()).digest()


@dataclass(frozen=True, eq=False)
class Tabulation:
    """Samples that were measured together. The context has any line of sight of the tables."""

    samples: Sequence[Sample]
    context: Context
    data_noise: Floats
    random_noise: Floats
    _counted: dict[tuple[bytes, bytes], Table] = field(default_factory=dict, init=False)

    @property
    def _space(self) -> str:
        return SKY if self.context.angular else VOLUME if self.context.ndim == 3 else PLANE

    @property
    def _pairs_of_samples(self) -> list[Pair]:
        return pairs_among(len(self.samples))

    @cached_property
    def _points(self) -> list[Points]:
        return self._drawn([x.window for x in self.samples])

    def _drawn(self, windows: Sequence[Window | Catalog]) -> list[Points]:
        """Return points of each sample's window. Samples with one window hold the same object."""
        size = int(np.clip(2 * max(x.size for x in self.samples), _FEWEST_POINTS, _MOST_POINTS))
        distinct = enumerate({id(x): x for x in windows}.values(), start=1)
        found = {id(x): window_points(x, size, seed, self.context) for seed, x in distinct}
        return [found[id(x)] for x in windows]

    @cached_property
    def _edges(self) -> Floats:
        """In the unit of the bins, or in radians. No object is paired with itself at 0."""
        if (period := self.context.geometry.period) is not None:
            reach = min(period) / 2
        else:
            low, high = extent(np.vstack([x.positions[:_FEWEST_POINTS] for x in self._points]))
            reach = 1.3 * float(np.linalg.norm(high - low))
            reach = min(reach, np.pi) if self.context.angular else reach
        steps = np.arange(-_OCTAVES * ROWS_IN_AN_OCTAVE, 1) / ROWS_IN_AN_OCTAVE
        return reach * 2 ** np.append(-1.5 * _OCTAVES, steps)

    @property
    def _factor(self) -> float:
        return 1.0 if self.context.angular else base_factor(self.context.bins)

    @cached_property
    def _volumes(self) -> Floats:
        shares = np.diff(MU_EDGES) if self._space == VOLUME else np.ones(1)
        return np.outer(np.diff(enclosed(self._edges * self._factor, self._space)), shares)

    @property
    def _mu(self) -> Floats:
        return (MU_EDGES[1:] + MU_EDGES[:-1]) / 2 if self._space == VOLUME else np.zeros(1)

    def _table(self, values: Floats) -> Table:
        edges = self._edges[: len(values) + 1] * self._factor
        return Table((edges[1:] + edges[:-1]) / 2, self._mu, values)

    def _of_means(self, means: Floats) -> Table:
        edges = np.append(0, self._edges[1 : len(means) + 1]) * self._factor
        return Table.of_means(edges, self._mu, means, self._space)

    @property
    def _volume(self) -> float:
        return float(np.prod(np.multiply(self.context.geometry.period or 0, self._factor)))

    @cached_property
    def _densities(self) -> list[Floats]:
        """R of each pair of samples, by (row, column)."""
        if self.context.geometry.period is not None:
            return [np.full(self._volumes.shape, 1 / self._volume) for _ in self._pairs_of_samples]
        firsts = [[x is points for x in self._points].index(True) for points in self._points]
        evened = {k: evenly_ordered(self._points[k]) for k in set(firsts)}

        @cache
        def density(i: int, j: int) -> Floats:
            members = evened[i], None if i == j else evened[j]
            (pairs,), (tried,) = count_in_tiers([members], self._edges, _PAIRS_OF_R, self.context)
            return pooled_ratio(pairs, self._volumes, tried, _ENOUGH_FOR_R)

        return [density(*sorted(firsts[k] for k in pair)) for pair in self._pairs_of_samples]

    def _densities_at(self, sample: int, side: int) -> dict[str, Points]:
        """Return points of a sample's window, weighted to follow W, and each link U and S.

        The two sides take their points, and their neighbours, from different halves of a sample.
        Their noise would otherwise pass for structure.
        """
        context, ndim, mine = self.context, 3 if self._space == VOLUME else 2, self._points[sample]
        own = mine.take(slice(side, None, 2))
        own = own.take(slice(min(_POINTS_OF_OVERLAPS, len(own[0]) // 2)))
        smooth, sharp = {}, {}  # Clustering reaches across an edge, and shared objects do not.
        for points in {id(x): x for x in self._points}.values():
            others = points.take(slice(side + 2 * len(own[0]) * (points is mine), None, 2))
            density, fading = Neighbours(others, ndim, context.threads).density(own.positions)
            smooth[id(points)] = density
            sharp[id(points)] = density if points is mine else density * fading
        densities, typical = [sharp[id(x)] for x in self._points], []
        for x in self.samples:
            some = x.weighted and context.points(x.weighted[side % len(x.weighted) :: 2])
            near = some and Neighbours(some, ndim, context.threads)
            typical.append(near.typical_weight(own.positions) if near else 1.0)
        numbers = [x.size * v / w for x, v, w in zip(self.samples, densities, typical, strict=True)]
        factors: dict[str, Any] = {"W": 1.0}
        for k, points in enumerate(self._points):
            # At each place, two samples share objects in proportion to the sparser one.
            shared = np.minimum(numbers[k] / numbers[sample], 1)
            factors |= {f"U{k + 1}": smooth[id(points)], f"S{k + 1}": shared * typical[k]}
        return {k: own._replace(weights=weights_of(own) * x) for k, x in factors.items()}

    def _overlap_names(self, measured: Pair, others: Iterable[Pair]) -> list[str]:
        """Return those that its covariance with these correlations needs."""
        noise = self.data_noise + self.random_noise
        terms = (x for other in others for x in matchings(measured, other))
        needed = (x for x in terms if all(kind == "U" or noise[k] for kind, k in x.links))
        return list(dict.fromkeys(x.overlaps[0] for x in needed))

    def _overlaps(
        self, measured: Pair, names: list[str], sides: Sequence[dict[str, Points]]
    ) -> dict[str, Table]:
        if not sides:
            return dict.fromkeys(names, Table.constant(1))
        # Samples with one window have most of their links in common, so each is counted once.
        first, second = ({k: _content(x) for k, x in side.items()} for side in sides)
        keys = {f"{x} {y}": (first[x], second[y]) for x, y in map(str.split, names)}
        missing = {key: name for name, key in keys.items() if key not in self._counted}
        terms = [(sides[0][x], sides[1][y]) for x, y in map(str.split, ("W W", *missing.values()))]
        # Their ratios change slowly, so they are needed only as far as the bins reach.
        within = np.cumsum(np.sum(self._densities[place(*measured)] * self._volumes, axis=1))
        reach = np.linalg.norm([np.abs(x).max() for x in self._lengths_of_bins()])
        least = _PAIRS_OF_OVERLAPS / _POINTS_OF_OVERLAPS**2
        rows = max(np.searchsorted(self._edges, reach), np.searchsorted(within, least) + 1)
        rows = min(int(rows), len(within))
        if missing:
            (pairs, *found), tried = count_in_tiers(
                terms, self._edges[: rows + 1], _PAIRS_OF_OVERLAPS, self.context, within[rows - 1]
            )
            ratios = (pooled_ratio(x, pairs, tried[0], 4 * _ENOUGH_FOR_R) for x in found)
            self._counted.update(zip(missing, map(self._table, ratios), strict=True))
        return {name: self._counted[key] for name, key in keys.items()}

    def _lengths_of_bins(self) -> Sequence[Floats]:
        bins = self.context.bins
        if self.context.angular:
            return [bins.values[0] * base_factor(bins)]
        return bins.values[: 1 if bins.pi is None else 2]

    def _cut(self, min_theta: float, min_rp: float, points: Points | None) -> Floats:
        """Return quantiles of the least rp that a pair must have. ``points`` follow U."""
        if self.context.angular or not min_theta or points is None:
            return np.full(2, min_theta if self.context.angular else min_rp * self._factor)
        distances = np.linalg.norm(points.positions, axis=1)
        order, shares = np.argsort(distances), np.linspace(0, 1, 33)
        sums = np.cumsum(np.abs(weights_of(points)[order]))
        quantiles = np.interp(shares * sums[-1], sums, distances[order])
        return np.maximum(2 * np.tan(min_theta / 2) * quantiles, min_rp) * self._factor

    def tables(self, measured: Sequence[Pair] = ((0, 0),)) -> list[WindowTables]:
        """Return the tables of each correlation, with what joins it to the others."""
        periodic, rules = self.context.geometry.period is not None, self.context.geometry.rules
        radius = (self._volume / enclosed(np.ones(1), self._space)[0]) ** (1 / self.context.ndim)
        pairs = tuple(
            Table.constant(x[0, 0]) if periodic else self._of_means(x) for x in self._densities
        )
        densities_at = cache(self._densities_at)

        def of(pair: Pair) -> WindowTables:
            sides = [] if periodic else list(map(densities_at, pair, (0, 1)))
            both = sides[0][f"U{pair[1] + 1}"] if sides else None
            return WindowTables(
                space=self._space,
                periodic=periodic,
                extent=float(radius if periodic else self._edges[-1] * self._factor),
                measured=pair,
                pairs=pairs,
                overlaps=self._overlaps(pair, self._overlap_names(pair, measured), sides),
                data_noise=self.data_noise,
                random_noise=self.random_noise,
                cut=self._cut(rules.min_theta, rules.min_rp, both),
            )

        return list(map(of, measured))

    def own_xi(
        self,
        catalogs: Sequence[Catalog],
        shifted: Sequence[Window | Catalog] | None,
        measured_pairs: float,
    ) -> tuple[Table, ...]:
        """Return Landy and Szalay's xi of each pair of samples, from 0 to where it has died."""
        fewest, share, most = _PAIRS_OF_XI
        budget = float(np.clip(share * measured_pairs, fewest, most))
        data = [
            self.context.points(shuffled(x, _MOST_OBJECTS, 3 + k)) for k, x in enumerate(catalogs)
        ]
        randoms = self._drawn(shifted) if shifted else self._points
        fields, found = [contrast(*x) for x in zip(data, randoms, strict=True)], []
        for pair, density in zip(self._pairs_of_samples, self._densities, strict=True):
            within = np.sum(density * self._volumes, axis=1).cumsum()
            rows = max(int(np.searchsorted(within, _REACH_OF_XI)), 1)
            edges, rr = self._edges[: rows + 1], (density * self._volumes)[:rows]
            members = [fields[k] for k in sorted(set(pair))]
            counts = count_contrasts(members, edges, within[:rows], budget, self.context)
            found.append(self._of_means(smoothed(*counts, rr, self._mu)))
        return tuple(found)
