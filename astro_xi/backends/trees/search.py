"""How far a count must search, and in which periodic images."""

import itertools

import numpy as np

from ..._util.arrays import Array, Floats
from ..protocol import Geometry
from ..separation import FLOAT64_SERIES_TERMS, transverse_ratio

SEARCH = np.dtype(
    [
        ("reach", "f8"),  # largest Euclidean distance of a pair that counts, less along `axis`
        ("axis", "i8"),  # the axis of an (rp, pi) cylinder, or -1
        ("reach_along", "f8"),
        ("slack", "f8"),  # covers float64 rounding in distances between bounds
        ("widest_bin", "f8"),  # 0 if nodes cannot be counted whole
        ("narrowest_group", "f8"),  # of leaves; a smaller node is opened, to count more whole
        ("stacks", "?"),  # copies of one point may be counted together, which bits rule out
        ("same", "?"),  # the two trees are one
        ("unordered", "?"),  # and each pair is met once only
    ],
    align=True,
)


def plan_search(geometry: Geometry, farthest: float, *, same: bool) -> Array:
    """Return the SEARCH record for points within ``farthest`` of the origin."""
    search = np.zeros(1, SEARCH)
    search["reach"], search["axis"] = geometry.max_separation, -1
    if geometry.mode == "rppi" and geometry.los_axis is not None:
        search["reach"], search["axis"] = geometry.edges[0][-1], geometry.los_axis
        search["reach_along"] = np.abs(geometry.edges[1]).max()
    if geometry.curvature < 0:  # closed space draws points together
        ratio = transverse_ratio(geometry.curvature * farthest**2, FLOAT64_SERIES_TERMS)
        search["reach"] = min(geometry.max_separation / max(ratio, 1e-9), 2.001 * farthest + 1e-300)
    if geometry.mode == "s" and not geometry.curvature and not geometry.rules.needs:
        search["widest_bin"] = np.diff(geometry.edges[0]).max()
    search["slack"] = 16 * np.finfo(float).eps * (farthest + max(geometry.period or [0]))
    search["slack"] += 1e-11 * search["reach"]
    search["stacks"] = geometry.rules.pip is None
    search["same"], search["unordered"] = same, same and swap_mirrors_bins(geometry)
    return search


def swap_mirrors_bins(geometry: Geometry) -> bool:
    """Whether the bin of (j, i) follows from that of (i, j), away from the edges."""
    if geometry.los in ("first", "second"):
        return False
    edges = geometry.edges[-1]
    return geometry.symmetric or bool(np.abs(edges + edges[::-1]).max() <= 1e-12 * edges[-1])


def periodic_shifts(geometry: Geometry) -> Floats:
    """Return the offsets of the second tree's images, with shape (images, 3)."""
    steps = [(0.0, -side, side) for side in geometry.period or ()]
    return np.array(list(itertools.product(*steps, *[(0.0,)] * (3 - len(steps)))))
