"""The maps A_k of a fit, at any resolution."""

import numpy as np

from ...._util.arrays import Array, Floats, frozen, kernel_input, slices
from ...._util.jit import compiled
from ....backends import Execution
from ....windows.sky import healpix
from ....windows.sky.healpix import SparseMap, pixel_area
from ....windows.survey.fit.fit import Fit
from ....windows.survey.fit.ordering import pixels_of

_PIXELS_AT_ONCE = 1 << 13


@compiled
def _sum_runs(weights: Array, bins: Array, modes: Floats, starts: Array, sums: Floats) -> None:
    """There is one mode, or a multiple of four. Four sums at once do not wait for each other."""
    step = np.uint64(sums.shape[1] > 1)
    for run in range(len(sums)):
        for first in range(np.uint64(0), np.uint64(sums.shape[1]), np.uint64(4)):
            second, third, fourth = first + step, first + step + step, first + step + step + step
            a = b = c = d = 0.0
            for row in range(np.uint64(starts[run]), np.uint64(starts[run + 1])):
                weight, own = weights[row], modes[bins[row]]
                a, b = a + weight * own[first], b + weight * own[second]
                c, d = c + weight * own[third], d + weight * own[fourth]
            sums[run, first], sums[run, second], sums[run, third], sums[run, fourth] = a, b, c, d


def modes_of(fit: Fit, *, angular: bool) -> Floats:
    """Return u_k by (bin, k). Bins in theta need only the first."""
    return np.ones((len(fit.modes), 1)) if angular else fit.modes


def mode_sums(fit: Fit, starts: Array, modes: Floats) -> Floats:
    """Return the sum of w u_k over each run of the randoms. ``starts`` has the end too."""
    sums = np.empty((len(starts) - 1, modes.shape[1]))
    _sum_runs(frozen(fit.weights), frozen(fit.bins), kernel_input(modes), starts, sums)
    return sums


def deblurred_maps(fit: Fit, order: int, modes: Floats, execution: Execution) -> SparseMap:
    """Return maps per steradian whose pixels blur nothing, to second order in their size.

    Pixels of twice the size blur four times as much, so 4/3 of this map less 1/3 of that one
    cancels it (Richardson's extrapolation).
    """
    parents, starts = fit.occupancy.runs(order - 1)
    pixels = np.empty((len(parents), 4), np.int64)
    values: Array = np.empty((len(parents), 4, modes.shape[1]), np.float32)
    scale = 4 / 3 / (fit.total_weight * pixel_area(1 << order))

    def fill(rows: slice) -> None:
        children = 4 * parents[rows, None] + np.arange(4)
        own = pixels_of(fit.keys[starts[rows.start] : starts[rows.stop]], order)
        bounds = np.append(np.searchsorted(own, children), len(own)) + starts[rows.start]
        sums = mode_sums(fit, bounds, modes).reshape(len(children), 4, -1)
        values[rows] = scale * (sums - np.einsum("pck->pk", sums)[:, None] / 16)
        pixels[rows] = healpix.nest_to_ring(1 << order, children)

    tasks = slices(len(parents), min(_PIXELS_AT_ONCE, 1 + len(parents) // 8))
    list(execution.local().map(fill, tasks))
    return SparseMap(1 << order, pixels.ravel(), values.reshape(pixels.size, -1))
