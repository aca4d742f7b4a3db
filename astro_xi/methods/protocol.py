"""What a method is asked, and what it must provide."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..catalog import Catalog
from ..context import Context
from ..results.counts import PairCounts
from ..results.region_counts import RegionCounts
from ..windows import Window
from ..windows.partitions import Partition

_FEWEST, _SMALL, _MOST_OVERSAMPLING = 1 << 10, 1 << 15, 4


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

    A method may offer one from `Method.by_region`. Make it a frozen dataclass, so
    that its fields enter the cache's key; the terms of a plain function are not cached.
    """

    def __call__(self, request: Request) -> RegionCounts:
        """Return a term by region. Each bin, and the norms, are then scaled to the term's own."""


class Method(Protocol):
    """A source of RR and DR, registered in the entry-point group ``astro_xi.methods``.

    It needs `declines` and `expected`. Every other member is optional, and has the safe default
    that is given here, whether or not the class inherits from this one.

    Attributes
    ----------
    abilities : set of str
        The pair rules that it applies; only its own class counts. They are in
        ``request.context.geometry.rules``, and `Context.count` applies them all. By default none.
    priority : int
        Among other packages' methods, "auto" tries the highest first. By default 0.
    smooths_randoms : bool
        Whether it might lose the clustering of a catalogue of randoms. By default True, so that
        the shifted randoms of reconstruction are counted by another method.
    removes_self_pairs : bool
        Whether it leaves out the pair of an object with itself, if two catalogues share it. By
        default False, so that the user is warned of shared objects.
    follows_fits : bool
        Whether it follows an n(z) that varies over a fitted `~astro_xi.Survey`. By default False,
        so that the user is warned if it does vary.
    """

    abilities: Set[str] = frozenset()
    priority: int = 0
    smooths_randoms: bool = True
    removes_self_pairs: bool = False
    follows_fits: bool = False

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
        """

    def for_measurement(self, requests: Mapping[str, Request]) -> "Method":
        """Learn of all the terms before any is computed: a request for RR does not hold the data.

        Parameters
        ----------
        requests : dict of Request
            Those of the measurement, by the names of their terms. RR is left out if the estimator
            does not use it.

        Returns
        -------
        Method
            The one to compute them; by default, this one. Return a copy, and leave this unchanged.
        """
        return self

    def by_region(self, requests: Mapping[str, Request], partition: Partition) -> Splitter | None:
        """Offer a way to split all the terms among the jackknife regions.

        Parameters
        ----------
        requests : dict of Request
            Those of the measurement, by the names of their terms.
        partition : Partition
            It gives any position its region.

        Returns
        -------
        Splitter or None
            By default None, which leaves the regions to astro_xi.
        """
        return None

    def counts_needed(self, request: Request) -> list[tuple[Context, list[Catalog], float]]:
        """Say which catalogues a term will count, so that a long run can tell how long it takes.

        Parameters
        ----------
        request : Request
            The term that is wanted.

        Returns
        -------
        list of tuple
            Each count's context, its one or two catalogues, and the fraction of their pairs that
            it takes. By default none.
        """
        return []


def hook(method: Method, name: str) -> Any:
    """Return an optional member of a method, or the default that `Method` declares for it."""
    if (own := getattr(method, name, None)) is not None:
        return own
    default = getattr(Method, name)
    return partial(default, method) if callable(default) else default


def nominal_size(requests: Mapping[str, Request]) -> int:
    """Return about the number of objects. It is coarse, so that like mocks use one cached RR."""
    objects = max(len(x.data) for x in requests.values() if x.data is not None)
    return 1 << round(np.log2(max(objects, min(_MOST_OVERSAMPLING * objects, _SMALL), _FEWEST)))
