"""From the arguments of a `Correlation`'s methods to its analytic covariance and predictions."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import linalg, optimize
from ..._util.spelling import option
from ...errors import InputError, warn
from ..counts import PairCounts
from ..covariance.models import Analytic
from ..estimators import Estimator
from ..measured import Measured
from ..projections import View
from . import support
from .clustering import clustering
from .gaussian import Gaussian, Outputs, powers
from .grids import PLANE, VOLUME
from .prediction import expected_xi
from .window import Fields, WindowTables

_OWN_XI = "the data's own xi"
_RANGE_OF_ALPHA, _RANGE_OF_BETA = (0.25, 4.0), (0.01, 100.0)
_EVIDENCE = 7  # in 2 ln L, which chance gives to beta in 0.4% of fits


def fields_of(result: Measured) -> Fields:
    if (window := result._window) is None or "DD" not in result.counts:
        raise InputError(
            "this result knows nothing of its window. Only those from correlate do, and once saved "
            f"or copied, only if they were measured with {option('covariance', 'analytic')}. None "
            "does that has groups, transverse bins or an UNKNOWN window"
        )
    return window() if callable(window) else window


def check(result: Measured, fields: Fields) -> None:
    field, los = fields[0], result.los or ("any" if fields[0].cut.any() else None)
    support.check_served(
        result.bins,
        Estimator(result.estimator),
        los,
        periodic=field.periodic,
        ndim=2 if field.space == PLANE else 3,
        cross=field.is_cross,
    )


def outputs(result: Measured, gaussian: Gaussian, view: View) -> Outputs:
    weights = view.by_row(result.xi.reshape(len(result.xi), -1))
    rows = np.tile(np.arange(len(result.xi)), len(weights))
    return gaussian.outputs(result._measured, rows, weights.reshape(len(rows), -1))


def _with_model(result: Measured, fields: Fields, xi: Any, power: Any) -> Fields:
    """Return the fields with a model for each pair of samples; the data's own if none is given."""
    given, is_cross = xi if power is None else power, fields[0].is_cross
    is_list = is_cross and isinstance(given, list | tuple) and len(given) == 3
    if is_cross and not is_list and not all(x.xi for x in fields):
        raise InputError(
            "the covariance of a cross-correlation needs each sample's own clustering too. Measure "
            f"with {option('covariance', 'analytic')}, or give a list of three models: of the "
            "first sample, the cross, and the second"
        )

    def modelled(field: WindowTables) -> WindowTables:
        tables = dict(enumerate(field.xi))
        for k, model in (
            zip(field.own_places, given, strict=True) if is_list else [(field.own, given)]
        ):
            one, two = (model, None) if power is None else (xi, model)
            tables[k] = clustering(one, two, result.bins, field).table
        return replace(field, xi=tuple(tables.values()))

    return tuple(map(modelled, fields))


def _summary(result: Measured) -> View:
    """Return what is fitted: few numbers for each row, however many bins it has."""
    bins = result.bins
    if len(bins.axes) == 1:
        return View({"xi": np.ones(1)}, {"xi": np.ones(1)})
    groups = np.array_split(np.arange(bins.shape[1]), 1 if bins.mu is None else 3)
    widths = np.diff(bins.values[1])
    if bins.values[1][0] < 0:  # one sample has the same xi on both sides
        middles = np.abs(bins.centers[bins.axes[1]])
        groups = np.array_split(np.argsort(middles, kind="stable"), len(groups))
    weights = {
        str(k): widths * np.isin(np.arange(len(widths)), x) for k, x in enumerate(groups) if len(x)
    }
    return View(weights, weights, skips_empty=True)


def _fitted(gaussian: Gaussian, result: Measured, samples: Floats, factor: float) -> Gaussian:
    """Minimise tr(C^-1 T) + ln det C over alpha and beta, for the covariance T of samples."""
    view = _summary(result)
    values = view.without_empty_bins(samples.reshape(len(samples), len(result.xi), -1))
    wanted = outputs(result, gaussian, view)
    kept = np.isfinite(values).all(axis=0) & np.isfinite(wanted.weights).all(axis=1)
    deviations = (values[:, kept] - values[:, kept].mean(axis=0)) * np.sqrt(factor)
    if not deviations.any():
        raise InputError("shot_noise cannot be fitted to samples that are all the same, or empty")
    found = gaussian.with_factors(shot_noise=1, scatter=1).terms(wanted.take(np.flatnonzero(kept)))
    terms = sum(np.multiply.outer(x, y) for x, y in found)
    # In this basis the covariance is 1 at alpha = beta = 1. Numbers that repeat others drop out.
    scales = np.sqrt(np.einsum("kii->i", terms))
    sizes, vectors = linalg.eigh(np.sum(terms, axis=0) / np.outer(scales, scales))
    basis = vectors[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8]) / scales[:, None]
    terms, deviations = basis.T @ terms @ basis, deviations @ basis

    def misfit(alpha: float, beta: float) -> float:
        matrix = np.tensordot(powers(alpha, beta), terms, 1)
        chi2 = np.sum(deviations.T * np.linalg.solve(matrix, deviations.T))
        return float(chi2 + np.linalg.slogdet(matrix)[1])

    bounds = np.log([_RANGE_OF_ALPHA, _RANGE_OF_BETA])
    one = optimize.minimize_scalar(lambda x: misfit(np.exp(x), 0), bounds=bounds[0])
    two = optimize.minimize(lambda x: misfit(*np.exp(x)), [one.x, 0], bounds=bounds)
    is_needed = (len(samples) - 1) * (one.fun - two.fun) > _EVIDENCE
    alpha, beta = map(float, np.exp(two.x) if is_needed else (np.exp(one.x), 0))
    if np.abs(np.log(alpha) - bounds[0]).min() < 0.01:
        warn(
            f"the fit of shot_noise ended at its limit, {alpha:.2g}. The samples are not "
            "like these data, or the bins reach where the covariance is far from Gaussian"
        )
    return gaussian.with_factors(shot_noise=alpha, scatter=beta)


def _with_noise(given: Any, gaussian: Gaussian, result: Measured) -> tuple[Gaussian, str | None]:
    """Take the argument shot_noise. Also return what it was fitted to."""
    if isinstance(given, Real) and not isinstance(given, bool) and 0 < float(given) < np.inf:
        if not _RANGE_OF_ALPHA[0] <= float(given) <= _RANGE_OF_ALPHA[1]:
            warn(
                f"{option('shot_noise')} is a factor on the data's own shot noise, usually near 1, "
                f"and not 1 / n; got {given}"
            )
        return gaussian.with_factors(shot_noise=float(given), scatter=0.0), None
    if isinstance(given, str) and given == "jackknife":
        found = result.with_jackknife()._resamples
        assert found is not None
        return _fitted(gaussian, result, found.values, found.factor), "the jackknife"
    mocks = list(given) if np.iterable(given) else []
    if len(mocks) < 2 or not all(isinstance(x, type(result)) for x in mocks):
        raise InputError(
            "shot_noise is a number above 0, a list of the Correlation of two or more mocks, or "
            f"'jackknife'; got {given!r:.60}"
        )
    if any(x.bins != mocks[0].bins for x in mocks):
        raise InputError("the mocks that shot_noise is fitted to must all have the same bins")
    samples = np.array([x.xi for x in mocks])
    fitted = _fitted(gaussian, result.rebin(mocks[0].bins), samples, 1 / (len(mocks) - 1))
    return fitted, f"{len(mocks)} mocks"


def analytic_model(result: Measured, xi: Any, power: Any, shot_noise: Any) -> Analytic:
    """None keeps what the result has."""
    if not isinstance(model := result._covariance_model, Analytic):
        model = Analytic(Gaussian(fields_of(result), follows_data=True), _OWN_XI)
    gaussian, source, fitted_to = model.gaussian, model.source, model.fitted_to
    check(result, fields := gaussian.fields)
    if xi is not None or power is not None:
        gaussian = Gaussian(_with_model(result, fields, xi, power))
        source = "a given " + ("power spectrum" if xi is None else "model of xi")
    elif not all(x.xi for x in fields):
        gaussian = replace(gaussian, fields=_with_model(result, fields, result, None))
    if shot_noise is not None:
        gaussian, fitted_to = _with_noise(shot_noise, gaussian, result)
    if xi is not None or power is not None or model is not result._covariance_model:
        support.warn_of_doubts(gaussian, result._measured, result.xi)
    return Analytic(gaussian, source, fitted_to)


def predicted_counts(
    result: Measured, xi: Any, power: Any, *, constrained: bool | str
) -> dict[str, PairCounts]:
    """Return counts without noise, from which Landy and Szalay's estimator gives the model."""
    fields, (dd, rr) = fields_of(result), result._measured
    if constrained not in (True, False, "radial"):
        raise InputError(f"integral_constraint is True, False or 'radial', not {constrained!r}")
    if constrained == "radial" and (fields[0].space != VOLUME or fields[0].periodic):
        raise InputError("the radial constraint is for a survey with an n(z), in three dimensions")
    models = [clustering(xi, power, result.bins, x) for x in fields]
    expected = expected_xi(result.bins, fields, models, constrained=constrained)
    plain: Any = {
        "regions": None,
        "error": None,
        "replicates": None,
        "_drawn": None,
        "_centroids": None,
    }
    randoms = replace(result.counts.get("RR", dd), **plain)
    randoms = (
        randoms if "RR" in result.counts else replace(randoms, counts=rr * dd.norm, _channels={})
    )
    pairs = randoms.normalized * (1 + expected) * dd.norm
    data = replace(dd, counts=pairs, _channels={}, **plain)
    return {"DD": data} | dict.fromkeys(["DR", "RD", "RR"], randoms)
