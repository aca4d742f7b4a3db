"""What is wrong, in words."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats
from .cells.charts import Chart

CUT = "a cut or a veto that was made on the data alone, or a missing part of them"


class Problem(NamedTuple):
    """A mismatch: where it is, about what it adds to xi, and its likely cause."""

    place: str
    offset: float
    cause: str

    def __str__(self) -> str:
        size = float(f"{self.offset:.1g}" if self.offset < 0.1 else f"{self.offset:.2g}")
        effect = f" This adds roughly {size:g} to xi." if size >= 0.001 else ""
        return f"{self.place}.{effect} The likely cause is {self.cause}"


def percent(fraction: float) -> str:
    return f"{fraction:.0%}" if fraction > 0.095 else f"{fraction:.1%}"


def format_ranges(chart: Chart, points: Floats, names: tuple[str, ...]) -> str:
    """Return the ranges of these coordinates that hold the points, but for strays."""
    coordinates, parts = chart.coordinates(points), []
    for name in names:
        low, high = np.quantile(coordinates[name], [0.002, 0.998])
        decimals = 2 - int(np.floor(np.log10(high - low))) if high > low else 6
        ends = np.round([low % 360, high % 360] if name == "RA" else [low, high], decimals) + 0.0
        all_round = name == "RA" and high - low > 350
        parts.append("any RA" if all_round else f"{name} {ends[0]:g} to {ends[1]:g}")
    return ", ".join(parts)
