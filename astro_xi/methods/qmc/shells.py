"""DR_shell of Kerscher (2022), and RR in the same form: the cost is linear in the points.

The probability of a bin is the mean, over first points, of the window's density integrated over
the bin's shell. Each stratum is refined on its own, since thin inner shells converge first.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._util.arrays import Array, Floats, sums_by_index
from ...backends import Execution
from ...backends.pairwise import flat_bin, pair_of
from ...backends.rules import NO_RULES
from ...context import Context
from ...physics.volumes import bin_volumes
from ...windows import Domain
from .origins import CHUNK, DataOrigins, Firsts, WindowOrigins
from .sequences import SCRAMBLINGS, Estimate, Scramblings
from .strata import AngleStrata, LengthStrata, Offsets

Weigh = Callable[[Floats, Floats], Floats]

_CONVERGENCE = 0.62  # the error falls at least as this power of the number of points
_ENOUGH_TO_CALL_EMPTY = 1 << 15
_NANOSECONDS_PER_POINT = 80


class ShellForm:
    """Running sums for every stratum and scrambling.

    ``scale`` holds, per scrambling, what turns sums of densities into probabilities. ``weigh``
    takes the two members of pairs, and gives each pair a factor.
    """

    def __init__(
        self,
        origins: Sequence[WindowOrigins | DataOrigins],
        strata: LengthStrata | AngleStrata,
        domain: Domain,
        context: Context,
        scramblings: Scramblings,
        scale: Floats,
        *,
        same_window: bool,
        reverse: bool,
        weigh: Weigh | None = None,
    ) -> None:
        self._weigh = weigh
        self._origins, self._strata, self._domain = origins, strata, domain
        self._context, self._scramblings, self._scale = context, scramblings, scale
        self._same_window, self._reverse = same_window, reverse
        self.rows, self._columns = (*context.geometry.shape, 1)[:2]
        self.sizes = np.zeros(len(origins), np.int64)
        # Per stratum: for each row of the histogram that it has reached, (scramblings, columns).
        self._sums: list[dict[int, Floats]] = [{} for _ in origins]
        edges, self._uncut = context.geometry.edges[0], replace(context.geometry, rules=NO_RULES)
        self._own_stratum = np.searchsorted(strata.edges, edges[:-1], side="right") - 1

    def first_sizes(self) -> Array:
        return np.full(len(self.sizes), max(1 << 9, 8 << self._strata.columns.bit_length()))

    def _histogram(self, firsts: Firsts, offsets: Offsets, stratum: int) -> tuple[int, Floats]:
        """Return the first row reached, and the summed weight in that row and the next ones."""
        second = offsets.second(stratum)
        flat = second.reshape(len(second), -1).T
        if self._same_window and self._domain.shot_noise:
            beside = np.broadcast_to(firsts.positions, second.shape).reshape(len(second), -1).T
            density = self._domain.density_beside(beside, flat)
        else:
            density = self._domain.density(flat)
        density = density.reshape(second.shape[1:])
        pair = (second, firsts.positions) if self._reverse else (firsts.positions, second)
        density = density if self._weigh is None else density * self._weigh(*pair)
        density = density.sum(axis=0, keepdims=True) if self._strata.turns > 1 else density
        weights = density * (firsts.weights * offsets.weight)
        if self._strata.exact:
            if np.ndim(offsets.column) == 0:
                return stratum, np.array([[weights.sum()]])
            sums = sums_by_index(
                np.ravel(offsets.column) + 1, weights.sum(axis=0), self._columns + 1
            )
            return stratum, sums[None, 1:]
        index = flat_bin(self._uncut, pair_of(self._uncut, *pair))
        found = (index >= 0) & (weights != 0)
        index, weights = index[found], weights[found]
        if not len(index):
            return 0, np.zeros((0, self._columns))
        low, high = index.min() // self._columns, index.max() // self._columns + 1
        sums = sums_by_index(index - low * self._columns, weights, (high - low) * self._columns)
        return int(low), sums.reshape(-1, self._columns)

    def _run(
        self, scrambling: int, sizes: Array, execution: Execution
    ) -> dict[tuple[int, int], Floats]:
        """Return one scrambling's sums over the new points, by (stratum, row)."""
        sums: dict[tuple[int, int], Floats] = {}
        chunk = CHUNK // min(self._strata.turns, 2)
        growing = np.flatnonzero(sizes > self.sizes)
        starts, stops = self.sizes[growing], sizes[growing]
        cuts = np.unique([starts, stops]).tolist()
        for start, stop in pairwise(cuts):
            active = growing[(starts <= start) & (stop <= stops)].tolist()
            for uniform in (
                self._scramblings.chunks(scrambling, start, stop, chunk) if active else ()
            ):
                for origins in dict.fromkeys(self._origins[k] for k in active):
                    for firsts in origins.draw(uniform[:, : origins.dimensions]):
                        if execution.stop[0]:
                            return sums
                        offsets = self._strata.offsets(firsts.positions, uniform.T[-3:, None])
                        for k in (k for k in active if self._origins[k] is origins):
                            low, rows = self._histogram(firsts, offsets, k)
                            for row, values in enumerate(rows, low):
                                sums[k, row] = sums.get((k, row), 0.0) + values
        return sums

    def extend(self, sizes: Array, execution: Execution) -> Estimate:
        """Bring each stratum to this many points per scrambling."""
        sizes = np.maximum(sizes, self.sizes)
        runs = execution.gather(
            lambda scrambling: self._run(scrambling, sizes, execution), range(SCRAMBLINGS)
        )
        for scrambling, sums in enumerate(runs):
            for (stratum, row), values in sums.items():
                total = self._sums[stratum].setdefault(row, np.zeros((SCRAMBLINGS, self._columns)))
                total[scrambling] += values
        self.sizes = sizes
        return self._estimate()

    def _parts(self) -> list[tuple[int, int, Floats]]:
        """Return (stratum, row, its contribution to each replicate)."""
        factors = self._strata.measures / self.sizes
        return [
            (stratum, row, sums * (factors[stratum] * self._scale[:, None]))
            for stratum, rows in enumerate(self._sums)
            for row, sums in rows.items()
        ]

    def _estimate(self) -> Estimate:
        replicates = np.zeros((SCRAMBLINGS, self.rows, self._columns))
        for _, row, part in self._parts():
            replicates[:, row] += part
        own = self._own_stratum
        costs = np.array([self._origins[k].cost for k in own])
        points = (self.sizes[own] * SCRAMBLINGS * np.maximum(costs, self._strata.turns))[:, None]
        sampled = np.abs(replicates.mean(axis=0))
        unseen = (
            self._strata.measures[own] * (costs > 0) * self._scale.mean() * self._domain.peak
        )[:, None]
        grain = np.where(sampled > 0, sampled * self._strata.columns, unseen) / points
        skipped = np.array([self._origins[k].skipped for k in own])
        if skipped.any():
            volumes = bin_volumes(self._context.geometry, self._context.ndim).reshape(self.rows, -1)
            replicates += self._scale[:, None, None] * skipped[:, None] * volumes
        return Estimate(replicates.reshape(SCRAMBLINGS, -1), grain.ravel())

    def demands(
        self, estimate: Estimate, tolerance: float | Floats, possible: Array, rows: Array
    ) -> Floats:
        """Return the sizes at which the flagged rows should reach the tolerance.

        Each bin charges the strata that give it the most noise.
        """
        excess = (estimate.relative_error / tolerance).reshape(self.rows, -1) * rows[:, None]
        noise = [(stratum, row, part.std(axis=0)) for stratum, row, part in self._parts()]
        loudest = np.zeros_like(excess)
        for _, row, spread in noise:
            loudest[row] = np.maximum(loudest[row], spread)
        worst = np.ones(len(self.sizes))
        for stratum, row, spread in noise:
            at_fault = (spread >= loudest[row] / 2) & (
                (spread > 0) | (stratum == self._own_stratum[row])
            )
            worst[stratum] = max(worst[stratum], excess[row, at_fault].max(initial=1))
        wanted = self.sizes * worst ** (1 / _CONVERGENCE)
        empty = ((estimate.value == 0) & possible).reshape(self.rows, -1).any(axis=1) & rows
        wanted[self._own_stratum[empty]] = np.maximum(
            wanted[self._own_stratum[empty]], _ENOUGH_TO_CALL_EMPTY
        )
        return wanted

    def row_costs(self, estimate: Estimate, tolerance: float | Floats, possible: Array) -> Floats:
        """Return a rough time per scrambling to finish each row, in nanoseconds."""
        demands = self.demands(estimate, tolerance, possible, np.ones(self.rows, bool))
        excess = (estimate.relative_error / tolerance).reshape(self.rows, -1).max(axis=1)
        # A row may be held up by another stratum than its own.
        points = np.maximum(np.maximum(demands - self.sizes, 0)[self._own_stratum], excess > 1)
        return points * _NANOSECONDS_PER_POINT * (1 if self._strata.exact else 2)
