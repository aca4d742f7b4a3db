"""The boundary between catalogues with units and the plain numbers that are counted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from ._util.arrays import Array, Floats, extent, frozen, slices
from ._util.fields import RESOURCE
from ._util.progress import Progress, reporter
from .backends import Backend, Execution, Geometry, Points, Sums, dispatch
from .backends.bits import as_long_words
from .backends.mpi import Communicator
from .backends.rules import lacks_abilities
from .bins import Bins, chord_edges
from .catalog import Catalog
from .counting.norms import pair_norm, region_norms, typical_weight
from .counting.pip_norms import pip_norms, with_individual_weights
from .counting.self_pairs import SelfPairs
from .counting.squares import squared, summed_squares
from .errors import InputError
from .physics.cosmologies import Cosmology
from .physics.distances import DistanceSpline
from .physics.units import convert_length, with_unit
from .registry import BACKENDS
from .results.channels import SEPARATION, SHARED_SQUARES, SQUARES, Channel
from .results.counts import PairCounts
from .results.cuts import Cuts
from .results.region_counts import RegionCounts
from .windows import Space, Window

_ROWS = 1 << 15


@dataclass(frozen=True, eq=False)
class Context:
    """The settings of one measurement, and the services that methods build on.

    Attributes
    ----------
    bins : Bins
        The bins, with their unit.
    cosmology : astropy cosmology or None
        It converts redshifts and little h.
    geometry : Geometry
        The bins, line of sight, period, curvature and pair rules as plain numbers, in the unit of
        the bins.
    ndim : int
        2 or 3.
    regions : int
        The number of jackknife regions; 0 for none.
    backend, threads, progress, comm
        As they were given to `~astro_xi.correlate`.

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
        """Return the coordinates to pass to ``window.domain``, so that it matches `points`.

        Parameters
        ----------
        window : Window
            The window whose domain is wanted.

        Returns
        -------
        Space

        Examples
        --------
        In a method's ``expected``:

        >>> def domain_of(request):
        ...     return request.window.domain(request.context.space(request.window))
        """
        unit = window.unit if self.angular else self.bins.unit
        return Space(unit, self.cosmology, self.ndim, self.angular)

    @contextmanager
    def execution(self, label: str) -> Iterator[Execution]:
        """Provide threads and a progress bar for one step, in a ``with`` block.

        Parameters
        ----------
        label : str
            The name on the bar.

        Yields
        ------
        Execution

        Examples
        --------
        >>> def add_up(context, function, tasks):
        ...     with context.execution("RR") as execution:
        ...         return execution.sum(function, tasks, np.zeros(context.bins.shape))
        """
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

    def with_rules(self, **changed: Any) -> Context:
        """Return the context of a term that has other rules. It converts nothing anew.

        :meta private:
        """
        rules = self.geometry.rules
        if all(getattr(rules, name) is value for name, value in changed.items()):
            return self
        return self._sharing(geometry=replace(self.geometry, rules=replace(rules, **changed)))

    def with_first_edges(self, edges: Floats) -> Context:
        """Return the context with other edges of s, rp or theta, in the unit of the bins.

        :meta private:
        """
        bins = Bins(**self.bins.edges | {self.bins.axes[0]: with_unit(edges, self.bins.unit)})
        plain = (chord_edges(bins.theta),) if self.angular else bins.values
        return self._sharing(bins=bins, geometry=replace(self.geometry, edges=plain))

    def _sharing(self, **changed: Any) -> Context:
        context = replace(self, **changed)
        vars(context)["_kept"] = self._kept
        return context

    def points(self, catalog: Catalog) -> Points:
        """Convert a catalogue to the plain numbers that are counted.

        Parameters
        ----------
        catalog : Catalog
            Such as ``request.data``.

        Returns
        -------
        Points
            Cartesian positions in the unit of the bins; or for bins in theta, unit vectors.

        Examples
        --------
        >>> def distances(request):
        ...     return np.linalg.norm(request.context.points(request.data).positions, axis=1)
        """
        positions = self._kept.get(catalog)
        if positions is None:
            positions = frozen(self._positions(catalog))
        if catalog in self._kept:
            self._kept[catalog] = positions
        points = Points(positions, catalog.weight, catalog.regions)
        if self.geometry.rules.pip is None or catalog.bitweights is None:
            return points
        return points._replace(extras={"bits": as_long_words(catalog.bitweights)})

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

    @property
    def cuts(self) -> Cuts | None:
        """The cuts as counts record them.

        :meta private:
        """
        rules = self.geometry.rules
        if not (rules.min_theta or rules.min_rp):
            return None
        return Cuts(float(np.degrees(rules.min_theta)), with_unit(rules.min_rp, self.bins.unit))

    def result(
        self, counts: Array, norm: float = 1.0, *, separation: Floats | None = None, **details: Any
    ) -> PairCounts:
        """Wrap a method's answer, with a record of the bins, cosmology, period and cuts.

        Parameters
        ----------
        counts : ndarray
            The pairs in each bin, or the probability that a pair falls in it.
        norm : float
            The number of all pairs; 1 for probabilities.
        separation : ndarray, optional
            The sum of weight times s or rp in each bin, in the unit of the bins; or of weight times
            the angle, in radians.
        **details
            Further fields of `~astro_xi.PairCounts`, such as ``error``.

        Returns
        -------
        PairCounts

        Examples
        --------
        >>> def expected(request):  # in a periodic square
        ...     edges, period = request.context.geometry.edges[0], request.context.geometry.period
        ...     return request.context.result(np.pi * np.diff(edges**2) / np.prod(period))
        """
        period = self.geometry.period
        if separation is not None and self.angular:
            separation = separation * u.rad.to(self.bins.unit)
        labels: dict[str, Any] = {
            "cosmology": None if self.angular else self.cosmology,
            "los": self.geometry.los if len(self.bins.axes) == 2 else None,
            "period": period and with_unit(np.array(period), self.bins.unit),
            "_cuts": self.cuts,
            "_channels": {} if separation is None else {SEPARATION: Channel(separation)},
        }
        return PairCounts(self.bins, counts, norm, **labels, **details)

    def count(self, first: Points, second: Points | None, label: str) -> PairCounts:
        """Count pairs exactly with the chosen backend, under the pair rules.

        Parameters
        ----------
        first, second : Points
            From `points`. ``second`` is None for the pairs within ``first``.
        label : str
            The name on the progress bar.

        Returns
        -------
        PairCounts
            If the points have jackknife regions, so has this.

        Examples
        --------
        >>> def rr_of_randoms(request):
        ...     return request.context.count(request.context.points(request.window), None, "RR")
        """
        by_region = first.regions is not None and (second is None or second.regions is not None)
        if not by_region:
            first, second = first._replace(regions=None), second and second._replace(regions=None)
        pip, region_count = self.geometry.rules.pip, self.regions if by_region else 1
        with self.execution(label) as execution:
            within, across, separation = self._sums(first, second, region_count, execution)
            if pip is None:
                norm = pair_norm(first, second)
                norms = region_norms(first, second, region_count) if by_region else None
            else:
                norms = pip_norms(pip, first, second, region_count, execution)
                norm = float(norms[0].sum() + norms[1].sum() / 2)
                first, second = (
                    with_individual_weights(first, pip),
                    second and with_individual_weights(second, pip),
                )
        regions = RegionCounts(within, across, *norms) if by_region and norms else None
        return self.result(
            within[0] if regions is None else regions.total(),
            norm,
            separation=separation,
            cross=second is not None,
            pair_weight=typical_weight(first) * typical_weight(second or first),
            regions=regions,
            _sizes=(len(first.positions), len((second or first).positions)),
        )

    def _sums(
        self, first: Points, second: Points | None, region_count: int, execution: Execution
    ) -> Sums:
        backend, first, second = self._prepared(first, second)
        return dispatch.count(backend, self.geometry, first, second, region_count, execution)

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
            both = shared.first._replace(weights=weights)
            twins = replace(self, geometry=squared(self.geometry)).count_array(
                both, None, execution
            )

        def count(geometry: Geometry, samples: Sequence[Points]) -> Array:
            first, second = samples[0], samples[1] if len(samples) > 1 else None
            found = replace(self, geometry=geometry).count_array(first, second, execution)
            if twins is None or second is None:
                return found
            return SelfPairs.between(first, second).taken_from(found, geometry)

        squares = summed_squares(counts, self.geometry, sets, count)
        found = {
            k: Channel(x) for k, x in [(SQUARES, squares), (SHARED_SQUARES, twins)] if x is not None
        }
        return replace(counts, _channels={**counts._channels, **found})

    def count_array(self, first: Points, second: Points | None, execution: Execution) -> Array:
        """Do as `count`, without norms or regions. It suits many small counts within one step.

        Parameters
        ----------
        first, second : Points
            As for `count`.
        execution : Execution
            From `execution`.

        Returns
        -------
        ndarray
            The sum of w1 w2 in each bin.

        Examples
        --------
        >>> def pairs_within(context, subsets):
        ...     with context.execution("RR") as execution:
        ...         return sum(context.count_array(x, None, execution) for x in subsets)
        """
        first, second = first._replace(regions=None), second and second._replace(regions=None)
        return self.with_rules(mean_separation=False)._sums(first, second, 1, execution).within[0]

    def _prepared(
        self, first: Points, second: Points | None
    ) -> tuple[Backend, Points, Points | None]:
        sets = _wrapped(
            _weighted_alike([first] if second is None else [first, second]), self.geometry
        )
        first, second = sets[0], None if second is None else sets[1]
        rules = self.geometry.rules
        for points in sets if rules.min_theta or rules.upweights else ():
            _check_directions(points.positions)

        def declines(backend: Backend) -> str | None:
            return lacks_abilities(backend, rules) or backend.declines(self.geometry, first, second)

        return BACKENDS.choose(self.backend, declines), first, second


def _check_directions(positions: Floats) -> None:
    if at_origin := np.count_nonzero(~positions[positions[:, 0] == 0].any(axis=1)):
        raise InputError(
            f"{at_origin} object(s) lie at the observer, at redshift 0 or at the origin, and have "
            "no angle for a theta cut or upweights; drop them"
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
