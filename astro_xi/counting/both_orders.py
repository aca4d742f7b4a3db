"""DR and RD of one sample from one count, in signed bins that are each other's mirror images.

Swapping the members of a pair turns its mu or pi, x, into exactly -x. Bins hold their lower edge,
so the swapped pair is in [a, b) if x is in (-b, -a]. That is the mirror image but for the pairs on
an edge. So each edge gets a twin: the number just above minus its mirror image. The slivers between
twins are counted as bins, and either order is a sum of those bins.
"""

from dataclasses import replace

import numpy as np

from .._util.arrays import Array, Floats
from ..backends import Geometry, Sums


def _swapped_edges(geometry: Geometry) -> Floats:
    edges = geometry.edges[1][::-1]
    is_end = (geometry.mode == "smu") & (np.abs(edges) == 1)  # no pair lies beyond those
    # Above 0 comes the least normal number, since a process may be set to flush any smaller.
    above = np.where(edges == 0, np.finfo(float).tiny, np.nextafter(-edges, np.inf))
    return np.where(is_end, -edges, above)


def with_slivers(geometry: Geometry) -> Geometry:
    edges = np.union1d(geometry.edges[1], _swapped_edges(geometry))
    return replace(geometry, edges=(geometry.edges[0], edges))


def each_order(sums: Sums, geometry: Geometry) -> list[Sums]:
    """Turn the sums in `with_slivers` of a geometry into its own, as counted and swapped."""
    fine = with_slivers(geometry).edges[1]

    def merged(edges: Floats, step: int) -> Sums:
        *starts, stop = np.searchsorted(fine, edges)

        def merge(values: Array) -> Array:
            return np.ascontiguousarray(
                np.add.reduceat(values[..., :stop], starts, -1)[..., ::step]
            )

        separation = None if sums.separation is None else merge(sums.separation)
        channels = {name: merge(x) for name, x in sums.channels.items()}
        return Sums(merge(sums.within), merge(sums.across), separation, channels=channels)

    return [merged(geometry.edges[1], 1), merged(_swapped_edges(geometry), -1)]
