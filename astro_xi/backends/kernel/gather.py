"""Copy the points that can pair with a node into a long float32 buffer, and narrow that down.

Finding and converting candidates costs as much as a third of a count, so it is done once for a
node of a few leaves. Each team of its points then packs those in its own reach into a second
buffer, which takes a few instructions per vector.
"""

from typing import Any, NamedTuple

from ..protocol import AXES
from ..separation import Vector, dot
from ..trees.tree import LEAF_SIZE, box_of, item_at, leaf_at, leaf_row
from .control import Variable, loop, when
from .frame import Frame
from .plan import BUFFER_SLOTS, Variant
from .vector import F32, I32, Memory, Value, lane_numbers


class Batch(NamedTuple):
    """A team of consecutive points from one leaf, and one fill of the buffer."""

    first: Value  # the number of its first point
    points: Value  # how many there are
    size: Value  # of the buffer
    own_slot: Value  # where the team's own points start in the buffer, or -1
    unordered: Value


def _in_frame(rows: list[Value], centre: Vector, frame: Frame) -> list[Value]:
    """The scale is a power of two, so the one rounding in float64 is that of the difference."""
    scale = frame.inverse_scale
    return [
        row.times_plus(scale, 0 - x * scale).to(F32) for row, x in zip(rows, centre, strict=True)
    ]


def _within_reach(variant: Variant, frame: Frame, point: list[Value], half: Vector) -> Value:
    """Whether a point can pair with any in a box about the origin. False for NaN."""
    gaps = [(abs(x) - side).at_least(0) for x, side in zip(point, half, strict=True)]
    if variant.mode == "rppi" and variant.los in AXES:
        along = gaps.pop(AXES.index(variant.los))
        return (dot(gaps, gaps) <= frame.across2) & (along <= frame.along)
    return dot(gaps, gaps) <= frame.reach2


def _rows(buffer: Memory, numbers: Memory) -> list[Memory]:
    return [*(buffer + axis * BUFFER_SLOTS for axis in range(3)), numbers]


def gather(
    variant: Variant, frame: Frame, job: Any, leaf: Value, whole: Value, size: Value
) -> Value:
    """Append a leaf's points, all if ``whole`` or else those in reach; return the new size."""
    source = leaf_at(job.second.leaves, leaf)
    point = _in_frame([leaf_row(source, axis) for axis in range(3)], frame.image_centre, frame)
    keep = _within_reach(variant, frame, point, frame.half)
    if variant.mode == "rppi" and variant.on_sky:
        depth = dot(point, frame.direction)
        across = [x - depth * along for x, along in zip(point, frame.direction, strict=True)]
        keep &= dot(across, across) <= frame.across2
    numbers = lane_numbers(leaf.builder, LEAF_SIZE) + (leaf * LEAF_SIZE).to(I32)
    rows = _rows(job.work.gathered, job.work.gathered_numbers)
    return variant.isa.append(rows, size, [*point, numbers], keep | whole)


def narrow(
    variant: Variant, frame: Frame, job: Any, first: Value, team: int, gathered: Value
) -> Batch:
    """Put a team's points in the frame, and their candidates in the buffer."""
    work, search, lanes = job.work, job.plan.search, variant.isa.lanes
    leaf = item_at(job.first.leaves, first, 0)
    own = _in_frame([leaf.load(axis * LEAF_SIZE, team) for axis in range(3)], frame.centre, frame)
    for axis in range(3):
        work.own[axis * LEAF_SIZE] = own[axis]
    low, high = box_of(own)
    centre = [0.5 * (a + b) for a, b in zip(low, high, strict=True)]
    half = [0.5 * (b - a) for a, b in zip(low, high, strict=True)]

    size, own_slot = Variable(gathered.like(0)), Variable(gathered.like(-1))
    sources, start = _rows(work.gathered, work.gathered_numbers), first.to(I32)
    lowest, own_count = search.unordered.select(start, 0), search.same.select(start.like(team), 0)
    lane = lane_numbers(first.builder, 2 * lanes)
    with loop(0, gathered, 2 * lanes) as slot:
        *point, numbers = values = [row.load(slot, 2 * lanes) for row in sources]
        offset = [x - middle for x, middle in zip(point, centre, strict=True)]
        keep = _within_reach(variant, frame, offset, half) | (numbers - start).is_index(own_count)
        keep &= (numbers >= lowest) & (lane < (gathered - slot).to(I32))
        is_first = (keep & numbers.equals(start)).bits()
        with when(search.same & (is_first > 0), likely=False):
            own_slot.value = size.value + (keep.bits() & (is_first - 1)).popcount()
        size.value = variant.isa.append(_rows(work.buffer, work.numbers), size.value, values, keep)
    points = own[0].equals(own[0]).bits().popcount()
    return Batch(first, points, size.value, own_slot.value, search.unordered)
