"""Windows: where objects could have been. A catalogue of randoms is one too."""

from .ball import Ball
from .base import Domain, Space, Window
from .box import Box
from .footprint import Footprint
from .periodic import PeriodicBox
from .reconstructed import Reconstructed
from .redshifts import RedshiftDistribution
from .selection import Selection
from .survey import Survey

__all__ = [
    "Ball",
    "Box",
    "Domain",
    "Footprint",
    "PeriodicBox",
    "Reconstructed",
    "RedshiftDistribution",
    "Selection",
    "Space",
    "Survey",
    "Window",
]
