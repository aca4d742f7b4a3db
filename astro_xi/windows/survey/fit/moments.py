"""How n(z) varies from patch to patch, on each angular scale.

For two bins of redshift, sum the product of the weights of all pairs of randoms that share a patch.
No random is paired with itself, so shot noise adds scatter to this matrix but no offset.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, run_starts, slices, sums_by_index
from ...._util.deferred import sparse
from ...sky.healpix import pixel_area
from .ordering import Occupancy

_MOST_CELLS = 5e7  # patches times bins
_FEWEST_PER_PATCH, _FEWEST_PATCHES = 4, 4
_PATCHES_AT_ONCE = 2048


class Moments(NamedTuple):
    """``products`` is by (bin, bin), and sums to 1 over both."""

    products: Floats
    noise: float  # its scatter, in units of sqrt(s1 s2), where s is a bin's share of all w^2
    patches: float  # their effective number
    side: float  # of a patch, in radians


def _table(starts: Array, bins: Array, weights: Array, size: int) -> tuple[Array, Floats]:
    """Return the weight by (patch, bin), and each patch's sum of w^2."""
    table, squares = np.empty((len(starts) - 1, size), np.float32), np.empty(len(starts) - 1)
    for rows in slices(len(table), _PATCHES_AT_ONCE // 8):
        bounds = starts[rows.start : rows.stop + 1]
        own, count = slice(bounds[0], bounds[-1]), len(bounds) - 1
        cells = np.repeat(np.arange(count) * size, np.diff(bounds)) + bins[own]
        values = weights[own].astype(float)
        table[rows] = np.bincount(cells, values, count * size).reshape(count, size)
        squares[rows] = np.add.reduceat(values**2, bounds[:-1] - bounds[0])
    return table, squares


def _moments(table: Array, squares: Floats, bin_squares: Floats, side: float) -> Moments | None:
    products = -np.diag(bin_squares)
    for rows in slices(len(table), _PATCHES_AT_ONCE):
        part = table[rows].astype(float)
        products += part.T @ part
    if (pairs := products.sum()) < 1e-3 * squares.sum():
        return None
    scatter = np.sqrt((squares**2).sum())
    return Moments(products / pairs, scatter / pairs, (squares.sum() / scatter) ** 2, side)


def by_scale(
    bins: Array, weights: Array, bin_squares: Floats, occupancy: Occupancy
) -> list[Moments]:
    """Return the moments of HEALPix pixels, from the smallest that are affordable upwards."""
    affordable = np.flatnonzero(occupancy.pixels * len(bin_squares) <= _MOST_CELLS).max()
    order = min(occupancy.finest_order(_FEWEST_PER_PATCH), int(affordable))
    pixels, starts = occupancy.runs(order)
    table, squares = _table(starts, bins, weights, len(bin_squares))
    found = []
    while True:
        found.append(_moments(table, squares, bin_squares, np.sqrt(pixel_area(1 << order))))
        if not order or len(pixels) <= _FEWEST_PATCHES:
            return [x for x in found if x is not None]
        starts = run_starts(pixels >> 2)
        table, squares = _sum_rows(table, starts), np.add.reduceat(squares, starts)
        order, pixels = order - 1, pixels[starts] >> 2


def _sum_rows(table: Array, starts: Array) -> Array:
    ones = np.ones(len(table), table.dtype)
    return sparse.csr_array((ones, np.arange(len(table)), np.append(starts, len(table)))) @ table


def by_label(labels: Array, bins: Array, weights: Array, bin_squares: Floats) -> Moments | None:
    """Return the moments with each class of randoms as one patch."""
    classes, size, values = int(labels.max()) + 1, len(bin_squares), weights.astype(float)
    table = sums_by_index(labels.astype(np.int64) * size + bins, values, classes * size)
    squares = sums_by_index(labels, values**2, classes)
    return _moments(table.reshape(classes, size), squares, bin_squares, np.nan)
