"""Spreading the user's region labels from their objects to any position."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._util.arrays import Array, Floats, wrapped
from .._util.deferred import spatial
from .._util.spelling import either
from ..backends import Points
from ..errors import InputError, one_of
from ..windows.coordinates import Coordinates

SPREAD = "spread"  # the key of ``regions=`` that chooses the coordinates

_TRIAL_POINTS, _TRIAL_PER_REGION, _PROBES, _NEIGHBOURS = 1 << 15, 64, 2000, 3
_CLEAR_LEAD = 1.5  # over the root of the number of probes
_LEAST_AGREEMENT, _LEAST_IF_UNUSUAL = 0.25, 0.55


def _distances(positions: Floats) -> Floats:
    return np.maximum(np.linalg.norm(positions, axis=1, keepdims=True), 1e-300)


def _stretched(factor: float, positions: Floats) -> Floats:
    """Return coordinates in which a step along the line of sight is ``factor`` times as long."""
    distances = _distances(positions)
    return np.hstack([positions / distances, factor * np.log(distances)])


_COORDINATES: dict[str, Callable[[Floats], Floats]] = {
    "direction": lambda positions: positions / _distances(positions),
    "position": lambda positions: positions,
    "distance": _distances,
    "deep cells": partial(_stretched, 1 / 4),
    "thin cells": partial(_stretched, 4),
    "very thin cells": partial(_stretched, 16),
}


WAYS = tuple(_COORDINATES)


def ways_to_spread(coordinates: Coordinates, chosen: object, *, on_sky: bool) -> tuple[str, ...]:
    """Return the coordinates to try, the usual ones first; or only those that the user chose."""
    ways = WAYS
    if coordinates.angular or coordinates.period is not None:
        ways = ("direction",) if coordinates.angular else ("position",)
    elif chosen is None and not on_sky:
        ways = ("position", "distance")
    return ways if chosen is None else (one_of(f"{SPREAD} of the regions", chosen, ways),)


def _agreement(coordinates: Floats, labels: Array) -> float:
    """Return how well neighbours share a label: 1 if they always do, and 0 if by chance."""
    probes = np.arange(min(len(labels), _PROBES))
    tree = spatial.cKDTree(coordinates, balanced_tree=False)
    near = tree.query(coordinates[probes], min(_NEIGHBOURS + 1, len(labels)))[1]
    alike = (labels[near] == labels[probes, None])[near != probes[:, None]]
    chance = np.sum((np.bincount(labels) / len(labels)) ** 2)
    return float((alike.mean() - chance) / (1 - chance))


@dataclass(frozen=True, eq=False)
class SpreadLabels:
    """The region of the nearest labelled object, in whichever coordinates the labels follow.

    ``ways`` names the coordinates to try, and starts with the usual ones.
    """

    labelled: Points
    period: tuple[float, ...] | None
    ways: tuple[str, ...]
    is_chosen: bool  # by the user, so that the labels need not show it

    @cached_property
    def _way(self) -> str | None:
        """Decided on first use: if every catalogue has labels, they need follow nothing."""
        positions, _, labels = self.labelled
        assert labels is not None
        size = max(_TRIAL_POINTS, _TRIAL_PER_REGION * int(labels.max()))
        rows = np.random.default_rng(0).choice(len(labels), min(size, len(labels)), replace=False)
        if self.is_chosen or len(np.unique(labels[rows])) < 2:
            return self.ways[0]
        scores = [_agreement(_COORDINATES[way](positions[rows]), labels[rows]) for way in self.ways]
        if max(scores) < scores[0] + _CLEAR_LEAD / np.sqrt(min(len(rows), _PROBES)):
            return self.ways[0] if scores[0] >= _LEAST_AGREEMENT else None
        return self.ways[np.argmax(scores)] if max(scores) >= _LEAST_IF_UNUSUAL else None

    @property
    def is_patches_of_sky(self) -> bool:
        return self._way == "direction"

    def _coordinates(self, positions: Floats) -> Floats:
        if self._way is None:
            raise InputError(
                "neighbouring objects seldom have the same region label, so the labels cannot be "
                "spread to the window. Use fewer and more compact regions (for w(theta), patches "
                "of sky), label the randoms too, or name the coordinates that the labels follow: "
                + either("regions={'data': ..., 'spread': 'direction'}", "--regions-spread")
            )
        if self.period is not None:
            return wrapped(positions, self.period)
        return _COORDINATES[self._way](positions)

    @cached_property
    def _tree(self) -> Any:
        return spatial.cKDTree(self._coordinates(self.labelled.positions), boxsize=self.period)

    def __call__(self, positions: Floats) -> Array:
        assert self.labelled.regions is not None
        return self.labelled.regions[self._tree.query(self._coordinates(positions))[1]]

    def definition(self) -> tuple[object, ...]:
        return self.labelled.positions, self.labelled.regions, self.ways, self.is_chosen
