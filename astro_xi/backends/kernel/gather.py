"""Copy the points that can pair with a leaf into one long float32 buffer."""

from typing import Any

from ..protocol import AXES
from ..separation import Vector, dot
from ..trees.tree import LEAF_SIZE, leaf_at, leaf_row
from .frame import Frame
from .plan import BUFFER_SLOTS, Variant
from .vector import F32, I32, Memory, Value, lane_numbers


def _in_frame(leaf: Memory, centre: Vector, frame: Frame) -> list[Value]:
    """The scale is a power of two, so the one rounding in float64 is that of the difference."""
    scale = frame.inverse_scale
    return [
        leaf_row(leaf, axis).times_plus(scale, 0 - x * scale).to(F32)
        for axis, x in enumerate(centre)
    ]


def _within_reach(variant: Variant, frame: Frame, point: list[Value]) -> Value:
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


def load_own(frame: Frame, leaf: Memory, own: Memory) -> Value:
    """Put a leaf's own points in its frame, and return how many there are."""
    point = _in_frame(leaf, frame.centre, frame)
    for axis in range(3):
        own[axis * LEAF_SIZE] = point[axis]
    return point[0].equals(point[0]).bits().popcount()


def gather(
    variant: Variant, frame: Frame, job: Any, leaf: Value, whole: Value, size: Value
) -> Value:
    """Append a leaf's points, all if ``whole`` or else those in reach; return the new size."""
    point = _in_frame(leaf_at(job.second.leaves, leaf), frame.image_centre, frame)
    numbers = lane_numbers(leaf.builder, LEAF_SIZE) + (leaf * LEAF_SIZE).to(I32)
    rows = [*(job.work.buffer + axis * BUFFER_SLOTS for axis in range(3)), job.work.numbers]
    keep = _within_reach(variant, frame, point) | whole
    return variant.isa.append(rows, size, [*point, numbers], keep)
