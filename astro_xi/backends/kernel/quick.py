"""Pairs in float32: one point of a team against a vector of its candidates."""

from typing import Any, NamedTuple

from ..separation import Separation, Vector, dot, separate
from ..trees.tree import LEAF_SIZE
from .cuts import Cuts
from .frame import FLOAT32_SERIES_TERMS, TINY, Frame
from .gather import Batch
from .plan import BUFFER_SLOTS, Variant
from .recount import Doubts
from .vector import F32, I32, Value, lane_numbers


class _QuickLength(NamedTuple):
    """The value, and any inverse, are right to 8 roundings; the rough inverse to 11 bits."""

    square: Value
    rough_inverse: Value
    value: Value
    inverse: Value | None

    def divide(self, numerator: Value) -> Any:
        return numerator / self.value if self.inverse is None else numerator * self.inverse


class QuickArithmetic(NamedTuple):
    variant: Variant
    series_terms: int = FLOAT32_SERIES_TERMS

    def __call__(self, vector: Vector) -> Any:
        square: Any = TINY
        for x in vector:
            square = x * x + square
        return self.of_square(square)

    def of_square(self, square: Value) -> Any:
        lanes = square.broadcast(self.variant.isa.lanes)
        inverse = self.variant.isa.rough_inverse_sqrt(lanes)
        if self.variant.divides:
            return _QuickLength(square, inverse, lanes.sqrt(), None)
        root = lanes * inverse
        newton_step = 1.5 - root * (inverse.view(I32) - (1 << 23)).view(F32)  # half of it
        return _QuickLength(square, inverse, root * newton_step, inverse * newton_step)


class Point(NamedTuple):
    position: list[Value]
    stretch2: Value | None  # for transverse bins, the square of its distance over the least


class Measured(NamedTuple):
    """The last two are None if no line of sight starts at the observer."""

    pair: Separation
    offset: Vector
    offset2: Value  # its square
    in_reach: Value | None  # the frame's error bounds hold only for these lanes,
    shaky: Value | None  # and not for these, whose line of sight is too short


class QuickPairs:
    """Emits the separations for one variant and `Batch`. What goes unused is optimised away."""

    team = LEAF_SIZE

    def __init__(
        self, variant: Variant, frame: Frame, job: Any, batch: Batch, doubts: Doubts
    ) -> None:
        self.variant, self.frame, self.job, self.batch, self.doubts = (
            variant,
            frame,
            job,
            batch,
            doubts,
        )
        self.isa, self.plan, self.binning, self.work = (
            variant.isa,
            job.plan,
            job.plan.binning,
            job.work,
        )
        self.lanes = self.isa.lanes
        self.numbers = lane_numbers(batch.size.builder, self.lanes)
        self.cuts = Cuts(variant, frame, job)
        if variant.theta_cut:
            self.cuts.place_cones(self.team)

    def own_point(self, index: Value) -> Point:
        *position, stretch2 = (self.work.own[index + row * LEAF_SIZE] for row in range(4))
        return Point(position, stretch2 if self.variant.transverse else None)

    def candidates(self, slot: Value) -> list[Value]:
        return [
            self.work.narrowed.positions.load(slot + k * BUFFER_SLOTS, self.lanes) for k in range(3)
        ]

    def passes_theta(self, i: Value, slot: Value) -> tuple[Value, Value]:
        """Return which of a vector of pairs may pass the theta cut, and which certainly do."""
        measured = self.measure(self.own_point(i), self.candidates(slot))
        return self.cuts.by_theta(i, measured.offset, measured.offset2)

    def measure(self, point: Point, candidates: list[Value]) -> Measured:
        variant, frame = self.variant, self.frame
        offset = [b - a for a, b in zip(point.position, candidates, strict=True)]
        if point.stretch2 is not None:
            chord2 = QuickArithmetic(variant)(offset).square
            arc = QuickArithmetic(variant).of_square(frame.squared_arc(chord2, point.stretch2))
            return Measured(Separation(arc, None, ()), offset, chord2, None, None)
        pair = separate(
            [x + centre for x, centre in zip(point.position, frame.position, strict=True)],
            None,
            offset,
            mode="smu" if variant.mode == "s" and variant.rp_cut else variant.mode,
            los=variant.los,
            curvature=self.binning.curvature if variant.curved else None,
            length=QuickArithmetic(variant),
        )
        is_whole = variant.mode != "rppi" and not variant.curved
        offset2 = pair.length.square if is_whole else dot(offset, offset)
        in_reach = shaky = None
        for number, sight in enumerate(pair.sights):
            doubled = variant.los == "midpoint" and (number > 0 or not variant.curved)
            is_short = sight.square < frame.shortest_sight2 * (4 if doubled else 1)
            in_reach = offset2 <= frame.reach2
            shaky = is_short if shaky is None else shaky | is_short
        return Measured(pair, offset, offset2, in_reach, shaky)
