"""How two nodes lie to each other. Nothing here computes: it emits code, as the kernel does."""

from typing import Any

from ..kernel.vector import Value
from ..separation import Vector


def overlap(search: Any, a: Any, b: Any) -> Value:
    """Whether two nodes share points."""
    meet = (b.first_leaf < a.first_leaf + a.leaves) & (a.first_leaf < b.first_leaf + b.leaves)
    return search.same & meet


def centre_offset(a: Any, b: Any, shift: Vector) -> list[Value]:
    """Return the way from the centre of one node to that of the other."""
    ends = zip(a.low, a.high, b.low, b.high, shift, strict=True)
    return [0.5 * ((b0 - a0) + (b1 - a1)) + step for a0, a1, b0, b1, step in ends]
