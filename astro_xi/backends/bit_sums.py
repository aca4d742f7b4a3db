"""The sum of w1 w2 f over every pair, near or far, which takes time in proportion to N1 N2."""

import numpy as np

from .._util.arrays import Array, Floats, slices
from .._util.jit import compiled, inlined
from .execution import Execution

_PAIRS_PER_TASK = 1 << 27
_TWOS, _FOURS, _EIGHTS, _BYTES = (np.uint64(x * 0x0101010101010101) for x in (0x55, 0x33, 0x0F, 1))


@inlined
def _popcount(word: np.uint64) -> np.uint64:
    """LLVM knows this idiom, and turns it into the CPU's own instruction."""
    word -= (word >> np.uint64(1)) & _TWOS
    word = (word & _FOURS) + ((word >> np.uint64(2)) & _FOURS)
    return (((word + (word >> np.uint64(4))) & _EIGHTS) * _BYTES) >> np.uint64(56)


@compiled
def _add_rows(
    first: tuple[Array, Floats, Array],
    second: tuple[Array, Floats, Array],
    f: Floats,
    sums: Floats,
) -> None:
    """``first`` ends in regions, and ``second``, which is sorted by them, in where each starts."""
    (bits1, weights1, regions), (bits2, weights2, starts) = first, second
    for i in range(len(bits1)):
        for region in range(len(starts) - 1):
            total = 0.0
            for j in range(starts[region], starts[region + 1]):
                common = _popcount(bits1[i, 0] & bits2[j, 0]) + _popcount(bits1[i, 1] & bits2[j, 1])
                for k in range(2, bits1.shape[1]):
                    common += _popcount(bits1[i, k] & bits2[j, k])
                total += weights2[j] * f[common]
            if region == regions[i]:
                sums[0, region] += weights1[i] * total
            else:
                sums[1, region] += weights1[i] * total
                sums[1, regions[i]] += weights1[i] * total


def _merged(bits: Array, weights: Floats, regions: Array) -> tuple[Array, Floats, Array]:
    """Objects of one region with the same bits count as one. They come back sorted by region."""
    keys = np.column_stack([regions.astype(np.uint64), bits])
    distinct, places = np.unique(keys, axis=0, return_inverse=True)
    summed = np.bincount(places.ravel(), weights, len(distinct)).astype(np.float64)
    return distinct[:, 1:].copy(), summed, distinct[:, 0].astype(np.int64)


def all_pairs_by_region(
    first: tuple[Array, Floats, Array],
    second: tuple[Array, Floats, Array],
    f: Floats,
    region_count: int,
    execution: Execution,
) -> Floats:
    """Return the sums within and across regions. Each set is bits, weights and regions."""
    first, (bits2, weights2, regions2) = _merged(*first), _merged(*second)
    second = bits2, weights2, np.searchsorted(regions2, np.arange(region_count + 1))
    zero = np.zeros((2, region_count))

    def add(rows: slice) -> Floats:
        sums = zero.copy()
        _add_rows((first[0][rows], first[1][rows], first[2][rows]), second, f, sums)
        return sums

    tasks = slices(len(first[0]), 1 + _PAIRS_PER_TASK // max(len(bits2), 1))
    return execution.sum(add, tasks, zero)
