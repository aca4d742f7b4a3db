"""Pair rules in the shell form, and a short run that tells what they do to each bin."""

from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from ...backends import Execution, Geometry
from ...backends.channels import separation
from ...backends.pairwise import pair_factors, pair_of, passes_cuts
from ...backends.rules import CUTS, angle_of
from .forms import Forms
from .shells import Weigh

_PILOT_GROWTH = 8  # over the points of a first step
_LOOSE_TOLERANCE = 0.1  # of the window's volume, which cancels in every ratio


def weigher(geometry: Geometry) -> Weigh | None:
    """Return the function that gives pairs their factors, or None if every factor is 1."""
    if not (geometry.rules.needs & CUTS or geometry.rules.weighs):
        return None
    return lambda first, second: np.asarray(
        passes_cuts(geometry.rules, pair_of(geometry, first, second))
        * pair_factors(geometry.rules, first, second)
    )


class Pilot:
    """Its runs share their points, so the noise of the window cancels in their ratios."""

    def __init__(self, forms: Forms, geometry: Geometry, execution: Execution) -> None:
        self._forms, self._geometry, self._execution = forms, geometry, execution
        self._weigh = weigher(geometry) or (lambda first, second: np.ones(()))

    def _run(self, weigh: Weigh) -> Floats:
        shells = self._forms.shells(_LOOSE_TOLERANCE, 1, self._execution, common=False, weigh=weigh)
        return shells.extend(_PILOT_GROWTH * shells.first_sizes(), self._execution).value

    @cached_property
    def _kept(self) -> Floats:
        return self._run(self._weigh)

    def kept_shares(self) -> Floats:
        """Return the share of each bin's pairs that pass the cuts; 1 where nothing was found."""
        shares = np.ones(np.prod(self._geometry.shape))
        if self._geometry.rules.needs & CUTS and not self._geometry.rules.transverse:
            uncut = self._run(lambda first, second: np.ones(()))
            np.divide(self._kept, uncut, out=shares, where=uncut != 0)
        return np.clip(shares, 0, 1)

    def _separation(self, first: Floats, second: Floats) -> Floats:
        if self._geometry.rules.angular:  # a window's points may lie at any distance
            first, second = (x / np.linalg.norm(x, axis=0) for x in (first, second))
        return separation(pair_of(self._geometry, first, second))

    def mean_separations(self) -> Floats | None:
        """Return them if they were asked for. A bin in which nothing was found gets its centre."""
        geometry = self._geometry
        if not geometry.rules.mean_separation:
            return None
        edges = geometry.edges[0]
        edges = angle_of(np.minimum(edges, 2), np.sqrt) if geometry.rules.angular else edges
        means = np.repeat((edges[1:] + edges[:-1]) / 2, (*geometry.shape, 1)[1])
        sums = self._run(lambda *pair: self._weigh(*pair) * self._separation(*pair))
        return np.divide(sums, self._kept, out=means, where=self._kept != 0)
