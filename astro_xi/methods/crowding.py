"""How many neighbours the objects have, which sets how finely RR and DR must be split by region.

The jackknife needs DD - 2 DR + RR of each region to within the noise of DD. A relative error e in
each object's DR adds about m e^2 of the shot noise, where m is its number of neighbours.
Everything here comes from seeded samples, and so is the same on every MPI rank.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Floats, wrapped
from .._util.deferred import spatial
from ..backends import Points
from ..catalog import Catalog
from .protocol import Request
from .qmc.pairs import domain_of, quasi_random_points

# A rough answer will do, and these keep its cost far below that of a split.
_SMALLEST_SAMPLE, _LARGEST_SAMPLE = 1 << 12, 1 << 15
_OBJECTS_PER_CENTRE = 16
_SIGMAS = 3


def tracers(requests: Mapping[str, Request]) -> tuple[Request, Request]:
    """Return a request for the first sample and one for the second, each with its own window."""
    dr, rd = requests["DR"], requests.get("RD", requests["DR"])
    if rd.data is dr.data:
        return dr, dr
    return replace(dr, window=rd.window), replace(rd, window=dr.window)


def _weights(points: Points) -> Floats:
    """Return a copy, since scipy refuses weights that are read-only."""
    return np.ones(len(points.positions)) if points.weights is None else points.weights.copy()


class Crowding:
    """Samples of one catalogue and of its window. Radii are lengths, or chords on the sky."""

    def __init__(self, tracer: Request) -> None:
        assert tracer.data is not None
        self._catalog, self._context, self.objects = tracer.data, tracer.context, len(tracer.data)
        size = int(np.clip(self.objects, _SMALLEST_SAMPLE, _LARGEST_SAMPLE))
        if isinstance(tracer.window, Catalog):
            self.window = self._sample(tracer.window, size)
        else:
            domain = domain_of(tracer.window, self._context)
            uniform = np.random.default_rng([1, size]).random((size, domain.dimensions))
            self.window = quasi_random_points(domain, uniform, angular=self._context.angular)
        self._of_window = self._tree(self.window.positions)

    def _sample(self, catalog: Catalog, size: int) -> Points:
        rows = np.random.default_rng(0).choice(len(catalog), min(size, len(catalog)), replace=False)
        return self._context.points(catalog[rows])

    @cached_property
    def data(self) -> Points:
        """Some of the objects, in random order."""
        return self._sample(self._catalog, _LARGEST_SAMPLE)

    def _tree(self, positions: Floats) -> Any:
        period = self._context.geometry.period
        return spatial.cKDTree(wrapped(positions, period), boxsize=period, balanced_tree=False)

    def chance(self, radius: float) -> float:
        """Return the probability that two points of the window are within a radius."""
        size = self._of_window.n
        return float(self._of_window.count_neighbors(self._of_window, radius) - size) / size**2

    def excess(self, radius: float) -> float:
        """Return a lower limit on n times the integral of xi within a radius.

        Clustering raises the variance of pair counts on larger scales by (1 + this)^2.
        """
        weights, others = _weights(self.data), _weights(self.window)
        own = weights[: max(_SMALLEST_SAMPLE, self.objects // _OBJECTS_PER_CENTRE)]
        radii = radius / np.array([4, 2, 1])  # the inner ones have less noise
        centres = self._tree(self.data.positions[: len(own)])
        dd = centres.count_neighbors(self._tree(self.data.positions), radii, weights=(own, weights))
        dr = centres.count_neighbors(self._of_window, radii, weights=(own, others))
        norm = own.sum() * weights.sum() - own @ own
        if min(norm, own.sum() * others.sum()) <= 0:
            return 0.0
        dd, dr = (dd - own @ own) / norm, dr / (own.sum() * others.sum())
        share = weights.mean() ** 2 / np.mean(weights**2)  # of the objects, in effect
        size = share * min(len(weights), len(others))
        noise = np.sqrt(abs(dd + dr) / (share * len(own) * size) + dr**2 / size)
        return float(np.max(dd - dr - _SIGMAS * noise, initial=0) * share * self.objects)
