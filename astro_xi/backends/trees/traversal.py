"""Dual-tree traversal: which nodes of the second tree can pair with a node of the first.

A node of the first tree carries a list of such partners, all under one periodic shift. Each
child inherits the list and refines it: partners out of reach are dropped, those whose every pair
falls in one bin are counted whole, and those larger than the node are opened.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.jit import helper, inlined
from ..protocol import Geometry
from ..separation import FLOAT64_SERIES_TERMS, transverse_ratio
from .tree import is_leaf

# A list stops being refined at this length. It is then coarser, but still complete.
MAX_PARTNERS = 4096

MAX_SUBTREE_LEAVES = 64  # in a subtree that is descended in one go

Shift = tuple[float, float, float]


class Walk(NamedTuple):
    """The scratch memory of a descent."""

    lists: Array  # of partners, one after another from the subtree's root down
    pending: Array  # partners waiting to be looked at
    stack: Array  # rows of (node of the first tree, start and stop of the list it inherits)


def new_walk() -> Walk:
    return Walk(
        np.empty(MAX_PARTNERS * (MAX_SUBTREE_LEAVES + 1), np.int32),
        np.empty(MAX_PARTNERS + 2, np.int32),
        np.empty((MAX_SUBTREE_LEAVES + 1, 3), np.int64),
    )


SEARCH = np.dtype(
    [
        ("reach", "f8"),  # largest Euclidean distance of a pair that counts, less along `axis`
        ("axis", "i8"),  # the axis of an (rp, pi) cylinder, or -1
        ("reach_along", "f8"),
        ("slack", "f8"),  # covers float64 rounding in distances between bounds
        ("widest_bin", "f8"),  # 0 if nodes cannot be counted whole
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


@inlined
def _gaps(search: Any, a: Any, b: Any, shift: Shift) -> tuple[float, float, float, float]:
    """Return the least and most distance between two boxes: squared across, and along the axis."""
    near2 = far2 = near_along = far_along = 0.0
    for axis in range(3):
        ahead = b.low[axis] + shift[axis] - a.high[axis]
        behind = a.low[axis] - shift[axis] - b.high[axis]
        near, far = max(ahead, behind, 0.0), -min(ahead, behind)
        if axis == search.axis:
            near_along, far_along = near, far
        else:
            near2, far2 = near2 + near * near, far2 + far * far
    return near2, far2, near_along, far_along


@inlined
def bin_of(edges: Floats, value: float) -> int:
    """Return k such that edges[k] <= value < edges[k + 1]; -1 or the bin count if there is none."""
    low, high = 0, len(edges)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if edges[middle] <= value else (low, middle)
    return low - 1


@inlined
def _count_whole(a: Any, b: Any, near: float, far: float, edges: Floats, counts: Array) -> bool:
    """Count all pairs of two nodes at once, if the distances near to far share a bin."""
    index = bin_of(edges, far)
    if index < 0:
        return True
    if index == len(edges) - 1 or (near < edges[index] and edges[index] > 0):
        return False
    counts[index] += counts.dtype.type(a.weight) * counts.dtype.type(b.weight)
    return True


@helper
def _refine(
    search: Any,
    a: Any,
    nodes: Array,
    shift: Shift,
    lists: Array,
    start: int,
    stop: int,
    pending: Array,
    edges: Floats,
    counts: Array,
) -> int:
    """Refine the partners ``lists[start:stop]`` for node ``a``. Append them; return the new end."""
    end, waiting = stop, 0
    a_stop = a.first_leaf + a.leaves
    while waiting or start < stop:
        if waiting:
            waiting -= 1
            index = pending[waiting]
        else:
            index = lists[start]
            start += 1
        b = nodes[index]
        before = b.first_leaf + b.leaves <= a.first_leaf
        if search.unordered and before:
            continue
        near2, far2, near_along, far_along = _gaps(search, a, b, shift)
        blur = a.radius + b.radius + search.slack
        if near2 > (search.reach + blur) ** 2 or near_along > search.reach_along + blur:
            continue

        overlap = search.same and not before and b.first_leaf < a_stop
        if (
            a.diameter + b.diameter < 2 * search.widest_bin
            and not overlap
            and _count_whole(a, b, np.sqrt(near2) - blur, np.sqrt(far2) + blur, edges, counts)
        ):
            continue
        # A partner wholly in reach gains nothing from being opened, unless parts may count whole.
        inside = far2 < max(search.reach - blur, 0.0) ** 2 and far_along <= search.reach_along
        settled = (inside and a.diameter > search.widest_bin) or b.diameter == 0
        larger = is_leaf(a) or b.diameter > a.diameter
        has_room = end - start + waiting < MAX_PARTNERS - 1
        if not is_leaf(b) and larger and (overlap or not settled) and has_room:
            pending[waiting], pending[waiting + 1] = b.right, index + 1
            waiting += 2
        else:
            lists[end] = index
            end += 1
    return end


@inlined
def begin(walk: Walk, node: int, partner: int) -> int:
    """Start to descend a node of the first tree against one of the second; return the depth."""
    walk.lists[0] = partner
    walk.stack[0, 0], walk.stack[0, 1], walk.stack[0, 2] = node, 0, 1
    return 1


@inlined
def next_leaf(
    search: Any,
    first: Array,
    second: Array,
    shift: Shift,
    walk: Walk,
    depth: int,
    edges: Floats,
    counts: Array,
) -> tuple[int, int, int, int]:
    """Go on to the next leaf that has partners: return the depth, its node, and its list's ends.

    The node is -1 when there is none left. Whole pairs of nodes are added to ``counts``.
    """
    while depth:
        depth -= 1
        index, start, stop = walk.stack[depth, 0], walk.stack[depth, 1], walk.stack[depth, 2]
        a = first[index]
        end = _refine(
            search, a, second, shift, walk.lists, start, stop, walk.pending, edges, counts
        )
        if end > stop and is_leaf(a):
            return depth, index, stop, end
        if end > stop:
            for child in (a.right, index + 1):
                walk.stack[depth, 0], walk.stack[depth, 1], walk.stack[depth, 2] = child, stop, end
                depth += 1
    return 0, -1, 0, 0
