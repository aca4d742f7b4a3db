"""Means over pairs of what the objects carry. Each is a ratio of sums, and is resampled as one.

A sum is a term of a `Correlation`, beside DD, which is the sum of w1 w2 over the same pairs.
"""

from typing import NamedTuple

from .._util.spelling import option

# UU is the sum of w1 w2 u for the relative velocity u, and QQ that of w1 w2 u^2. A variance within
# the rounding of those sums is that of equal velocities.
_VARIANCE = "(QQ / DD - (UU / DD)**2)"
_VELOCITY = {
    "mean": "UU / DD",
    "dispersion": f"where(abs({_VARIANCE}) <= 1e-13 * abs(QQ / DD), 0, sqrt({_VARIANCE}))",
}


class Statistic(NamedTuple):
    columns: dict[str, str]  # the formula of each; the first stands in for xi
    channels: dict[str, str]  # the channel of the count that each term is made from
    call: str

    @property
    def advice(self) -> str:
        return f"use {option('regions')} or mocks for the errors of {self.call}"


def _velocity(channel: str) -> Statistic:
    return Statistic(_VELOCITY, {"UU": channel, "QQ": f"{channel}_squared"}, "pair_velocities")


STATISTICS = {
    "value-correlation": Statistic({"xi": "VV / DD"}, {"VV": "values"}, "correlate_values"),
    # The norm of WW is the sum of w1 w2 v1 v2 over all pairs, where that of VV is DD's.
    "mark-correlation": Statistic({"xi": "WW / DD"}, {"WW": "values"}, "correlate_values"),
    "radial-velocity": _velocity("radial_velocity"),
    "los-velocity": _velocity("los_velocity"),
    # KK is the lenses' mean of sum(m K), and RR the area of the annulus.
    "delta-sigma": Statistic({"delta_sigma": "KK / RR"}, {"KK": "log_separation"}, "delta_sigma"),
}
