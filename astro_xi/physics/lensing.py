"""The excess surface density Delta Sigma, integrated over annuli, in plain numbers.

A particle of mass m at the projected radius R adds m / (pi r^2) to the mean density within each
r > R, and takes its own ring from the density at R. Integrated over an annulus (R1, R2), that is

    m K, with K = 2 ln(R2 / R1) for R < R1, and K = 2 ln(R2 / R) - 1 within the annulus.

The integral of K over the plane is 0, so a uniform density gives no signal.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._util.arrays import Floats
from .._util.deferred import fft, special


def integrated_excess(edges: Floats, masses: Floats, logarithms: Floats) -> Floats:
    """Return sum(m K) from the sums of m and m ln R, which start with the disc inside the edges."""
    inner, outer = np.log(edges[:-1]), np.log(edges[1:])
    enclosed = 2 * (outer - inner) * np.cumsum(masses, axis=-1)[..., :-1]
    return enclosed + (2 * outer - 1) * masses[..., 1:] - 2 * logarithms[..., 1:]


def excess_on_mesh(edges: Floats, masses: Floats, sides: Floats) -> Iterator[Floats]:
    """Yield by annulus sum(m K) around each cell of periodic planes, which are the last two axes.

    The transform of K is int 2 pi R J2(k R) dR = -2 pi / k^2 [2 J0(k R) + k R J1(k R)].
    """
    shape, modes = masses.shape[-2:], fft.rfft2(masses)
    cell = sides / shape
    k = (
        2
        * np.pi
        * np.hypot(fft.fftfreq(shape[0], cell[0])[:, None], fft.rfftfreq(shape[1], cell[1]))
    )
    modes *= -2 * np.pi / np.where(k, k * k, np.inf) / cell.prod()
    integrals = (2 * special.j0(k * r) + k * r * special.j1(k * r) for r in edges)
    for inner, outer in pairwise(integrals):
        yield fft.irfft2(modes * (outer - inner), shape)
