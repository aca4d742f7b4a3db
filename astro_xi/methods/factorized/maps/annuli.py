"""The annuli in which a window is averaged, and the smooth function that their means stand for."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ...._util.deferred import interpolate, sparse

_INNER_ANNULI, _PER_OCTAVE = 12, 9


class Band(NamedTuple):
    """Annuli that are sampled together. The first band is a disc, and each later one an octave."""

    number: int
    edges: tuple[float, ...]  # chords
    finer: int = 0  # how often the pixels of its map have been halved


def bands_to(reach: float, inner: float, bin_edges: Floats | None) -> list[Band]:
    """Return bands that depend on ``inner`` alone, so that other bins can use their tables.

    Bins in theta add their own edges, and then need no interpolation.
    """
    octaves = max(int(np.ceil(np.log2(reach / inner))) + 1, 1)
    steps = np.arange(1, octaves * _PER_OCTAVE + 1) / _PER_OCTAVE
    edges = inner * np.concatenate([np.arange(_INNER_ANNULI + 1) / _INNER_ANNULI, 2**steps])
    if bin_edges is None:
        last = max(int(np.searchsorted(edges, reach)) + 1, 4)
        edges = edges[: last + 1]
        edges = edges if edges[-1] < 1.96 else np.append(edges[edges < 1.96], 2)
    else:
        edges = np.union1d(edges[(edges > bin_edges[0]) & (edges < bin_edges[-1])], bin_edges)
    borders = inner * 2.0 ** np.arange(octaves + 1)
    numbers = np.searchsorted(borders, edges[:-1], side="right")
    return [
        Band(int(k), tuple(map(float, [*edges[:-1][numbers == k], edges[1:][numbers == k][-1]])))
        for k in np.unique(numbers)
    ]


def at_nodes(edges: Floats, means: Floats, *, smooth: bool) -> tuple[Floats, Floats]:
    """Return nodes, and values there between which straight lines keep each annulus's mean.

    The annuli are on the second axis of ``means``. The nodes are their edges and their middles.
    """
    low, high = edges[:-1], edges[1:]
    middles = (low + high) / 2
    centroids = 2 / 3 * (low**2 + low * high + high**2) / (low + high)
    size = len(middles)
    if smooth:
        spline = interpolate.make_interp_spline(centroids, np.eye(size), k=min(3, size - 1))
        to_edges = spline(edges)
    else:
        to_edges = np.stack([np.interp(edges, centroids, x) for x in np.eye(size)], axis=1)
    is_empty = np.pad(~means.any(axis=(0, 2)), 1)
    to_edges[is_empty[1:] | is_empty[:-1]] = 0  # so that a bin with no pairs gets none
    # The share of an annulus's area that belongs to its inner, and to its outer edge.
    inner, outer = ((2 * x + middles) / (12 * middles) for x in (low, high))
    to_middles = np.eye(size) - inner[:, None] * to_edges[:-1] - outer[:, None] * to_edges[1:]
    nodes, matrix = np.empty(2 * size + 1), np.empty((2 * size + 1, size))
    nodes[::2], nodes[1::2] = edges, middles
    matrix[::2], matrix[1::2] = to_edges, to_middles / (1 - inner - outer)[:, None]
    matrix[np.abs(matrix) < 1e-13] = 0
    values = sparse.csr_array(matrix) @ means.transpose(1, 0, 2).reshape(size, -1)
    return nodes, values.reshape(len(nodes), len(means), -1).transpose(1, 0, 2).copy()
