"""One part of a survey: a footprint times a redshift distribution."""

from typing import NamedTuple

from .footprint import Footprint
from .redshifts import RedshiftDistribution


class Part(NamedTuple):
    footprint: Footprint
    redshifts: RedshiftDistribution | None
    share: float
