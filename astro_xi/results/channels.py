"""Further sums over the pairs of a count, by name. They are kept in the same bins and regions."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Floats

SEPARATION = "separation"
"""The sum of w1 w2 times s, rp or theta, in the unit of the bins."""

SQUARES = "squares"
"""The sum of (w1 w2)^2, which is the Poisson variance, if ``pair_weight`` does not give it."""

SHARED_SQUARES = "shared_squares"
"""In a cross count, the part of that from pairs of two shared objects: those are in both orders."""

# These go as the square of the weights. They may be estimates, so they are never compared.
VARIANCES = frozenset({SQUARES, SHARED_SQUARES})


class Channel(NamedTuple):
    total: Array
    by_region: Array | None = None  # by (within or across, region, *bins)


Channels = Mapping[str, Channel]


def apply(function: Callable[..., Array], *channels: Channel) -> Channel:
    """Apply a function of arrays, which acts on their last axes, to the totals and by region."""
    totals, regions = zip(*channels, strict=True)
    has_regions = all(x is not None for x in regions)
    return Channel(function(*totals), function(*regions) if has_regions else None)


def scaled(channels: Channels, factors: Mapping[str, float | Floats]) -> Channels:
    """Return the channels, with each that ``factors`` names multiplied by its factor."""
    return {k: apply(partial(np.multiply, factors.get(k, 1)), x) for k, x in channels.items()}


def added(left: Channels, right: Channels) -> Channels:
    """A variance that one part lacks is 0. Any other sum is known only if both parts have it."""
    variances = {k: x for k, x in {**left, **right}.items() if k in VARIANCES}
    return variances | {k: apply(np.add, x, right[k]) for k, x in left.items() if k in right}
