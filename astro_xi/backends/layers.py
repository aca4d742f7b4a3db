"""What every count under pair rules starts and ends with."""

import numpy as np

from .._util.arrays import Array
from ..errors import PluginError
from .protocol import Geometry, Points, Sums, bits_of


def _suited(geometry: Geometry, points: Points) -> Points:
    rules = geometry.rules
    if rules.pip is None:
        points = Points(*points)
    elif bits_of(points) is None:
        raise PluginError("PIP weights were asked for, but the points have lost their bits")
    if points.weights is None and (rules.weighs or rules.mean_separation):
        return points._replace(weights=np.ones(len(points.positions)))
    return points


def as_rules_need(
    geometry: Geometry, first: Points, second: Points | None
) -> tuple[Points, Points | None]:
    """Return the points with bits only if they are used, and with weights if sums are floats."""
    return _suited(geometry, first), second and _suited(geometry, second)


def sums_of_layers(layers: Array) -> Sums:
    """Take (within or across, region, *bins, layer). A second layer is weight times separation."""
    separation = None
    if layers.shape[-1] > 1:
        within, across = layers[..., 1].sum(axis=1)
        separation = within + across / 2
    return Sums(layers[0, ..., 0], layers[1, ..., 0], separation)
