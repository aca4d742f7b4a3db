"""The theta and rp cuts in float32: which pairs surely pass, and which surely do not.

Each cut is the sign of a difference of squares, whose error is bounded from those of ``frame``.
The few pairs within that margin are left to the exact recount, like those near a bin's edge.
Only the candidates that ``gather`` finds near a team's line of sight meet the test of theta.
"""

from typing import Any

from ..separation import Separation, Vector, dot
from ..trees.tree import LEAF_SIZE
from .frame import TINY
from .lookup import ROUNDING as U
from .plan import Variant
from .vector import Value

_CONE_ROWS = range(4, 9)  # of the team's own


class Cuts:
    """Emits the tests for one team. Lengths are in the frame's scale."""

    def __init__(self, variant: Variant, frame: Any, job: Any) -> None:
        self._variant, self._rules, self._frame, self._own = variant, job.rules, frame, job.work.own
        rules = job.rules
        reach = frame.reach2.sqrt()
        if variant.rp_cut:
            error = frame.first_error + frame.second_error * reach + 2.01 * frame.absolute
            error = frame.first_error if variant.mode == "rppi" else error
            self._rp_margin = 6 * error * (reach + error) + 4 * U * rules.min_rp2

    def place_cones(self, team: int) -> None:
        """Leave beside each point of the team its direction, its distance and its margin."""
        frame, reach, own = self._frame, self._frame.reach2.sqrt(), self._own
        farthest = sum(dot(x, x).sqrt() for x in (frame.position, frame.half))
        deepest, position_error = farthest + reach, 4 * U * farthest + frame.absolute
        position = [own.load(k * LEAF_SIZE, team) + x for k, x in enumerate(frame.position)]
        distance = (dot(position, position) + TINY).sqrt()
        tilt = 2 * position_error / distance + 4 * U
        error = frame.absolute + 8 * U * reach + tilt * reach  # of the offset along the direction
        depth_error = error + position_error + 8 * U * deepest
        margin = 5 * error * (reach + error) + (
            3 * self._rules.tan2_min_theta * depth_error * (deepest + depth_error)
        )
        for row, x in zip(
            _CONE_ROWS, [*(x / distance for x in position), distance, margin], strict=True
        ):
            own[row * LEAF_SIZE] = x

    def by_theta(self, point: Value, offset: Vector, offset2: Value) -> tuple[Value, Value]:
        """Return which pairs of a point of the team may pass, and which certainly do."""
        *direction, distance, margin = (self._own[point + row * LEAF_SIZE] for row in _CONE_ROWS)
        along = dot(offset, direction)
        depth = (along + distance).at_least(0)
        return _passing(
            offset2 - along * along - self._rules.tan2_min_theta * depth * depth, margin
        )

    def by_rp(self, pair: Separation) -> tuple[Value, Value]:
        rp2 = pair.length.square
        if self._variant.mode != "rppi":
            rp2 = rp2 - rp2 * (pair.along * pair.along)  # type: ignore[operator]
        return _passing(rp2 - self._rules.min_rp2, self._rp_margin)


def _passing(excess: Value, margin: Value) -> tuple[Value, Value]:
    """Return which lanes may count, and which certainly do, if ``excess`` must be positive.

    A NaN leaves a pair in doubt.
    """
    return ~(excess < 0 - margin), excess > margin
