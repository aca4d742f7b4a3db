"""The measured correlation function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property, partial
from itertools import combinations
from types import MappingProxyType
from typing import Any

import numpy as np
from astropy.units import Quantity
from numpy.typing import ArrayLike

from .._util.arrays import Array, Floats, Seed, frozen
from .._util.deferred import QTable
from .._util.fields import fields_of, same
from .._util.memory import check_fits
from ..bins import Bins
from ..errors import InputError, warn, whole_number
from ..io.paths import AnyPath, naming_file
from ..io.saved import container, schema
from ..physics.cosmologies import AnyCosmology
from ..physics.units import Length, Unit, parse_unit
from ..windows.regions import SCHEMA as REGIONS_SCHEMA
from ..windows.regions import Regions
from . import averaging, combining, mirrors, projections
from .analytic import attaching
from .analytic.gaussian import Gaussian, MeasuredPairs, Origin
from .analytic.window import SCHEMA as WINDOW_SCHEMA
from .analytic.window import Fields
from .counts import SCHEMA as COUNTS_SCHEMA
from .counts import PairCounts, check_same_unit, same_period
from .covariance import models, reliability
from .covariance.errors import Errors, Resamples, check_size, gram, spread
from .covariance.inverses import warn_if_singular
from .covariance.matrices import checked_matrix, checked_sample_count
from .covariance.models import (
    CovarianceModel,
    common_region_count,
    sensitivity,
)
from .cuts import same_cuts, unlike_cuts
from .estimators import Estimator
from .evaluation import Evaluation, Terms, warn_of_empty_bins, warn_of_unlike_terms
from .interop import exporting, importing
from .measured import first_recorded, groups_of, may_be_cut, no_covariance
from .mirrors import is_signed
from .plots.kinds import plot_result
from .rebinning import rebinner, slicer
from .tables import columns, separations
from .tables.columns import ViewTable
from .unlike_windows import warn_of_unlike_parts


@dataclass(frozen=True, eq=False, repr=False)
class Correlation:
    """A measured correlation function, with the pair counts that it came from.

    `correlate` returns one. Its `xi` has a value for each bin, and `multipoles`, `wedges` and
    `projected` give the usual summaries. ``result[2:10]`` cuts the bins, and ``result[::4]`` merges
    them.

    Attributes
    ----------
    counts : mapping of str to PairCounts
        DD, DR, RR and so on. With two samples, DR is D1 R2 and RD is R1 D2.
    estimator : str
        The name or the formula by which they give xi.

    Examples
    --------
    >>> mock = ax.mocks.Thomas(1e-3, 5, 2.0)
    >>> box = ax.PeriodicBox(200)
    >>> result = ax.correlate(mock.draw(box, rng=1), bins=ax.Bins(s=[1, 3, 9], mu=50), window=box)
    >>> result.xi.shape, result.method
    ((2, 50), 'analytic')
    >>> result.multipoles((0, 2)).colnames
    ['s', 'xi_0', 'xi_2']
    """

    counts: Mapping[str, PairCounts]
    estimator: str = "landy-szalay"
    _: KW_ONLY
    _covariance_model: CovarianceModel | None = None
    _regions: Regions | None = None
    _window: Fields | Callable[[], Fields] | None = None  # a function makes them when first needed
    _redshift: float | None = None

    def __post_init__(self) -> None:
        counts = dict(self.counts)
        if not counts or not all(
            isinstance(k, str) and isinstance(v, PairCounts) for k, v in counts.items()
        ):
            raise InputError("counts must map names, such as 'DD', to PairCounts")
        object.__setattr__(self, "counts", MappingProxyType(counts))
        object.__setattr__(self, "estimator", self._estimator.text)
        for first, second in combinations(counts.values(), 2):
            first.check_compatible(second)
        self._add_mirror_images()
        for name in self._used:
            if not np.all(self.counts[name].norm):
                raise InputError(
                    f"{name} has no pairs to normalise by: a catalogue has fewer than two objects, "
                    "or its weights sum to zero"
                )
        pairs = combinations([x.period for x in self._used.values()], 2)
        if self._estimator.is_named and not all(same_period(*pair) for pair in pairs):
            raise InputError("the terms of one estimator were counted in different periodic boxes")
        if self._covariance_model is None and all(x.regions for x in self._used.values()):
            object.__setattr__(self, "_covariance_model", models.Jackknife())
        if isinstance(self._covariance_model, models.Analytic):
            attaching.check(self, self._covariance_model.gaussian.fields)

    def _add_mirror_images(self) -> None:
        """Keep them as counts of their own, since a slice could not be mirrored any more."""
        if self._evaluation.is_cross or not mirrors.has_mirror_images(self.bins, self.los):
            return
        doubled, model = self._estimator.doubled, self._covariance_model
        counts = mirrors.with_mirror_images(self.counts, doubled, mirrors.mirror_image)
        object.__setattr__(self, "counts", MappingProxyType(counts))
        vars(self).pop("_evaluation")  # it holds the counts without their images
        if isinstance(model, models.Mocks):
            mocks = mirrors.with_mirror_images(model.mocks, doubled, mirrors.flipped)
            object.__setattr__(self, "_covariance_model", replace(model, mocks=mocks))

    @classmethod
    def from_counts(
        cls, counts: Mapping[str, PairCounts], estimator: str = "landy-szalay"
    ) -> Correlation:
        """Combine counts that you already have into xi.

        Parameters
        ----------
        counts : dict of PairCounts
            By name, such as "DD", "DR" and "RR". They must have the same bins and cosmology.
        estimator : str
            A name, as for `correlate`, or an expression such as ``"DD / RR - 1"``. With DS and SS
            in place of DR, Landy and Szalay's estimator is that of reconstruction.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> bins = ax.Bins(s=[1, 2, 3])
        >>> dd, rr = (ax.PairCounts(bins, pairs, 100) for pairs in np.array([[6, 8], [2, 4]]))
        >>> ax.Correlation.from_counts({"DD": dd, "RR": rr}, "natural").xi
        array([2., 1.])
        """
        if isinstance(counts, Mapping) and "DS" in counts and "DR" not in counts:
            estimator = (
                "reconstructed" if Estimator(estimator).text == "landy-szalay" else estimator
            )
        return cls(counts, estimator)._with_warnings()

    @classmethod
    def combine(cls, results: Iterable[Correlation]) -> Correlation:
        """Join the results of separate caps or fields, as DESI joins its two caps.

        Each normalised count is the mean of theirs, weighted by their norms of DD, and xi is formed
        afterwards. Pairs between two fields are left out.

        Parameters
        ----------
        results : list of Correlation
            With the same bins, cosmology, line of sight and estimator, and weights on one scale.
            If they have equally many jackknife regions, region k of all becomes one region.
            Otherwise each region stays one of its own.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> mock, boxes = ax.mocks.Thomas(1e-3, 5, 2.0), [ax.Box([x] * 3) for x in (90, 120)]
        >>> bins = ax.Bins(s=[1, 3, 9])
        >>> fields = [ax.correlate(mock.draw(x, rng=1), bins=bins, window=x) for x in boxes]
        >>> ax.Correlation.combine(fields).xi.shape
        (2,)
        """
        listed = _alike(results, "combine takes a list of Correlations, such as [north, south]")
        weights = [x.counts["DD"].norm for x in listed]
        counts = combining.joined_terms([x.counts for x in listed], weights)
        model = combining.joined_model([x._covariance_model for x in listed], weights, counts)
        window = combining.joined_window([x._window for x in listed], weights)
        joined = cls(counts, listed[0].estimator, _covariance_model=model, _window=window)
        return replace(joined, _redshift=combining.mean_redshift(listed))._with_warnings()

    @classmethod
    def mean(
        cls, results: Iterable[Correlation], *, independent: bool | None = None
    ) -> Correlation:
        """Average the results of mocks, or of the three lines of sight of one box.

        Each normalised count is the plain mean of theirs. The covariance is that of the mean, of
        the kind that the results have. Mocks that have none get it from their scatter.

        Parameters
        ----------
        results : list of Correlation
            With the same bins, cosmology and estimator. Lines of sight need the same regions.
        independent : bool, optional
            False for one catalogue seen along several axes, whose errors go together. That is the
            default if the lines of sight differ.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box, bins, process = ax.PeriodicBox(99), ax.Bins(s=[1, 3]), ax.mocks.Poisson(1e-3)
        >>> catalogs = (process.draw(box, rng=seed) for seed in range(9))
        >>> mocks = [ax.correlate(x, bins=bins, window=box) for x in catalogs]
        >>> mean = ax.Correlation.mean(mocks)
        >>> np.allclose(9 * mean.covariance, mean.with_mock_covariance(mocks).covariance)
        True
        """
        listed = _alike(results, "mean takes a list of Correlations, such as one for each mock")
        counts, model, window = averaging.average(listed, independent)
        regions = listed[0].regions if all(x.regions == listed[0].regions for x in listed) else None
        known = {"_window": window, "_redshift": combining.mean_redshift(listed)}
        return cls(counts, listed[0].estimator, _covariance_model=model, _regions=regions, **known)

    def _with_warnings(self) -> Correlation:
        if not self._may_be_cut:
            warn_of_empty_bins(self)
        warn_of_unlike_terms(self._used)
        if is_signed(self.bins):
            mirrors.warn_of_missing_orders(self._estimator.doubled, self.counts)
        warn_of_unlike_parts({name: counts._parts for name, counts in self.counts.items()})
        needs_dr = self._resamples_a_periodic_box and self._estimator.has_usual_terms
        if needs_dr and self._evaluation.landy_szalay is None:
            warn(
                "resampling a periodic box takes DD, DR and RR by region, and RD where it differs "
                "from DR; without them the covariance can be many times too large"
            )
        elif isinstance(self._covariance_model, models.ByRegion):
            # Single bins of mu or pi are too noisy to judge by.
            rows = self[:, :: self.bins.shape[1]] if len(self.bins.axes) == 2 else self
            variance = spread(rows._deviations).reshape(rows.xi.shape) ** 2
            terms = rows._evaluation.own
            reliability.warn_of_small_regions(*terms, variance, self._estimator)
            if not (needs_dr or self._estimator.cancels_edges):
                reliability.warn_of_border_noise(*terms, variance, self._estimator)
        return self

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.estimator)

    @cached_property
    def _evaluation(self) -> Evaluation:
        return Evaluation(self.counts, self._estimator)

    @property
    def _used(self) -> dict[str, PairCounts]:
        return self._evaluation.own[0]

    @property
    def _resamples_a_periodic_box(self) -> bool:
        resamples = isinstance(self._covariance_model, models.ByRegion)
        # Neither a mean over pairs nor the pairs within groups follow the density as DR does.
        is_whole_xi = not self._estimator.statistic and groups_of(self.counts) != "same"
        return resamples and is_whole_xi and first_recorded(self.counts, "period") is not None

    @property
    def _may_be_cut(self) -> bool:
        return may_be_cut(self.counts)

    def _resampled_terms(self) -> Terms:
        if not self._resamples_a_periodic_box:
            return self._evaluation.own
        as_released = getattr(self._covariance_model, "convention", None) is not None
        return self._evaluation.in_periodic_box(any_formula=as_released)

    @property
    def bins(self) -> Bins:
        """The bins."""
        return next(iter(self.counts.values())).bins

    @property
    def cosmology(self) -> AnyCosmology | None:
        """The cosmology that was used, or None."""
        return first_recorded(self.counts, "cosmology")

    @property
    def los(self) -> str | None:
        """The line of sight; None for bins in s or theta."""
        return first_recorded(self.counts, "los")

    @property
    def method(self) -> str | None:
        """The method that gave RR and DR. Several are joined by "+"."""
        names = sorted({counts.method for counts in self.counts.values() if counts.method})
        return "+".join(names) or None

    @property
    def regions(self) -> Regions | None:
        """The jackknife `Regions` that were drawn or given, to plot or to use again.

        They are saved with the result. None if there were only labels, and in a combined result.
        """
        return self._regions

    @property
    def effective_redshift(self) -> float | None:
        """The mean redshift of close pairs: int W1 W2 z dV / int W1 W2 dV, for weighted windows W.

        None without redshifts, for bins in theta, and for counts that `correlate` did not make.
        """
        return self._redshift

    @cached_property
    def xi(self) -> Floats:
        """The correlation function, with shape ``bins.shape``."""
        return frozen(self._evaluation.own[1]({}))

    @property
    def mean_separation(self) -> Floats | Quantity | None:
        """The mean of s, rp or theta in each bin: that of RR, or failing that, of DD.

        It is NaN in an empty bin, and None unless it was asked for with ``mean_separation=True``.
        """
        counts = separations.source(self)
        return None if counts is None else counts.mean_separation

    @cached_property
    def error(self) -> Floats | None:
        """The numerical error of xi, from that of RR and DR; None if they are exact.

        This is not the statistical error, which is in ``covariance``.
        """
        used, evaluate = self._evaluation.own
        shifts = [
            sensitivity(evaluate, k, x.normalized, x.error)
            for k, x in used.items()
            if x.error is not None
        ]
        return frozen(np.sqrt(np.sum(np.square(shifts), axis=0))) if shifts else None

    @property
    def covariance_kind(self) -> str | None:
        """The source of `covariance`: "jackknife", "bootstrap", "mocks", "analytic" and so on.

        The others are "poisson" and "given". None if there is no covariance.
        """
        return self._covariance_model.kind if self._covariance_model else None

    @property
    def shot_noise(self) -> float | None:
        """The factor on the shot noise in an analytic covariance; otherwise None.

        If combined caps have their own, it is the mean of theirs.
        """
        if (gaussian := self._gaussian) is None:
            return None
        values, shares = np.transpose([(x.shot_noise, x.share) for x in gaussian.fields])
        return float(np.average(values, weights=shares) if np.ptp(values) else values[0])

    @property
    def _gaussian(self) -> Gaussian | None:
        model = self._covariance_model
        return model.gaussian if isinstance(model, models.Analytic) else None

    @cached_property
    def _measured(self) -> MeasuredPairs:
        return MeasuredPairs(self.counts["DD"], self._evaluation.slopes())

    @cached_property
    def _resamples(self) -> Resamples | None:
        model = self._covariance_model
        if not isinstance(model, models.Sampled):
            return None
        return model.resamples(*self._resampled_terms())

    @cached_property
    def _deviations(self) -> Any:
        if self._resamples is not None:
            return self._resamples.deviations
        model = self._covariance_model
        assert isinstance(model, models.Poisson | models.Given)
        return model.deviations(*self._resampled_terms())

    @cached_property
    def _spread(self) -> Floats | None:
        if self._gaussian is not None:
            return np.sqrt(self._gaussian.bin_variances(self._measured))
        return None if self._covariance_model is None else spread(self._deviations)

    @cached_property
    def _errors(self) -> Errors | None:
        if self._covariance_model is None:
            return None
        if self._gaussian is not None:
            check_size(self.xi.size)
            return Errors.of(Origin(self._gaussian, self._gaussian.of_bins(self._measured)))
        matrix = None if self._resamples else self._matrix
        return Errors(matrix, self._independent_samples, self._resamples)

    @cached_property
    def _matrix(self) -> Floats:
        if isinstance(self._covariance_model, models.Given):
            return self._covariance_model.matrix
        if self._gaussian is not None and self._errors is not None:
            return self._errors.covariance()
        check_size(self.xi.size)  # before the samples are made
        return frozen(gram(self._deviations))

    @cached_property
    def covariance(self) -> Floats | None:
        """The covariance of ``xi.ravel()``, or None if there is no estimate.

        It comes with a warning if there are too few regions or mocks for it to have an inverse.
        """
        if self._covariance_model is None:
            return None
        warn_if_singular(len(self._matrix), self._independent_samples)
        return self._matrix

    @property
    def _independent_samples(self) -> int | None:
        model = self._covariance_model
        return None if model is None else model.independent_samples(self._used)

    def inverse_covariance(self, *, parameters: int | None = None) -> Floats:
        """Return the inverse of `covariance`, corrected for the noise of its samples.

        For p bins and n mocks or regions it is multiplied by Hartlap's (n - p - 2) / (n - 1), so n
        must exceed p + 2. Poisson errors need no factor. Tables and a `DataVector` have this method
        too.

        Parameters
        ----------
        parameters : int, optional
            The number of parameters that you will fit. The factor is then that of Percival et al.
            (2022), with which their errors match their scatter. It needs n > p + 4.

        Returns
        -------
        ndarray of shape (p, p)
            For the bins in the order of ``xi.ravel()``.

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box, regions=27)
        >>> np.allclose(result.inverse_covariance() @ result.covariance, 23 / 26 * np.eye(2))
        True
        """
        if (errors := self._errors) is None:
            raise no_covariance()
        return errors.inverse(self.xi.size, parameters)

    @property
    def samples(self) -> Floats | None:
        """xi in each jackknife sample, bootstrap sample or mock; otherwise None."""
        found = self._resamples
        return None if found is None else found.values.reshape(-1, *self.bins.shape).copy()

    def with_covariance(self, matrix: ArrayLike, *, samples: int | None = None) -> Correlation:
        """Return the result with a covariance of your own.

        It follows the result through rebinning, views, `combine` and files. For a covariance of
        multipoles or wp, use `DataVector.with_covariance`.

        Parameters
        ----------
        matrix : array of shape (p, p)
            The covariance of ``xi.ravel()``. It must be symmetric and positive semi-definite.
        samples : int, optional
            The number of mocks that it comes from, for `inverse_covariance`. Leave it out if the
            matrix has no noise.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box)
        >>> result.with_covariance([[4, 1], [1, 1]]).to_table()["xi_error"].value
        array([2., 1.])
        """
        checked = checked_matrix(matrix, self.xi.ravel())
        model = models.Given(checked, self._evaluation.slopes(), checked_sample_count(samples))
        return replace(self, _covariance_model=model)

    def with_analytic_covariance(
        self,
        xi: Any = None,
        *,
        power: Any = None,
        shot_noise: float | str | Iterable[Correlation] | None = None,
    ) -> Correlation:
        """Return the result with the Gaussian covariance of a model. Nothing is measured again.

        It needs no mocks or regions, and can be inverted. See :doc:`/analytic_covariance`.

        Parameters
        ----------
        xi : callable or Correlation, optional
            The model: xi(s, mu), xi(s) or w(theta), of plain arrays in the unit of the bins. It
            must hold from 0 to the size of the window. By default the model stays as it is, or is
            the data's own xi. For two samples it is their cross-correlation; or give a list of
            three, for the first sample, the cross and the second.
        power : callable or table, optional
            In place of ``xi``: P(k, mu), P(k) or a table (k, P) of the objects themselves, in the
            unit of the bins. For bins in theta it is C_ell, in steradians.
        shot_noise : float, list of Correlation or "jackknife", optional
            The factor on the shot noise, which stands in for all that is not Gaussian. It is
            fitted to mocks in their own bins, or to this result's regions; if they clearly call
            for it, so is a scatter of xi's amplitude. By default it stays as it is, or is 1.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Poisson(1e-3).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[10, 20, 30]), window=box)
        >>> modelled = result.with_analytic_covariance(lambda s, mu: (s / 0.5) ** -1.8)
        >>> modelled.covariance_kind, modelled.shot_noise
        ('analytic', 1.0)
        """
        model = attaching.analytic_model(self, xi, power, shot_noise)
        return replace(self, _covariance_model=model)

    def predict(
        self, xi: Any = None, *, power: Any = None, integral_constraint: bool | str = True
    ) -> Correlation:
        """Return a model as this measurement would see it, on average.

        Each bin is the mean of the model over the pairs that the window and the cuts leave in it.

        Parameters
        ----------
        xi, power
            The model, as for `with_analytic_covariance`.
        integral_constraint : bool or "radial"
            Whether to allow for the mean density being taken from the data. 1 + xi is then divided
            by its mean over all pairs in the window. Give "radial" if the n(z) was taken from the
            data too, or if the randoms have the data's redshifts.

        Returns
        -------
        Correlation
            It has no covariance. Take the same views of it as of the measurement.

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Poisson(1e-3).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[0, 1, 2]), window=box)
        >>> result.predict(lambda s, mu: 1 / s**2, integral_constraint=False).xi.round(4)
        array([3.    , 0.4286])
        """
        counts = attaching.predicted_counts(self, xi, power, constrained=integral_constraint)
        return Correlation(counts, _window=self._window, _redshift=self._redshift)

    def with_jackknife(
        self, cross_weight: float | None = None, *, convention: str | None = None
    ) -> Correlation:
        """Return the result with the jackknife covariance, which is the default with regions.

        Parameters
        ----------
        cross_weight : float, optional
            The fraction of a pair that is removed with one of its members. The default is Mohammad
            and Percival's, about 0.71. With 1, the samples are plain leave-one-out.
        convention : {"pycorr"}, optional
            Apply that fraction to the norms too, as pycorr, lsstypes and astro_xi 0.2 do. Their
            errors are too small where xi is large; see :doc:`/regions`.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box, regions=27)
        >>> result.with_jackknife(cross_weight=1).samples.shape
        (27, 2)
        """
        common_region_count(self._used)
        if cross_weight is not None and not 0 <= cross_weight <= 1:
            raise InputError(f"cross_weight is a fraction between 0 and 1, not {cross_weight!r}")
        model = models.Jackknife(cross_weight, convention=models.CONVENTION.decode(convention))
        return replace(self, _covariance_model=model)

    def with_bootstrap(
        self, samples: int = 1000, *, rng: Seed = 0, convention: str | None = None
    ) -> Correlation:
        """Return the result with the covariance of bootstrap samples of its regions.

        Parameters
        ----------
        samples : int
            How many times the regions are drawn, with replacement.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same result.
        convention : {"pycorr"}, optional
            As for `with_jackknife`.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box, regions=27)
        >>> result.with_bootstrap(500).samples.shape
        (500, 2)
        """
        size = whole_number("samples", samples, 2, 10**6)
        regions = common_region_count(self._used)
        needed = 16 * size * (regions + self.xi.size)  # the draws and the counts, and a copy
        check_fits(f"{size} bootstrap samples", needed, "take fewer, or rebin first")
        draws = models.draw_regions(regions, size, rng)
        model = models.Bootstrap(draws, convention=models.CONVENTION.decode(convention))
        return replace(self, _covariance_model=model)

    def with_mock_covariance(self, mocks: Iterable[Correlation]) -> Correlation:
        """Return the result with the sample covariance of results on mock catalogues.

        Parameters
        ----------
        mocks : list of Correlation
            Two or more, with the same bins, cosmology and cuts as this result.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box, bins, process = ax.PeriodicBox(99), ax.Bins(s=[1, 3]), ax.mocks.Poisson(1e-3)
        >>> catalogs = (process.draw(box, rng=seed) for seed in range(11))
        >>> result, *mocks = (ax.correlate(x, bins=bins, window=box) for x in catalogs)
        >>> result.with_mock_covariance(mocks).samples.shape
        (10, 1)
        """
        mocks = list(mocks)
        if len(mocks) < 2 or not all(isinstance(mock, Correlation) for mock in mocks):
            raise InputError("a sample covariance needs the Correlation of two or more mocks")
        names = [name for name in self.counts if all(name in mock.counts for mock in mocks)]
        if not names:
            raise InputError(f"some mocks lack the counts {sorted(self._used)}")
        for mock in mocks:
            own, other = self.counts[names[0]], mock.counts[names[0]]
            own.check_compatible(other)
            if not same_cuts(own._cuts, other._cuts):
                raise InputError(f"the data and a mock have {unlike_cuts(own._cuts, other._cuts)}")
            for name in names:
                check_same_unit(self.counts[name], mock.counts[name])
            if self._estimator.statistic and mock.estimator != self.estimator:
                raise InputError(f"the data hold {self.estimator}, but a mock {mock.estimator}")
        model = models.Mocks.of([{name: mock.counts[name] for name in names} for mock in mocks])
        result = replace(self, _covariance_model=model)
        assert isinstance(result._covariance_model, models.Mocks)  # now with any mirror images
        if missing := set(self._used) - set(result._covariance_model.mocks):
            raise InputError(f"some mocks lack the counts {sorted(missing)}")
        return result

    def with_poisson_errors(self) -> Correlation:
        """Return the result with the Poisson noise of DD, which leaves out cosmic variance.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box)
        >>> result.with_poisson_errors().covariance_kind
        'poisson'
        """
        if statistic := self._estimator.statistic:
            raise InputError(f"Poisson errors leave out the scatter of values; {statistic.advice}")
        if "DD" not in self._used:
            raise InputError("Poisson errors need an estimator that uses DD")
        if np.isnan(self.counts["DD"]._summed_squares()).any():
            raise InputError(
                "Poisson errors need the squares of the weights, which the files of lsstypes and "
                "pycorr do not hold; use a jackknife or mocks"
            )
        if self.bins.transverse is not None and not self.counts["DD"].cross:
            raise InputError(
                "one catalogue has each pair in two transverse bins, which Poisson errors cannot "
                "follow; use a jackknife or mocks"
            )
        return replace(self, _covariance_model=models.Poisson())

    def with_estimator(self, estimator: str) -> Correlation:
        """Return the result of another estimator on the same counts.

        Parameters
        ----------
        estimator : str
            A name or an expression, as for `correlate`. It may use only the counts that are here.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box)
        >>> np.allclose(result.with_estimator("natural").xi, result.xi)  # in a periodic box
        True
        """
        if self._estimator.is_named and self._estimator.uses_shifted:
            estimator = Estimator(estimator).with_shifted().text
        if groups_of(self.counts) == "same":
            estimator = Estimator(estimator).within_groups().text
        return self._with_formula(estimator)._with_warnings()

    def _with_formula(self, formula: str) -> Correlation:
        return replace(self, estimator=formula)

    def rebin(self, bins: Bins) -> Correlation:
        """Return the result in wider or fewer bins. Nothing is counted again.

        Parameters
        ----------
        bins : Bins
            As for `PairCounts.rebin`. Their edges must be among the present ones.

        Returns
        -------
        Correlation
            With its covariance in the new bins.

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9], mu=5), window=box)
        >>> result.rebin(ax.Bins(s=[1, 9])).xi.shape
        (1,)
        """
        return self._mapped(bins, rebinner(self.bins, bins))

    def __getitem__(self, slices: slice | tuple[slice, ...]) -> Correlation:
        return self._mapped(*slicer(self.bins, slices))

    def _mapped(self, bins: Bins, merge: Callable[[Array], Array]) -> Correlation:
        counts = {name: counts._mapped(bins, merge) for name, counts in self.counts.items()}
        return replace(
            self,
            counts=counts,
            _covariance_model=self._covariance_model and self._covariance_model.mapped(merge),
        )

    def multipoles(
        self,
        ells: Sequence[int] | int = (0, 2, 4),
        *,
        skip_empty: bool | None = None,
        corrected: bool = False,
    ) -> ViewTable:
        """Return the Legendre multipoles of a result in bins of (s, mu).

        Parameters
        ----------
        ells : int or sequence of int
            Their orders. Odd ones need edges of mu from -1 to 1.
        skip_empty : bool, optional
            Whether to leave out bins where xi is NaN, and scale the rest up to the whole range.
            That is the default if pairs were cut, and for a file that does not say.
        corrected : bool
            Wide bins of mu mix the orders, and draw a warning: xi_4 needs 30 bins, and xi_2 8.
            True undoes the mixing, taking xi to have no order above 4 or the highest asked for.

        Returns
        -------
        astropy.table.QTable
            The columns s, xi_0, xi_2, ... s is in the unit of the bins: the mean separation if
            that was measured, and otherwise the bin's centre.

            With a covariance there are also xi_0_error and so on, and ``meta["covariance"]`` is
            that of the multipoles end to end. It follows the table when that is cut or sorted,
            and the table's ``inverse_covariance()`` inverts it. The table's ``samples`` are the
            same values in each resample or mock.

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9], mu=50), window=box)
        >>> result.multipoles((0, 2)).colnames
        ['s', 'xi_0', 'xi_2']
        """
        view = projections.multipoles(self.bins, ells, corrected=corrected)
        if np.any(np.asarray(ells) % 2) and "DD" in self._used and not self._evaluation.is_cross:
            mirrors.warn_of_odd_multipoles(self._estimator.one_sided, self._estimator.doubled)
        return self._view(view, skip_empty)

    def wedges(self, mu_edges: ArrayLike, *, skip_empty: bool | None = None) -> ViewTable:
        """Return the mean of xi in ranges of mu.

        Parameters
        ----------
        mu_edges : array
            The edges of the wedges, which must be among those of the bins.
        skip_empty : bool, optional
            As for `multipoles`.

        Returns
        -------
        astropy.table.QTable
            The columns s, wedge_0, wedge_1, ..., with units and errors as for `multipoles`.

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9], mu=4), window=box)
        >>> result.wedges([0, 0.5, 1]).colnames
        ['s', 'wedge_0', 'wedge_1']
        """
        return self._view(projections.wedges(self.bins, mu_edges), skip_empty)

    def projected(
        self, pi_max: Length | None = None, *, skip_empty: bool | None = None
    ) -> ViewTable:
        """Return wp: the integral of xi along the line of sight, for bins of (rp, pi).

        Parameters
        ----------
        pi_max : length, optional
            The integral runs from minus this to plus this. It must be an edge of pi, and is by
            default the last.
        skip_empty : bool, optional
            As for `multipoles`.

        Returns
        -------
        astropy.table.QTable
            The columns rp and wp, both in the unit of the bins, with errors as for `multipoles`.

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(rp=[1, 3, 9], pi=[0, 20, 40]), window=box)
        >>> result.projected(pi_max=20).colnames
        ['rp', 'wp']
        """
        return self._view(projections.projection(self.bins, pi_max, self.cosmology), skip_empty)

    def _view(self, view: projections.View, skip_empty: bool | None) -> ViewTable:
        if columns.has_own_table(self):
            raise InputError(f"{self.estimator} is not xi, and has no such view; use to_table")
        view = view._replace(skips_empty=self._may_be_cut if skip_empty is None else skip_empty)
        found, count = self._resamples, self._independent_samples
        if found is not None:
            if view.skips_empty:
                values = view.without_empty_bins(found.values.reshape(-1, *self.bins.shape))
            else:
                values = (view.matrix(self.xi) @ found.values.T).T
            found = found._replace(values=values)
            errors = Errors(gram(found.deviations), count, found)
        elif self._gaussian is not None:
            errors = Errors.of(
                Origin(self._gaussian, attaching.outputs(self, self._gaussian, view))
            )
        elif self._covariance_model is not None:
            errors = Errors(gram((view.matrix(self.xi) @ self._deviations.T).T), count)
        else:
            errors = None
        return columns.view_table(self, view, errors)

    def to_table(self) -> QTable:
        """Return a table with one row for each bin.

        Returns
        -------
        astropy.table.QTable
            The bin's centre or mean and its edges, in the unit of the bins; xi and any errors; and
            the normalised counts. Its ``samples`` are as for `multipoles`.

        Examples
        --------
        >>> pairs = ax.PairCounts(ax.Bins(s=[1, 2, 3]), [6, 2], 2)
        >>> ax.Correlation({"DD": pairs}, "DD").to_table().colnames
        ['s', 's_lo', 's_hi', 'xi', 'DD']
        """
        if columns.has_own_table(self):
            return columns.statistic_table(self, self._spread)
        table = columns.full_table(self, self._spread)
        if self._resamples is not None:
            table._set_errors(Errors(None, self._independent_samples, self._resamples), ["xi"])
        return table

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw the result with matplotlib. :doc:`/plots` shows each kind.

        Parameters
        ----------
        kind : {"xi", "multipoles", "wedges", "wp", "plane", "map", "correlation"}, optional
            The default is "multipoles" for bins in (s, mu), "wp" for (rp, pi), and else "xi".
            "plane" and "map" show xi in two dimensions, and "correlation" its correlation matrix.
        ax : matplotlib.axes.Axes, optional
            Where to draw. Pass the axes of an earlier plot to add this result to it.
        **options
            ``power`` multiplies xi by that power of the separation. ``ells``, ``mu_edges`` and
            ``pi_max`` are as for `multipoles`, `wedges` and `projected`.

            ``model`` adds a line: a Correlation, a table, an array, or a function such as
            xi(s, mu) of plain arrays in the unit of the bins. ``residuals=True`` adds a panel of
            (data - model) / error. ``mocks`` adds the mean and scatter of a list of Correlations,
            or with True, of the mocks of the covariance.

            ``label``, ``model_label`` and ``mocks_label`` name these in the legend, which
            ``legend=False`` leaves out. Later results on the same axes are moved a little
            sideways, unless ``shift=False``. The rest go to matplotlib.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box)
        >>> result.plot(power=2, label="mock").figure.savefig("xi.pdf")
        """
        return plot_result(self, kind, ax, options)

    def write(
        self,
        path: AnyPath,
        *,
        overwrite: bool = False,
        format: str | None = None,
        ells: Sequence[int] | int | None = None,
        wedges: ArrayLike | None = None,
        pi_max: Length | None = None,
    ) -> None:
        """Save the result. The file appears whole or not at all. See :doc:`/files`.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool
            Whether an existing file may be replaced.
        format : str, optional
            "fits", the default, holds everything. "lsstypes" holds the counts and their jackknife,
            and "lsstypes-multipoles" and "lsstypes-covariance" what they say. "lsstypes-window" is
            the matrix that `predict` applies to multipoles, without the integral constraint.
            "pycorr" is a text table of the multipoles, wedges or wp, "pycorr-bins" of every bin.
        ells, wedges : optional
            For a table, the argument of `multipoles` or of `wedges`.
        pi_max : length, optional
            For a table of wp, the argument of `projected`.

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box).write("xi.fits")
        """
        projection = exporting.Projection(ells, wedges, pi_max)
        format = exporting.checked_format(path, format, projection)
        if format == "lsstypes":
            exporting.warn_of_lost_covariance(self._covariance_model)
        if format != "fits":
            return exporting.write(self, path, format, projection, overwrite=overwrite)
        record, table = schema.CONVENTIONS | SCHEMA.encode(self), columns.viewer_table(self)
        return container.write(path, "Correlation", record, overwrite=overwrite, extras=[table])

    @classmethod
    def read(cls, path: AnyPath, *, unit: str | Unit | None = None) -> Correlation:
        """Load a result of ours, the counts of lsstypes, or pycorr's ``.npy``.

        Parameters
        ----------
        path : str or path-like
            The file. Its content tells the format, whatever its name.
        unit : astropy unit or str, optional
            The unit of length, which the other packages do not record. Without it, their
            separations are plain numbers.

        Returns
        -------
        Correlation

        Examples
        --------
        >>> box = ax.PeriodicBox(200)
        >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
        >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9]), window=box)
        >>> result.write("xi.fits")
        >>> ax.Correlation.read("xi.fits") == result
        True
        """
        if importing.format_of(path) is not None:
            with naming_file(path) as file:
                counts, estimator, model = importing.read_counts(file, unit)
                return Correlation(counts, estimator, _covariance_model=model)
        result = container.read(path, "Correlation", SCHEMA.decode)
        if unit is not None and parse_unit(unit) != result.bins.unit:
            raise InputError(f"{path} records the unit of its bins; leave unit= out")
        return result

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Correlation):
            return NotImplemented
        periodic = {x._resamples_a_periodic_box for x in (self, other)}
        # Equal counts by region are enough: an older file holds neither regions nor the window.
        unknown = dict.fromkeys(["_regions", "_window", "_redshift"])
        one, two = ((fields_of(x) or {}) | unknown for x in (self, other))
        return same(one, two) and len(periodic) == 1

    def __reduce__(self) -> tuple[Any, ...]:  # a read-only mapping cannot cross to another process
        values = {x.name: getattr(self, x.name) for x in fields(self)}
        values |= {"counts": dict(self.counts), "_window": _made(self._window)}
        return partial(type(self), **values), ()

    def __repr__(self) -> str:
        facts = columns.facts(self)
        lines = [f"  {name + ':':<12}{value}" for name, value in facts.items()]
        return "\n".join(["<Correlation", *lines]) + ">"

    def _repr_html_(self) -> str:
        return columns.summary(self)


def _alike(results: Iterable[Correlation], refusal: str) -> list[Correlation]:
    listed = list(results) if isinstance(results, Iterable) else []
    if not listed or not all(isinstance(x, Correlation) for x in listed):
        raise InputError(refusal)
    combining.check_alike(listed)
    return listed


def _made(window: Any) -> Fields | None:
    """Tables that are still to be made do not travel, since that takes the window itself."""
    return None if callable(window) else window


_WINDOW = schema.or_none(WINDOW_SCHEMA)
SCHEMA = schema.record(
    Correlation,
    window=schema.Codec(lambda x: _WINDOW.encode(_made(x)), _WINDOW.decode),
    redshift=schema.or_none(schema.NUMBER),
    counts=schema.by_name(COUNTS_SCHEMA),
    estimator=schema.TEXT,
    covariance_model=schema.or_none(models.SCHEMA),
    regions=schema.or_none(REGIONS_SCHEMA),
)
