"""RR_2x3d of Kerscher (2022) eq. 16, and DR in the same form: pairs counted by the backend.

RR crosses the two halves of one 6-D sequence. One 3-D sequence paired with itself would be
biased, since its points avoid each other.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._util.arrays import Array, Floats
from ...backends import Execution, Points
from ...context import Context, coordinates_of
from ...counting.norms import pair_norm
from ...windows import Domain, Survey, Window
from ...windows.survey.domain import SurveyDomain, TransverseDomain
from .sequences import SCRAMBLINGS, Estimate, Scramblings

_NANOSECONDS_PER_PAIR, _NANOSECONDS_PER_POINT, _NANOSECONDS_PER_COUNT = 0.8, 300, 3e6


def domain_of(window: Window, context: Context) -> Domain:
    """Return a domain to draw from. That of a fitted survey follows its n(z) over the sky."""
    if not isinstance(window, Survey):
        return window.domain(context.space(window))
    window._check_redshifts(angular=context.angular)
    if context.geometry.rules.transverse and window.components[0].redshifts is not None:
        distances = partial(coordinates_of(context).transverse_distances_at, bins=context.bins)
        return TransverseDomain(window.components, context.space(window), distances)
    return SurveyDomain(window.components, context.space(window))


def quasi_random_points(domain: Domain, uniform: Floats, *, angular: bool) -> Points:
    """Return points of a window, ready to be counted."""
    positions, weights, _ = drawn = domain.sample(uniform)
    if angular:
        with np.errstate(invalid="ignore"):  # a point of no weight may lie at the origin
            positions = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    points = Points(positions, weights, extras=getattr(drawn, "extras", {}))
    return points if weights is None else points.take(weights > 0)


class PairForm:
    """Counts between two members, each a window or the data. Each size starts afresh."""

    first_size = 1 << 10

    def __init__(
        self, members: Sequence[Domain | Points], context: Context, scramblings: Scramblings
    ) -> None:
        self._members, self._context, self._scramblings = members, context, scramblings
        # How the error falls with the number of points, a little short of Kerscher's 1.
        self._convergence = 0.7 if any(isinstance(x, Points) for x in members) else 0.9
        self.size = 0

    def _lengths(self, size: float) -> list[float]:
        return [len(x.positions) if isinstance(x, Points) else size for x in self._members]

    def extend(self, size: int, execution: Execution) -> Estimate:
        alone = execution.local(threads=1)

        def count(scrambling: int) -> Floats:
            uniform, sets = self._scramblings.points(scrambling, size), []
            for member in self._members:
                if isinstance(member, Domain):
                    own, uniform = np.split(uniform, [member.dimensions], axis=1)
                    member = quasi_random_points(member, own, angular=self._context.angular)
                sets.append(member)
            counts = self._context.count_array(sets[0], sets[1], alone)
            return counts.ravel() / (pair_norm(sets[0], sets[1]) or 1)

        replicates = np.array(execution.gather(count, range(SCRAMBLINGS)))
        self.size = size
        grain = 1 / (SCRAMBLINGS * np.prod(self._lengths(float(size))))
        return Estimate(replicates, np.full(replicates.shape[1], grain))

    def row_demands(self, estimate: Estimate, tolerance: float | Floats, possible: Array) -> Floats:
        """Return the size at which each row of the histogram should reach the tolerance."""
        excess = np.where(
            (estimate.value == 0) & possible, np.inf, estimate.relative_error / tolerance
        )
        worst = excess.reshape(self._context.geometry.shape[0], -1).max(axis=1)
        return self.size * worst ** (1 / self._convergence)

    def cost(self, size: float, estimate: Estimate) -> float:
        """Return a rough time per scrambling, in nanoseconds."""
        edges, lengths = self._context.geometry.edges[0], self._lengths(size)
        # The kernel also looks at the pairs below the first edge.
        in_reach = min(1.0, np.abs(estimate.value).sum() / (1 - (edges[0] / edges[-1]) ** 2))
        pairs = lengths[0] * lengths[1] * in_reach
        setup = sum(lengths) * _NANOSECONDS_PER_POINT + _NANOSECONDS_PER_COUNT
        return pairs * _NANOSECONDS_PER_PAIR + setup
