"""Copy the points that can pair with a node into a long float32 buffer, and narrow that down.

Finding and converting candidates costs as much as a third of a count, so it is done once for a
node of a few leaves. Each team of its points then packs those in its own reach into a second
buffer, which takes a few instructions per vector.
"""

from typing import Any, NamedTuple

from ..protocol import AXES
from ..separation import Vector, dot
from ..trees.node_pairs import clears_cone
from ..trees.tree import LEAF_SIZE, box_of, item_at
from .columns import stretches, weights_at
from .control import Variable, loop, when
from .frame import Frame
from .plan import BUFFER_SLOTS, Variant
from .vector import F32, I32, Memory, Value, lane_numbers
from .wholes import Wholes


class Batch(NamedTuple):
    """A team of consecutive points from one leaf, and one fill of the buffer."""

    first: Value  # the number of its first point
    points: Value  # how many there are
    size: Value  # of the buffer
    near_cut: Value  # how many of its first candidates a theta cut may concern
    own_slot: Value  # where the team's own points start in the buffer, or -1
    unordered: Value


def load_points(
    variant: Variant, frame: Frame, job: Any, side: str, first: Value, count: int = LEAF_SIZE
) -> list[Value]:
    """Return the rows of a buffer for some points of one leaf.

    The scale is a power of two, so the one rounding in float64 is that of the difference.
    """
    leaf, scale = item_at(getattr(job, side).leaves, first, 0), frame.inverse_scale
    position = [
        leaf.load(axis * LEAF_SIZE, count).times_plus(scale, 0 - x * scale).to(F32)
        for axis, x in enumerate(frame.centre if side == "first" else frame.image_centre)
    ]
    weights = [x.load(0, count) for x in weights_at(variant, job, side, first) if variant.weighted]
    return [*position, lane_numbers(first.builder, count) + first.to(I32), *weights]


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


def _clears_cut(frame: Frame, chord: Value, low: Vector, high: Vector, point: Vector) -> Value:
    """Whether the theta cut spares a point's pairs with all those in a box."""
    middle, sides = (
        [0.5 * (b + sign * a) for a, b in zip(low, high, strict=True)] for sign in (1, -1)
    )
    centre = [x + y for x, y in zip(middle, frame.position, strict=True)]
    offset = [b - a for a, b in zip(middle, point, strict=True)]
    return clears_cone(centre, dot(sides, sides).sqrt() + frame.blur, offset, frame.blur, chord)


def buffer_rows(variant: Variant, buffer: Any) -> list[Memory]:
    """Return those of x, y and z, of the points' numbers, and of any layers of weights."""
    layers = range(variant.weight_layers if variant.weighted else 0)
    positions = [buffer.positions + axis * BUFFER_SLOTS for axis in range(3)]
    return [*positions, buffer.numbers, *(buffer.weights + k * BUFFER_SLOTS for k in layers)]


def gather(
    variant: Variant, frame: Frame, job: Any, leaf: Value, whole: Value, size: Value
) -> Value:
    """Append a leaf's points, all if ``whole`` or else those in reach; return the new size."""
    values = load_points(variant, frame, job, "second", leaf * LEAF_SIZE)
    point = values[:3]
    keep = _within_reach(
        variant, frame, _gaps(point, [0 - x for x in frame.half], frame.half), frame.reach2
    )
    if variant.mode == "rppi" and variant.on_sky:
        depth = dot(point, frame.direction)
        across = [x - depth * along for x, along in zip(point, frame.direction, strict=True)]
        keep &= dot(across, across) <= frame.across2
    return variant.isa.append(buffer_rows(variant, job.work.gathered), size, values, keep | whole)


def narrow(
    variant: Variant, frame: Frame, job: Any, first: Value, team: int, gathered: Value
) -> Batch:
    """Put a team's points in the frame, and their candidates in the buffer."""
    work, search, lanes = job.work, job.plan.search, variant.isa.lanes
    own = load_points(variant, frame, job, "first", first, team)[:3]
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
    sources, start = buffer_rows(variant, work.gathered), first.to(I32)
    lowest, own_start = search.unordered.select(start, 0), search.same.select(start, -2 * LEAF_SIZE)
    work.gathered.numbers[gathered] = start.broadcast(lanes).like(-1)  # below any that is wanted

    def pack(slot: Value, chosen: Any, wholes: Wholes | None) -> None:
        values = [row.load(slot, lanes) for row in sources]
        point, numbers = values[:3], values[3]
        gaps, place = _gaps(point, low, high), numbers - own_start
        is_own = place.is_index(start.like(team)) & chosen
        wanted = _within_reach(variant, frame, gaps, reach2) & (numbers >= lowest) & chosen
        keep = (wanted | is_own).bits()
        if wholes:
            keep ^= wholes.take(point, gaps, wanted & ~is_own, values[4:])
        is_first = (place.equals(0) & chosen).bits()
        with when(is_first > 0, likely=False):
            own_slot.value = size.value + (keep & (is_first - 1)).popcount()
        rows = buffer_rows(variant, work.narrowed)
        size.value = variant.isa.append(rows, size.value, values, keep.booleans(lanes))

    if variant.theta_cut:  # the few candidates that it may concern go first
        with loop(0, gathered, lanes) as slot:
            *point, numbers = (row.load(slot, lanes) for row in sources[:4])
            near = ~_clears_cut(frame, search.min_chord.to(F32), low, high, point)
            near |= (numbers - own_start).is_index(start.like(team))
            work.bins[slot] = near.bits().to(I32)  # found again, it might be rounded otherwise
            with when(near.bits() > 0):
                pack(slot, near, None)
    near_cut = size.value
    with loop(0, gathered, lanes) as slot:
        pack(slot, ~work.bins[slot].booleans(lanes) if variant.theta_cut else True, wholes)
    if wholes:
        wholes.add_up()
    return Batch(first, points, size.value, near_cut, own_slot.value, search.unordered)
