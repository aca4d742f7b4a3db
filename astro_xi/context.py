"""What a method is given: `Coordinates` that place objects, and a `Counter` of their pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import astropy.units as u
import numpy as np

from ._util.arrays import Array, Floats
from ._util.fields import RESOURCE
from ._util.progress import Progress, reporter
from .backends import Backend, Execution, Geometry, Points
from .backends.bits import as_long_words
from .backends.mpi import Communicator
from .bins import Bins, chord_edges
from .catalog import Catalog
from .counting.counter import Counter
from .counting.self_pairs import SelfPairs
from .physics.cosmologies import Cosmology
from .physics.units import with_unit
from .prepared import PreparedForMany, PreparedWindow
from .results.channels import SEPARATION, Channel
from .results.counts import PairCounts
from .windows import Space, Window
from .windows.coordinates import Coordinates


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
    _coordinates: Any = field(default=None, kw_only=True, repr=False, metadata=RESOURCE)
    _kept: Any = field(default=None, kw_only=True, repr=False, metadata=RESOURCE)

    def __post_init__(self) -> None:
        """A copy with other edges or rules converts nothing anew."""
        unit = None if self.angular else self.bins.unit
        progress = self.progress if self.is_root else False
        wanted = Coordinates(
            unit,
            self.cosmology,
            self.ndim,
            self.angular,
            self.geometry.period,
            self.threads,
            progress,
        )
        if self._coordinates is None or not wanted.has_settings_of(self._coordinates):
            object.__setattr__(self, "_coordinates", wanted)

    @property
    def angular(self) -> bool:
        """Whether points are unit vectors: the bins are in theta, or transverse."""
        return self.bins._angular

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
        """
        return coordinates_of(self).space(window)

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
        """
        with reporter(self.progress if self.is_root else False, label) as report:
            yield Execution(self.threads, report, comm=self.comm, _index=coordinates_of(self).index)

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
        points = coordinates_of(self).points(catalog)
        found = {name: self._extra(name, catalog) for name in self.geometry.rules.columns}
        return points._replace(extras={k: x for k, x in found.items() if x is not None})

    def _extra(self, name: str, catalog: Catalog) -> Array | None:
        if name == "distance":
            return coordinates_of(self).transverse_distances(catalog, self.bins)
        if name == "value":
            return np.ones(len(catalog)) if catalog.value is None else catalog.value
        if name == "bits":
            return None if catalog.bitweights is None else as_long_words(catalog.bitweights)
        if name == "group":
            return None if catalog.group is None else catalog.group.view(np.int64)
        return catalog._velocity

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
        if isinstance(separation, u.Quantity) and self.bins.unit is not None:
            separation = separation.to_value(self.bins.unit if self.bins.theta is None else u.rad)
        sums = {} if separation is None else {SEPARATION: Channel(separation)}
        return counter_of(self).result(counts, norm, sums, **details)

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
        """
        with self.execution(label) as execution:
            return counter_of(self).count(first, second, execution)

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
        """
        return counter_of(self).count_array(self.geometry, first, second, execution)


def coordinates_of(context: Context) -> Coordinates:
    return context._coordinates


def kept_of(context: Context) -> PreparedWindow | None:
    """Return the owner of what later catalogues will use, if the caller has said that any come."""
    return context._kept


def expects_many(context: Context) -> bool:
    return isinstance(context._kept, PreparedForMany)


def counter_of(context: Context) -> Counter:
    return Counter(
        context.bins, context.cosmology, context.geometry, context.backend, context.regions
    )


def with_rules(context: Context, **changed: Any) -> Context:
    """Return the context of a term that has other rules."""
    rules = context.geometry.rules
    if all(getattr(rules, name) is value for name, value in changed.items()):
        return context
    return replace(context, geometry=replace(context.geometry, rules=replace(rules, **changed)))


def with_first_edges(context: Context, edges: Floats) -> Context:
    """Return the context with other edges of s, rp or theta, in the unit of the bins."""
    bins = context.bins
    bins = bins._with_edges(**{bins.axes[0]: with_unit(edges, bins.unit)})
    plain = bins.values if bins.theta is None else (chord_edges(bins.theta),)
    return replace(context, bins=bins, geometry=replace(context.geometry, edges=plain))


def with_variances(
    context: Context, counts: PairCounts, sets: Sequence[Points], shared: SelfPairs | None = None
) -> PairCounts:
    execution = Execution(context.threads, comm=context.comm)
    return counter_of(context).with_variances(counts, sets, shared, execution)
