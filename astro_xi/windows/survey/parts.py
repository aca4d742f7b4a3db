"""One part of a survey: a footprint times a redshift distribution, or a fit to randoms."""

from typing import NamedTuple

from ..radial.distribution import RedshiftDistribution
from ..sky.footprint import Footprint
from .fit.fit import Fit


class Part(NamedTuple):
    footprint: Footprint
    redshifts: RedshiftDistribution | None
    share: float


class FittedPart(NamedTuple):
    """It reads like a `Part` of its mean map and mean n(z), which are made only on demand."""

    fit: Fit
    share: float

    @property
    def footprint(self) -> Footprint:
        return self.fit.footprint

    @property
    def redshifts(self) -> RedshiftDistribution | None:
        return self.fit.redshifts


Component = Part | FittedPart
