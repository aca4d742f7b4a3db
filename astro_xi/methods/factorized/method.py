"""The method ``factorized``."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from astropy.units import Quantity

from ..._util.jit import INTERPRETED
from ...backends.rules import CUTS
from ...catalog import Catalog
from ...context import Context, expects_many, kept_of
from ...errors import InputError, warn, whole_number
from ...physics.distances import DistanceSpline
from ...physics.units import unit_label
from ...prepared import PreparedWindow, prepared
from ...results.counts import PairCounts
from ...results.mirrors import has_mirror_images
from ...windows import Survey, Window
from ...windows.partitions import Partition
from ...windows.radial.distribution import RadialDensity
from ...windows.sky import healpix
from ...windows.sky.healpix import pixel_area
from ...windows.survey.fit.fit import Fit
from ...windows.survey.parts import FittedPart, Part
from ..protocol import Method, Request, Splitter, nominal_size
from .cells.further_mocks import FurtherMocks, has_table
from .cells.splitter import SkySplitter, factorizes, own_window
from .errors.accuracy import Goal, warn_of_misfit_in_dr
from .integrate.integral import Integral
from .limits import DEFAULT_MEMORY_LIMIT, in_bytes
from .tabulate.tables import Tables, as_survey, tabulate

_RANDOMS_PER_OBJECT, _OBJECTS_IN_A_MAP = 10, 100_000  # assumed where there are no data
_FINER_FOR_MANY = 3  # chosen: by which the error of an RR that many catalogues share is lowered
_LEAST_ASKED, _MOST_SAMPLES = 1e-10, 10**10  # beyond these, a value can only be a mistake


def _warn_if_blurred(survey: Survey, context: Context) -> None:
    """A map of randoms blurs the true edges over a pixel, and cannot be refined."""
    for footprint, redshifts, _ in (x for x in survey.components if isinstance(x, Part)):
        if not footprint.is_from_randoms:
            continue
        pixel, unit = np.sqrt(pixel_area(footprint.nside)), "rad"
        if not context.angular and redshifts is not None:
            radial = RadialDensity(redshifts)
            median = float(np.interp(0.5, radial.cumulative, radial.edges))
            pixel *= float(DistanceSpline(context.cosmology, context.bins.unit, median)(median))
            unit = unit_label(context.bins.unit)
        if context.geometry.edges[0][1] < 2 * pixel:
            warn(
                f"the map made from randoms has pixels of {pixel:.2g} {unit}, so it misses finer "
                "holes and edges, and bins below twice that are biased. Give the randoms "
                "themselves as the window, or Survey.from_randoms, or a true mask"
            )


def _objects_without_data(survey: Survey) -> float:
    sizes = [len(x.fit.keys) for x in survey.components if isinstance(x, FittedPart)]
    return sum(sizes) / _RANDOMS_PER_OBJECT if sizes else _OBJECTS_IN_A_MAP


def _in_numbers(context: Context, fit: Fit) -> tuple[Any, ...]:
    """Return all of a context that a fit's RR depends on."""
    geometry, arrays = context.geometry, list(context.geometry.edges)
    if not context.angular and fit.edges is not None:
        distance = DistanceSpline(context.cosmology, context.bins.unit, fit.edges[-1])
        arrays.append(distance(fit.edges))
    cuts = geometry.rules.min_theta, geometry.rules.min_rp
    return geometry.mode, geometry.los, geometry.curvature, cuts, *(x.tobytes() for x in arrays)


class Factorized(Method):
    """RR and DR from maps and functions of redshift, without counting pairs in three dimensions.

    The window is a `~astro_xi.Survey`, or a catalogue of randoms to fit one to. The method extends
    that of Demina et al. (2018); see :doc:`/factorized`.

    Parameters
    ----------
    tolerance : float, optional
        The relative error to reach in each bin of RR and DR, from 1e-5 up. There is a warning if it
        is not reached. By default the error stays well below the data's shot noise.
    samples : int, optional
        Take this many points at each angle, whatever error that gives; or with a ``tolerance``, at
        most this many.
    nside : int, optional
        That of the footprint of ``survey(randoms)``. It has no effect on RR or DR.
    memory_limit : float or Quantity
        The most bytes that one map or table may take.

    Examples
    --------
    >>> method = ax.get_method("factorized", tolerance=1e-4, memory_limit=4 * u.GB)
    """

    priority = 30  # below counted randoms, which need no assumption
    abilities = CUTS | {"mean_separation"}
    follows_fits = True
    _needs_labels = False  # on randoms, since it splits their fit
    tolerance: float | None = None
    objects: int | None = None  # about how many the data have
    has_rr = True  # among the terms of the measurement
    is_of_many = False  # catalogues in these windows
    _shared: PreparedWindow | None = None  # by the terms of one measurement
    _windows: tuple[Window | Catalog, ...] = ()  # of its samples

    def __init__(
        self,
        *,
        tolerance: float | None = None,
        samples: int | None = None,
        nside: int | None = None,
        memory_limit: float | Quantity = DEFAULT_MEMORY_LIMIT,
    ) -> None:
        if tolerance is not None:
            if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
                raise InputError(f"tolerance must be a number between 0 and 1, not {tolerance!r}")
            self.tolerance = float(tolerance)
            if self.tolerance < _LEAST_ASKED and samples is None:
                raise InputError(
                    f"no window reaches a tolerance of {tolerance:g}; ask for 1e-5 or more"
                )
        most = _MOST_SAMPLES if tolerance is None else 2**62  # there it is only a cap
        self.samples = None if samples is None else whole_number("samples", samples, 1024, most)
        self.nside = None if nside is None else healpix.checked_nside(nside, nest=True)
        self.memory_limit = in_bytes(memory_limit)

    def for_measurement(self, requests: Mapping[str, Request]) -> Factorized:
        """Return a copy that knows the size of the data, and shares tables between DR and RD.

        The size is coarse, so that like mocks use one RR.
        """
        method, sizes = copy.copy(self), [len(x.data) for x in requests.values() if x.data]
        method.objects = 1 << round(np.log2(sizes).mean()) if sizes else None
        method._shared, method.has_rr = PreparedWindow(), "RR" in requests
        contexts = [x.context for x in requests.values()]
        method.is_of_many = self.samples is None and any(map(expects_many, contexts))
        method._windows = tuple(x.window for x in requests.values())
        return method

    def declines(self, request: Request) -> str | None:
        things = [*request.windows, *([] if request.data is None else [request.data])]
        if not all(isinstance(x, Survey | Catalog) for x in request.windows):
            return "it needs a Survey, or randoms on the sky, as the window"
        for catalog in (x for x in things if isinstance(x, Catalog)):
            if catalog.positions is not None and (
                catalog is not request.data or not request.context.angular
            ):
                return "it needs objects on the sky with redshifts, not positions or distances"
            if catalog.redshift is None and not request.context.angular:
                return "it needs redshifts, except for bins in theta"
        if request.context.geometry.los_axis is not None:
            return "it cannot take a fixed axis as the line of sight"
        return INTERPRETED and f"its loops must be compiled, and {INTERPRETED}"

    def survey(self, window: Survey | Catalog) -> Survey:
        """Return the survey that stands for a window: itself, or the fit to its randoms."""
        if isinstance(window, Survey):
            return window
        return Survey.from_randoms(window, nside=self.nside)

    def _goal(self, request: Request) -> Goal:
        if objects := self.objects or len(request.data or ()):
            return Goal(self.tolerance, self.samples, objects)
        assumed = _objects_without_data(as_survey(request.window, request.context))
        return Goal(self.tolerance, self.samples, assumed, has_data=False)

    def tabulate(self, request: Request, contexts: Sequence[Context]) -> Tables:
        """Return f or g, far enough out for the cosmologies of all these contexts.

        :meta private:
        """
        context, goal = request.context, self._goal(request)
        surveys = [as_survey(window, context) for window in request.windows]
        first = surveys[0] if request.data is None else request.data
        with context.execution(f"{request.term} in angle") as execution:
            return tabulate(first, surveys[-1], contexts, goal, self.memory_limit, execution)

    def checked(self, request: Request, integral: Integral) -> PairCounts:
        """Return a term, with any warnings.

        :meta private:
        """
        for window in (x for x in request.windows if isinstance(x, Survey)):
            _warn_if_blurred(window, request.context)
        integral.warn_if_short(request.term, self._goal(request), request.context)
        if not self.has_rr and integral.budget is not None:  # RR's own warning would have told
            warn_of_misfit_in_dr(integral.budget, self._goal(request), request.context.geometry)
        return integral.counts(request.context)

    def _window_tables(self, request: Request) -> Tables:
        """All catalogues share the error of their RR, so that of many is made more precise."""
        context, goal, kept = request.context, self._goal(request), kept_of(request.context)
        if kept is None or not self.is_of_many:
            return self.tabulate(request, [context])
        finer = copy.copy(self)
        finer.objects = int(_FINER_FOR_MANY * goal.objects)
        name = "RR", *(prepared(as_survey(x, context)) for x in request.windows)
        make = partial(finer.tabulate, request, [context])
        return kept.get(name, make, settings=goal, most=2, comm=context.comm)

    def _window_term(self, request: Request) -> Integral:
        """A fit keeps its latest RR, for the next call."""
        context = request.context

        def computed() -> Integral:
            return Integral.of(request.term, self._window_tables(request), context)

        survey, *others = (as_survey(x, context) for x in request.windows)
        part = survey.components[0]
        if (
            self.is_of_many
            or others
            or len(survey.components) > 1
            or not isinstance(part, FittedPart)
        ):
            return computed()
        settings = self._goal(request), self.memory_limit, *_in_numbers(context, part.fit)
        return prepared(survey).get("RR", computed, settings=settings, comm=context.comm)

    def _by_cell(self, request: Request, term: str) -> Integral | None:
        """Return a term from the table that a `Measurement` keeps, if that can serve the data."""
        context, goal, kept = request.context, self._goal(request), kept_of(request.context)
        if kept is None or not self.is_of_many or request.data is None:
            return None
        first = as_survey(own_window(request, self._windows), context)
        if not has_table(first, second := as_survey(request.window, context)):
            return None

        def prepare() -> FurtherMocks:
            of_windows = Request("RR", first, context, window2=None if first is second else second)
            tables = self._window_tables(of_windows)
            return FurtherMocks(first, second, tables, context, goal, self.memory_limit, term)

        name = "by cell", prepared(first), prepared(second), term
        mocks = kept.get(name, prepare, settings=goal, most=2, comm=context.comm)
        return mocks.integral(request.data, context, has_rr=self.has_rr)

    def _data_term(self, request: Request) -> Integral:
        """DR and RD of one sample share their tables, and are often mirror images."""
        context, shared = request.context, self._shared or PreparedWindow()
        is_mirrored = request.term == "RD" and has_mirror_images(context.bins, context.geometry.los)
        term = "DR" if is_mirrored else request.term
        once = partial(shared.get, settings=(request.data, context, request.window))

        def sampled() -> Integral:
            tables = once("tables", partial(self.tabulate, request, [context]))
            return Integral.of(term, tables, context)

        found = once(term, lambda: self._by_cell(request, term) or sampled())
        return found.mirrored() if is_mirrored else found

    def expected(self, request: Request) -> PairCounts:
        term = self._window_term if request.data is None else self._data_term
        return self.checked(request, term(request))

    def by_region(self, requests: Mapping[str, Request], partition: Partition) -> Splitter | None:
        if any(map(self.declines, requests.values())) or not factorizes(partition):
            return None
        request = requests["RR"]
        windows = () if request.window2 is None else tuple(request.windows)
        regions, size = request.context.regions, nominal_size(requests)
        splitter = SkySplitter(self.memory_limit, partition, regions, size, windows)
        return splitter if splitter.is_precise_for(requests) else None
