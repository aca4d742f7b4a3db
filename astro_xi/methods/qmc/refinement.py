"""Add points until a tolerance is met, giving each row of bins to the form that is quicker.

Shells win at small separations, where pairs are rare. Counting wins at large ones in a thin
window, where most of a shell is outside. Forecasts use fixed costs, never a clock, so that a seed
always gives the same result.
"""

import numpy as np

from ..._util.arrays import Array, Floats
from ...backends import Execution
from .pairs import PairForm
from .sequences import Estimate
from .shells import ShellForm

# Sobol points are best balanced in powers of two, and next best in one and a half times those.
_LADDER = np.sort(np.outer([2, 3], 1 << np.arange(31)).ravel())
_MOST_GROWTH = 16  # in one step, since a forecast from few points is rough
_WORTH_A_TRIAL = 0.1  # of the shells' forecast cost
MOST_PAIR_POINTS = 1 << 19  # counting costs their square


def _next_sizes(sizes: Array, wanted: Floats, cap: int) -> Array:
    """Step towards what is wanted. Rounding down is safe: another step can follow."""
    reach = np.searchsorted(_LADDER, np.minimum(wanted, _MOST_GROWTH * sizes), side="right") - 1
    step = _LADDER[np.maximum(reach, np.searchsorted(_LADDER, sizes, side="right"))]
    return np.minimum(np.where(wanted > sizes, step, sizes), cap)


class Refinement:
    """``possible`` flags the bins that may hold pairs; ``cap`` limits the points per scrambling."""

    def __init__(
        self, tolerance: float | Floats, cap: int, possible: Array, execution: Execution
    ) -> None:
        self._goal, self._cap, self._execution = (tolerance, possible), cap, execution
        self._quiet = execution.silent()

    def of_pairs(self, pairs: PairForm) -> Estimate:
        cap = min(self._cap, MOST_PAIR_POINTS)
        size = min(pairs.first_size, cap)
        while size > pairs.size:
            estimate = pairs.extend(size, self._execution if pairs.size else self._quiet)
            wanted = np.array(pairs.row_demands(estimate, *self._goal).max())
            size = int(_next_sizes(np.array(size), wanted, cap))
        return estimate

    def of_shells(self, shells: ShellForm, pairs: PairForm | None) -> Estimate:
        """Refine the shells, and hand rows over to ``pairs``, if given, where that is quicker."""
        by_shells = shells.extend(np.minimum(shells.first_sizes(), self._cap), self._quiet)
        by_pairs, counted = None, np.zeros(shells.rows, bool)
        while True:
            costs = shells.row_costs(by_shells, *self._goal)
            untried = pairs is not None and not pairs.size
            if (
                pairs
                and untried
                and pairs.cost(pairs.first_size, by_shells) < _WORTH_A_TRIAL * costs.sum()
            ):
                by_pairs = pairs.extend(min(pairs.first_size, self._cap), self._quiet)
            if pairs is not None and by_pairs is not None:
                demands = pairs.row_demands(by_pairs, *self._goal)
                size = self._best_size(pairs, demands, costs, by_shells)
                counted = (demands <= size) & (costs > 0)
                if size > pairs.size:
                    step = _next_sizes(np.array(pairs.size), np.array(size), size)
                    by_pairs = pairs.extend(int(step), self._execution)
                    continue
            sizes = _next_sizes(
                shells.sizes, shells.demands(by_shells, *self._goal, ~counted), self._cap
            )
            if (sizes == shells.sizes).all():
                return (
                    by_shells
                    if by_pairs is None
                    else _merge_estimates(by_shells, by_pairs, counted)
                )
            by_shells = shells.extend(sizes, self._execution)

    def _best_size(self, pairs: PairForm, demands: Floats, costs: Floats, known: Estimate) -> int:
        def total_cost(size: int) -> float:
            counting = pairs.cost(size, known) if size > pairs.size else 0.0
            return counting + costs[demands > size].sum()

        sizes = [pairs.size << k for k in range(MOST_PAIR_POINTS.bit_length())]
        return min((x for x in sizes if x <= min(self._cap, MOST_PAIR_POINTS)), key=total_cost)


def _merge_estimates(by_shells: Estimate, by_pairs: Estimate, counted_rows: Array) -> Estimate:
    counted = np.repeat(counted_rows, len(by_shells.grain) // len(counted_rows))
    return Estimate(*(np.where(counted, *pair) for pair in zip(by_pairs, by_shells, strict=True)))
