"""How far a count must search, and in which periodic images."""

import itertools
from typing import Any

import numpy as np

from ..._util.arrays import Array, Floats
from ..protocol import Geometry
from ..separation import FLOAT64_SERIES_TERMS, transverse_ratio

Span = tuple[float, float]

SEARCH = np.dtype(
    [
        ("reach", "f8"),  # largest Euclidean distance of a pair that counts, less along `axis`
        ("axis", "i8"),  # the axis of an (rp, pi) cylinder, or -1
        ("reach_along", "f8"),
        ("slack", "f8"),  # covers float64 rounding in distances between bounds
        ("widest_bin", "f8"),  # 0 if nodes cannot be counted whole
        ("min_chord", "f8"),  # of a theta cut, or 0
        ("narrowest_group", "f8"),  # of leaves; a smaller node is opened, to count more whole
        (
            "stacks",
            "?",
        ),  # copies of one point may be counted together, unless extras tell them apart
        ("same", "?"),  # the two trees are one
        ("unordered", "?"),  # and each pair is met once only
    ],
    align=True,
)


def angular_reach(separation: float, distances: Any) -> Any:
    """Return a chord beyond which the transverse separation from these distances is larger."""
    return np.minimum(separation / distances, 2) * (1 + 1e-11)


def plan_search(geometry: Geometry, farthest: float, distances: Span, *, same: bool) -> Array:
    """Return the SEARCH record for points within ``farthest`` of the origin.

    ``distances`` are the least and the greatest of the first points, for transverse bins. The reach
    is then that of the greatest, and each node's radius holds what its own points need beyond it.
    """
    search = np.zeros(1, SEARCH)
    search["reach"], search["axis"] = geometry.max_separation, -1
    if geometry.mode == "rppi" and geometry.los_axis is not None:
        search["reach"], search["axis"] = geometry.edges[0][-1], geometry.los_axis
        search["reach_along"] = np.abs(geometry.edges[1]).max()
    if geometry.curvature < 0:  # closed space draws points together
        ratio = transverse_ratio(geometry.curvature * farthest**2, FLOAT64_SERIES_TERMS)
        search["reach"] = min(geometry.max_separation / max(ratio, 1e-9), 2.001 * farthest + 1e-300)
    if geometry.rules.transverse:
        search["reach"] = angular_reach(geometry.max_separation, distances[1])
    is_plain = geometry.mode == "s" and not geometry.curvature
    if is_plain and geometry.rules.needs <= {"values", "min_theta"}:
        search["widest_bin"] = np.diff(geometry.edges[0]).max()
    search["min_chord"] = geometry.rules.min_chord
    search["slack"] = 16 * np.finfo(float).eps * (farthest + max(geometry.period or [0]))
    search["slack"] += 1e-11 * search["reach"]
    search["stacks"] = set(geometry.rules.columns) <= {"value"}
    search["same"], search["unordered"] = same, same and swap_mirrors_bins(geometry)
    return search


def swap_mirrors_bins(geometry: Geometry) -> bool:
    """Whether the bin of (j, i) follows from that of (i, j), away from the edges."""
    if geometry.is_one_sided:
        return False
    edges = geometry.edges[-1]
    return geometry.symmetric or bool(np.abs(edges + edges[::-1]).max() <= 1e-12 * edges[-1])


def periodic_shifts(geometry: Geometry) -> Floats:
    """Return the offsets of the second tree's images, with shape (images, 3)."""
    steps = [(0.0, -side, side) for side in geometry.period or ()]
    return np.array(list(itertools.product(*steps, *[(0.0,)] * (3 - len(steps)))))
