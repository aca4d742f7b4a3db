"""What the analytic covariance serves, and where it cannot be trusted."""

import numpy as np

from ..._util.arrays import Floats
from ..._util.spelling import option
from ...bins import Bins
from ...errors import UnsupportedError, warn
from ...physics.units import unit_label
from ..estimators import Estimator
from ..mirrors import is_signed
from ..rebinning import rebinner
from .clustering import Clustering
from .gaussian import Gaussian, MeasuredPairs
from .prediction import expected_xi

_MISSING_VARIANCE = 0.3  # over the Gaussian one. The errors are then 12% too small.
_SIGNIFICANT = 8


def check_served(
    bins: Bins, estimator: Estimator, los: str | None, *, periodic: bool, ndim: int, cross: bool
) -> None:
    is_exact = periodic and estimator.is_named and not estimator.uses_shifted
    if not (estimator.cancels_edges or is_exact):
        raise UnsupportedError(
            f"the analytic covariance does not serve the estimator {estimator.text!r}, to which "
            "the window's edges add variance. Use 'landy-szalay' or 'hamilton', or a jackknife"
        )
    if ndim == 2 and los is not None:
        raise UnsupportedError(
            "in two dimensions the analytic covariance serves only bins in s, without a cut in rp"
        )
    if is_signed(bins) and los in ("first", "second") and not cross:
        raise UnsupportedError(
            f"with {option('los', los)}, what is odd in mu or pi comes from wide angles, which the "
            f"analytic covariance leaves out. Use {option('los', 'midpoint')}, or unsigned bins"
        )


def _half_octaves(bins: Bins) -> Bins:
    """Return rows of about that width, with one column, so that no verdict depends on the bins."""
    edges = bins.values[0]
    steps = np.floor(2 * np.log2(np.maximum(edges, edges[1] / 2) / edges[-1]) + 1e-6)
    kept = np.union1d(np.unique(steps, return_index=True)[1], len(edges) - 1), [0, -1]
    return Bins(**{k: x[rows] for (k, x), rows in zip(bins.edges.items(), kept, strict=False)})


def warn_of_doubts(gaussian: Gaussian, measured: MeasuredPairs, xi: Floats) -> None:
    """Say where the covariance is far from Gaussian, and if a given model is far from the data."""
    bins = _half_octaves(measured.dd.bins)
    merge, rr = rebinner(measured.dd.bins, bins), np.nan_to_num(measured.rr)
    with np.errstate(divide="ignore", invalid="ignore"):
        xi = (merge(np.nan_to_num(xi) * rr) / merge(rr)).ravel()
        outputs = gaussian.of_bins(MeasuredPairs(measured.dd._mapped(bins, merge), merge(rr)))
        found = gaussian.with_factors(scatter=1).terms(outputs, diagonal=True)
        terms = np.sum([np.outer(*x) for x in found], axis=0)
        variances, fields = np.sum(terms[:3], axis=0), gaussian.fields
        missing = terms[3] / variances * (not any(x.scatter for x in fields))
        if not gaussian.follows_data and (clear := xi > _SIGNIFICANT * np.sqrt(terms[2])).any():
            models = [Clustering(x.xi[x.own].__call__, x.xi[x.own]) for x in fields]
            model = expected_xi(bins, fields, models, constrained=True).ravel()
            ratios, is_off = model / xi, (model - xi) ** 2 > 9 * variances
            if np.mean((is_off & ~((ratios > 0.5) & (ratios < 2)))[clear]) > 0.5:
                warn(
                    f"the model is about {np.median(ratios[clear]):.2g} times the data's xi. It "
                    "must be that of these objects, with their bias, in the unit of the bins"
                )
    if (missing > _MISSING_VARIANCE).any():
        limit = bins.values[0][1:][missing > _MISSING_VARIANCE][-1]
        warn(
            f"below {bins.axes[0]} = {f'{limit:.3g} {unit_label(bins.unit)}'.strip()} the "
            "covariance is not Gaussian, as within haloes: the true errors may be "
            f"{np.sqrt(1 + np.nanmax(missing)):.1f} times these, or more. Leave those bins out of "
            f"a fit, or fit {option('shot_noise')} to mocks or to the jackknife"
        )
