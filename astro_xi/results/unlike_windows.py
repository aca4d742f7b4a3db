"""Noticing counts of unlike windows that were added by hand.

A sum weights each part by its own norm. That is right for mocks or random files of one window.
For two caps, DD and RR then give a cap different weights, and xi is wrong.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats
from ..errors import warn

_NOTABLE_SHIFT, _NOTABLE_CONTRAST, _SIGMAS = 1e-3, 0.01, 5
_CLUSTERING_NOISE = 0.03  # allowed between mocks, in a term that follows their data


class Parts(NamedTuple):
    """For each part of a sum, over all bins."""

    pairs: Floats
    norms: Floats
    noise: Floats  # of pairs / norms, relative
    cross: Floats  # 1 or 0

    def holding(self, pairs: float) -> "Parts":
        """Return the parts with this many pairs in all, since bins may have been cut away."""
        return self._replace(pairs=self.pairs * (pairs / (self.pairs.sum() or 1)))


def counting_noise(pairs: float, norm: float, pair_weight: float) -> float:
    """Return a rough relative noise of pairs / norm, from the numbers of pairs and of points."""
    if norm == 1 or not pairs or not norm:  # a norm of 1 is that of a method that counts nothing
        return 0.0
    return float(np.sqrt(2 * abs(pair_weight / pairs) + np.sqrt(abs(pair_weight / norm))))


def _misweighted(parts: Parts, data: Parts | None, added_noise: float) -> bool:
    # Auto and cross counts together are the tiles of one count.
    if np.ptp(parts.cross) or (parts.norms <= 0).any() or not parts.pairs.sum():
        return False
    values = parts.pairs / parts.norms / (parts.pairs.sum() / parts.norms.sum())
    noise = np.hypot(parts.noise, added_noise) * np.maximum(values, 1)
    if data is not None and len(data.norms) == len(parts.norms):
        changes = data.norms / data.norms.sum() - parts.norms / parts.norms.sum()
        limit = max(_NOTABLE_SHIFT, _SIGMAS * float(np.linalg.norm(changes * noise)))
        return bool(abs(changes @ values) > limit)
    # The parts cannot be matched. Those of a cross count may be runs of rows of one catalogue.
    unlike = np.abs(values - 1) > np.maximum(_NOTABLE_CONTRAST, _SIGMAS * noise)
    return bool(unlike.any() and (data is not None or not parts.cross.any()))


def warn_of_unlike_parts(terms: Mapping[str, Parts | None]) -> None:
    """Warn if the terms are sums over different windows, to which they give different weights."""
    if "DD" not in terms:
        return
    for name in ["RR"] if "RR" in terms else [x for x in terms if x != "DD"]:
        parts, added_noise = terms[name], 0 if name == "RR" else _CLUSTERING_NOISE
        if parts is not None and _misweighted(parts, terms["DD"], added_noise):
            warn(
                f"{name} is a sum of counts from different windows, such as two caps, and does not "
                "weight them as DD does, so xi is biased. Make a Correlation for each, and join "
                "them with Correlation.combine"
            )
            return
