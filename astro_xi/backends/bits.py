"""Pairwise inverse probability (PIP) weights from bit strings (Bianchi and Verde 2020).

An object has one bit for each rerun of the fibre assignment, set if it got a fibre. With c the
number of bits that are set in an object, or in both objects of a pair, f(c) is one over its chance
of being observed. g(c1, c2) is the mean of a pair's f if the two strings are independent.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Floats, frozen

NORMALIZATIONS = ("counter", "total", "brute_force")

_SET_IN_A_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(1, np.uint8)


def bits_set(bits: Array) -> Array:
    """Return the number of bits that are set along the last axis, which holds unsigned words."""
    if hasattr(np, "bitwise_count"):  # from numpy 2
        return np.einsum("...k->...", np.bitwise_count(bits), dtype=np.int64)
    return _SET_IN_A_BYTE[np.ascontiguousarray(bits).view(np.uint8)].sum(axis=-1, dtype=np.int64)


def as_long_words(words: Array) -> Array:
    """Return rows of unsigned words as rows of two or more 64-bit ones, lowest bits first."""
    octets = np.ascontiguousarray(words, words.dtype.newbyteorder("<")).view(np.uint8)
    padded = np.zeros((len(words), 8 * max(2, -(-octets.shape[1] // 8))), np.uint8)
    padded[:, : octets.shape[1]] = octets
    return padded.view("<u8").astype(np.uint64, copy=False)


class BitWeights(NamedTuple):
    """The numbers of `astro_xi.PIP`. Every factor is raised to ``power``, which is 1 in a count."""

    realizations: int
    offset: int
    always: int
    default: float
    normalization: str
    power: int = 1

    def inverse_probability(self, set_bits: Array) -> Floats:
        """Return f."""
        runs = self.offset + set_bits
        return np.where(runs > 0, self.realizations / np.maximum(runs, 1), self.default)

    def is_possible(self, set_bits: Array) -> Array:
        return (self.always <= set_bits) & (set_bits <= self.realizations - self.offset)

    def if_independent(self, set_bits1: Array, set_bits2: Array) -> Floats:
        """Return g for each pair of these numbers. For an impossible number it is f1 f2."""
        table = np.outer(*map(self.inverse_probability, (set_bits1, set_bits2)))
        rows, columns = (np.flatnonzero(self.is_possible(x)) for x in (set_bits1, set_bits2))
        if len(rows) and len(columns):
            free1, free2 = set_bits1[rows] - self.always, set_bits2[columns] - self.always
            means = _hypergeometric_means(self._replace(power=1), int(max(*free1, *free2)))
            table[np.ix_(rows, columns)] = means[np.ix_(free1, free2)]
        return table

    def corrections(self, set_bits1: Array, set_bits2: Array) -> Floats:
        """Return what multiplies a pair's f, for each pair of these numbers."""
        ones = np.ones((len(set_bits1), len(set_bits2)))
        if self.normalization != "counter":
            return ones
        separate = np.outer(*map(self.inverse_probability, (set_bits1, set_bits2)))
        joint = self.if_independent(set_bits1, set_bits2)
        return np.divide(separate, joint, out=ones, where=joint != 0) ** self.power

    def by_common_bits(self, most: int) -> Floats:
        """Return two rows: a pair's factor is its correction times the first, plus the second."""
        common = np.arange(most + 1)
        weights, is_default = self.inverse_probability(common), self.offset + common == 0
        return np.array([weights * ~is_default, weights * is_default]) ** self.power

    def factor(self, bits1: Array, bits2: Array) -> Floats:
        """Return each pair's weight over w1 w2. The words are on the last axis."""
        (kinds1, rows), (kinds2, columns) = (_kinds(bits_set(x)) for x in (bits1, bits2))
        weights, defaults = self.by_common_bits(64 * bits1.shape[-1])[:, bits_set(bits1 & bits2)]
        return self.corrections(kinds1, kinds2)[rows, columns] * weights + defaults


def _kinds(set_bits: Array) -> tuple[Array, Array]:
    kinds, places = np.unique(set_bits, return_inverse=True)
    return kinds, places.reshape(set_bits.shape)


@lru_cache(maxsize=8)
def _hypergeometric_means(pip: BitWeights, most: int) -> Floats:
    """Return g for up to ``most`` bits in each string, beyond those that are always set.

    With m = offset + always, a pair has m + k runs, and k is hypergeometric. The second string
    gains its bits one by one, and each either falls on a bit of the first string or does not.
    """
    free = pip.realizations - pip.offset - pip.always
    first, common = np.arange(most + 1)[:, None], np.arange(most + 1)
    weights = pip.inverse_probability(pip.always + common)
    chances, means = np.zeros((most + 1, most + 1)), np.empty((most + 1, most + 1))
    chances[:, 0] = 1
    for second in range(most + 1):
        # By symmetry, only the first strings with at least as many bits are needed.
        active = chances[second:, : second + 2]
        # The chances add up to 1 but for their roundings, most of which the division takes out.
        mean = (active * weights[: second + 2]).sum(axis=1) / active.sum(axis=1)
        means[second:, second] = means[second, second:] = mean
        if second < most:
            # Whole numbers keep an impossible case at exactly 0, where a rounding would grow.
            unmatched, places = first[second:] - common[: second + 2], free - second
            hits = active * (unmatched / places)
            active *= (places - unmatched) / places
            active[:, 1:] += hits[:, :-1]
    return frozen(means)
