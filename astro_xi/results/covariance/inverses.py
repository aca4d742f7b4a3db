"""What a limited number of samples does to the inverse of a covariance."""

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError, warn

_ROUNDING = 1e-12


def is_singular(size: int, samples: int | None) -> bool:
    """n samples scatter about their mean in n - 1 directions only."""
    return samples is not None and samples <= size


def warn_if_singular(size: int, samples: int | None) -> None:
    if is_singular(size, samples):
        warn(
            f"the covariance of {size} bins comes from only {samples} samples (regions or mocks), "
            "so it is singular: its diagonal gives error bars, but it cannot be inverted for a "
            f"fit. Use fewer bins, or well over {size + 2} samples"
        )


def hartlap_factor(size: int, samples: int | None) -> float:
    """Return the factor that makes the inverse unbiased; 1 if there are no samples."""
    if samples is None:
        return 1.0
    if samples <= size + 2:
        raise InputError(
            f"inverting the covariance of {size} bins takes more than {size + 2} samples (regions "
            f"or mocks), but there are {samples}; use more of them, or fewer bins"
        )
    return (samples - size - 2) / (samples - 1)


def inverse(covariance: Floats) -> Floats:
    """Invert through the correlation matrix, since the variances span many orders."""
    if not np.isfinite(covariance).all():
        raise InputError("the covariance is NaN in some bins; cut them away, or use wider bins")
    errors = np.sqrt(np.diag(covariance))
    if len(errors) and errors.min() > _ROUNDING * errors.max():
        scales = np.outer(errors, errors)
        values, vectors = np.linalg.eigh(covariance / scales)
        if values[0] > _ROUNDING * values[-1]:
            return (vectors / values) @ vectors.T / scales
    raise InputError(
        "the covariance is singular: some bins do not vary, or repeat others. Cut away empty bins; "
        "in an auto-correlation, fold signed mu or pi with rebin, and leave out odd multipoles"
    )
