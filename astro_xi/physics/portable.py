"""Values that come back whole from `pickle` and `copy.deepcopy`."""

from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import frozen
from .units import with_own_little_h


def _mended(value: Any) -> Any:
    if isinstance(value, u.UnitBase):
        return with_own_little_h(value)
    if isinstance(value, u.Quantity):
        return frozen(np.asarray(value)) << with_own_little_h(value.unit)
    if type(value) is tuple:
        return tuple(map(_mended, value))
    return frozen(value) if type(value) is np.ndarray else value


class Portable:
    """A copy loses two things, which this restores: little h, and that arrays are read-only."""

    def __setstate__(self, state: Any) -> None:
        for attributes in state if isinstance(state, tuple) else (state,):  # a pair, with slots
            for name, value in (attributes or {}).items():
                object.__setattr__(self, name, _mended(value))
