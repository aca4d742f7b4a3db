"""Windows: where objects could have been. A catalogue of randoms is one too."""

from .ball import Ball
from .base import Domain, Space, Window
from .box import Box
from .periodic import PeriodicBox
from .radial.distribution import RedshiftDistribution
from .reconstructed import Reconstructed
from .selection import Selection
from .sky.footprint import Footprint
from .survey.survey import Survey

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
