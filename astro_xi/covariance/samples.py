"""Seeded samples of a catalogue and of its window, and smooth densities at their points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.arrays import Floats
from .._util.deferred import spatial
from ..backends import Points
from ..catalog import Catalog
from ..catalog.sky import angles_of
from ..context import Context
from ..methods.qmc.pairs import domain_of, quasi_random_points
from ..prepared import prepared
from ..windows import Survey, Window
from ..windows.sky.healpix import rotated
from ..windows.survey.fit.fit import Fit
from ..windows.survey.parts import FittedPart

_NEIGHBOURS, _GOLDEN_RATIO = 16, (1 + 5**0.5) / 2
_FADING = 4  # chosen, so that an edge gains about as much outside as it loses inside
_EVENED = 1 << 14  # Evenness would remove close pairs, so those are counted from more points.
_KEPT_RANDOMS, _KEPT_OBJECTS = 1 << 16, 1 << 12


def shuffled(catalog: Catalog, size: int, seed: int) -> Catalog:
    """Return up to so many of the objects, so that any first few of them are a fair sample."""
    rng = np.random.default_rng([seed, 27])
    return catalog[rng.choice(len(catalog), min(size, len(catalog)), replace=False)]


def weights_of(points: Points) -> Floats:
    return np.ones(len(points.positions)) if points.weights is None else points.weights


def evenly_ordered(points: Points) -> Points:
    """Reorder the first points so that any few of them cover the window more evenly than chance."""
    order = spatial.cKDTree(points.positions[:_EVENED]).indices
    order = order[np.argsort(np.arange(len(order)) * _GOLDEN_RATIO % 1)]
    return points.take(np.append(order, np.arange(len(order), len(points.positions))))


def _randoms_of(fit: Fit, size: int, rng: np.random.Generator) -> Catalog:
    """The fit's own randoms know holes that are finer than its map."""
    rows = rng.choice(len(fit.keys), min(size, len(fit.keys)), replace=False)
    steps, redshift = fit.bins[rows] + rng.random(len(rows)), None
    if fit.edges is not None:
        redshift = np.interp(steps, np.arange(len(fit.edges)), fit.edges)
    angles = angles_of(rotated(fit.vectors(rows), fit.rotation.T))
    return Catalog(_angles=angles, _redshift=redshift, _weight=fit.weights[rows].astype(float))


def window_points(window: Window | Catalog, size: int, seed: int, context: Context) -> Points:
    """Return up to so many independent points that follow a window, in random order."""
    rng = np.random.default_rng([seed, 28])
    if isinstance(window, Catalog):
        return context.points(shuffled(window, size, seed))
    parts = window.components if isinstance(window, Survey) else ()
    if not any(isinstance(x, FittedPart) for x in parts):
        domain = domain_of(window, context)
        uniform = rng.random((size, domain.dimensions))
        return quasi_random_points(domain, uniform, angular=context.angular)
    sets = [
        context.points(_randoms_of(x.fit, 2 + int(size * x.share), rng))
        if isinstance(x, FittedPart)
        else window_points(
            Survey._of([x._replace(share=1)]), 2 + int(size * x.share), seed, context
        )
        for x in parts
    ]
    weights = [
        weights_of(x) * y.share / weights_of(x).sum() for x, y in zip(sets, parts, strict=True)
    ]
    joined = Points(np.vstack([x.positions for x in sets]), np.concatenate(weights))
    return joined.take(rng.permutation(len(joined.positions)))


class Neighbours:
    """Averages over the nearest points of a sample."""

    def __init__(self, points: Points, ndim: int, threads: int) -> None:
        self._tree = spatial.cKDTree(points.positions, balanced_tree=False, compact_nodes=False)
        weights = np.abs(weights_of(points))
        self._weights, self._ndim, self._threads = weights / weights.sum(), ndim, threads

    def _nearest(self, positions: Floats) -> tuple[Floats, Floats]:
        ranks = np.arange(1, min(_NEIGHBOURS, self._tree.n) + 1)
        distances, rows = self._tree.query(positions, ranks, workers=self._threads)
        return distances, self._weights[rows]

    def density(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return the weighted density, up to one factor for any sample, and a fading at the edge.

        Outside, the density falls only as the distance to the power -ndim. But there the nearest
        point is almost as far as the last, which the fading tells.
        """
        distances, weights = self._nearest(positions)
        radii = np.maximum(distances[:, -1], np.median(distances[:, -1]) / 100 + 1e-30)
        fading = (1.001 - (distances[:, 0] / radii) ** self._ndim) ** _FADING
        return weights.sum(axis=1) / radii**self._ndim, fading

    def typical_weight(self, positions: Floats) -> Floats:
        """Return the sum of w^2 over that of w, relative to the same of the whole sample."""
        weights = self._nearest(positions)[1]
        return np.sum(weights**2, axis=1) / np.sum(weights, axis=1) / np.sum(self._weights**2)


@dataclass(frozen=True, eq=False)
class Sample:
    """A tracer. A result keeps this, with few of its objects and randoms, until it needs tables."""

    size: int
    window: Window | Catalog
    weighted: Catalog | None  # some of the objects, if their weights differ

    @classmethod
    def of(cls, data: Catalog, window: Window | Catalog, *, light: bool) -> Sample:
        """If ``light``, it keeps alive neither all the randoms nor what was prepared of them."""
        if light and isinstance(window, Catalog):
            window = prepared(randoms := window).get(
                "sample", lambda: shuffled(randoms, _KEPT_RANDOMS, 0)
            )
        elif light and isinstance(window, Survey):
            window = Survey._of(window.components)
        most = _KEPT_OBJECTS if light else _KEPT_RANDOMS
        return cls(len(data), window, None if data.weight is None else shuffled(data, most, 0))
