"""The theta and rp cuts in float32: which pairs surely pass, and which surely do not.

Each cut is the sign of a difference of squares, whose error is bounded from those of ``frame``.
The few pairs within that margin are left to the exact recount, like those near a bin's edge.
"""

from typing import Any

from ..separation import Separation, Vector, dot
from .frame import TINY
from .lookup import ROUNDING as U
from .plan import Variant
from .vector import Value


class Cuts:
    """Emits the tests for one team. Lengths are in the frame's scale."""

    def __init__(self, variant: Variant, frame: Any, rules: Any) -> None:
        self._variant, self._rules = variant, rules
        reach = frame.reach2.sqrt()
        if variant.theta_cut:
            farthest = sum(dot(x, x).sqrt() for x in (frame.position, frame.half))
            self._reach, self._deepest = reach, farthest + reach
            self._position_error = 4 * U * farthest + frame.absolute
            self._offset_error = frame.absolute + 8 * U * reach
        if variant.rp_cut:
            error = frame.first_error + frame.second_error * reach + 2.01 * frame.absolute
            error = frame.first_error if variant.mode == "rppi" else error
            self._rp_margin = 6 * error * (reach + error) + 4 * U * rules.min_rp2

    def start_point(self, position: Vector) -> None:
        """Take the first point of the pairs that follow, as the observer sees it."""
        if not self._variant.theta_cut:
            return
        self._distance = (dot(position, position) + TINY).sqrt()
        self._direction = [x / self._distance for x in position]
        tilt = 2 * self._position_error / self._distance + 4 * U
        error = self._offset_error + tilt * self._reach  # of the offset along that direction
        depth_error = error + self._position_error + 8 * U * self._deepest
        self._theta_margin = 5 * error * (self._reach + error) + (
            3 * self._rules.tan2_min_theta * depth_error * (self._deepest + depth_error)
        )

    def by_theta(
        self, offset: Vector, offset2: Value, possible: Value, certain: Value
    ) -> tuple[Value, Value]:
        along = dot(offset, self._direction)
        depth = (along + self._distance).at_least(0)
        excess = offset2 - along * along - self._rules.tan2_min_theta * depth * depth
        return _narrowed(possible, certain, excess, self._theta_margin)

    def by_rp(self, pair: Separation, possible: Value, certain: Value) -> tuple[Value, Value]:
        rp2 = pair.length.square
        if self._variant.mode != "rppi":
            rp2 = rp2 - rp2 * (pair.along * pair.along)  # type: ignore[operator]
        return _narrowed(possible, certain, rp2 - self._rules.min_rp2, self._rp_margin)


def _narrowed(possible: Value, certain: Value, excess: Value, margin: Value) -> tuple[Value, Value]:
    """Return which lanes may count, and which certainly do, if ``excess`` must be positive.

    A NaN leaves a pair in doubt.
    """
    return possible & ~(excess < 0 - margin), certain & (excess > margin)
