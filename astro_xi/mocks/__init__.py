"""Catalogues whose correlation function is known."""

from .lognormal import Lognormal
from .processes import Poisson, Shell, Thomas
from .tiled import TiledSurvey

__all__ = ["Lognormal", "Poisson", "Shell", "Thomas", "TiledSurvey"]
