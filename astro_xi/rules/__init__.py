"""Pair rules as users state them. ``backends/rules.py`` has them in plain numbers."""

from .angular_weights import AngularWeights
from .pair_rule import PairRule
from .pip import PIP

__all__ = ["PIP", "AngularWeights", "PairRule"]
