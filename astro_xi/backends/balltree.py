"""The ball tree backend (Zhao 2023, section 2.3)."""

from typing import Any

import numpy as np

from .._util.arrays import Array, Floats
from .._util.jit import compiled, helper, inlined
from .execution import Execution
from .protocol import Points
from .rules import ALL_RULES
from .trees.balanced import Direction, build_balanced, fit_box, height, row_range, split
from .trees.counting import TreeBackend
from .trees.tree import Tree

_POWER_STEPS = 8
_SAMPLE = 256


@inlined
def _offset(rows: Floats, i: int, origin: Direction) -> Direction:
    return rows[i, 0] - origin[0], rows[i, 1] - origin[1], rows[i, 2] - origin[2]


@inlined
def _dot(a: Direction, b: Direction) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _moved(point: Direction, step: float, direction: Direction) -> Direction:
    return (
        point[0] + step * direction[0],
        point[1] + step * direction[1],
        point[2] + step * direction[2],
    )


@helper
def _principal_axis(rows: Floats, start: int, stop: int, guess: Direction) -> Direction:
    """Return the direction of greatest variance of a sample, by power iteration."""
    origin = rows[start, 0], rows[start, 1], rows[start, 2]
    count, total = 0, (0.0, 0.0, 0.0)
    xs = ys = zs = total
    for i in range(start, stop, 1 + (stop - start) // _SAMPLE):
        d = _offset(rows, i, origin)
        count, total = count + 1, _moved(total, 1.0, d)
        xs, ys, zs = _moved(xs, d[0], d), _moved(ys, d[1], d), _moved(zs, d[2], d)
    xs, ys, zs = (
        _moved(xs, -total[0] / count, total),
        _moved(ys, -total[1] / count, total),
        _moved(zs, -total[2] / count, total),
    )
    axis = guess
    for _ in range(_POWER_STEPS):
        image = _dot(xs, axis), _dot(ys, axis), _dot(zs, axis)
        length = np.sqrt(_dot(image, image))
        if not 0 < length < np.inf:
            return guess
        axis = image[0] / length, image[1] / length, image[2] / length
    return axis


@helper
def _fit_ball(rows: Floats, start: int, stop: int, axis: Direction, node: Any) -> None:
    """Ritter's sphere, started from the extremes along the principal axis, and then shrunk."""
    lowest = highest = start
    for i in range(start, stop):
        lowest = i if height(rows, i, axis) < height(rows, lowest, axis) else lowest
        highest = i if height(rows, i, axis) > height(rows, highest, axis) else highest
    centre = rows[lowest, 0], rows[lowest, 1], rows[lowest, 2]
    span = _offset(rows, highest, centre)
    centre, radius = _moved(centre, 0.5, span), np.sqrt(_dot(span, span)) / 2
    for i in range(start, stop):
        d = _offset(rows, i, centre)
        if _dot(d, d) > radius * radius:
            distance = np.sqrt(_dot(d, d))
            centre, radius = _moved(centre, (1 - radius / distance) / 2, d), (radius + distance) / 2
    farthest2 = 0.0
    for i in range(start, stop):
        d = _offset(rows, i, centre)
        farthest2 = max(farthest2, _dot(d, d))
    for k in range(3):
        node.low[k] = node.high[k] = centre[k]
    node.radius = np.sqrt(farthest2)
    node.diameter = 2 * node.radius


@compiled
def _build_ball_nodes(rows: Floats, size: int, nodes: Array, first: int, stop: int) -> None:
    for index in range(first, stop):
        start, end = row_range(nodes[index], size)
        axis = _principal_axis(rows, start, end, fit_box(rows, start, end, nodes[index]))
        _fit_ball(rows, start, end, axis, nodes[index])
        split(rows, start, end, nodes, index, axis)


class BallTree(TreeBackend):
    """A balanced ball tree: spheres, halved across their principal axis."""

    priority = 50
    abilities = ALL_RULES

    def build(self, points: Points, execution: Execution) -> Tree:
        return build_balanced(points, _build_ball_nodes, execution)
