"""How two nodes lie to each other. Nothing here computes: it emits code, as the kernel does."""

from typing import Any

from ..kernel.control import Variable, when
from ..kernel.vector import Value
from ..separation import Vector, dot

_SPARE = 4e-6  # 64 roundings of float32


def overlap(search: Any, a: Any, b: Any) -> Value:
    """Whether two nodes share points."""
    meet = (b.first_leaf < a.first_leaf + a.leaves) & (a.first_leaf < b.first_leaf + b.leaves)
    return search.same & meet


def clears_cone(centre: Vector, radius: Value, offset: Vector, blur: Any, chord: Value) -> Value:
    """Whether a theta cut of this chord spares all pairs of two balls. False if in any doubt.

    The first is at ``centre``, and the second ``offset`` from it, with the radius ``blur``. Seen
    from the origin, the sine of the first's size and the cut together is at most the sum of theirs.
    """
    distance, offset2 = dot(centre, centre).sqrt(), dot(offset, offset)
    along = dot(offset, [x / distance for x in centre])
    farthest = distance + offset2.sqrt() + blur
    width = ((radius / distance + chord + _SPARE) * farthest + blur) * (1 + _SPARE)
    return offset2 * (1 - _SPARE) - along * along > width * width


def clear_of_cut(search: Any, a: Any, b: Any, shift: Vector) -> Value:
    """Whether any theta cut spares all the pairs of two nodes."""
    clear = Variable(search.min_chord.equals(0))
    with when(~clear.value):
        centre = [0.5 * (low + high) for low, high in zip(a.low, a.high, strict=True)]
        balls = centre, 0.5 * a.diameter, centre_offset(a, b, shift), 0.5 * b.diameter
        clear.value = clears_cone(*balls, search.min_chord)
    return clear.value


def centre_offset(a: Any, b: Any, shift: Vector) -> list[Value]:
    """Return the way from the centre of one node to that of the other."""
    ends = zip(a.low, a.high, b.low, b.high, shift, strict=True)
    return [0.5 * ((b0 - a0) + (b1 - a1)) + step for a0, a1, b0, b1, step in ends]
