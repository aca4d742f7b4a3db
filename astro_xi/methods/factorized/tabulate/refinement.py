"""Sample each band of angle until the bins that depend on it reach their target precision.

The constants are tuned, and trade time for precision. docs/derivations.rst derives the plan.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, run_starts
from ....backends import Execution, Geometry, mpi
from ....physics.distances import DistanceSpline
from ..blocks import Block, Uncertainty
from ..errors.accuracy import (
    MAP_TOLERANCE,
    Goal,
    allowed_by_row,
    by_row,
    is_populated,
    relative_density,
)
from ..errors.blur import blur_matrix, measured_blur
from ..errors.budget import Response, budget, rough_probability, variance_by_band
from ..neighbourhoods import FEW_FIELDS
from .tabulation import MOST_PLANNED_BINS, Tabulation

# Points in each annulus.
_FIRST, _MOST_FOR_A_MAP, _MOST = 1 << 18, 1 << 23, 1 << 29
_FEWEST_FIRST = 1 << 14
_SECOND = 8 * _FIRST  # shows how fast the variance falls
_MOST_GROWTH = (_SECOND // _FIRST, *[64] * 7)  # in each round
# A small catalogue is done in a second, and can afford to be sampled better than it must.
_FEW_OBJECTS, _CHEAP, _BETTER_IF_CHEAP = 1 << 16, 1 << 22, 4
_STEPS_PER_OCTAVE = 8
_SIGMAS = 3.5  # by which a blur must stand above its noise
_MARGIN = 1.12  # loosens the default target and tightens each round, so that few are repeated
_WIDE = 0.6  # a wide bin has this share of the pairs up to its upper edge


class _Target(NamedTuple):
    sampling: Floats  # the relative errors that are allowed
    blur: Floats
    merge: Callable[[Floats], Floats] | None  # takes flat bins to those that these are of
    most_points: int | Array  # in all bands, or in each


def _widening(probability: Floats, geometry: Geometry) -> Callable[[Floats], Floats]:
    """Return a function that sums flat bins into a wide one for each row, which is its last."""
    below = np.cumsum(by_row(probability, geometry))
    starts = below.searchsorted((1 - _WIDE) * below)

    def widened(values: Floats) -> Floats:
        sums = np.cumsum(rows := by_row(values, geometry), axis=0)
        return sums - sums[starts] + rows[starts]

    return widened


def errors_if_wide(
    tables: Sequence[Tabulation], responses: Sequence[Response], goal: Goal, geometry: Geometry
) -> Floats:
    """Return the errors of sampling in wide bins, in shot noises."""
    blocks = [x.block(with_table=False) for x in tables]
    widened = _widening(probability := rough_probability(blocks, responses), geometry)
    pairs = zip(responses, blocks, strict=True)
    variance = np.sum(
        [variance_by_band(widened(x.jacobian), y.known)[1].sum(axis=0) for x, y in pairs], axis=0
    )
    wide = np.maximum(widened(probability), goal.objects**-2)
    return np.sqrt(variance.clip(0)) / (wide * goal.shot_noise(wide))


def _targets(
    goal: Goal,
    tables: Sequence[Tabulation],
    blocks: Sequence[Block],
    responses: Sequence[Response],
    geometry: Geometry,
    *,
    angular: bool,
) -> Iterator[_Target]:
    probability = rough_probability(blocks, responses)
    ignored = np.where(is_populated(probability, geometry, angular=angular), 0, np.inf)
    if goal.tolerance is not None:
        found = budget(blocks, responses, angular=angular)
        rest = found.total**2 - found.sampling**2
        # If the rest is beyond the tolerance, sampling need only be small beside it.
        allowed = np.sqrt(np.maximum(0.8 * goal.tolerance**2 - rest, rest / 4))
        blur = np.maximum(goal.tolerance, found.fit_error) / 2
        yield _Target(allowed + ignored, blur + ignored, None, _MOST)
        return
    by_bin, rows = goal.allowed(probability), allowed_by_row(goal, probability, geometry)
    is_exact = not any(x.has_own_noise for x in tables)
    full = np.maximum(relative_density(probability, geometry, angular=angular), 1e-12)
    most, least = min(x.most_points for x in tables), np.zeros(len(full))
    cheap = _MOST_FOR_A_MAP // np.array([x.layer.cost(y) for x in tables for y in x.bands])
    if is_exact and not goal.has_data:  # a shot noise that is only assumed is worth no long wait
        most, least = _MOST_FOR_A_MAP, MAP_TOLERANCE / np.sqrt(full)
    yield _Target(_MARGIN * by_bin, np.maximum(by_bin, least) + ignored, None, most)
    in_rows, no_blur = partial(by_row, geometry=geometry), np.full(len(rows), np.inf)
    yield _Target(
        _MARGIN * rows, np.maximum(rows, least.reshape(len(rows), -1).min(axis=1)), in_rows, most
    )
    if error_if_wide := min(x.error_if_wide for x in tables):
        widened = _widening(probability, geometry)
        allowed = error_if_wide * goal.shot_noise(widened(probability))
        yield _Target(allowed, no_blur, widened, most)
    if not is_exact:
        most = min(int(_CHEAP * min(_FEW_OBJECTS / goal.objects, 1)), most // 8)
        yield _Target(rows / _BETTER_IF_CHEAP, no_blur, in_rows, most)
    else:
        blur = np.full(len(full), np.inf)
        yield _Target(MAP_TOLERANCE / np.sqrt(full), blur, None, cheap)


def growth_factors(
    jacobians: Sequence[Floats], known: Sequence[Uncertainty], allowed: Floats, convergence: Floats
) -> Floats:
    """Return the factor on each band's points: (1.12 variance / quota)^(1 / convergence), or 1.

    In a bin that misses ``allowed``, band j of n has the quota allowed^2 P (P_j + P / 4n) / 1.25.
    """
    probability, variance = np.concatenate(list(map(variance_by_band, jacobians, known)), axis=1)
    total = probability.sum(axis=0)
    missed = np.sqrt(variance.sum(axis=0).clip(0)) > allowed * (total + 1e-300)
    shares = (probability + total / (4 * len(convergence)))[:, missed] / 1.25
    excess = variance[:, missed] / ((allowed**2 * total)[missed] * shares + 1e-300)
    excess = excess.max(axis=1, initial=0)
    return np.where(excess > 1, (_MARGIN * excess) ** (1 / convergence), 1)


def blurred_bands(
    jacobians: Sequence[Floats], known: Sequence[Uncertainty], allowed: Floats
) -> Array:
    """Return which bands bring most of the blur of a bin that has too much."""
    total = sum(w @ np.abs(x.means) for w, x in zip(jacobians, known, strict=True))
    errors, noise = np.sum(list(map(measured_blur, jacobians, known)), axis=0)
    sigma = np.sqrt(noise.clip(0))
    missed = np.abs(errors) > np.maximum(allowed * (total + 1e-300) + 2 * sigma, _SIGMAS * sigma)
    biases = [
        np.add.reduceat(w[missed] * (blur_matrix(x) @ x.means), run_starts(x.bands), axis=1)
        for w, x in zip(jacobians, known, strict=True)
    ]
    by_band = np.abs(np.concatenate(biases, axis=1)).T
    return (by_band > by_band.max(axis=0) / 2).any(axis=1)


def _plan(
    tables: Sequence[Tabulation],
    responses: Sequence[Response],
    goal: Goal,
    geometry: Geometry,
    most_growth: float,
    *,
    angular: bool,
) -> tuple[Floats, Array]:
    """Return, for each band of each table, the points it needs and whether it is too blurred."""
    blocks = [x.block(with_table=False) for x in tables]
    known = [x.known for x in blocks]
    wanted = points = np.concatenate([x.points for x in tables]).astype(float)
    convergence = np.concatenate([x.convergence for x in tables])
    is_blurred = np.zeros(len(points), bool)
    for target in _targets(goal, tables, blocks, responses, geometry, angular=angular):
        jacobians = [x.jacobian for x in responses]
        jacobians = jacobians if target.merge is None else list(map(target.merge, jacobians))
        # Very many bins differ little from their neighbours, and only a tolerance is a promise.
        some = slice(
            None, None, 1 if goal.tolerance else len(jacobians[0]) // MOST_PLANNED_BINS | 1
        )
        jacobians = [x[some] for x in jacobians]
        growth = growth_factors(jacobians, known, target.sampling[some], convergence)
        steps = np.ceil(_STEPS_PER_OCTAVE * np.log2(np.minimum(growth, most_growth)))
        needed = np.floor(points * 2 ** (steps / _STEPS_PER_OCTAVE))
        wanted = np.maximum(wanted, np.minimum(needed, target.most_points))
        is_blurred |= blurred_bands(jacobians, known, target.blur[some])
    return wanted, is_blurred


def refine(
    tables: Sequence[Tabulation],
    goal: Goal,
    geometry: Geometry,
    distance: DistanceSpline | None,
    execution: Execution,
) -> list[Response]:
    """Sample the tables in rounds, and return the response of the bins to each."""
    bands = [(table, k) for table in tables for k in range(len(table.bands))]
    is_fixed = goal.samples is not None and goal.tolerance is None
    most = goal.samples or _MOST
    first = _FIRST
    if len({x.layer for x in tables}) > FEW_FIELDS:  # the errors of many tables average out
        first = max(_FIRST * FEW_FIELDS // len(tables), _FEWEST_FIRST)
    wanted = np.full(len(bands), most if is_fixed else min(first, most))
    responses: list[Response] = []
    for done, growth in enumerate((*_MOST_GROWTH, None)):
        for n, (table, k) in enumerate(bands):
            if wanted[n] > table.points[k]:
                table.sample(k, int(wanted[n]), execution.silent())
            execution.report(1 - (1 - (n + 1) / (2 * len(bands))) / 2**done)
        if not responses:
            responses = [Response(x.block(with_table=False), geometry, distance) for x in tables]
        if growth is None:
            break
        plan = _plan(tables, responses, goal, geometry, growth, angular=distance is None)
        if execution.comm is not None:  # or rounding could give the ranks different plans
            plan = mpi.broadcast(execution.comm, plan)
        points, is_blurred = plan
        # A finer map has another variance, which a cheap round finds.
        wanted = np.minimum(np.where(is_blurred, _SECOND, points), most)
        for table, k in compress(bands, is_blurred):
            table.refine_pixels(k)
        if all(x <= table.points[k] for x, (table, k) in zip(wanted, bands, strict=True)):
            break
    execution.report(1.0)
    return responses
