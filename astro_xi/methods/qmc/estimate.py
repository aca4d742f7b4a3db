"""An estimate from independent scramblings, and how far it is from a tolerance."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...results.counts import standard_error


class Estimate(NamedTuple):
    """Flattened bins. ``grain``, what one more point would add, is the floor of the error."""

    replicates: Floats
    grain: Floats

    @property
    def value(self) -> Floats:
        return self.replicates.mean(axis=0)

    @property
    def error(self) -> Floats:
        return np.hypot(standard_error(self.replicates), self.grain)

    @property
    def relative_error(self) -> Floats:
        """0 for a bin in which nothing was found."""
        value = np.abs(self.value)
        return np.divide(self.error, value, out=np.zeros_like(value), where=value > 0)
