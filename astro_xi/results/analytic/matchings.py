"""The terms of the covariance of two correlations, by Isserlis' theorem.

For the contrasts F of the samples a, b, c and d,

    cov(F_a F_b, F_c F_d) = <F_a F_c> <F_b F_d> + <F_a F_d> <F_b F_c>,

and each mean is the sum of two *links*: U for clustering, and S for the noise of shared objects.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

Pair = tuple[int, int]  # two samples, by their numbers
Link = tuple[str, int]  # U or S, and the place of its two samples


def pairs_among(count: int) -> list[Pair]:
    """Return the order of every list by pair of samples."""
    return [(i, j) for j in range(count) for i in range(j + 1)]


def place(i: int, j: int) -> int:
    """Return where two samples are in `pairs_among`."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


def overlap_name(measured: Pair, kinds: str, others: Sequence[int]) -> str:
    """In "U1 S3", the first sample is linked with sample 1 by U, and the second with 3 by S."""
    words = [f"{kind}{k + 1}" for kind, k in zip(kinds, others, strict=True)]
    return " ".join(sorted(words) if measured[0] == measured[1] else words)


class Matching(NamedTuple):
    overlaps: tuple[str, str]  # as each of the two correlations names the pairs of the links
    links: tuple[Link, ...]  # two; any S comes first


def matchings(one: Pair, two: Pair) -> dict[Matching, tuple[int, int]]:
    """Return each distinct term, and its factors on what is even and odd in the separation."""
    found: dict[Matching, tuple[int, int]] = {}
    for sign, kinds in product((1, -1), ("UU", "US", "SU", "SS")):
        names = overlap_name(one, kinds, two[::sign]), overlap_name(two, kinds[::sign], one[::sign])
        links = sorted(zip(kinds, map(place, one, two[::sign]), strict=True))
        even, odd = found.get(matching := Matching(names, tuple(links)), (0, 0))
        found[matching] = even + 1, odd + sign
    return found
