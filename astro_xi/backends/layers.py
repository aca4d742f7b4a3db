"""A count's sums as layers of one array: the pairs, and then each channel of the rules."""

import numpy as np

from .._util.arrays import Array
from ..errors import PluginError
from .protocol import Geometry, Points, Sums


def with_needed_columns(geometry: Geometry, points: Points) -> Points:
    """Return the points with only the extras in use, and with weights if the sums are floats."""
    rules = geometry.rules
    extras = {name: x for name, x in points.extras.items() if name == "bits" and rules.pip}
    if rules.pip and not extras:
        raise PluginError("PIP weights were asked for, but the points have lost their bits")
    weights = points.weights
    if weights is None and (rules.weighs or rules.channels):
        weights = np.ones(len(points.positions))
    return Points(points.positions, weights, points.regions, extras=extras)


def sums_of_layers(geometry: Geometry, layers: Array) -> Sums:
    """Name the layers of an array by (within or across, region, *bins, layer)."""
    pairs, *others = np.moveaxis(layers, -1, 0)
    return Sums(*pairs, channels=dict(zip(geometry.rules.channels, others, strict=True)))
