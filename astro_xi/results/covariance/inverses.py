"""What a limited number of samples does to the inverse of a covariance."""

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError, warn, whole_number

_ROUNDING = 1e-12
_NOISY = 0.75  # a Hartlap factor below which fitted errors are over 10% too small, uncorrected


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


def warn_of_export(size: int, samples: int | None) -> None:
    """Another program will invert the matrix, perhaps as if it were exact."""
    if samples is None or is_singular(size, samples):
        warn_if_singular(size, samples)
    elif samples - size - 2 < _NOISY * (samples - 1):
        warn(
            f"the covariance of {size} bins comes from only {samples} samples (regions or mocks), "
            "so it is noisy, and a fit that inverts it as it is gets errors that are too small. "
            f"Tell the fitting code that there are {samples} samples, or use fewer bins"
        )


def inverse_factor(size: int, samples: int | None, parameters: int | None) -> float:
    """Return the factor on the inverse of the covariance of p bins from n samples.

    Hartlap et al. (2007) make it unbiased with (n - p - 2) / (n - 1). For a fit of k parameters,
    Percival et al. (2022) match their errors to their scatter with

        (n - p + k - 1) / ((n - 1) (1 + B (p - k))),  B = (n - p - 2) / ((n - p - 1) (n - p - 4)).
    """
    k = None if parameters is None else whole_number("parameters", parameters, 1, size)
    if samples is None:
        return 1.0
    n, p, fewest = samples, size, size + (2 if k is None else 4)
    if n <= fewest:
        raise InputError(
            f"inverting the covariance of {p} bins takes more than {fewest} samples (regions "
            f"or mocks), but there are {n}; use more of them, or fewer bins"
        )
    if k is None:
        return (n - p - 2) / (n - 1)
    b = (n - p - 2) / ((n - p - 1) * (n - p - 4))
    return (n - p + k - 1) / ((n - 1) * (1 + b * (p - k)))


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
