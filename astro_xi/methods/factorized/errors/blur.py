"""The bias that a map's pixels give a table, estimated by blurring the table once more.

It matters for a regular pattern, such as a grid of equal fields. See docs/derivations.rst.
"""

from functools import lru_cache

import numpy as np

from ...._util.arrays import Floats
from ..blocks import Uncertainty

_WIDTH = 3**-0.5  # pixels; a local cubic fit of this width blurs as a deblurred map does
# The rest are tuned: benchmarks/window_errors.py and mask_accuracy.py show their effect.
_ALREADY_LOST = 1.4  # the first blur has damped the very wiggles that the second one shows
_LOG_WIDTH = 0.2  # over which the curvature of a table is fitted
_SMOOTH_BLUR = 0.01  # times (pixel / angle)^4, for a window that changes on the scale of the angle


@lru_cache(maxsize=16)
def _fourth_order_blur(edges: tuple[float, ...], pixels: tuple[float, ...]) -> Floats:
    """Return the matrix of -1.4 (pixel^4 / 72) d^4 / d angle^4, from local cubic fits."""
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
def _second_order_blur(edges: tuple[float, ...], pixels: tuple[float, ...]) -> Floats:
    """Return the matrix of pixel^2 / 6 times the Laplacian, from parabolas in ln(angle)."""
    middles = np.convolve(edges, [0.5, 0.5], "valid")
    matrix = np.zeros((len(middles), len(middles)))
    for k in np.flatnonzero(pixels):
        steps = np.log(middles / middles[k])
        roots = np.exp(-((steps / _LOG_WIDTH) ** 2) / 4)
        if np.count_nonzero(roots > 0.1) > 3:
            half_bend = np.linalg.pinv(roots[:, None] * np.vander(steps, 3))[0] * roots
            matrix[k] = half_bend * (pixels[k] / middles[k]) ** 2 / 3
    return matrix


def blur_matrix(known: Uncertainty) -> Floats:
    blur = _fourth_order_blur if known.is_sharpened else _second_order_blur
    return blur(tuple(known.edges), tuple(known.pixels))


def measured_blur(jacobian: Floats, known: Uncertainty) -> tuple[Floats, Floats]:
    """Return the bias J B m of each bin, and the variance that sampling gives that estimate."""
    if not known.pixels.any():
        return np.zeros(len(jacobian)), np.zeros(len(jacobian))
    response = jacobian @ blur_matrix(known)
    return response @ known.means, np.einsum("ia,ia->i", response @ known.covariance, response)


def squared_blur(jacobian: Floats, known: Uncertainty) -> Floats:
    """Return bias^2 - variance, but at least 0, or for a fit the blur of a smooth window."""
    found, noise = measured_blur(jacobian, known)
    least = jacobian @ (_SMOOTH_BLUR * (known.pixels / known.edges[1:]) ** 4 * np.abs(known.means))
    return np.maximum(found**2 - noise, least**2 * known.is_sharpened)
