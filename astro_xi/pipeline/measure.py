"""The three calls: count pairs, predict them for a window, and combine the two into xi."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.files import AnyPath
from .._util.progress import Progress
from ..backends import Backend
from ..backends.mpi import Communicator
from ..bins import Bins
from ..catalog import CatalogLike
from ..errors import InputError
from ..methods import Method, Request
from ..physics.cosmologies import Cosmology
from ..physics.units import Lengths
from ..regions.labelling import Regions
from ..results.correlation import Correlation
from ..results.counts import PairCounts
from ..windows import PeriodicBox
from ..windows.redshift_flags import with_true_redshifts
from .cache import Cache
from .checks import check_covered, warn_of_many_periods
from .inputs import CountInputs, Inputs, WindowLike
from .preparing import prepare
from .ranks import on_all_ranks, synchronized
from .settings import Settings, make_context
from .terms import WindowTerm, choose_method, needed_terms
from .tracers import admitted, usable, usable_windows


def count_pairs(
    first: CatalogLike | None,
    second: CatalogLike | None = None,
    *,
    bins: Bins,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    period: Lengths | PeriodicBox | None = None,
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: Progress = None,
) -> PairCounts:
    """Count pairs exactly, within one catalogue or between two.

    Parameters
    ----------
    first, second : Catalog, SkyCoord, table or path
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
        settings = Settings(
            bins=bins,
            cosmology=cosmology,
            los=los,
            period=box,
            backend=backend,
            threads=threads,
            comm=comm,
            progress=progress,
        )
        inputs = CountInputs.converted(first, second, bins=bins)
        catalogs = synchronized(inputs, settings).catalogs()
        context = make_context(catalogs, settings)
        if not context.angular:
            catalogs = list(map(with_true_redshifts, catalogs, ("first", "second")))
        own, *others = map(context.points, catalogs)
        for points in (own, *others) if context.geometry.period else ():
            warn_of_many_periods(points.positions, np.array(context.geometry.period))
        del inputs, catalogs  # one made from a SkyCoord or Table need not outlive its positions
        counts = context.count(own, others[0] if others else None, "pairs")
        return context.with_squares(counts, [own, *others])

    return on_all_ranks(comm, count)


def expected_pairs(
    window: WindowLike | None,
    data: CatalogLike | None = None,
    *,
    bins: Bins,
    window2: WindowLike | None = None,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    method: Method | str = "auto",
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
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
        settings = Settings(
            bins=bins,
            cosmology=cosmology,
            los=los,
            method=method,
            backend=backend,
            threads=threads,
            comm=comm,
            progress=progress,
        )
        inputs = Inputs.converted(data, None, window, window2, bins=bins)
        inputs = synchronized(inputs, settings).matched()
        if inputs.data is not None and inputs.window2 is not None:
            raise InputError("give data for DR or window2 for RR, but not both")
        context = make_context(list(inputs.members().values()), settings)
        first, *second = usable_windows(inputs, context)
        if inputs.data is None:
            request = Request("RR", first, context, None, *second)
        else:
            tracer = admitted(usable(inputs.data, "data", context, fewest=1), first, context)
            check_covered(tracer, context)
            request = Request("DR", first, context, tracer.data)
        return WindowTerm(request, choose_method(settings.method, request)).compute()

    return on_all_ranks(comm, predict)


def correlate(
    data: CatalogLike | None,
    data2: CatalogLike | None = None,
    *,
    bins: Bins,
    window: WindowLike | None,
    window2: WindowLike | None = None,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    method: Method | str = "auto",
    estimator: str = "landy-szalay",
    regions: Regions | None = None,
    check: bool = True,
    cache: AnyPath | None = None,
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: Progress = None,
) -> Correlation:
    """Measure the two-point correlation function of one catalogue, or between two.

    Parameters
    ----------
    data, data2 : Catalog, SkyCoord, table or path
        A table is an astropy Table, a data frame, a structured array or a dict of columns.
    bins : Bins
    window, window2 : Catalog, PeriodicBox, Box, Ball, Survey or Selection
        Where each sample's objects could have been. A catalogue here is one of randoms.
        For bins in theta a Footprint will do. ``window2`` defaults to ``window``.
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
    check : bool
        Whether to warn if the data do not fit their window. See `check`.
    cache : path, optional
        A folder in which each finished term is stored, and looked for first.
    backend : str or backend
        Who counts the pairs.
    threads : int, optional
        The default follows CPU affinity, a container's CPU quota, ``OMP_NUM_THREADS`` and
        ``NUMBA_NUM_THREADS``.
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

    def measure() -> Correlation:
        settings = Settings(
            bins=bins,
            cosmology=cosmology,
            los=los,
            method=method,
            estimator=estimator,
            check=check,
            cache=cache,
            backend=backend,
            threads=threads,
            comm=comm,
            progress=progress,
        )
        return plan(Inputs.converted(data, data2, window, window2, regions, bins=bins), settings)()

    return on_all_ranks(comm, measure)


def plan(inputs: Inputs, settings: Settings) -> Callable[[], Correlation]:
    """Do the checks of `correlate`, and return the function that does its counting."""
    measurement = prepare(inputs, settings)
    terms, cache = needed_terms(measurement, settings), Cache(settings.cache, measurement.context)

    def run() -> Correlation:
        counts = {name: cache.fetch(name, term) for name, term in terms.items()}
        return Correlation.from_counts(counts, settings.estimator)

    return run
