"""How finely terms are split by region."""

from collections.abc import Mapping

import numpy as np

from .protocol import Request

_FEWEST, _SMALL, _MOST_OVERSAMPLING = 1 << 10, 1 << 15, 4


def nominal_size(requests: Mapping[str, Request]) -> int:
    """Return about the number of objects. It is coarse, so that like mocks use one cached RR."""
    objects = max(len(x.data) for x in requests.values() if x.data is not None)
    return 1 << round(np.log2(max(objects, min(_MOST_OVERSAMPLING * objects, _SMALL), _FEWEST)))
