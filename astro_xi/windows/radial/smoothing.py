"""A smooth n(z) from a histogram."""

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._util.arrays import Floats
from ..._util.deferred import optimize
from ...errors import InputError
from .histograms import subdivided

_STEPS = 256


def smooth_fit(edges: Floats, counts: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return fine edges and counts of dN/dz = z^2 exp(a polynomial), between the filled ends."""
    first, last = np.flatnonzero(counts)[[0, -1]]
    edges, counts = edges[first : last + 2], counts[first : last + 1]
    if len(counts) <= degree:
        raise InputError(f"a fit of degree {degree} needs more than these {len(counts)} bins of z")
    steps = -(-_STEPS // len(counts))
    fine = subdivided(edges, np.full(len(counts), steps))
    basis = legvander((fine[1:] + fine[:-1] - edges[0] - edges[-1]) / np.ptp(edges), degree)

    def shares(coefficients: Floats) -> Floats:
        return np.exp(np.minimum(basis @ coefficients, 50)) * np.diff(fine**3) / np.ptp(edges**3)

    def residuals(coefficients: Floats) -> Floats:
        """The roots of Poisson counts all have the same noise."""
        by_bin = shares(coefficients).reshape(-1, steps).sum(axis=1)
        return np.sqrt(by_bin) - np.sqrt(counts / counts.sum())

    found = shares(optimize.least_squares(residuals, np.zeros(degree + 1)).x)
    return fine, np.maximum(found / found.sum(), 1e-12) * counts.sum()
