"""The calls that count pairs, predict them for a window, combine the two, and draw regions."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from .._util.progress import Progress, shows_bars
from ..backends import Backend
from ..backends.mpi import Communicator
from ..bins import Bins
from ..catalog import Catalog, CatalogLike
from ..errors import InputError, whole_number
from ..io.paths import AnyPath
from ..methods import Method, Request
from ..physics.cosmologies import Cosmology
from ..physics.units import Lengths
from ..regions import labelling
from ..regions.labelling import RegionsLike
from ..results.correlation import Correlation
from ..results.counts import PairCounts
from ..rules import PairRule
from ..rules.pair_rule import upweights_by_term
from ..rules.pip import fold_pip_weights
from ..windows import Footprint, PeriodicBox, Reconstructed
from ..windows.regions import Regions, drawn_in
from .checks import check_covered
from .count_pairs import count_catalogs
from .inputs import (
    CountInputs,
    Inputs,
    Unknown,
    WindowLike,
    as_window,
    fails_on_all_ranks,
    synchronize,
)
from .planning import Plan, announce
from .settings import Settings, make_context, make_coordinates
from .terms import WindowTerm, choose_method, with_upweights
from .tracers import Tracer, keep_data_in_window, usable_objects, usable_windows


@fails_on_all_ranks
def count_pairs(
    first: CatalogLike | None,
    second: CatalogLike | None = None,
    *,
    bins: Bins,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    period: Lengths | PeriodicBox | None = None,
    pairs: PairRule | None = None,
    mean_separation: bool = False,
    regions: RegionsLike | None = None,
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: Progress = None,
) -> PairCounts:
    """Count pairs exactly, within one catalogue or between two.

    Parameters
    ----------
    first, second : Catalog, SkyCoord, table or path
        The objects. Without ``second``, each pair of ``first`` counts in both orders, and no object
        pairs with itself.
    bins, cosmology, los, mean_separation, backend, threads, comm, progress
        As for `correlate`.
    period : length or sequence of lengths, optional
        The side, or sides, of a periodic box. Plain numbers go with plain positions.
    pairs : PairRule, optional
        Cuts and pair weights. If it has upweights by term, one catalogue takes those of DD, and two
        are told apart by their bitweights. For RR, give a rule with the cuts alone.
    regions : int, Regions or labels, optional
        Also count by jackknife region. A number divides the periodic box, or else the larger
        catalogue that is not a map; counts that are to be combined need the same regions, from
        `make_regions`. Labels are an array for ``first``, or one for each catalogue.

    Returns
    -------
    PairCounts
        The sum of w1 w2 in each bin, and its norm.

    Examples
    --------
    >>> line = ax.Catalog.from_cartesian([[1, 0, 0], [2, 0, 0], [9, 0, 0]])
    >>> ax.count_pairs(line, bins=ax.Bins(s=[0, 1.5, 2.5, 3.5]), period=10).counts
    array([2, 2, 2])
    """
    settings = Settings.from_arguments(locals())
    return count_catalogs(CountInputs.from_arguments(first, second, regions, bins=bins), settings)


@fails_on_all_ranks
def expected_pairs(
    window: WindowLike | None,
    data: CatalogLike | None = None,
    *,
    bins: Bins,
    window2: WindowLike | None = None,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    method: Method | str = "auto",
    pairs: PairRule | None = None,
    mean_separation: bool = False,
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: Progress = None,
) -> PairCounts:
    """Return the pairs expected without clustering: RR, or with ``data``, DR.

    Parameters
    ----------
    window : Catalog, Window or Footprint
        Where objects could have been, as for `correlate`.
    data : Catalog, SkyCoord, table or path, optional
        For DR. The data are the first member of each pair.
    window2 : Catalog, Window or Footprint, optional
        For RR between two windows.
    bins, cosmology, los, method, pairs, mean_separation, backend, threads, comm, progress
        As for `correlate`.

    Returns
    -------
    PairCounts
        Its ``normalized`` is the probability that a pair falls in each bin.

    Examples
    --------
    >>> ax.expected_pairs(ax.PeriodicBox([10, 10]), bins=ax.Bins(s=[0, 1])).normalized.round(6)
    array([0.031416])
    """
    settings = Settings.from_arguments(locals())
    inputs = Inputs.from_arguments(data, None, window, window2, bins=bins)
    inputs = synchronize(inputs, settings).with_distinct_windows()
    if inputs.unknown is not None:
        raise InputError("expected_pairs needs windows, and none can be UNKNOWN")
    if inputs.shifted is not None:
        raise InputError("expected_pairs takes no Reconstructed; give one of its two windows")
    if inputs.data is not None and inputs.window2 is not None:
        raise InputError("give data for DR or window2 for RR, but not both")
    context = make_context(list(inputs.members().values()), settings)
    first, *second = usable_windows(inputs, context)
    if inputs.data is None:
        request = Request("RR", first, context, None, *second)
    else:
        weighted = fold_pip_weights(inputs.data, settings.rule.pip)
        tracer = keep_data_in_window(
            Tracer(usable_objects(weighted, "data", context, fewest=1, is_first=True), first),
            context,
        )
        check_covered(tracer, context)
        upweights = upweights_by_term(settings.rule, cross=False)
        request = with_upweights(Request("DR", first, context, tracer.data), upweights)
    return WindowTerm(request, choose_method(settings.method, request)).compute()


@fails_on_all_ranks
def correlate(
    data: CatalogLike | None,
    data2: CatalogLike | None = None,
    *,
    bins: Bins,
    window: WindowLike | Reconstructed | Unknown | None,
    window2: WindowLike | Reconstructed | Unknown | None = None,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    method: Method | str = "auto",
    pairs: PairRule | None = None,
    mean_separation: bool = False,
    estimator: str = "landy-szalay",
    regions: RegionsLike | None = None,
    covariance: str | None = None,
    check: bool = True,
    cache: AnyPath | None = None,
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: Progress = None,
) -> Correlation:
    """Measure the two-point correlation function of one catalogue, or between two.

    This counts the pairs of the data (DD), finds how many the window would give without clustering
    (DR and RR), and combines them into xi. :doc:`/theory` defines these.

    Parameters
    ----------
    data, data2 : Catalog, SkyCoord, table or path
        The objects. Give ``data2`` for a cross-correlation. A table is an astropy Table, a data
        frame, a structured array or a dict of columns.
    bins : Bins
        The bins of separation. Their unit is that of every length in the result.
    window, window2 : Catalog, PeriodicBox, Box, Ball, Survey, Selection or Reconstructed
        Where each sample's objects could have been. A catalogue here is one of randoms.
        For bins in theta a Footprint will do. ``window2`` defaults to ``window``. Either may
        be `UNKNOWN`; xi is then DD over the pairs of that sample with the other's window, less 1.
    cosmology : astropy cosmology, optional
        Turns redshifts into distances, and gives the H0 that converts little h.
    los : {"midpoint", "bisector", "first", "second", "x", "y", "z"}, optional
        The line of sight. The default is "midpoint"; in a box, the last axis, or that of
        `PeriodicBox.redshift_space`; and in curved space, "bisector".
    method : str or method
        How RR and DR are obtained. "auto" takes the most accurate that serves the window.
    pairs : PairRule, optional
        Cuts in theta, in rp or by group, PIP weights and angular upweights. Data with
        ``bitweights`` get PIP weights even without it.
    mean_separation : bool
        Whether to find the weighted mean separation in each bin too. Tables and plots then use it.
    estimator : str
        "landy-szalay", "natural", "davis-peebles", "hamilton", "hewett", or an expression of
        DD, DR, RD and RR. Only the terms that it uses are computed.
    regions : int, Regions or labels, optional
        Adds the jackknife covariance. A number gives sub-boxes in a box, and elsewhere compact
        patches of equal weight. Labels are an array for ``data``, or a dict of arrays by argument
        name; whatever has none takes the label of the nearest labelled object. The dict's key
        "spread" says in which coordinates; see :doc:`/regions`. `Regions`, such as another
        result's ``regions``, are used as they are.
    covariance : {"analytic", "jackknife", "bootstrap", "poisson"}, optional
        "analytic" gives a covariance that a fit can invert, from the window and the data's own xi;
        see :doc:`/analytic_covariance`. The default is the jackknife with regions, and else none.
    check : bool
        Whether to warn if the data do not fit their window. See `check`.
    cache : path, optional
        A folder in which each finished term is stored, and looked for first.
    backend : str or backend
        The pair counter: one of `available_backends`, or what `get_backend` returns.
    threads : int, optional
        The default follows CPU affinity, a container's CPU quota, ``OMP_NUM_THREADS`` and
        ``NUMBA_NUM_THREADS``.
    comm : mpi4py communicator, optional
        Spreads the work over its ranks, which must all call, and all get the result. Ranks other
        than 0 may pass None for any catalogue.
    progress : bool or callable, optional
        By default, long runs show a bar in a terminal or notebook. A function is called with the
        name of the step and the fraction done.

    Returns
    -------
    Correlation
        xi, which has no unit, with the pair counts and any covariance.

    See Also
    --------
    Measurement : The same for many catalogues in one window.
    correlate_all : The same for several samples, and each pair of them.

    Examples
    --------
    >>> mock, box = ax.mocks.Thomas(1e-3, 5, 2.0), ax.PeriodicBox(300)
    >>> bins = ax.Bins(s=[1, 2, 4])
    >>> result = ax.correlate(mock.draw(box, rng=1), bins=bins, window=box)
    >>> np.allclose(result.xi, mock.binned_xi(bins), rtol=0.05)
    True
    """
    settings = Settings.from_arguments(locals())
    plan = Plan(Inputs.from_arguments(data, data2, window, window2, regions, bins=bins), settings)
    if shows_bars(progress):
        announce([plan])
    return plan.run()


def settings_of(options: Mapping[str, Any], caller: str) -> Settings:
    """Return the settings of a call that takes the keywords of `correlate`."""
    known = inspect.signature(correlate).parameters.keys() & {x.name for x in fields(Settings)}
    if unknown := sorted(options.keys() - known):
        raise TypeError(f"{caller} got an unexpected keyword argument {unknown[0]!r}")
    return Settings(**options)


def make_regions(
    window: WindowLike | Reconstructed, count: int, *, cosmology: Cosmology | None = None
) -> Regions:
    """Divide a window into jackknife regions, as ``correlate(..., regions=count)`` does.

    The same window and count always give the same regions.

    Parameters
    ----------
    window
        As for `correlate`.
    count : int
        The number of regions. They are sub-boxes in a box, and elsewhere compact patches of equal
        weight.
    cosmology : astropy cosmology, optional
        Needed only to label objects with redshifts in a window of lengths.

    Returns
    -------
    Regions

    Examples
    --------
    >>> ax.make_regions(ax.Footprint(np.arange(12 * 8**2) < 200), 10)
    <Regions: 10 on the sky>
    """
    window = window.window if isinstance(window, Reconstructed) else window
    found = as_window(window, "window", angular=isinstance(window, Footprint))
    coordinates = make_coordinates([found], cosmology, angular=False)
    count = whole_number("count", count, 2, labelling.MAX_REGIONS)
    if isinstance(found, Catalog):
        found = usable_objects(found, "window", coordinates, fewest=2)
    return drawn_in(coordinates, labelling.make_partition([], found, coordinates, count), count)
