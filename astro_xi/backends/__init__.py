"""Pair counters. Nothing in this package knows about units, frames or cosmologies."""

from .execution import Execution
from .protocol import Backend, Geometry, Points, Sums
from .rules import Rules

__all__ = ["Backend", "Execution", "Geometry", "Points", "Rules", "Sums"]
