"""A leaf's float32 frame, and how wrong float32 can be in it.

Coordinates are taken from the leaf's centre in float64, scaled, and only then rounded. With
u = 2^-24 and h the leaf's half diagonal, an offset d has three roundings: of the leaf's point
(u h), of the candidate (u (h + |d|)) and of their difference (u |d|). So

    |error of d| <= 2 u h + 2 u |d|,

and every bound below has that form: an absolute part plus a part relative to the value. Further
steps add to the relative part: 1.5 u for a sum of squares under a root, 7 u for 1 / sqrt, 3 u for
a dot product, and 1 u for each product. The constants are those sums, rounded up.
"""

from typing import Any

import numpy as np
from numba import types

from ..._util.arrays import Floats
from ..._util.jit import helper
from ..trees.traversal import Shift
from ..trees.tree import LEAF_SIZE
from .bridge import emitted
from .lookup import ROUNDING as U
from .vector import Memory, Value

TINY = 1e-30  # added to a squared length, so that 1 / sqrt stays finite
FLOAT32_SERIES_TERMS = 8  # of sinh(x) / x, enough up to:
_MAX_FLOAT32_PHASE = 4.0

# Facts about the whole count. Lengths are in units of `scale`.
SCALES = np.dtype(
    [
        ("scale", "f8"),
        ("farthest", "f8"),  # point from the origin
        ("reach", "f8"),  # largest Euclidean distance of a pair that counts
        ("first_top", "f8"),  # largest edge on each axis
        ("second_top", "f8"),
        ("rounding", "f8"),  # of float64 itself
        ("phase", "f8"),  # largest |curvature| r^2
        ("on_sky", "?"),  # the line of sight starts at the origin
        ("bisects", "?"),
        ("cylinder", "?"),
    ],
    align=True,
)

FRAME = np.dtype(
    [
        ("centre", "f8", 3),
        ("image_centre", "f8", 3),  # the centre as the shifted second tree sees it
        ("inverse_scale", "f8"),
        ("position", "f4", 3),  # of the centre, from the observer
        ("direction", "f4", 3),  # the same, as a unit vector
        ("half", "f4", 3),  # the sides of the leaf's box
        ("reach2", "f4"),  # candidates farther than these are not gathered
        ("across2", "f4"),
        ("along", "f4"),
        ("shortest_sight2", "f4"),  # the bounds hold for lines of sight at least this long
        ("absolute", "f4"),  # error of s or rp
        ("relative", "f4"),
        ("first_error", "f4"),  # the two together, at the top edge
        ("second_error", "f4"),  # of pi; or of mu, which has 2 `absolute` / s on top
        ("trusted", "?"),  # if not, the leaf is counted in float64 throughout
    ],
    align=True,
)


@emitted(types.UniTuple(types.float64, 6))
def _leaf_box(leaves: Memory, leaf: Value) -> tuple[Value, ...]:
    ends = []
    for axis in range(3):
        row = (leaves + leaf * (4 * LEAF_SIZE)).load(axis * LEAF_SIZE, LEAF_SIZE)
        row = row.equals(row).select(row, row.lane(0))
        ends += [row.reduced(Value.at_most), row.reduced(Value.at_least)]
    return tuple(ends)


@helper
def place_frame(frame: Any, scales: Any, leaves: Floats, leaf: int, shift: Shift) -> None:
    """Centre the frame on a leaf, and bound its errors."""
    ends = _leaf_box(leaves, leaf)
    inverse_scale = frame.inverse_scale = 1 / scales.scale
    size2 = distance2 = 0.0
    for axis in range(3):
        centre = 0.5 * (ends[2 * axis] + ends[2 * axis + 1])
        half = 0.5 * (ends[2 * axis + 1] - ends[2 * axis]) * inverse_scale
        frame.centre[axis], frame.image_centre[axis] = centre, centre - shift[axis]
        frame.position[axis], frame.half[axis] = centre * inverse_scale, half
        size2, distance2 = size2 + half * half, distance2 + (centre * inverse_scale) ** 2
    size, distance = np.sqrt(size2), np.sqrt(distance2)
    for axis in range(3):
        frame.direction[axis] = frame.position[axis] / max(distance, TINY)
    _bound_errors(frame, scales, size, distance)
    _bound_candidates(frame, scales, size, distance)


@helper
def _bound_errors(frame: Any, scales: Any, size: float, distance: float) -> None:
    absolute, relative = 2.01 * U * size + scales.rounding + 2 * np.sqrt(TINY), 2 * U
    reach = min(scales.reach, 2 * scales.farthest)

    # A line of sight ends on the segment between the two points. Its direction is off by at most
    # `tilt`, unless that segment passes very near the observer: such pairs are recounted.
    tilt = 0.0
    shortest = max(distance - size - reach, reach / 32, 1e-12)
    if scales.on_sky or scales.phase > 0:
        roundings = 14 if scales.bisects else 5
        sight_error = 2 * (absolute + relative * reach) + roundings * U * (distance + size + reach)
        tilt = 1.05 * sight_error / shortest
    if scales.phase > 0:
        # The stretch, 0.45 to 1.82, rests on the offset and the bisector. Its own roundings
        # remain in nearly flat space; the other terms grow with its distance from 1.
        bend = min(1.0, np.sqrt(scales.phase))
        absolute *= 1.1 + 7 * bend
        relative = 24 * U + bend * bend * (232 * U + 5 * tilt) + bend * 16 * U
    projection = tilt + 13 * U if scales.on_sky else 0.0

    if scales.cylinder and scales.on_sky:  # rp and pi both feel the error of the whole offset
        longest = np.hypot(scales.first_top, scales.second_top)
        frame.second_error = absolute + longest * (relative + projection)
        absolute, relative = absolute + longest * (relative + 2 * projection + 2 * U), 0.0
    elif scales.cylinder:
        frame.second_error = absolute + relative * scales.second_top
    else:
        frame.second_error = 2 * relative + projection + 11 * U
    frame.absolute, frame.relative = absolute, relative + 11 * U
    frame.first_error = frame.absolute + frame.relative * scales.first_top
    frame.shortest_sight2 = shortest * shortest
    frame.trusted = (
        frame.first_error < scales.first_top / 4
        and tilt < 0.01
        and scales.phase <= _MAX_FLOAT32_PHASE
    )


@helper
def _bound_candidates(frame: Any, scales: Any, size: float, distance: float) -> None:
    spare = 16 * U * (size + scales.reach) + 2 * scales.rounding
    across = scales.first_top
    if scales.on_sky:
        # A cylinder leans from the direction of the leaf's centre by an angle whose sine is at
        # most (size + across) / nearest; solve that for the widest offset across this direction.
        nearest = distance - size - scales.reach
        across = size + scales.reach
        if nearest > 2 * scales.second_top and scales.phase == 0:
            lean = scales.second_top / nearest
            across = min(across, size + (scales.first_top + lean * size) / (1 - lean))
    frame.reach2, frame.across2 = (scales.reach + spare) ** 2, (across + spare) ** 2
    frame.along = scales.second_top + spare
