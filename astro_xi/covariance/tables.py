"""The tables of a window, and the data's own xi, from rough counts of samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Floats, extent
from ..backends import Points
from ..catalog import Catalog
from ..context import Context
from ..results.analytic.grids import PLANE, SKY, VOLUME, Table, base_factor, enclosed
from ..results.analytic.window import WindowTables
from ..windows import Window
from .counts import MU_EDGES, ROWS_IN_AN_OCTAVE, Members, count_in_tiers, pooled_ratio
from .own_xi import contrast, count_contrasts, smoothed
from .samples import Neighbours, Sample, evenly_ordered, shuffled, weights_of, window_points

_OCTAVES = 18
_FEWEST_POINTS, _MOST_POINTS, _MOST_OBJECTS = 1 << 16, 1 << 19, 1 << 20
_POINTS_OF_OVERLAPS = 1 << 13
_PAIRS_OF_R, _PAIRS_OF_OVERLAPS = 1e6, 5e5
_PAIRS_OF_XI = 4e6, 0.05, 5e7  # the fewest, the share of the measurement's own, and the most
_ENOUGH_FOR_R = 500  # pairs in a cell
_REACH_OF_XI = 0.25  # the share of all pairs within which it is measured
_OVERLAPS = "U1 U2", "U1 S2", "S1 S2", "S1 U2", "U12 U12", "U12 S12", "S12 S12"


@dataclass(frozen=True, eq=False)
class Tabulation:
    """One measurement's samples. The context has the line of sight of the tables, if any."""

    samples: Sequence[Sample]
    context: Context
    data_noise: Floats
    random_noise: Floats

    @property
    def _space(self) -> str:
        return SKY if self.context.angular else VOLUME if self.context.ndim == 3 else PLANE

    @property
    def _pairs_of_samples(self) -> list[tuple[int, int]]:
        return [(0, 0), (0, 1), (1, 1)][: 2 * len(self.samples) - 1]

    @cached_property
    def _points(self) -> list[Points]:
        return self._drawn([x.window for x in self.samples])

    def _drawn(self, windows: Sequence[Window | Catalog]) -> list[Points]:
        """Return points of each sample's window. Samples with one window hold the same object."""
        first, last = windows[0], windows[-1]
        size = int(np.clip(2 * max(x.size for x in self.samples), _FEWEST_POINTS, _MOST_POINTS))
        found = [window_points(first, size, 1, self.context)]
        found.append(found[0] if last is first else window_points(last, size, 2, self.context))
        return found[: len(self.samples)]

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

    def _members(self, one: Points, two: Points) -> Members:
        return one, None if two is one else two

    @cached_property
    def _densities(self) -> list[Floats]:
        """R of each pair of samples, by (row, column)."""
        if self.context.geometry.period is not None:
            return [np.full(self._volumes.shape, 1 / self._volume) for _ in self._pairs_of_samples]
        found: list[Floats] = []
        evened = list(map(evenly_ordered, self._points))
        for i, j in self._pairs_of_samples:
            if found and self._points[0] is self._points[-1]:
                found.append(found[0])
                continue
            members = self._members(evened[i], evened[j])
            (pairs,), (tried,) = count_in_tiers([members], self._edges, _PAIRS_OF_R, self.context)
            found.append(pooled_ratio(pairs, self._volumes, tried, _ENOUGH_FOR_R))
        return found

    def _densities_at(self, side: int) -> dict[str, Points]:
        """Return points of one sample's window, weighted to follow each of W, U and S.

        The two sides take their points, and their neighbours, from different halves of a sample.
        Their noise would otherwise pass for structure.
        """
        context, ndim = self.context, 3 if self._space == VOLUME else 2
        halves = [x.take(slice(side, None, 2)) for x in self._points]
        own = halves[-side].take(slice(min(_POINTS_OF_OVERLAPS, len(halves[-side][0]) // 2)))
        others = halves[: 1 + (self._points[0] is not self._points[-1])]
        others = [x.take(slice(len(own[0]) if x is halves[-side] else 0, None)) for x in others]
        smooth = [Neighbours(x, ndim, context.threads).density(own.positions) for x in others]
        typical = [
            1.0
            if x.weighted is None
            else Neighbours(
                context.points(x.weighted[side % len(x.weighted) :: 2]), ndim, context.threads
            ).typical_weight(own.positions)
            for x in self.samples
        ]
        # Shared objects lie where the smaller sample does.
        small = int(np.argmin([x.size for x in self.samples]))
        factors: dict[str, Any] = {
            "W": 1.0,
            f"U{side + 1}": smooth[-side],
            f"S{side + 1}": typical[-side],
            "U12": smooth[side - 1],
            "S12": smooth[-small] / smooth[-side] * typical[small - 1],
        }
        return {k: own._replace(weights=weights_of(own) * x) for k, x in factors.items()}

    def _overlaps(self, sides: Sequence[dict[str, Points]]) -> dict[str, Table]:
        names = _OVERLAPS[: 3 if len(self.samples) == 1 else None]
        if not sides:
            return dict.fromkeys(names, Table.constant(1))
        terms = [(sides[0][x], sides[1][y]) for x, y in map(str.split, ("W W", *names))]
        # Their ratios change slowly, so they are needed only as far as the bins reach.
        within = np.cumsum(np.sum(self._densities[len(self.samples) - 1] * self._volumes, axis=1))
        reach = np.linalg.norm([np.abs(x).max() for x in self._lengths_of_bins()])
        least = _PAIRS_OF_OVERLAPS / _POINTS_OF_OVERLAPS**2
        rows = max(np.searchsorted(self._edges, reach), np.searchsorted(within, least) + 1)
        rows = min(int(rows), len(within))
        (pairs, *found), tried = count_in_tiers(
            terms, self._edges[: rows + 1], _PAIRS_OF_OVERLAPS, self.context, within[rows - 1]
        )
        ratios = (pooled_ratio(x, pairs, tried[0], 4 * _ENOUGH_FOR_R) for x in found)
        return dict(zip(names, map(self._table, ratios), strict=True))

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

    def tables(self) -> WindowTables:
        periodic, rules = self.context.geometry.period is not None, self.context.geometry.rules
        sides = [] if periodic else [self._densities_at(side) for side in (0, 1)]
        ndim = self.context.ndim
        radius = (self._volume / enclosed(np.ones(1), self._space)[0]) ** (1 / ndim)
        return WindowTables(
            space=self._space,
            periodic=periodic,
            extent=float(radius if periodic else self._edges[-1] * self._factor),
            pairs=tuple(
                Table.constant(x[0, 0]) if periodic else self._of_means(x) for x in self._densities
            ),
            overlaps=self._overlaps(sides),
            data_noise=self.data_noise,
            random_noise=self.random_noise,
            cut=self._cut(rules.min_theta, rules.min_rp, sides[0]["U12"] if sides else None),
        )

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
