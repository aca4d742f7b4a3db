"""The three calls: count pairs, predict them for a window, and combine the two into xi."""

import os
from collections.abc import Callable
from typing import Any

from .._util.progress import Progress
from ..bins import Bins
from ..errors import InputError
from ..methods import Request
from ..registry import METHODS
from ..results.correlation import Correlation
from ..results.counts import PairCounts
from ..windows import PeriodicBox
from . import terms
from . import tracers as inputs
from .cache import Cache
from .fingerprints import plugin_state
from .ranks import on_all_ranks, shared
from .settings import make_context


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
    comm: Any = None,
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
    bins, cosmology, los, backend, threads, comm, progress
        As for `correlate`.

    Examples
    --------
    >>> line = ax.Catalog.from_cartesian([[1, 0, 0], [2, 0, 0], [9, 0, 0]])
    >>> ax.count_pairs(line, bins=ax.Bins(s=[0, 1.5, 2.5, 3.5]), period=10).counts
    array([2, 2, 2])
    """

    def count() -> PairCounts:
        box = period if period is None or isinstance(period, PeriodicBox) else PeriodicBox(period)
        catalogs = shared(
            comm, inputs.convert(first=first, second=second), [bins, cosmology, los, box]
        )
        inputs.require(catalogs, "first")
        context = make_context(
            [*catalogs.values(), box],
            bins,
            cosmology,
            los,
            backend=backend,
            threads=threads,
            progress=progress,
            comm=comm,
        )
        points = [None if x is None else context.points(x) for x in catalogs.values()]
        del catalogs  # one made from a SkyCoord or Table need not outlive its positions
        assert points[0] is not None
        return context.count(points[0], points[1], "pairs")

    return on_all_ranks(comm, count)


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
    comm: Any = None,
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

    def predict() -> PairCounts:
        chosen = METHODS.resolve(method)
        given = inputs.convert(
            data=data, window=window, window2=None if window2 is window else window2
        )
        samples = shared(comm, given, [bins, cosmology, los, plugin_state(chosen)])
        inputs.require(samples, "window")
        samples = inputs.matched(samples)
        if "data" in samples and "window2" in samples:
            raise InputError("give data for DR or window2 for RR, but not both")
        context = make_context(
            list(samples.values()),
            bins,
            cosmology,
            los,
            backend=backend,
            threads=threads,
            progress=progress,
            comm=comm,
        )
        samples = inputs.admitted(samples, context, fewest=1)
        term = "DR" if "data" in samples else "RR"
        request = Request(
            term, samples["window"], context, samples.get("data"), samples.get("window2")
        )
        return terms.expected(terms.choose_method(chosen, request), request)

    return on_all_ranks(comm, predict)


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
    regions: Any = None,
    cache: str | os.PathLike[str] | None = None,
    backend: Any = "auto",
    threads: int | None = None,
    comm: Any = None,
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
    regions : int or labels, optional
        Adds the jackknife covariance. A number gives sub-boxes in a box, and elsewhere compact
        patches of equal weight. Labels are an array for ``data``, or a dict of arrays by argument
        name; whatever has none takes the label of the nearest labelled object.
    cache : path, optional
        A folder in which each finished term is stored, and looked for first.
    backend : str or backend
        Who counts the pairs.
    threads : int, optional
        The default follows CPU affinity, ``OMP_NUM_THREADS`` and ``NUMBA_NUM_THREADS``.
    comm : mpi4py communicator, optional
        Spreads the work over its ranks, which must all call, and all get the result. Ranks other
        than 0 may pass None for any catalogue.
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

    options = {"backend": backend, "threads": threads, "comm": comm, "progress": progress}

    def measure() -> Correlation:
        samples = inputs.for_correlation(data, data2, window, window2)
        return prepare(
            samples, bins, cosmology, los, method, estimator, regions, cache, **options
        )()

    return on_all_ranks(comm, measure)


def prepare(
    samples: inputs.Samples,
    bins: Bins,
    cosmology: Any,
    los: str | None,
    method: Any,
    estimator: str,
    regions: Any,
    cache: Any,
    **options: Any,
) -> Callable[[], Correlation]:
    """Do the checks of `correlate`, and return the function that does its counting."""
    method = METHODS.resolve(method)
    settings = [bins, cosmology, los, plugin_state(method), estimator, cache is None]
    samples = shared(options["comm"], samples | {"regions": regions}, settings)
    regions = samples.pop("regions")
    samples = inputs.paired(samples)
    context = make_context(list(samples.values()), bins, cosmology, los, **options)
    return terms.plan_correlation(
        samples, context, method, estimator, regions, Cache(cache, context)
    )
