"""The two orders of a term, such as DS and SD. In signed bins each is the other's mirror image."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._util.arrays import Array
from ..bins import Bins
from .counts import PairCounts

_TWO_MEMBERS = re.compile(r"([A-Za-z])(\d*)(_?)([A-Za-z])(\d*)")


def other_order(name: str) -> str:
    """Return SD for DS, and S1D2 for D1S2. An auto count is its own other order."""
    if match := _TWO_MEMBERS.fullmatch(name):
        return match.expand(r"\4\2\3\1\5")
    return f"{name} reversed"


def is_signed(bins: Bins) -> bool:
    return bool(bins.values[-1][0] < 0)


def has_mirror_images(bins: Bins, los: str | None) -> bool:
    """Whether swapping the members of every pair just reverses the bins of mu or pi."""
    edges = bins.values[-1]
    balanced = np.allclose(edges, -edges[::-1], rtol=0, atol=1e-9 * np.ptp(edges))
    return balanced and los not in ("first", "second")


def flipped(values: Array) -> Array:
    return values[..., ::-1].copy()


def mirror_images(counts: Mapping[str, PairCounts], names: list[str]) -> dict[str, PairCounts]:
    """Return the other order of each named term of an auto-correlation, where it is missing."""
    return {
        other_order(name): replace(counts[name]._mapped(counts[name].bins, flipped), _parts=None)
        for name in names
        if name in counts and other_order(name) not in counts
    }
