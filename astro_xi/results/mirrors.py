"""The two orders of a term, such as DS and SD. In signed bins each is the other's mirror image."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from .._util.arrays import Array
from ..bins import Bins
from ..errors import warn
from .counts import PairCounts

Term = TypeVar("Term")

_TWO_MEMBERS = re.compile(r"([A-Za-z])(\d*)(_?)([A-Za-z])(\d*)")


@lru_cache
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
    balanced = is_signed(bins) and np.abs(edges + edges[::-1]).max() <= 1e-9 * np.ptp(edges)
    return bool(balanced) and los not in ("first", "second")


def flipped(values: Array) -> Array:
    return values[..., ::-1].copy()


def mirror_image(counts: PairCounts) -> PairCounts:
    return replace(counts._mapped(counts.bins, flipped), _parts=None)


def with_mirror_images(
    terms: Mapping[str, Term], names: list[str], mirror: Callable[[Term], Term]
) -> dict[str, Term]:
    """Return the terms of an auto-correlation, with the other order of each named one."""
    missing = [name for name in names if name in terms and other_order(name) not in terms]
    return {**terms, **{other_order(name): mirror(terms[name]) for name in missing}}


def warn_of_missing_orders(doubled: list[str], available: Collection[str]) -> None:
    for name in doubled:
        if other_order(name) not in available:
            warn(
                f"in signed bins {name} cannot stand for both orders of its pairs, and gives xi a "
                f"false dipole; add the count {other_order(name)!r}, with the catalogues swapped"
            )


def warn_of_odd_multipoles(one_sided: list[str], doubled: list[str]) -> None:
    for name in one_sided:
        if name not in doubled and _TWO_MEMBERS.fullmatch(name):
            warn(
                f"the estimator has {name} without {other_order(name)}, which makes false odd "
                "multipoles; use 'landy-szalay' for them"
            )
