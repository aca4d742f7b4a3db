"""The index of one set of points: a tree for each region, and their extras in its order."""

from collections.abc import Callable

import numpy as np

from ..._util.arrays import Array, Floats
from ..execution import Execution
from ..protocol import Points
from .search import angular_reach
from .tree import (
    LEAF_SIZE,
    WEIGHT,
    Tree,
    join_trees,
    node_sums,
    over_nodes,
    swap_in_positions,
    swap_in_weights,
)

Builder = Callable[[Points, Execution], Tree]

_LIFT = 2  # 2 to 4 counted fastest, in sparse fields and in dense ones


def _rows_of(name: str, values: Array, tree: Tree) -> Floats:
    if name == "group":
        return values.view(np.float64)[None]
    if name == "value":
        return values[None] * tree.leaves[:, WEIGHT].ravel()
    return (
        values[None] if values.ndim == 1 else np.pad(values.T, [(0, 3 - values.shape[1]), (0, 0)])
    )


class Forest:
    """A tree for each region that has points; without regions, one tree.

    ``bits`` and the rows of ``columns`` follow the places in the leaves. A group is held as its
    bits, and a value as w v, of which ``node_values`` are the sums. ``last_edge`` matters
    only to points with distances, whose least and greatest are ``distances``.
    """

    def __init__(
        self, build: Builder, points: Points, execution: Execution, last_edge: float = 0
    ) -> None:
        self.labels, self.distances = np.zeros(1, int), (1.0, 1.0)
        self.bits, self.columns, self.node_values = None, np.zeros((0, 0)), np.zeros(0)
        if not points.extras:
            self._build(build, points, execution)
            return
        positions = points.positions
        if (distances := points.extras.get("distance")) is not None:
            # Each direction is lifted by its reach, so that a node's points are alike in both.
            lifts = 1 + _LIFT * angular_reach(last_edge, distances)
            positions = np.einsum("ij,i->ij", positions, lifts)
        numbers = np.arange(len(positions), dtype=np.float64)
        self._build(build, Points(positions, numbers, points.regions), execution)
        rows = swap_in_weights(self.tree, points.weights)
        extras = {name: values.take(rows, axis=0) for name, values in points.extras.items()}
        if distances is not None:
            self.distances = float(distances.min()), float(distances.max())
            swap_in_positions(self.tree, points.positions, rows, execution.local())
            reach = angular_reach(last_edge, extras["distance"].reshape(-1, LEAF_SIZE).min(axis=1))
            beyond_least = reach - angular_reach(last_edge, self.distances[1])
            self.tree.nodes["radius"] = over_nodes(np.maximum, beyond_least, self.tree.nodes)
        self.bits = extras.pop("bits", None)
        if extras:
            parts = [_rows_of(name, x, self.tree) for name, x in extras.items()]
            self.columns = np.ascontiguousarray(np.concatenate(parts))
        if "value" in extras:
            self.node_values = node_sums(self.tree, self.columns[0])

    def _build(self, build: Builder, points: Points, execution: Execution) -> None:
        if points.regions is None:
            trees = [build(points, execution.local())]
        else:
            sizes = np.bincount(points.regions)
            self.labels = np.flatnonzero(sizes)
            members = np.split(
                np.argsort(points.regions, kind="stable"), np.cumsum(sizes[self.labels])[:-1]
            )
            alone = execution.local(threads=1)
            trees = list(execution.local().map(lambda x: build(points.take(x), alone), members))
        self.tree, self.roots = join_trees(trees)
