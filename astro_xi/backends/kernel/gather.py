"""Copy the points that can pair with a leaf into one long float32 buffer."""

from typing import Any

import numpy as np
from numba import types

from ..protocol import AXES
from ..separation import dot
from ..trees.tree import LEAF_SIZE
from .bridge import emitted
from .instructions import INSTRUCTION_SETS
from .plan import BUFFER_SLOTS, Variant
from .vector import F32, I32, Memory, Value, lane_numbers


def _in_frame(leaf: Memory, start: int, lanes: int, centre: list[Value], frame: Any) -> list[Value]:
    rows = [leaf.load(axis * LEAF_SIZE + start, lanes) for axis in range(3)]
    return [((x - c) * frame.inverse_scale).to(F32) for x, c in zip(rows, centre, strict=True)]


def _within_reach(variant: Variant, frame: Any, point: list[Value]) -> Value:
    """Whether a point can pair with any point of the leaf's box. False for NaN."""
    gaps = [(abs(x) - half).at_least(0) for x, half in zip(point, frame.half, strict=True)]
    if variant.mode == "rppi" and variant.los in AXES:
        along = gaps.pop(AXES.index(variant.los))
        return (dot(gaps, gaps) <= frame.across2) & (along <= frame.along)
    near: Value = dot(gaps, gaps) <= frame.reach2
    if variant.mode == "rppi":
        depth = dot(point, frame.direction)
        across = [x - depth * along for x, along in zip(point, frame.direction, strict=True)]
        near &= dot(across, across) <= frame.across2
    return near


@emitted(types.int64)
def load_own(frame: Any, leaves: Memory, leaf: Value, own: Memory) -> Value:
    """Put a leaf's own points in its frame, and return how many there are."""
    point = _in_frame(leaves + leaf * (4 * LEAF_SIZE), 0, LEAF_SIZE, frame.centre, frame)
    for axis in range(3):
        own[axis * LEAF_SIZE] = point[axis]
    return point[0].equals(point[0]).bits().popcount()


@emitted(types.int64)
def gather(
    name: str, frame: Any, leaves: Memory, leaf: Value, whole: Value, work: Any, size: Value
) -> Value:
    """Append a leaf's points, all if ``whole`` or else those in reach; return the new size."""
    variant = Variant.parse(name)
    isa = INSTRUCTION_SETS[variant.simd]
    source = leaves + leaf * (4 * LEAF_SIZE)
    point = _in_frame(source, 0, LEAF_SIZE, frame.image_centre, frame)
    keep = _within_reach(variant, frame, point) | whole
    numbers = lane_numbers(leaf.builder, LEAF_SIZE) + (leaf * LEAF_SIZE).to(I32)
    rows = [*(work.buffer + axis * BUFFER_SLOTS for axis in range(3)), work.numbers]
    for kept, *parts in zip(*(x.parts(isa.lanes) for x in (keep, *point, numbers)), strict=True):
        for row, part in zip(rows, parts, strict=True):
            isa.store_packed(row + size, part, kept)
        size += kept.bits().popcount()
    # NaN is never certainly in a bin, so the sweep may run on to the end of its last vector.
    work.buffer[size] = point[0].like(np.nan)
    return size
