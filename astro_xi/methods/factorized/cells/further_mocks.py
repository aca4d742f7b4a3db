"""DR of any number of catalogues in one window, without sampling the window again.

With W the window and D a catalogue, DR = RR + g (D - W). RR is precise, and the table g by cell
of sky need not be, since it meets only the catalogue's departure from the window.
"""

import numpy as np

from ...._util.arrays import Floats
from ....catalog import Catalog
from ....context import Context
from ....physics.distances import DistanceSpline
from ....windows import Survey
from ....windows.survey.parts import Part
from ..blocks import Block, redshift_cells
from ..errors.accuracy import Goal, by_row, is_populated
from ..errors.budget import Response
from ..integrate.integral import Integral
from ..tabulate.tables import Tables
from .cell_sums import CellPlan, WindowTable, is_one_part

# Of the shot noise, and twice that in xi. Beyond these, the window is sampled about each object.
_MOST_ERROR, _MOST_RMS = 0.25, 0.1
_COARSER_GRID = 2  # about how many rows a step of the projection spans, at the largest pi
# Chosen: the table would do for so many times the objects, and so for clustered ones. The second
# holds as far as a number that is cheap.
_ROOM, _CHEAP = (3, 8), 1 << 18
_DEPTHS = 8  # chosen: the slices in which objects are taken to meet the same annuli


def has_table(*surveys: Survey) -> bool:
    """A map of randoms pairs each with itself within a pixel, which a table cannot undo."""
    parts = [x.components[0] for x in surveys]
    return is_one_part(*surveys) and not any(
        isinstance(x, Part) and x.footprint.is_from_randoms for x in parts
    )


def _as_for_data(block: Block, survey: Survey, *, angular: bool) -> Block:
    """RR leaves out the noise of an n(z) with itself, and W here must keep it."""
    if block.first_labels[0] < 0:
        return block
    distinct = redshift_cells(survey.components[0], angular=angular).distinct
    return block._replace(table=block.table * distinct, kept=np.ones(len(block.kept)))


def _variances(table: WindowTable, context: Context) -> tuple[Floats, Floats, Floats]:
    """Return `Lookup.variances` of the bins and of their rows, and the error of one redshift.

    Each object meets the annuli of its own depth, so the variances are averaged over depths.
    """
    block, geometry, distance = table.block, context.geometry, None
    slices = [block.known.first_masses]
    if not context.angular:
        farthest = max(block.first_edges[-1], block.second_edges[-1])
        distance = DistanceSpline(context.cosmology, context.bins.unit, farthest)
        below = np.append(0, np.cumsum(slices[0]))
        bounds = np.linspace(0, below[-1], _DEPTHS + 1)
        slices = [_DEPTHS * np.diff(below.clip(*bounds[k : k + 2])) for k in range(_DEPTHS)]
    of_bins = of_rows = np.zeros(1)
    for masses in slices:
        known = block.known._replace(first_masses=masses)
        response = Response(block._replace(uncertainty=known), geometry, distance)
        of_bins = of_bins + table.lookup.variances(response.jacobian) / len(slices)
        of_rows = of_rows + table.lookup.variances(by_row(response.jacobian, geometry)) / len(
            slices
        )
    return of_bins, of_rows, _COARSER_GRID * response.redshift_error


class FurtherMocks:
    """The data are drawn from ``first``, and ``tables`` are of its RR with ``second``."""

    def __init__(
        self,
        first: Survey,
        second: Survey,
        tables: Tables,
        context: Context,
        goal: Goal,
        memory_limit: float,
        term: str,
    ) -> None:
        self._goal, self._reverse = goal, term == "RD"
        blocks = [_as_for_data(x, first, angular=context.angular) for x in tables.blocks]
        self._mean = Integral.of(term, tables._replace(blocks=blocks), context)
        larger = Goal(None, None, float(np.clip(_CHEAP, *np.multiply(_ROOM, goal.objects))))
        plan = CellPlan(first, second, context, larger, memory_limit)
        with context.execution(f"{term} by cell") as execution:
            rough, table = plan.fill(execution, reverse=self._reverse)
        assert table is not None
        self._table, self._rough = table, rough[0, 0]
        # The ratio of the precise integral to the rough one, where that means anything.
        self._scale = np.clip(self._mean.value.ravel() / (self._rough + 1e-300), 0, 2)
        *self._variances, self._redshift_error = _variances(table, context)

    def _is_precise(self, errors: list[Floats], objects: float, context: Context) -> bool:
        goal, mean = self._goal._replace(objects=objects), self._mean.value.ravel()
        if goal.tolerance is not None:
            populated = is_populated(mean, context.geometry, angular=context.angular)
            return bool((errors[0] <= goal.tolerance * mean / 2)[populated].all())
        in_bins, in_rows = (
            (error / (goal.shot_noise(x) * np.maximum(x, objects**-2)))[x > 0]
            for error, x in zip(errors, (mean, by_row(mean, context.geometry)), strict=True)
        )
        worst = max(in_bins.max(initial=0), in_rows.max(initial=0))
        return bool(worst <= _MOST_ERROR and in_bins @ in_bins <= _MOST_RMS**2 * len(in_bins))

    def integral(self, data: Catalog, context: Context, *, has_rr: bool) -> Integral | None:
        """Return a catalogue's term, or None if it is too unlike the window.

        If the estimator ``has_rr``, the error leaves out what the two terms share.
        """
        table, mean, shape = self._table, self._mean, context.geometry.shape
        with context.execution("DR by cell") as execution:
            if (members := table.members(data, execution)) is None:
                return None
            factors = table.lookup.noise_factors(members)
            errors = [np.sqrt(factors @ x) for x in self._variances]
            if not self._is_precise(errors, 1 / factors[-1], context):
                return None
            members = members._replace(regions=np.zeros_like(members.regions))
            found = table.pairs(members, execution, reverse=self._reverse)[0, 0]
        value = mean.value + (self._scale * (found - self._rough)).reshape(shape)
        size = np.where(mean.value != 0, np.abs(mean.value), np.inf)
        repeats = 1 if context.angular else len(data) / len(np.unique(data.redshift))  # type: ignore[arg-type]
        own = errors[0] / size.ravel(), self._redshift_error * np.sqrt(repeats * factors[-1])
        assert mean.budget is not None
        budget = mean.budget._replace(sampling=own[0], resolution=own[1])
        error = np.abs(value) * budget.total.reshape(shape)
        if not has_rr:
            error = np.hypot(mean.error, value * np.hypot(*own).reshape(shape))
        return Integral(value, error, mean.separation * value / size, budget)
