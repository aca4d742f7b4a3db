"""A covariance matrix that the user brings."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Array, Floats, frozen
from ...errors import InputError, whole_number

_ROUNDING = 1e-5  # of a correlation coefficient, in a file of float32 or of six digits


def _correlations(matrix: Floats) -> tuple[Floats, Floats]:
    """Return the correlation matrix, with 0 in bins that are NaN or do not vary, and the errors."""
    errors = np.sqrt(np.diag(matrix).clip(0))
    scales = np.where(errors > 0, errors, np.sqrt(np.finfo(np.float64).tiny))
    return np.nan_to_num(matrix / np.outer(scales, scales)), errors


def checked_matrix(matrix: ArrayLike, values: Floats) -> Floats:
    """Return the covariance of ``values``, if it can be one. It may be NaN where they are."""
    size = len(values)
    if getattr(matrix, "unit", "") not in ("", None):
        raise InputError("give the covariance as plain numbers, in the units of the values")
    try:
        found = np.ma.filled(np.ma.array(matrix, np.float64), np.nan).view(np.ndarray)
    except (TypeError, ValueError):
        raise InputError(f"a covariance is a matrix of numbers, not {matrix!r:.60}") from None
    if found.shape != (size, size):
        cure = "a matrix of multipoles or wp goes with a DataVector of that table"
        cure = "for independent errors, pass np.diag(errors**2)" if found.ndim == 1 else cure
        raise InputError(
            f"the covariance of {size} values has the shape {(size, size)}, not {found.shape}; "
            + cure
        )
    known = np.isfinite(values)
    if not np.isfinite(found[np.ix_(known, known)]).all():
        raise InputError("the covariance holds NaN, infinite or masked values")
    if (np.diag(found) < 0).any():
        raise InputError("the covariance has negative variances on its diagonal")
    correlations = _correlations(found)[0]
    if np.abs(correlations - correlations.T).max() > _ROUNDING:
        raise InputError("the covariance is not symmetric")
    if (least := np.linalg.eigvalsh(correlations)[0]) < -_ROUNDING * np.sqrt(size):
        raise InputError(
            "the covariance is not positive semi-definite: its correlation matrix has the "
            f"eigenvalue {least:.2g}, so a sum of the values would have a negative variance"
        )
    return frozen((found + found.T) / 2)


def checked_sample_count(samples: object) -> int | None:
    if np.ndim(samples):  # type: ignore[arg-type]
        raise InputError("samples= is the number of mocks behind the covariance, and not an array")
    return None if samples is None else whole_number("samples", samples, 2)


def without_negative_variances(matrix: Floats) -> Floats:
    """Return a symmetric matrix, with any negative eigenvalues raised to 0."""
    correlations = _correlations(matrix)[0]
    correlations.flat[:: len(matrix) + 1] += 1e-11  # so that a singular one passes
    try:
        np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        np.fill_diagonal(matrix, matrix.diagonal().clip(0))
        root = square_root(matrix)
        return root.T @ root
    return matrix


def square_root(matrix: Floats) -> Floats:
    """Return a matrix D with D^T D = C."""
    correlations, errors = _correlations(matrix)
    values, vectors = np.linalg.eigh(correlations)
    return np.sqrt(values.clip(0))[:, None] * vectors.T * errors


def _power_of(matrix: Floats, exponent: float) -> Floats:
    """Return a power of a symmetric matrix, within the directions in which it is not 0."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-11 * max(values[-1], 0)
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T


def with_diagonal_blocks(matrix: Floats, rows: Sequence[Array], blocks: Sequence[Floats]) -> Floats:
    """Return T C T^T, which has these blocks B and no negative eigenvalue if C has none.

    T has the blocks B^(1/2) C^(-1/2), in units of the errors. It is 1 where B is C already.
    """
    matrix = matrix.copy()
    for own, block in zip(rows, blocks, strict=True):
        errors = np.sqrt(np.where(block.diagonal() > 0, block.diagonal(), 1))
        wanted, found = (x / np.outer(errors, errors) for x in (block, matrix[np.ix_(own, own)]))
        change = _power_of(wanted, 0.5) @ _power_of(found, -0.5) * np.outer(errors, 1 / errors)
        matrix[own] = change @ matrix[own]
        matrix[:, own] = matrix[own].T
        matrix[np.ix_(own, own)] = block
    return matrix
