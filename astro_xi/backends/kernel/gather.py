"""Copy the points that can pair with a node into a long float32 buffer, and narrow that down.

Finding and converting candidates costs as much as a third of a count, so it is done once for a
node of a few leaves. Each team of its points then packs those in its own reach into a second
buffer, which takes a few instructions per vector.
"""

from typing import Any, NamedTuple

from ..protocol import AXES
from ..separation import Vector, dot
from ..trees.tree import LEAF_SIZE, box_of, item_at, leaf_at, leaf_row
from .columns import stretches, weights_of
from .control import Variable, loop, when
from .frame import Frame
from .plan import BUFFER_SLOTS, Variant
from .vector import F32, I32, I64, Memory, Value, lane_numbers
from .wholes import Wholes


class Batch(NamedTuple):
    """A team of consecutive points from one leaf, and one fill of the buffer."""

    first: Value  # the number of its first point
    points: Value  # how many there are
    size: Value  # of the buffer
    own_slot: Value  # where the team's own points start in the buffer, or -1
    unordered: Value


def in_frame(rows: list[Value], centre: Vector, frame: Frame) -> list[Value]:
    """The scale is a power of two, so the one rounding in float64 is that of the difference."""
    scale = frame.inverse_scale
    return [
        row.times_plus(scale, 0 - x * scale).to(F32) for row, x in zip(rows, centre, strict=True)
    ]


def _gaps(point: Vector, low: Vector, high: Vector) -> list[Value]:
    """Return the offset of a point from the nearest one in a box."""
    return [x - x.at_least(a).at_most(b) for x, a, b in zip(point, low, high, strict=True)]


def _within_reach(variant: Variant, frame: Frame, gaps: list[Value], reach2: Value) -> Value:
    """False for NaN."""
    if variant.mode == "rppi" and variant.los in AXES:
        across = list(gaps)
        along = across.pop(AXES.index(variant.los))
        return (dot(across, across) <= frame.across2) & (abs(along) <= frame.along)
    return dot(gaps, gaps) <= reach2


def buffer_rows(buffer: Memory, numbers: Memory) -> list[Memory]:
    return [*(buffer + axis * BUFFER_SLOTS for axis in range(3)), numbers]


def gather(
    variant: Variant, frame: Frame, job: Any, leaf: Value, whole: Value, size: Value
) -> Value:
    """Append a leaf's points, all if ``whole`` or else those in reach; return the new size."""
    source = leaf_at(job.second.leaves, leaf)
    point = in_frame([leaf_row(source, axis) for axis in range(3)], frame.image_centre, frame)
    keep = _within_reach(
        variant, frame, _gaps(point, [0 - x for x in frame.half], frame.half), frame.reach2
    )
    if variant.mode == "rppi" and variant.on_sky:
        depth = dot(point, frame.direction)
        across = [x - depth * along for x, along in zip(point, frame.direction, strict=True)]
        keep &= dot(across, across) <= frame.across2
    numbers = lane_numbers(leaf.builder, LEAF_SIZE) + (leaf * LEAF_SIZE).to(I32)
    rows = buffer_rows(job.work.gathered, job.work.gathered_numbers)
    return variant.isa.append(rows, size, [*point, numbers], keep | whole)


def narrow(
    variant: Variant, frame: Frame, job: Any, first: Value, team: int, gathered: Value
) -> Batch:
    """Put a team's points in the frame, and their candidates in the buffer."""
    work, search, lanes = job.work, job.plan.search, variant.isa.lanes
    leaf = item_at(job.first.leaves, first, 0)
    own = in_frame([leaf.load(axis * LEAF_SIZE, team) for axis in range(3)], frame.centre, frame)
    for axis in range(3):
        work.own[axis * LEAF_SIZE] = own[axis]
    low, high = box_of(own)
    points = own[0].equals(own[0]).bits().popcount()
    reach2, squares = frame.reach2, None
    if variant.transverse:
        stretch = stretches(variant, job, first, team)
        work.own[3 * LEAF_SIZE] = squares = (stretch * stretch).to(F32)
        reach2 = frame.reach2_at(stretch.reduced(Value.at_most))
    box = low, high, squares
    wholes = Wholes(variant, frame, job, first, points, *box) if variant.takes_wholes else None

    size, own_slot = Variable(gathered.like(0)), Variable(gathered.like(-1))
    sources, start = buffer_rows(work.gathered, work.gathered_numbers), first.to(I32)
    lowest, own_start = search.unordered.select(start, 0), search.same.select(start, -2 * LEAF_SIZE)
    work.gathered_numbers[gathered] = start.broadcast(lanes).like(-1)  # below any that is wanted
    with loop(0, gathered, lanes) as slot:
        *point, numbers = values = [row.load(slot, lanes) for row in sources]
        gaps, place = _gaps(point, low, high), numbers - own_start
        is_own = place.is_index(start.like(team))
        wanted = _within_reach(variant, frame, gaps, reach2) & (numbers >= lowest) & ~is_own
        keep = (wanted | is_own).bits()
        if wholes:
            keep ^= wholes.take(point, gaps, wanted, slot)
        is_first = place.equals(0).bits()
        with when(is_first > 0, likely=False):
            own_slot.value = size.value + (keep & (is_first - 1)).popcount()
        rows = buffer_rows(work.buffer, work.numbers)
        size.value = variant.isa.append(rows, size.value, values, keep.booleans(lanes))
    if wholes:
        wholes.add_up()
    return Batch(first, points, size.value, own_slot.value, search.unordered)


def load_weights(variant: Variant, job: Any, numbers: Memory, weights: Memory, size: Value) -> None:
    with loop(0, size, unroll=4) as slot:
        for layer, weight in enumerate(weights_of(variant, job, "second", numbers[slot].to(I64))):
            weights[slot + layer * BUFFER_SLOTS] = weight
