"""The boundary between catalogues with units and the plain numbers that are counted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ._util.arrays import Array, Floats, extent, frozen, slices
from ._util.fields import RESOURCE
from ._util.progress import Progress, reporter
from .backends import Backend, Execution, Geometry, Points, dispatch
from .backends.mpi import Communicator
from .bins import Bins
from .catalog import Catalog
from .errors import InputError
from .physics.cosmologies import Cosmology
from .physics.distances import DistanceSpline
from .physics.units import convert_length, with_unit
from .registry import BACKENDS
from .results.counts import PairCounts
from .results.norms import pair_norm, region_norms, typical_weight
from .results.regions import RegionCounts
from .results.self_pairs import SelfPairs
from .results.squares import summed_squares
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
    regions : int
        The number of jackknife regions; 0 for none.

    Examples
    --------
    >>> class OnALine:
    ...     def declines(self, request):
    ...         return None if request.context.geometry.mode == "s" else "it needs bins in s"
    ...     def expected(self, request):
    ...         edges = request.context.geometry.edges[0] / request.window.size[0]
    ...         return request.context.result(np.diff(2 * edges - edges**2))
    >>> ax.expected_pairs(ax.Box([4, 1e-9]), bins=ax.Bins(s=[0, 2, 4]), method=OnALine()).normalized
    array([0.75, 0.25])
    """

    bins: Bins
    cosmology: Cosmology | None
    geometry: Geometry
    ndim: int
    backend: Backend | str = field(metadata=RESOURCE)
    threads: int = field(metadata=RESOURCE)
    progress: Progress = field(metadata=RESOURCE)
    comm: Communicator | None = field(default=None, metadata=RESOURCE)
    regions: int = 0

    @property
    def angular(self) -> bool:
        """Whether the bins are in theta."""
        return self.bins.axes == ("theta",)

    @property
    def is_root(self) -> bool:
        """Whether this is the only process, or MPI rank 0."""
        return self.comm is None or self.comm.rank == 0

    def space(self, window: Window) -> Space:
        """Return the coordinates to pass to ``window.domain``, so that it matches `points`."""
        unit = window.unit if self.angular else self.bins.unit
        return Space(unit, self.cosmology, self.ndim, self.angular)

    @contextmanager
    def execution(self, label: str) -> Iterator[Execution]:
        """Provide threads, and a progress bar called ``label``, for one step."""
        with reporter(self.progress if self.is_root else False, label) as report:
            yield Execution(self.threads, report, comm=self.comm)

    @cached_property
    def _kept(self) -> dict[Catalog, Floats | None]:
        return {}  # not a field, so that a context with other settings starts afresh

    def keep(self, catalog: Catalog, instead_of: Catalog | None = None) -> None:
        """Convert this catalogue once only. ``instead_of`` is a kept one at the same positions.

        :meta private:
        """
        self._kept[catalog] = None if instead_of is None else self._kept.get(instead_of)

    def points(self, catalog: Catalog) -> Points:
        """Return a catalogue as plain Cartesian positions; for theta, as unit vectors."""
        positions = self._kept.get(catalog)
        if positions is None:
            positions = frozen(self._positions(catalog))
        if catalog in self._kept:
            self._kept[catalog] = positions
        return Points(positions, catalog.weight, catalog.regions)

    def _positions(self, catalog: Catalog) -> Floats:
        if catalog.positions is not None and not self.angular:
            return convert_length(
                catalog.positions, self.bins.unit, self.cosmology, "the positions"
            )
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
        return positions

    def result(self, counts: Array, norm: float = 1.0, **details: Any) -> PairCounts:
        """Return `PairCounts` that record these bins, cosmology, line of sight and period."""
        los, period = self.geometry.los, self.geometry.period
        labels: dict[str, Any] = {
            "cosmology": None if self.angular else self.cosmology,
            "los": los,
            "period": period and with_unit(np.array(period), self.bins.unit),
        }
        return PairCounts(self.bins, counts, norm, **labels, **details)

    def count(self, first: Points, second: Points | None, label: str) -> PairCounts:
        """Count pairs exactly with the chosen backend; ``second=None`` is an auto count.

        If the points have jackknife regions, so has the result.
        """
        with self.execution(label) as execution:
            by_region = None
            if first.regions is None or (second is not None and second.regions is None):
                counts = self.count_array(first, second, execution)
            else:
                backend, first, second = self._prepared(first, second)
                within, across = dispatch.count_regions(
                    backend, self.geometry, first, second, self.regions, execution
                )
                by_region = RegionCounts(within, across, *region_norms(first, second, self.regions))
                counts = by_region.total()
        return self.result(
            counts,
            pair_norm(first, second),
            cross=second is not None,
            pair_weight=typical_weight(first) * typical_weight(second or first),
            regions=by_region,
        )

    def count_distinct(self, first: Points, second: Points | None, label: str) -> PairCounts:
        """Do as `count`, but an object that is in both sets does not pair with itself.

        :meta private:
        """
        counts = self.count(first, second, label)
        if second is None:
            return counts
        return SelfPairs.between(first, second).removed(counts, self.geometry)

    def with_squares(
        self, counts: PairCounts, sets: Sequence[Points], shared: SelfPairs | None = None
    ) -> PairCounts:
        """Add what Poisson errors need. ``shared`` are the self pairs left out of the counts.

        :meta private:
        """
        execution, twins = Execution(self.threads, comm=self.comm), None
        if shared is not None and shared.size:
            weights = None if all(x.weights is None for x in shared) else shared.weights
            twins = self.count_array(Points(shared.first.positions, weights), None, execution)

        def count(geometry: Geometry, samples: Sequence[Points]) -> Array:
            first, second = samples[0], samples[1] if len(samples) > 1 else None
            found = replace(self, geometry=geometry).count_array(first, second, execution)
            if twins is None or second is None:
                return found
            return SelfPairs.between(first, second).taken_from(found, geometry)

        squares = summed_squares(counts, self.geometry, sets, count)
        if squares is None and twins is None:
            return counts
        return replace(counts, _squares=squares, _twins=twins)

    def count_array(self, first: Points, second: Points | None, execution: Execution) -> Array:
        """Do as `count`, and return the bare histogram."""
        backend, first, second = self._prepared(first, second)
        return dispatch.count(backend, self.geometry, first, second, execution)

    def _prepared(
        self, first: Points, second: Points | None
    ) -> tuple[Backend, Points, Points | None]:
        sets = _wrapped(
            _weighted_alike([first] if second is None else [first, second]), self.geometry
        )
        first, second = sets[0], None if second is None else sets[1]
        return (
            BACKENDS.choose(self.backend, lambda x: x.declines(self.geometry, first, second)),
            first,
            second,
        )


def _weighted_alike(sets: list[Points]) -> list[Points]:
    if all(points.weights is None for points in sets):
        return sets
    return [x._replace(weights=np.ones(len(x.positions))) if x.weights is None else x for x in sets]


def _wrapped(sets: list[Points], geometry: Geometry) -> list[Points]:
    """Bring the points within one period. If they already are, leave every bit as it is."""
    if geometry.period is None or not all(len(points.positions) for points in sets):
        return sets
    period = np.array(geometry.period)
    lows, highs = zip(*(extent(points.positions) for points in sets), strict=True)
    if (np.max(highs, axis=0) - np.min(lows, axis=0) <= period).all():
        return sets
    return [points._replace(positions=np.mod(points.positions, period)) for points in sets]
