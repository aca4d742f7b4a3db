"""What the analytic covariance serves, and where it cannot be trusted."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Floats
from ..._util.spelling import option
from ...bins import Bins
from ...errors import UnsupportedError
from ..counts import PairCounts
from ..estimators import Estimator
from ..mirrors import is_signed
from .gaussian import Gaussian

_NOTABLE = 0.1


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
