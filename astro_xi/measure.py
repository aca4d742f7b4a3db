"""The three calls: count pairs, predict them for a window, and combine the two into xi."""

from dataclasses import replace
from typing import Any

from astropy.coordinates import BaseCoordinateFrame, SkyCoord
from astropy.table import Table

from .bins import Bins
from .catalog import Catalog, as_catalog
from .context import Context
from .errors import InputError, PluginError
from .methods import Method, Request
from .progress import Progress
from .registry import METHODS
from .results.correlation import Correlation
from .results.counts import PairCounts
from .results.estimators import Estimator
from .settings import make_context
from .windows import PeriodicBox, Window
from .windows.randoms import check_covered


def _as_window(window: Any, name: str) -> Window | Catalog:
    if isinstance(window, Window):
        return window
    if not isinstance(window, Catalog | SkyCoord | BaseCoordinateFrame | Table):
        raise InputError(
            f"{name} must be a catalogue of randoms, a PeriodicBox, Box, Ball, Survey or "
            f"Selection, not {type(window).__name__}"
        )
    return _with_pairs(as_catalog(window, name), name, 2)


def _with_pairs(catalog: Catalog, name: str, fewest: int) -> Catalog:
    if len(catalog) < fewest:
        raise InputError(f"{name} has {len(catalog)} object(s), but at least {fewest} are needed")
    if catalog.weight is not None and catalog.weight.sum() == 0:
        raise InputError(f"the weights of {name} sum to zero, so its counts cannot be normalised")
    return catalog


def _admitted(data: Catalog, window: Window | Catalog, context: Context) -> Catalog:
    if data.weight is not None and not data.weight.all():
        data = data[data.weight != 0]  # weight 0 is the same as removal
    if isinstance(window, Window):
        return window.admit(data, context)
    check_covered(data, window, context)
    return data


def _choose(method: Any, request: Request) -> Method:
    chosen: Method = METHODS.choose(method, lambda candidate: candidate.declines(request))
    return chosen


def _expected(method: Method, request: Request) -> PairCounts:
    counts, name = method.expected(request), METHODS.name_of(method)
    if not isinstance(counts, PairCounts) or counts.bins != request.context.bins:
        raise PluginError(f"the method {name!r} did not return PairCounts in the bins asked for")
    return replace(counts, method=counts.method or name)


def count_pairs(
    first: Any,
    second: Any = None,
    *,
    bins: Bins,
    cosmology: Any = None,
    los: str | None = None,
    period: Any = None,
    backend: Any = "auto",
    threads: int | None = None,
    progress: Progress = None,
) -> PairCounts:
    """Count pairs exactly, within one catalogue or between two.

    Parameters
    ----------
    first, second : Catalog, SkyCoord or Table
        Without ``second``, each pair of ``first`` counts in both orders, and no object pairs
        with itself.
    period : length or sequence of lengths, optional
        The side, or sides, of a periodic box.
    bins, cosmology, los, backend, threads, progress
        As for `correlate`.

    Examples
    --------
    >>> line = ax.Catalog.from_cartesian([[1, 0, 0], [2, 0, 0], [9, 0, 0]])
    >>> ax.count_pairs(line, bins=ax.Bins(s=[0, 1.5, 2.5, 3.5]), period=10).counts
    array([2, 2, 2])
    """
    catalogs = [as_catalog(first, "first")]
    if second is not None:
        catalogs.append(as_catalog(second, "second"))
    box = period if period is None or isinstance(period, PeriodicBox) else PeriodicBox(period)
    context = make_context(
        [*catalogs, box], bins, cosmology, los, backend=backend, threads=threads, progress=progress
    )
    points = [context.points(catalog) for catalog in catalogs]
    del catalogs  # one made from a SkyCoord or Table need not outlive its positions
    return context.count(points[0], None if second is None else points[1], "pairs")


def expected_pairs(
    window: Any,
    data: Any = None,
    *,
    bins: Bins,
    window2: Any = None,
    cosmology: Any = None,
    los: str | None = None,
    method: Any = "auto",
    backend: Any = "auto",
    threads: int | None = None,
    progress: Progress = None,
) -> PairCounts:
    """Return the pairs expected without clustering: RR, or with ``data``, DR.

    In DR the data are the first member of each pair. ``window2`` gives RR between two windows.
    The other parameters are those of `correlate`.

    Examples
    --------
    >>> ax.expected_pairs(ax.PeriodicBox([10, 10]), bins=ax.Bins(s=[0, 1])).normalized.round(6)
    array([0.031416])
    """
    if data is not None and window2 is not None:
        raise InputError("give data for DR or window2 for RR, but not both")
    window = _as_window(window, "window")
    window2 = _second_window(window, window2)
    data = None if data is None else _with_pairs(as_catalog(data, "data"), "data", 1)
    context = make_context(
        [data, window, window2],
        bins,
        cosmology,
        los,
        backend=backend,
        threads=threads,
        progress=progress,
    )
    data = None if data is None else _admitted(data, window, context)
    request = Request("RR" if data is None else "DR", window, context, data, window2)
    return _expected(_choose(METHODS.resolve(method), request), request)


def _second_window(window: Window | Catalog, window2: Any) -> Window | Catalog | None:
    """Return None if there is no second window, or if it is the first over again."""
    second = None if window2 is None else _as_window(window2, "window2")
    if second is None or second is window or (isinstance(window, Window) and second == window):
        return None
    if isinstance(window, PeriodicBox) or isinstance(second, PeriodicBox):
        raise InputError("both samples must share one PeriodicBox; leave window2 out")
    return second


def correlate(
    data: Any,
    data2: Any = None,
    *,
    bins: Bins,
    window: Any,
    window2: Any = None,
    cosmology: Any = None,
    los: str | None = None,
    method: Any = "auto",
    estimator: str = "landy-szalay",
    backend: Any = "auto",
    threads: int | None = None,
    progress: Progress = None,
) -> Correlation:
    """Measure the two-point correlation function of one catalogue, or between two.

    Parameters
    ----------
    data, data2 : Catalog, SkyCoord or Table
    bins : Bins
    window, window2 : Catalog, PeriodicBox, Box, Ball, Survey or Selection
        Where each sample's objects could have been. A catalogue here is one of randoms.
        ``window2`` defaults to ``window``.
    cosmology : astropy cosmology, optional
        Turns redshifts into distances, and gives the H0 that converts little h.
    los : {"midpoint", "bisector", "first", "second", "x", "y", "z"}, optional
        The line of sight. The default is "midpoint"; in a box, the last axis; and in curved
        space, "bisector".
    method : str or method
        How RR and DR are obtained. "auto" takes the most accurate that serves the window.
    estimator : str
        "landy-szalay", "natural", "davis-peebles", "hamilton", "hewett", or an expression of
        DD, DR, RD and RR. Only the terms that it uses are computed.
    backend : str or backend
        Who counts the pairs.
    threads : int, optional
        The default follows CPU affinity, ``OMP_NUM_THREADS`` and ``NUMBA_NUM_THREADS``.
    progress : bool or callable, optional
        By default, long runs show a bar in a terminal or notebook. A function is called with the
        name of the step and the fraction done.

    Examples
    --------
    >>> mock, box = ax.mocks.Thomas(1e-3, 5, 2.0), ax.PeriodicBox(300)
    >>> bins = ax.Bins(s=[1, 2, 4])
    >>> result = ax.correlate(mock.draw(box, rng=1), bins=bins, window=box)
    >>> np.allclose(result.xi, mock.binned_xi(bins), rtol=0.05)
    True
    """
    cross = data2 is not None and data2 is not data
    if window2 is not None and window2 is not window and not cross:
        raise InputError("window2 belongs to a second sample; give data2 too")
    first = _with_pairs(as_catalog(data, "data"), "data", 1 if cross else 2)
    second = _with_pairs(as_catalog(data2, "data2"), "data2", 1) if cross else None
    window = _as_window(window, "window")
    window2 = _second_window(window, window2)
    context = make_context(
        [first, second, window, window2],
        bins,
        cosmology,
        los,
        backend=backend,
        threads=threads,
        progress=progress,
    )
    last_window = window if window2 is None else window2
    first = _admitted(first, window, context)
    second = None if second is None else _admitted(second, last_window, context)
    requests = {
        "DR": Request("DR", last_window, context, first),
        "RD": Request("RD", window, context, first if second is None else second),
        "RR": Request("RR", window, context, window2=window2),
    }
    if not cross and context.geometry.symmetric:
        del requests["RD"]
    needed = Estimator(estimator).sources(["DD", *requests], symmetric=True).values()
    method = METHODS.resolve(method)
    methods = {term: _choose(method, requests[term]) for term in requests if term in needed}

    counts = {}
    if "DD" in needed:
        others = None if second is None else context.points(second)
        counts["DD"] = context.count(context.points(first), others, "DD")
    for term, chosen in methods.items():
        counts[term] = _expected(chosen, requests[term])
    return Correlation(counts, estimator, cross=cross)._warned()
