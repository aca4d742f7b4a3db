"""Where the kernel finds what a point carries: its layers of weights, and its other extras.

``side`` is "first" or "second". The second layer of weights is w v, if there are values.
"""

from typing import Any

from ..trees.tree import WEIGHT, item_at
from .plan import Variant
from .vector import Memory, Value


def column_rows(variant: Variant, side: str) -> dict[str, range]:
    """Return the rows of each extra in a `Forest`'s columns, but for the values."""
    rows, start = {}, 0
    for name in variant.columns:
        rows[name] = range(start, start := start + (3 if name == "velocity" else 1))
    unused = ("value",) if side == "first" else ("value", "distance")
    return {name: x for name, x in rows.items() if name not in unused}


def column(job: Any, side: str, row: int) -> Memory:
    return getattr(job.rules, f"{side}_columns").row(row)


def columns_of(variant: Variant, job: Any, side: str, point: Value) -> dict[str, list[Value]]:
    rows = column_rows(variant, side)
    return {name: [column(job, side, k)[point] for k in x] for name, x in rows.items()}


def stretches(variant: Variant, job: Any, point: Value, lanes: int) -> Value:
    """Return the distances of some first points, over that of the nearest."""
    (row,) = column_rows(variant, "first")["distance"]
    return column(job, "first", row).load(point, lanes) / job.plan.scales.nearest


def weights_at(variant: Variant, job: Any, side: str, point: Value) -> list[Memory]:
    """Return where a point's weight lies in each layer. Those of the rest of its leaf follow."""
    layers = [item_at(getattr(job, side).leaves, point, WEIGHT)]
    return layers + [column(job, side, 0) + point for _ in range(1, variant.weight_layers)]


def weights_of(variant: Variant, job: Any, side: str, point: Value) -> list[Value]:
    return [x[0] for x in weights_at(variant, job, side, point)]


def node_pair_weights(variant: Variant, job: Any, a: Any, b: Any) -> list[Value]:
    """Return what all the pairs of two nodes weigh, in each layer."""
    element = job.tally.quick.element
    layers = [a.weight.to(element) * b.weight.to(element)]
    if variant.weight_layers > 1:
        layers.append(job.rules.first_node_values[a.row] * job.rules.second_node_values[b.row])
    return layers
