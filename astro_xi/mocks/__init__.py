"""Catalogues whose correlation function is known."""

from .processes import Poisson, Shell, Thomas

__all__ = ["Poisson", "Shell", "Thomas"]
