"""The pairs within groups are close, so their count can leave out the bins beyond any group."""

from dataclasses import replace

import numpy as np

from .._util.arrays import Array
from ..backends import Geometry, Points, Sums


def _widest_group(sets: list[Points], period: tuple[float, ...] | None) -> float:
    """Return twice the greatest distance of any object from the first of its group."""
    positions = np.concatenate([x.positions for x in sets])
    ids = np.concatenate([x.extras["group"] for x in sets])
    _, firsts, places = np.unique(ids, return_index=True, return_inverse=True)
    offsets = positions - positions[firsts[places]]
    if period is not None:
        offsets -= np.rint(offsets / period) * period
    return 2 * float(np.sqrt(np.einsum("ij,ij->i", offsets, offsets).max(initial=0)))


def occupied_rows(geometry: Geometry, sets: list[Points]) -> Geometry:
    """Return the geometry without the rows of bins that the rule leaves empty."""
    rules, (edges, *others) = geometry.rules, geometry.edges
    if rules.groups != "same" or rules.transverse or geometry.curvature:
        return geometry
    rounding = 1e-9 * edges[-1]
    rows = np.searchsorted(edges, _widest_group(sets, geometry.period) + rounding, side="right")
    return replace(geometry, edges=(edges[: max(rows, 1) + 1], *others))


def with_empty_rows(sums: Sums, shape: tuple[int, ...]) -> Sums:
    def padded(values: Array) -> Array:
        whole = np.zeros(values.shape[: -len(shape)] + shape, values.dtype)
        whole[tuple(map(slice, values.shape))] = values
        return whole

    separation = None if sums.separation is None else padded(sums.separation)
    channels = {name: padded(x) for name, x in sums.channels.items()}
    return Sums(padded(sums.within), padded(sums.across), separation, channels=channels)
