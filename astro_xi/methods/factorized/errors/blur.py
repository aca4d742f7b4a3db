"""What the pixels of a map of randoms or of shapes do to a table, judged from the table itself.

Most windows vary smoothly with angle. One with a regular pattern, such as a grid of equal fields,
does not, and needs finer maps. Blurring the table once more shows what the first blur did.
"""

from functools import lru_cache

import numpy as np

from ...._util.arrays import Floats
from ..blocks import Uncertainty

# A sharpened map blurs as a local cubic fit does, under a Gaussian of this many pixels.
_WIDTH = 3**-0.5
_ALREADY_LOST = 1.4  # the first blur has damped the very wiggles that the second one shows
_LOG_WIDTH = 0.2  # over which the curvature of a table is fitted
_SMOOTH_BLUR = 0.01  # times (pixel / angle)^4, for a window that changes on the scale of the angle


@lru_cache(maxsize=16)
def _second_blur(edges: tuple[float, ...], pixels: tuple[float, ...]) -> Floats:
    middles = np.convolve(edges, [0.5, 0.5], "valid")
    matrix = np.zeros((len(middles), len(middles)))
    for k in np.flatnonzero(pixels):
        offsets = (middles - middles[k]) / (_WIDTH * pixels[k])
        near = np.abs(offsets) < 5
        roots = np.sqrt(np.diff(edges)[near]) * np.exp(-(offsets[near] ** 2) / 4)
        powers = np.vander(offsets[near], 4, increasing=True)
        if near.sum() > 4:
            matrix[k, near] = np.linalg.pinv(roots[:, None] * powers)[0] * roots
            matrix[k, k] -= 1
    return _ALREADY_LOST * matrix


@lru_cache(maxsize=16)
def _plain_blur(edges: tuple[float, ...], pixels: tuple[float, ...]) -> Floats:
    """Taking both points' windows as constant in pixels adds pixel^2 / 6 of the Laplacian."""
    middles = np.convolve(edges, [0.5, 0.5], "valid")
    matrix = np.zeros((len(middles), len(middles)))
    for k in np.flatnonzero(pixels):
        steps = np.log(middles / middles[k])
        roots = np.exp(-((steps / _LOG_WIDTH) ** 2) / 4)
        if np.count_nonzero(roots > 0.1) > 3:
            half_bend = np.linalg.pinv(roots[:, None] * np.vander(steps, 3))[0] * roots
            matrix[k] = half_bend * (pixels[k] / middles[k]) ** 2 / 3
    return matrix


def measured_blur(weights: Floats, known: Uncertainty) -> tuple[Floats, Floats]:
    """Return the error of some sums over the annuli, and how much of its square is noise."""
    if not known.pixels.any():
        return np.zeros(len(weights)), np.zeros(len(weights))
    blur = _second_blur if known.is_sharpened else _plain_blur
    matrix = blur(tuple(known.edges), tuple(known.pixels))
    noise = matrix @ known.covariance @ matrix.T
    return weights @ (matrix @ known.means), np.einsum("ia,ia->i", weights @ noise, weights)


def squared_blur(weights: Floats, known: Uncertainty) -> Floats:
    found, noise = measured_blur(weights, known)
    least = weights @ (_SMOOTH_BLUR * (known.pixels / known.edges[1:]) ** 4 * np.abs(known.means))
    return np.maximum(found**2 - noise, least**2 * known.is_sharpened)
