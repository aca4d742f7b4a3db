"""Sample each band of angle until the bins that depend on it are as precise as they need be."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...backends import Execution, Geometry, mpi
from ...physics.distances import DistanceSpline
from .accuracy import MAP_TOLERANCE, Aim, allowed_by_row, by_row, fullness, notable
from .blocks import Block
from .budget import Budget, Exposure, budget, variance_by_band
from .layers import MapLayer
from .tabulation import Tabulation

# Points in each annulus.
_FIRST, _MOST_FOR_A_MAP, _MOST_FOR_SHOT_NOISE, _MOST = 1 << 18, 1 << 23, 1 << 26, 1 << 29
_MOST_GROWTH = (8, 64, 64, 64, 64)  # in each round; the first shows how fast the variance falls
_STEPS_PER_OCTAVE = 4
_MARGIN = 1.12  # aim this far below the allowed error, so that no round need be repeated


class _Demand(NamedTuple):
    allowed: Floats  # relative errors of sampling
    of_rows: bool  # whether these are summed over mu or pi
    most_points: int


def _demands(
    aim: Aim, found: Budget, geometry: Geometry, *, angular: bool, has_noise: bool
) -> Iterator[_Demand]:
    probability = found.probability
    if aim.tolerance is not None:
        # What cannot be reached is not worth chasing.
        rest = found.total**2 - found.sampling**2
        allowed = np.sqrt(np.maximum(0.8 * aim.tolerance**2 - rest, rest / 4))
        yield _Demand(
            np.where(notable(probability, geometry, angular=angular), allowed, np.inf), False, _MOST
        )
        return
    yield _Demand(_MARGIN * aim.allowed(probability), False, _MOST_FOR_SHOT_NOISE)
    yield _Demand(_MARGIN * allowed_by_row(aim, probability, geometry), True, _MOST_FOR_SHOT_NOISE)
    if not has_noise:
        full = np.maximum(fullness(probability, geometry, angular=angular), 1e-12)
        yield _Demand(MAP_TOLERANCE / np.sqrt(full), False, _MOST_FOR_A_MAP)


def _wanted_points(
    tables: Sequence[Tabulation],
    exposures: Sequence[Exposure],
    aim: Aim,
    geometry: Geometry,
    most_growth: float,
    *,
    angular: bool,
) -> Floats:
    """In a bin that misses its aim, each band may have a share of the variance as of the pairs."""
    blocks = [x.block(with_table=False) for x in tables]
    found = budget(blocks, exposures, angular=angular)
    wanted = points = np.concatenate([x.points for x in tables]).astype(float)
    convergence = np.concatenate([x.convergence for x in tables])
    has_noise = not all(isinstance(x.layer, MapLayer) for x in tables)
    for demand in _demands(aim, found, geometry, angular=angular, has_noise=has_noise):
        weights = [by_row(x.weights, geometry) if demand.of_rows else x.weights for x in exposures]
        by_band = [variance_by_band(w, x.uncertainty) for w, x in zip(weights, blocks, strict=True)]  # type: ignore[arg-type]
        probability, variance = np.concatenate(by_band, axis=1)
        total = probability.sum(axis=0)
        missed = np.sqrt(variance.sum(axis=0).clip(0)) > demand.allowed * (total + 1e-300)
        shares = (probability + total / (4 * len(points)))[:, missed] / 1.25
        excess = variance[:, missed] / ((demand.allowed**2 * total)[missed] * shares + 1e-300)
        excess = excess.max(axis=1, initial=0)
        growth = np.where(excess > 1, (_MARGIN**2 * excess) ** (1 / convergence), 1)
        steps = np.ceil(_STEPS_PER_OCTAVE * np.log2(np.minimum(growth, most_growth)))
        needed = np.floor(points * 2 ** (steps / _STEPS_PER_OCTAVE))
        wanted = np.maximum(wanted, np.minimum(needed, demand.most_points))
    return wanted


def refined(
    tables: Sequence[Tabulation],
    aim: Aim,
    geometry: Geometry,
    distance: DistanceSpline | None,
    execution: Execution,
) -> tuple[list[Block], list[Exposure]]:
    bands = [(table, k) for table in tables for k in range(len(table.bands))]
    is_fixed = aim.samples is not None and aim.tolerance is None
    most = aim.samples or _MOST
    wanted, exposures = np.full(len(bands), most if is_fixed else _FIRST), []
    for done, growth in enumerate((*_MOST_GROWTH, 1)):
        for n, (table, k) in enumerate(bands):
            if min(wanted[n], most) > table.points[k]:
                table.sample(k, int(min(wanted[n], most)), execution.silent())
            execution.report(1 - (1 - (n + 1) / (2 * len(bands))) / 2**done)
        exposures = exposures or [
            Exposure(x.block(with_table=False), geometry, distance) for x in tables
        ]
        if is_fixed:
            break
        wanted = _wanted_points(tables, exposures, aim, geometry, growth, angular=distance is None)
        if execution.comm is not None:  # so that no rounding can part the ranks' ways
            wanted = mpi.broadcast(execution.comm, wanted)
        if all(
            min(x, most) <= table.points[k] for x, (table, k) in zip(wanted, bands, strict=True)
        ):
            break
    execution.report(1.0)
    return [x.block(with_table=True) for x in tables], exposures
