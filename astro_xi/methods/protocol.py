"""What a method is asked, and what it must provide."""

from dataclasses import dataclass
from typing import Protocol

from ..catalog import Catalog
from ..context import Context
from ..results.counts import PairCounts
from ..results.region_counts import RegionCounts
from ..windows import Window


@dataclass(frozen=True, eq=False)
class Request:
    """One term of an estimator.

    Attributes
    ----------
    term : {"RR", "DR", "RD"}
        The letters give the first and the second member of a pair: a point of the window (R) or
        of the data (D). RD differs from DR only if ``context.geometry.symmetric`` is false.
    window : Window or Catalog
        A catalogue here is one of randoms.
    context : Context
        The settings of the measurement, and its services.
    data : Catalog or None
        Given for DR and RD.
    window2 : Window, Catalog or None
        The second member's window, for RR between two different ones.

    Examples
    --------
    >>> class Curious:
    ...     def declines(self, request):
    ...         print(request.term, type(request.window).__name__, request.data)
    ...     expected = ax.get_method("analytic").expected
    >>> rr = ax.expected_pairs(ax.Box([5, 5]), bins=ax.Bins(s=[1, 2]), method=Curious())
    RR Box None
    """

    term: str
    window: Window | Catalog
    context: Context
    data: Catalog | None = None
    window2: Window | Catalog | None = None

    @property
    def windows(self) -> list[Window | Catalog]:
        """The one or two windows."""
        return [self.window] if self.window2 is None else [self.window, self.window2]


class Splitter(Protocol):
    """Splits the terms of one measurement among its jackknife regions.

    A method may offer one with ``by_region(requests, partition)``. Make it a frozen dataclass, so
    that its fields enter the cache's key; the terms of a plain function are not cached.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Evenly:
    ...     def __call__(self, request):
    ...         count, shape = request.context.regions, request.context.bins.shape
    ...         within, norm = np.ones((count, *shape)), np.ones(count)
    ...         return ax.methods.RegionCounts(within, 0 * within, norm, (count - 1) * 2 * norm)
    """

    def __call__(self, request: Request) -> RegionCounts:
        """Return a term by region. Each bin, and the norms, are then scaled to the term's own."""


class Method(Protocol):
    """A source of RR and DR, registered in the entry-point group ``astro_xi.methods``.

    It may also define ``by_region(requests, partition)``, which takes the `Request` of every term
    by name and a `Partition`. That returns a `Splitter`, or None to leave the regions to others.

    To be given pair rules, its own class names them in a set ``abilities``. They are in
    ``request.context.geometry.rules``, and `Context.count` applies them all.

    Examples
    --------
    >>> class ByHalves:
    ...     def declines(self, request):
    ...         if request.term != "RR" or request.window2 is not None:
    ...             return "it gives RR of one window only"
    ...     def expected(self, request):
    ...         halves = (request.context.points(request.window[k::2]) for k in (0, 1))
    ...         return request.context.count(*halves, "RR")
    >>> randoms = ax.Catalog.from_cartesian(np.eye(3))
    >>> ax.expected_pairs(randoms, bins=ax.Bins(s=[1, 2]), method=ByHalves()).normalized
    array([1.])
    """

    def declines(self, request: Request) -> str | None:
        """Say whether this request can be served.

        Parameters
        ----------
        request : Request
            The term that is wanted.

        Returns
        -------
        str or None
            Why it cannot, or None if it can.

        Examples
        --------
        >>> def declines(self, request):
        ...     return None if isinstance(request.window, ax.Box) else "it needs a Box"
        """

    def expected(self, request: Request) -> PairCounts:
        """Compute a term that `declines` has accepted.

        Parameters
        ----------
        request : Request
            The term that is wanted.

        Returns
        -------
        PairCounts
            Its ``normalized`` is the probability that a pair falls in each bin.

        Examples
        --------
        >>> def expected(self, request):  # RR of a catalogue of randoms
        ...     return request.context.count(request.context.points(request.window), None, "RR")
        """
