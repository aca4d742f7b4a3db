"""Cosmology last: count once, then get xi in any cosmology of a range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from astropy.units import Quantity

from .._util.arrays import Floats
from .._util.fields import same_fields
from .._util.progress import Progress
from ..backends import Backend
from ..bins import Bins
from ..catalog import Catalog, CatalogLike
from ..context import Context, with_first_edges
from ..errors import InputError, UnsupportedError, whole_number
from ..io.paths import AnyPath
from ..io.saved import container, schema
from ..methods.factorized import storage
from ..methods.factorized.blocks import Block
from ..methods.factorized.data_histogram import DataHistogram, count_histogram
from ..methods.factorized.data_pairs import binned_pairs, excess_of, rows_to_count, scores
from ..methods.factorized.integrate.integral import Integral, Integrals
from ..methods.factorized.limits import DEFAULT_MEMORY_LIMIT, needed_chord
from ..methods.factorized.method import Factorized
from ..methods.factorized.tabulate.tables import Tables
from ..physics.cosmologies import Cosmology
from ..results.channels import SHARED_SQUARES, Channel
from ..results.correlation import Correlation
from ..results.counts import PairCounts
from .analytic import unmodelled
from .inputs import Inputs, WindowLike
from .preparing import prepare
from .settings import Settings, make_context
from .terms import DataTerm, warn_of_shared_objects

_MOST_OVERSAMPLING = 10**5
_TRIALS = 2  # of the cells against a count, in the cosmologies farthest from the first


@dataclass(frozen=True, eq=False, repr=False)
class Histograms:
    """Pair counts in angle and redshift, from which xi follows in any cosmology of a range.

    These are f, g and u of Demina et al. (2018); see :doc:`/theory`. Make them with `build`.

    Attributes
    ----------
    bins : Bins
        The bins of every result.
    los : str or None
        The line of sight.

    Examples
    --------
    >>> from astropy.cosmology import FlatLambdaCDM
    >>> low, mid, high = (FlatLambdaCDM(70, Om0) for Om0 in (0.2, 0.3, 0.4))
    >>> cap = ax.Footprint(np.arange(12 * 8**2) < 40)
    >>> survey = ax.Survey(cap, ax.RedshiftDistribution([0.4, 0.5], [1]))
    >>> bins = ax.Bins(s=[20, 40, 60] * ax.Mpc_h)
    >>> galaxies = survey.draw_randoms(20_000, rng=1)
    >>> histograms = ax.Histograms.build(
    ...     galaxies, bins=bins, window=survey, cosmologies=[mid, low, high]
    ... )
    >>> np.allclose(histograms.correlate(FlatLambdaCDM(70, 0.35)).xi, 0, atol=0.01)
    True
    """

    bins: Bins
    los: str | None
    _catalogs: tuple[Catalog, ...]
    _u: DataHistogram
    _blocks: dict[str, list[Block]]
    # What Poisson errors need of DD, over DD itself. These ratios hardly depend on the cosmology.
    _variances: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def build(
        cls,
        data: CatalogLike,
        data2: CatalogLike | None = None,
        *,
        bins: Bins,
        window: WindowLike,
        window2: WindowLike | None = None,
        cosmologies: Sequence[Cosmology],
        los: str | None = None,
        check: bool = True,
        oversampling: int = 6,
        tolerance: float | None = None,
        samples: int | None = None,
        memory_limit: float | Quantity = DEFAULT_MEMORY_LIMIT,
        backend: Backend | str = "auto",
        threads: int | None = None,
        progress: Progress = None,
    ) -> Histograms:
        """Count the histograms.

        Parameters
        ----------
        data, data2, bins, window, window2, los, check, backend, threads, progress
            As for `~astro_xi.correlate`. The window is a Survey or randoms on the sky.
        cosmologies : list of astropy cosmologies
            The extremes of the range to be served. Put the likeliest first. The narrower the range,
            the less memory u needs, and the less often DD must be counted again.
        oversampling : int
            The fewest cells of u across a bin. It has 100 or more in any case.
        tolerance, samples
            As for the method ``factorized``.
        memory_limit : float or Quantity
            The most that one map or table may take; a plain number is in bytes.

        Returns
        -------
        Histograms

        Examples
        --------
        >>> from astropy.cosmology import WMAP9, Planck18
        >>> cap = ax.Footprint(np.arange(12 * 8**2) < 40)  # north of about 64 degrees
        >>> survey = ax.Survey(cap, ax.RedshiftDistribution([0.4, 0.5, 0.6], [3, 1]))
        >>> data, bins = survey.draw_randoms(500, rng=1), ax.Bins(s=[20, 40] * ax.Mpc_h)
        >>> ax.Histograms.build(data, bins=bins, window=survey, cosmologies=[Planck18, WMAP9])
        <Histograms: 500 objects in <Bins: 1 in s from 20 to 40 Mpc/h>>
        """
        if not isinstance(cosmologies, Sequence) or not cosmologies:
            raise InputError(
                "cosmologies must be a list of the astropy cosmologies that span the range"
            )
        arguments = dict(locals())
        oversampling = whole_number("oversampling", oversampling, 1, _MOST_OVERSAMPLING)
        settings = [Settings.from_arguments(arguments | {"cosmology": x}) for x in cosmologies]
        if bins.theta is not None:
            raise InputError("bins in theta do not depend on the cosmology; use correlate")
        inputs = Inputs.from_arguments(data, data2, window, window2, bins=bins)
        if what := unmodelled(settings[0], inputs.unknown):
            raise UnsupportedError(
                f"Histograms do not serve {what}; use correlate in each cosmology"
            )
        if inputs.shifted is not None or any(
            x.bitweights is not None for x in inputs.catalogs().values()
        ):
            raise UnsupportedError(
                "Histograms hold neither PIP weights nor shifted randoms; use correlate in each "
                "cosmology"
            )
        members = list(inputs.members().values())
        if len({make_context(members, x).geometry.los for x in settings}) > 1:
            settings = [replace(x, los="bisector") for x in settings]  # curved space's default
        setup = prepare(inputs, settings[0])
        contexts = [setup.context, *(make_context(members, x) for x in settings[1:])]

        method = Factorized(tolerance=tolerance, samples=samples, memory_limit=memory_limit)
        method = method.for_measurement(setup.requests)
        catalogs = setup.catalogs
        for request in setup.requests.values():
            if reason := method.declines(request):
                raise UnsupportedError(f"the factorized method cannot do this: {reason}")
            warn_of_shared_objects(request, method)
        blocks = {}
        for term, request in setup.requests.items():
            if term != "RD" or len(catalogs) > 1:  # one sample's g serves both orders
                tables = method.tabulate(request, contexts)
                method.checked(request, Integral.of(term, tables, contexts[0]))  # for its warnings
                blocks[term] = tables.blocks
        dd = DataTerm(catalogs, contexts[0]).compute()
        pairs = np.where(dd.counts == 0, np.inf, dd.counts)
        variances = {name: x.total / pairs for name, x in dd._channels.items()}
        u = count_histogram(catalogs, contexts, dd, oversampling, method.memory_limit)
        u = _with_measured_excess(u, catalogs, contexts)
        return cls(bins, contexts[0].geometry.los, catalogs, u, blocks, variances)

    def correlate(
        self,
        cosmology: Cosmology,
        *,
        exact: bool = False,
        estimator: str = "landy-szalay",
        backend: Backend | str = "auto",
        threads: int | None = None,
        progress: Progress = None,
    ) -> Correlation:
        """Return xi in a cosmology within the range; one beyond it is an error.

        Parameters
        ----------
        cosmology : astropy cosmology
            It need not be one of those given to `build`.
        exact : bool
            Whether to count all of DD again. Otherwise it comes from u wherever that is right to
            0.3 of the shot noise, and the rest is counted; see :doc:`/methods`.
        estimator, backend, threads, progress
            As for `~astro_xi.correlate`.

        Returns
        -------
        Correlation
            It has no jackknife, but takes Poisson errors or a covariance from mocks.

        Examples
        --------
        With ``histograms`` from `build`:

        >>> result = histograms.correlate(FlatLambdaCDM(70, 0.35))  # doctest: +SKIP
        """
        settings = Settings.from_arguments({"bins": self.bins, "los": self.los} | locals())
        context = make_context(self._catalogs, settings)
        for block in (block for blocks in self._blocks.values() for block in blocks):
            edges = block.first_edges, block.second_edges
            redshifts = min(x[0] for x in edges), max(x[-1] for x in edges)
            if needed_chord(context, redshifts) > block.chords[-1] * (1 + 1e-4):
                raise InputError(
                    "this cosmology needs pairs at wider angles than the histograms' range; "
                    "build again with it among cosmologies"
                )
        counts = {"DD": self._counted(context) if exact else self._binned(context)}
        found = {term: Integrals(Tables(blocks), context) for term, blocks in self._blocks.items()}
        if not context.geometry.symmetric:
            found.setdefault("RD", found["DR"])
        counts |= {term: found[term][term].counts(context) for term in sorted(found)}
        return Correlation.from_counts(counts, estimator)

    def _counted(self, context: Context) -> PairCounts:
        return DataTerm(self._catalogs, context).compute()

    def _binned(self, context: Context) -> PairCounts:
        """Return DD from u, but for the rows that it cannot give well enough."""
        u, edges = self._u, self.bins.values[0]
        u.check_range(context)
        if u.grids:
            binned = binned_pairs(u, context)
            counts, cross = binned.counts, len(self._catalogs) > 1
            channels = {name: Channel(ratio * counts) for name, ratio in self._variances.items()}
            found = context.result(counts, u.norm, method="binned", cross=cross)
            found = replace(found, pair_weight=u.pair_weight, _channels=channels)
            poisson = _poisson_variance(found)
            rows, error = rows_to_count(binned, poisson), np.sqrt(binned.blur * poisson) / u.norm
        if not u.grids or rows == len(counts):
            counted = self._counted(context)
            return replace(counted, counts=counted.counts.astype(float), method="binned")
        if rows:  # as a rule the inner ones, which hold few pairs and are quick to count
            counted = self._counted(with_first_edges(context, edges[: rows + 1]))
            counts[:rows], error[:rows] = counted.counts, 0
            for name in channels.keys() & counted._channels.keys():
                channels[name].total[:rows] = counted._channels[name].total
        return replace(found, counts=counts, error=error, _channels=channels)

    def write(self, path: AnyPath, *, overwrite: bool = False) -> None:
        """Save as FITS, together with the data. The file appears whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool
            Whether an existing file may be replaced.

        Examples
        --------
        >>> histograms.write("histograms.fits")  # doctest: +SKIP
        """
        record = schema.CONVENTIONS | _SCHEMA.encode(self)
        container.write(path, "Histograms", record, overwrite=overwrite)

    @classmethod
    def read(cls, path: AnyPath) -> Histograms:
        """Load what `write` saved.

        Parameters
        ----------
        path : str or path-like
            The file to read.
        """
        return container.read(path, "Histograms", _SCHEMA.decode)

    def __eq__(self, other: object) -> bool:
        return same_fields(self, other) if isinstance(other, Histograms) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.bins)

    def __repr__(self) -> str:
        objects = " x ".join(str(len(catalog)) for catalog in self._catalogs)
        return f"<Histograms: {objects} objects in {self.bins}>"


def _poisson_variance(dd: PairCounts) -> Floats:
    """A pair whose two orders share a bin has twice the variance."""
    squares = np.abs(dd._summed_squares())
    if dd.bins.values[-1][0] < 0:
        return squares
    if not dd.cross:
        return 2 * squares
    return squares + np.clip(dd._channels.get(SHARED_SQUARES, Channel(0 * squares)).total, 0, None)


def _with_measured_excess(
    u: DataHistogram, catalogs: tuple[Catalog, ...], contexts: Sequence[Context]
) -> DataHistogram:
    """Try the cells against true counts, so that their stated error holds for these very data."""
    if not u.grids:
        return u
    found = []
    for context in sorted(contexts[1:], key=u.stretch_in)[-_TRIALS:]:
        dd = DataTerm(catalogs, context).compute()
        found.append(scores(binned_pairs(u, context), dd.counts, _poisson_variance(dd)))
    return u._replace(excess=excess_of(np.concatenate(found)))


_SCHEMA = schema.record(
    Histograms,
    bins=schema.BINS,
    los=schema.or_none(schema.TEXT),
    catalogs=schema.list_of(storage.CATALOG, tuple),
    u=storage.DATA_HISTOGRAM,
    blocks=schema.by_name(schema.list_of(storage.BLOCK)),
    variances=schema.by_name(schema.ARRAY),
)
