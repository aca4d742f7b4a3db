"""Catalogues whose correlation function is known."""

from .processes import Poisson, Shell, Thomas
from .tiled import TiledSurvey

__all__ = ["Poisson", "Shell", "Thomas", "TiledSurvey"]
