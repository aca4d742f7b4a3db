"""What a backend is given, and what it must provide."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._util.arrays import Array, Floats
from ..errors import PluginError
from .execution import Execution
from .rules import NO_RULES, Rules
from .separation import AXES as AXES

LINES_OF_SIGHT = ("midpoint", "bisector", "first", "second", *AXES)


_NONE: Mapping[str, Array] = MappingProxyType({})


# Plugins unpack these two by position, so they can never have another item.


class _PointsTuple(NamedTuple):
    positions: Floats
    weights: Floats | None = None
    regions: Array | None = None


class _SumsTuple(NamedTuple):
    within: Array
    across: Array
    separation: Floats | None = None


class Points(_PointsTuple):
    """The objects as a backend sees them. The arrays may be read-only.

    It is a named tuple of its first three attributes. `take` and ``_replace`` keep the extras too.

    Attributes
    ----------
    positions : ndarray of shape (N, 2) or (N, 3)
        Finite float64 numbers, in the unit of the edges. In a periodic box they span at most one
        period.
    weights : ndarray of shape (N,), or None
        A pair counts as the product of its two weights.
    regions : ndarray of shape (N,), or None
        Each point's jackknife region. It matters to ``count_regions`` only.
    extras : mapping of str to ndarray
        Further columns by name, each with N rows. A backend gets only those that the rules need.

    Examples
    --------
    >>> ax.backends.Points(np.eye(3), np.array([1.0, 2.0, 3.0])).take(slice(1, 3)).weights
    array([2., 3.])
    """

    extras = _NONE

    def __new__(
        cls,
        positions: Floats,
        weights: Floats | None = None,
        regions: Array | None = None,
        *,
        extras: Mapping[str, Array] = _NONE,
    ) -> "Points":
        points = tuple.__new__(cls, (positions, weights, regions))
        if extras:
            points.extras = dict(extras)
        return points

    def _replace(self, **changed: Any) -> "Points":  # type: ignore[misc, override]
        extras = changed.pop("extras", self.extras)
        return Points(*super()._replace(**changed), extras=extras)

    @property
    def bits(self) -> Array:
        """The extra of that name: under PIP weights, a row of unsigned 64-bit words a point."""
        if "bits" not in self.extras:
            raise AttributeError("these points have no bits")
        return self.extras["bits"]

    def take(self, rows: Array | slice) -> "Points":
        """Return some of the points.

        Parameters
        ----------
        rows : slice or array
            Which: a slice, a mask or row numbers.

        Returns
        -------
        Points

        Examples
        --------
        >>> ax.backends.Points(np.eye(3)).take(slice(0, 1)).positions
        array([[1., 0., 0.]])
        """
        positions, weights, regions = (None if x is None else x[rows] for x in self)
        extras = {name: values[rows] for name, values in self.extras.items()}
        return Points(positions, weights, regions, extras=extras)  # type: ignore[arg-type]


class Sums(_SumsTuple):
    """What a count under pair rules gives. It is a named tuple of its first three attributes.

    Attributes
    ----------
    within, across : ndarray of shape (regions, ``*geometry.shape``)
        The pairs with both members in each region, and with one, as from ``count_regions``.
    separation : ndarray or None
        The sum of weight times s, rp or theta in each bin, if it was asked for. It is in the unit
        of the edges, or in radians.
    channels : mapping of str to ndarray of shape (2, regions, ``*geometry.shape``)
        Each sum that ``geometry.rules.channels`` names, within the regions and across them. A
        backend that gives ``separation`` may leave that channel out.

    Examples
    --------
    >>> from astro_xi.backends import Execution, Geometry, Points, Rules
    >>> geometry = Geometry("s", (np.array([0.0, 9]),), rules=Rules(mean_separation=True))
    >>> line = Points(np.array([[0.0, 0], [3, 4]]), np.ones(2))
    >>> ax.get_backend("brute").count_sums(geometry, line, None, 1, Execution())
    Sums(within=array([[2.]]), across=array([[0.]]), separation=array([10.]))
    """

    channels = _NONE

    def __new__(
        cls,
        within: Array,
        across: Array,
        separation: Floats | None = None,
        *,
        channels: Mapping[str, Array] = _NONE,
    ) -> "Sums":
        if separation is None and "separation" in channels:
            separation = over_all_regions(channels["separation"])
        sums = tuple.__new__(cls, (within, across, separation))
        if channels:
            sums.channels = dict(channels)
        return sums


def over_all_regions(by_region: Array) -> Floats:
    """Add up (within or across, region, *bins). A crossing pair is listed under two regions."""
    within, across = by_region.sum(axis=1)
    return within + across / 2


@dataclass(frozen=True, eq=False)
class Geometry:
    """How a pair of points is assigned to a bin, in plain numbers.

    Angular bins arrive as mode ``"s"``: the points are unit vectors and the edges are chords.

    Attributes
    ----------
    mode : {"s", "smu", "rppi"}
        The axes of the histogram.
    edges : tuple of ndarray
        Increasing edges, one array per axis of the histogram.
    los : str or None
        The line of sight; None in mode ``"s"``, unless there is a cut in rp.
    period : tuple of float or None
        The side of a periodic box along each coordinate.
    curvature : float
        Omega_k / D_H^2, in the inverse square of the unit of length; 0 in flat space.
    rules : Rules
        Cuts and pair weights. Only a plugin that has the ``abilities`` for them sees any.

    Examples
    --------
    >>> geometry = ax.backends.Geometry("rppi", (np.array([0.0, 1, 3]), np.array([0.0, 4])), "z")
    >>> geometry.shape, geometry.max_separation
    ((2, 1), 5.0)
    """

    mode: str
    edges: tuple[Floats, ...]
    los: str | None = None
    period: tuple[float, ...] | None = None
    curvature: float = 0.0
    rules: Rules = NO_RULES

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the histogram."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def signed(self) -> bool:
        """Whether mu or pi keeps its sign."""
        return self.mode != "s" and bool(self.edges[1][0] < 0)

    @property
    def symmetric(self) -> bool:
        """Whether swapping the two points of a pair leaves it in its bin."""
        return not (self.signed or self.is_one_sided)

    @property
    def is_one_sided(self) -> bool:
        """Whether one point of a pair gives its line of sight or its distance.

        :meta private:
        """
        return self.los in ("first", "second") or self.rules.transverse

    @property
    def los_axis(self) -> int | None:
        """The coordinate along the line of sight, if that is a fixed axis."""
        return AXES.index(self.los) if self.los in AXES else None

    @property
    def max_separation(self) -> float:
        """The largest separation s that can fall in a bin."""
        if self.mode == "rppi":
            return float(np.hypot(self.edges[0][-1], np.abs(self.edges[1]).max()))
        return float(self.edges[0][-1])

    @property
    def search_edges(self) -> tuple[Floats, ...]:
        """Edges for a plain [lo, hi) search: mu = -1 and 1 are moved out to infinity."""
        if self.mode != "smu":
            return self.edges
        mu = self.edges[1]
        return self.edges[0], np.where(np.abs(mu) == 1, np.copysign(np.inf, mu), mu)


class Backend(Protocol):
    """A pair counter, registered in the entry-point group ``astro_xi.backends``.

    MPI and jackknife regions are built on `count`, so a backend need not know of them. To do them
    itself, it may set ``shares_work = True`` and use `Execution.sum`, and may define
    ``count_regions(geometry, first, second, regions, execution)``, which returns the pairs within
    each region and those with one member in it, with shape ``(2, regions, *geometry.shape)``.

    To apply pair rules, its own class names them in a set ``abilities``, and it defines
    ``count_sums(geometry, first, second, regions, execution)``, which returns `Sums`.
    :doc:`/plugins` has the whole contract, and an example.
    """

    def declines(self, geometry: Geometry, first: Points, second: Points | None) -> str | None:
        """Say whether this count can be done exactly.

        Parameters
        ----------
        geometry : Geometry
            The bins, and the shape of space.
        first, second : Points
            The points. ``second`` is None for the pairs within ``first``.

        Returns
        -------
        str or None
            Why it cannot, or None if it can.
        """

    def count(
        self, geometry: Geometry, first: Points, second: Points | None, execution: Execution
    ) -> Array:
        """Count the pairs.

        Parameters
        ----------
        geometry : Geometry
            The bins, and the shape of space.
        first, second : Points
            Neither set is empty, and either both have weights or neither has. With ``second=None``,
            count each pair of ``first`` in both orders, and no point with itself.
        execution : Execution
            The threads to use, and where to report progress.

        Returns
        -------
        ndarray of shape ``geometry.shape``
            The sum of w1 w2 over ordered pairs: int64 without weights, and float64 with.
        """


def with_needed_columns(geometry: Geometry, points: Points) -> Points:
    """Return the points with only the extras in use, and with weights if the sums are floats."""
    rules = geometry.rules
    extras = {name: points.extras[name] for name in rules.columns if name in points.extras}
    if lost := [name for name in rules.columns if name not in (*extras, "distance")]:
        raise PluginError(f"the pair rules need each point's {lost[0]}, but the points have none")
    weights = points.weights
    if weights is None and (rules.weighs or rules.channels):
        weights = np.ones(len(points.positions))
    return Points(points.positions, weights, points.regions, extras=extras)


def sums_of_layers(geometry: Geometry, layers: Array) -> Sums:
    """Name the layers of an array by (within or across, region, *bins, layer)."""
    pairs, *others = np.moveaxis(layers, -1, 0)
    return Sums(*pairs, channels=dict(zip(geometry.rules.channels, others, strict=True)))
