"""One window and one set of settings, for any number of catalogues."""

from __future__ import annotations

from dataclasses import replace
from numbers import Number
from typing import Any

from .._util.progress import shows_bars
from ..bins import Bins
from ..catalog import CatalogLike
from ..errors import muting_warnings
from ..methods import Request
from ..prepared import PreparedForMany, PreparedWindow
from ..regions import labelling
from ..regions.labelling import RegionsLike
from ..results.correlation import Correlation
from ..windows import Reconstructed
from ..windows.regions import Regions
from .inputs import Inputs, Unknown, WindowLike, fails_on_all_ranks, on_all_ranks, synchronize
from .kept_terms import KeptTerms
from .measure import settings_of
from .planning import Plan, announce
from .preparing import estimator_of, prepare
from .settings import Settings, make_context
from .terms import choose_method
from .tracers import usable_windows


def _refuse_early(windows: Inputs, settings: Settings) -> None:
    """Raise whatever can be told without data. Warnings are left to each call."""
    estimator, is_shifted = estimator_of(settings, windows.unknown), windows.shifted is not None
    terms = ["DD", "DR", "RD", "RR", *(["DS", "SD", "SS"] if is_shifted else [])]
    estimator.sources(terms, symmetric=False, signed=False)
    if isinstance(windows.regions, Number | Regions):
        labelling.parse_regions(windows.regions, {}, settings.bins)
    with muting_warnings():
        context = make_context(list(windows.members().values()), settings)
        usable_windows(windows, context, "shifted")
        first, *second = usable_windows(windows, context)
        # In a box, the data may yet change the dimensions and the line of sight.
        if "RR" in estimator.terms and not (is_shifted or getattr(first, "has_axes", False)):
            choose_method(settings.method, Request("RR", first, context, None, *second))


class Measurement:
    """The settings of `correlate`, to be called with any number of catalogues, such as mocks.

    What depends on the window alone is done once and kept, RR too. Each result is that of
    `correlate`, to within the errors of a factorized RR and DR, whatever was measured before.
    Threads may share one. See :doc:`/campaigns`.

    A pickled copy prepares its window anew, and has no ``progress`` function.

    Parameters
    ----------
    bins, window, window2, regions
        As for `correlate`. A path or a table is read once, now.
    **options
        The other keywords of `correlate`. With ``comm``, all ranks make it, and make each call.

    Examples
    --------
    >>> mock, box = ax.mocks.Thomas(1e-3, 5, 2.0), ax.Box([200, 200, 200])
    >>> measure = ax.Measurement(bins=ax.Bins(s=[1, 2, 4]), window=box)
    >>> results = [measure(mock.draw(box, rng=k)) for k in range(5)]
    >>> ax.Correlation.mean(results).xi.shape
    (2,)
    """

    _owner: type[PreparedWindow] = PreparedForMany

    @fails_on_all_ranks
    def __init__(
        self,
        *,
        bins: Bins,
        window: WindowLike | Reconstructed | Unknown | None,
        window2: WindowLike | Reconstructed | Unknown | None = None,
        regions: RegionsLike | None = None,
        **options: Any,
    ) -> None:
        self._settings = settings_of({"bins": bins, **options}, "Measurement")
        windows = Inputs.from_arguments(None, None, window, window2, regions, bins=bins)
        self._windows = synchronize(windows, self._settings).with_distinct_windows()
        _refuse_early(self._windows, self._settings)
        self._kept = self._owner()

    def __call__(
        self,
        data: CatalogLike | None,
        data2: CatalogLike | None = None,
        *,
        regions: RegionsLike | None = None,
    ) -> Correlation:
        """Measure one catalogue, or the cross-correlation of two.

        Parameters
        ----------
        data, data2 : Catalog, SkyCoord, table or path
            As for `correlate`.
        regions : int, Regions or labels, optional
            Those of this call alone, such as the labels of these data.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box = ax.PeriodicBox(100)
        >>> measure = ax.Measurement(bins=ax.Bins(s=[1, 2, 4]), window=box)
        >>> data = ax.mocks.Poisson(0.01).draw(box, rng=1)
        >>> measure(data, regions=data.positions[:, 0] // 10).covariance.shape
        (2, 2)
        """

        def run() -> Correlation:
            plan = self._plan(data, data2, regions)
            if shows_bars(self._settings.progress):  # later calls would take less, having their RR
                self._kept.get("time", lambda: announce([plan]))
            return plan.run()

        return on_all_ranks(self._settings.comm, run)

    def _plan(
        self, data: CatalogLike | None, data2: CatalogLike | None, regions: RegionsLike | None
    ) -> Plan:
        """Check a call, and count nothing yet."""
        settings, windows = self._settings, self._windows
        own = Inputs.from_arguments(data, data2, None, None, bins=settings.bins)
        given = windows.regions if regions is None else regions
        inputs = replace(windows, data=own.data, data2=own.data2, regions=given)
        setup = prepare(inputs, settings, self._kept)
        return Plan(setup, settings, KeptTerms(settings.method, with_data=False))

    def __getstate__(self) -> dict[str, Any]:
        """A function that reports progress is of no use in another process."""
        settings = self._settings
        progress = False if callable(settings.progress) else settings.progress
        with muting_warnings():
            return vars(self) | {"_settings": replace(settings, progress=progress)}

    def __repr__(self) -> str:
        windows = ", ".join(f"{k} {x!r}" for k, x in self._windows.members().items())
        return f"<Measurement: {self._settings.bins!r}, {windows}>"


class ForFewCatalogs(Measurement):
    """It makes no table that only many would repay, and so gives the numbers of `correlate`."""

    _owner = PreparedWindow
