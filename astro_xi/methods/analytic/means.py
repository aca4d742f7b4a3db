"""The mean separation in each bin, from the probabilities of narrower bins.

With C(x) the probability of a bin's pairs below x, the mean is hi - (integral of C) / C(hi). The
narrower bins end at the nodes of a Gauss rule for that integral.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ...backends import Geometry

_MOST_BINS = 1 << 22


def mean_separations(
    probabilities: Callable[[Geometry], Floats], geometry: Geometry, most_nodes: int
) -> Floats:
    count = int(np.clip(_MOST_BINS // np.prod(geometry.shape), 2, most_nodes))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    edges = np.maximum(geometry.edges[0], geometry.rules.min_rp)  # no pair is closer than its rp
    low, widths = edges[:-1, None], np.diff(edges)[:, None]
    finer = np.append(low + widths * np.append(0, (nodes + 1) / 2), edges[-1])
    found = probabilities(replace(geometry, edges=(finer, *geometry.edges[1:])))
    below = found.reshape(len(low), count + 1, -1).cumsum(axis=1)
    shares = np.divide(
        below[:, :-1], below[:, -1:], out=np.zeros_like(below[:, :-1]), where=below[:, -1:] != 0
    )
    return (low + widths * (1 - np.einsum("j,ijk->ik", weights / 2, shares))).reshape(
        geometry.shape
    )
