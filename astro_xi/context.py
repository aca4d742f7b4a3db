"""The boundary between catalogues with units and the plain numbers that are counted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, extent, frozen, slices
from .backends import Execution, Geometry, Points
from .bins import Bins
from .catalog import Catalog
from .distances import DistanceSpline
from .errors import InputError, PluginError, warn
from .progress import Progress, reporter
from .registry import BACKENDS
from .results.counts import PairCounts, pair_norm
from .units import convert_length
from .windows import Space, Window

_ROWS = 1 << 15


@dataclass(frozen=True, eq=False)
class Context:
    """The settings of one measurement, and the services that methods build on.

    Attributes
    ----------
    bins : Bins
    cosmology : astropy cosmology or None
    geometry : Geometry
        The bins, line of sight, period and curvature as plain numbers, in the unit of the bins.
    ndim : int
        2 or 3.
    """

    bins: Bins
    cosmology: Any
    geometry: Geometry
    ndim: int
    backend: Any
    threads: int
    progress: Progress

    @property
    def angular(self) -> bool:
        """Whether the bins are in theta."""
        return self.bins.axes == ("theta",)

    def space(self, window: Window) -> Space:
        """Return the coordinates to pass to ``window.domain``, so that it matches `points`."""
        unit = window.unit if self.angular else self.bins.unit
        return Space(unit, self.cosmology, self.ndim, self.angular)

    @contextmanager
    def execution(self, label: str) -> Iterator[Execution]:
        """Provide threads, and a progress bar called ``label``, for one step."""
        with reporter(self.progress, label) as report:
            yield Execution(self.threads, report)

    def points(self, catalog: Catalog) -> Points:
        """Return a catalogue as plain Cartesian positions; for theta, as unit vectors."""
        if catalog.positions is not None and not self.angular:
            xyz = convert_length(catalog.positions, self.bins.unit, self.cosmology, "the positions")
            return Points(xyz, catalog.weight)
        if catalog.redshift is None and not self.angular:
            raise InputError(
                "the catalogue has no redshifts or distances; give some, or bin in theta"
            )
        distance = None
        if catalog.redshift is not None and not self.angular:
            distance = DistanceSpline(
                self.cosmology, self.bins.unit, catalog.redshift.max(initial=0)
            )
        positions = np.empty((len(catalog), 3))

        def convert(rows: slice) -> None:
            part = catalog[rows]
            positions[rows] = part.directions()
            if distance is not None and part.redshift is not None:
                positions[rows] *= distance(part.redshift)[:, None]

        list(Execution(self.threads).map(convert, slices(len(catalog), _ROWS)))
        return Points(frozen(positions), catalog.weight)

    def result(self, counts: Array, norm: float = 1.0, **details: Any) -> PairCounts:
        """Return `PairCounts` that record these bins, this cosmology and this line of sight."""
        cosmology = None if self.angular else self.cosmology
        return PairCounts(
            self.bins, counts, norm, cosmology=cosmology, los=self.geometry.los, **details
        )

    def count(self, first: Points, second: Points | None, label: str) -> PairCounts:
        """Count pairs exactly with the chosen backend; ``second=None`` is an auto count."""
        with self.execution(label) as execution:
            counts = self.count_array(first, second, execution)
        return self.result(counts, pair_norm(first, second))

    def count_array(self, first: Points, second: Points | None, execution: Execution) -> Array:
        """Do as `count`, and return the bare histogram."""
        sets = _wrapped(
            _weighted_alike([first] if second is None else [first, second]), self.geometry
        )
        first, second = sets[0], None if second is None else sets[1]
        backend = BACKENDS.choose(self.backend, lambda x: x.declines(self.geometry, first, second))
        dtype = np.int64 if first.weights is None else np.float64
        if min(len(points.positions) for points in sets) < (2 if second is None else 1):
            return np.zeros(self.geometry.shape, dtype)
        counts = np.asarray(backend.count(self.geometry, first, second, execution))
        if counts.shape != self.geometry.shape:
            raise PluginError(
                f"the backend {BACKENDS.name_of(backend)!r} returned the shape {counts.shape} "
                f"for bins of shape {self.geometry.shape}"
            )
        return counts.astype(dtype, copy=False)


def _weighted_alike(sets: list[Points]) -> list[Points]:
    if all(points.weights is None for points in sets):
        return sets
    return [Points(xyz, np.ones(len(xyz)) if w is None else w) for xyz, w in sets]


def _wrapped(sets: list[Points], geometry: Geometry) -> list[Points]:
    """Bring the points within one period. If they already are, leave every bit as it is."""
    if geometry.period is None or not all(len(points.positions) for points in sets):
        return sets
    period = np.array(geometry.period)
    lows, highs = zip(*(extent(points.positions) for points in sets), strict=True)
    if (np.max(highs, axis=0) - np.min(lows, axis=0) <= period).all():
        return sets
    for (positions, _), span in zip(sets, np.subtract(highs, lows), strict=True):
        if (span > 1.5 * period).any():
            share = ((positions < 0) | (positions > period)).any(axis=1).mean()
            warn(
                f"the positions span {(span / period).max():.3g} periods, and {share:.1%} of them "
                "lie outside the box and are wrapped; check its size and unit"
            )
    return [Points(np.mod(positions, period), weights) for positions, weights in sets]
