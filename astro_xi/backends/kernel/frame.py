"""A node's float32 frame, and how wrong float32 can be in it.

Coordinates are taken from the node's centre in float64, scaled, and only then rounded. With
u = 2^-24 and h the node's half diagonal, an offset d has three roundings: of the node's point
(u h), of the candidate (u (h + |d|)) and of their difference (u |d|). So

    |error of d| <= 2 u h + 2 u |d|,

and every bound below has that form: an absolute part plus a part relative to the value. Further
steps add to the relative part: 1.5 u for a sum of squares under a root, 7 u for 1 / sqrt, 3 u for
a dot product, and 1 u for each product. The constants are those sums, rounded up.

A transverse separation is the angle of a chord, stretched by the first point's distance over that
of the nearest. A node's reach follows its least stretch, and its error the greatest.
"""

from typing import Any

import numpy as np

from ..separation import Vector, dot
from .lookup import ROUNDING as U
from .plan import Variant
from .vector import F32, Value

TINY = 1e-30  # added to a squared length, so that 1 / sqrt stays finite
FAR_AWAY = 1e15  # in place of a missing point
FLOAT32_SERIES_TERMS = 8  # of sinh(x) / x, enough up to:
_MAX_FLOAT32_PHASE = 4.0
# Up to a chord c of 1, d angle / dc < 1.2, and `squared_arc` is short by under c^6 / 450.
_ARC_SLOPE, _ARC_TAIL = 1.2, 1 / 800


class Frame:
    """Emits the frame of one node. All but the centres are float32, in units of the scale."""

    absolute: Value  # error of s or rp
    relative: Value
    first_error: Value  # the two together, at the top edge
    second_error: Value  # of pi; or of mu, which has 2 `absolute` / s on top
    shortest_sight2: Value  # the bounds hold for lines of sight at least this long
    trusted: Value  # if not, the node is counted in float64 throughout
    reach2: Value  # candidates farther than these are not gathered
    across2: Value
    along: Value
    blur: Value  # error of a point as the observer sees it

    def __init__(
        self,
        variant: Variant,
        scales: Any,
        corners: tuple[Vector, Vector],
        shift: Vector,
        stretches: tuple[Value, Value] | None,
    ) -> None:
        self.shift, self.stretches = shift, stretches
        self._reach = scales.reach if stretches is None else scales.first_top / stretches[0]
        self._variant, self._scales, self.inverse_scale = variant, scales, 1 / scales.scale
        low, high = corners
        self.centre = [0.5 * (a + b) for a, b in zip(low, high, strict=True)]
        # The centre as the shifted second tree sees it:
        self.image_centre = [x - step for x, step in zip(self.centre, shift, strict=True)]
        half = [0.5 * (b - a) * self.inverse_scale for a, b in zip(low, high, strict=True)]
        position = [x * self.inverse_scale for x in self.centre]  # from the observer
        size, distance = dot(half, half).sqrt(), dot(position, position).sqrt()
        self.half, self.position = ([x.to(F32) for x in vector] for vector in (half, position))
        self.direction = [(x / distance.at_least(TINY)).to(F32) for x in position]
        self._bound_errors(size, distance)
        self._bound_candidates(size, distance)

    def _bound_errors(self, size: Value, distance: Value) -> None:
        variant, scales = self._variant, self._scales
        absolute = 2.01 * U * size + scales.rounding + 2 * np.sqrt(TINY)
        relative, reach = size.like(2 * U), self._reach.at_most(2 * scales.farthest)

        # A line of sight ends on the segment between the two points. Its direction is off by at
        # most `tilt`, unless that segment passes very near the observer: such pairs are recounted.
        tilt = size.like(0)
        shortest = (distance - size - reach).at_least(reach / 32).at_least(1e-12)
        if variant.on_sky or variant.curved:
            roundings = 14 if variant.los == "bisector" or variant.curved else 5
            error = 2 * (absolute + relative * reach) + roundings * U * (distance + size + reach)
            tilt = 1.05 * error / shortest
        if variant.curved:
            # The stretch, 0.45 to 1.82, rests on the offset and the bisector. Its own roundings
            # remain in nearly flat space; the other terms grow with its distance from 1.
            bend = scales.phase.sqrt().at_most(1)
            absolute *= 1.1 + 7 * bend
            relative = 24 * U + bend * bend * (232 * U + 5 * tilt) + bend * 16 * U
        chord2 = reach * reach * scales.scale * scales.scale
        if self.stretches is not None:
            absolute *= _ARC_SLOPE * self.stretches[1].at_least(1)
            relative = _ARC_SLOPE * relative + 6 * U + _ARC_TAIL * chord2 * chord2 * chord2
        projection = tilt + 13 * U if variant.on_sky else 0.0

        if variant.mode != "rppi":
            second_error = 2 * relative + projection + 11 * U
        elif variant.on_sky:  # rp and pi both feel the error of the whole offset
            tops = [scales.first_top, scales.second_top]
            longest = dot(tops, tops).sqrt()
            second_error = absolute + longest * (relative + projection)
            absolute += longest * (relative + 2 * projection + 2 * U)
            relative = size.like(0)
        else:
            second_error = absolute + relative * scales.second_top
        first_error = absolute + (relative + 11 * U) * scales.first_top
        self.absolute, self.relative = absolute.to(F32), (relative + 11 * U).to(F32)
        self.first_error, self.second_error = first_error.to(F32), second_error.to(F32)
        self.shortest_sight2 = (shortest * shortest).to(F32)
        self.trusted = (first_error < scales.first_top / 4) & (tilt < 0.01)
        self.trusted &= scales.phase <= _MAX_FLOAT32_PHASE
        if self.stretches is not None:
            self.trusted &= chord2 <= 1

    def _bound_candidates(self, size: Value, distance: Value) -> None:
        scales = self._scales
        self._spare = spare = 16 * U * (size + self._reach) + 2 * scales.rounding
        self.blur = (spare + 4 * U * distance).to(F32)
        across = size + scales.reach if self._variant.on_sky else scales.first_top
        if self._variant.on_sky and not self._variant.curved:
            # A cylinder leans from the direction of the node's centre by an angle whose sine is at
            # most (size + across) / nearest; solve that for the widest offset across it.
            nearest = distance - size - scales.reach
            lean = scales.second_top / nearest
            leaning = size + (scales.first_top + lean * size) / (1 - lean)
            across = (nearest > 2 * scales.second_top).select(across.at_most(leaning), across)
        reach, across = self._reach + spare, across + spare
        self.reach2, self.across2 = (reach * reach).to(F32), (across * across).to(F32)
        self.along = (scales.second_top + spare).to(F32)

    def reach2_at(self, stretch: Value) -> Value:
        """Return `reach2` of some of the node's points, whose least stretch this is."""
        reach = self._scales.first_top / stretch + self._spare
        return (reach * reach).to(F32)

    def squared_arc(self, chord2: Value, stretch2: Value) -> Value:
        """The square of 2 asin(c / 2) is c^2 (1 + c^2 / 12 + c^4 / 90 + ...)."""
        unit2 = self._scales.scale * self._scales.scale
        first, second = (unit2 / 12).to(F32), (unit2 * unit2 / 90).to(F32)
        return (chord2 * stretch2) * ((chord2 * second + first) * chord2 + 1)
