"""From a request to its blocks: one for each source of first points and each part of the window."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ....backends import Execution
from ....catalog import Catalog
from ....context import Context
from ....physics.distances import DistanceSpline
from ....prepared import prepared
from ....windows import Survey, Window
from ....windows.survey.fit.fit import fit_randoms
from ....windows.survey.parts import Component, FittedPart, Part
from ..blocks import Block
from ..errors.accuracy import Goal
from ..errors.budget import Response
from ..limits import needed_chord, redshift_range
from .fixed_sampling import Resolution, fixed_block
from .layers import FitLayer, Layer, MapLayer
from .refinement import refine
from .sources import DataSource, FitSource, MapSource, Source
from .tabulation import Tabulation

_FEWEST_CELLS, _MOST_CELLS = 384, 2048


class Tables(NamedTuple):
    blocks: list[Block]
    responses: list[Response] | None = None  # in the cosmology that they were made for


def as_survey(window: Window | Catalog, context: Context) -> Survey:
    if not isinstance(window, Catalog):
        assert isinstance(window, Survey)
        return window

    def fit() -> Survey:
        with context.execution("fitting the randoms") as execution:
            return Survey.of_fit(fit_randoms(window, execution, angular=context.angular))

    return prepared(window).get(("fit", context.angular), fit, comm=context.comm)


def _data_cells(
    context: Context, redshifts: tuple[float, float], goal: Goal, first: Survey | Catalog
) -> int:
    distance = DistanceSpline(context.cosmology, context.bins.unit, redshifts[1])
    finest = np.diff(context.geometry.edges[context.geometry.mode == "rppi"]).min()
    cells = 4 * np.ptp(distance(np.array(redshifts))) / finest
    if isinstance(first, Catalog) and goal.samples is None:  # many objects average their own smear
        cells = min(cells, 0.15 / (len(first) * goal.precision**2))
    if goal.tolerance is not None and isinstance(first, Catalog):
        smear = 1 / (goal.tolerance * np.sqrt(len(first)))  # that of one cell, over the tolerance
        cells = max(cells, 4 * smear, smear**2)
        return int(np.clip(cells, _FEWEST_CELLS, 4 * _MOST_CELLS))
    return int(np.clip(cells, _FEWEST_CELLS, _MOST_CELLS))


def _theta_edges(context: Context) -> Floats | None:
    if not context.angular:
        return None
    edges = np.unique(np.clip(context.geometry.edges[0], context.geometry.rules.min_chord, 2))
    return edges if len(edges) > 1 else np.array([0, 1e-9])  # the cut leaves no pair at all


def _source(first: Component | Catalog, layer: Layer, cells: int, execution: Execution) -> Source:
    if isinstance(first, Catalog):
        return DataSource(first, layer, cells, execution)
    if isinstance(first, FittedPart):
        return FitSource(first, layer, angular=not cells)
    return MapSource(first, layer, angular=not cells)


def tabulate(
    first: Survey | Catalog,
    second: Survey,
    contexts: Sequence[Context],
    goal: Goal,
    memory_limit: float,
    execution: Execution,
) -> Tables:
    """Return f or g, far enough out for the cosmologies of all these contexts."""
    context, angular = contexts[0], contexts[0].angular
    redshifts, cells, distance = (0.0, 0.0), 0, None
    if not angular:
        redshifts = redshift_range([first, second])
        cells = _data_cells(context, redshifts, goal, first)
        distance = DistanceSpline(context.cosmology, context.bins.unit, redshifts[1])
    reach = max(needed_chord(each, redshifts) for each in contexts)
    firsts: Sequence[Component | Catalog] = (
        [first] if isinstance(first, Catalog) else first.components
    )
    are_maps = all(
        isinstance(x, Catalog) or (isinstance(x, Part) and x.footprint.exact is None)
        for x in (*firsts, *second.components)
    )
    if goal.samples is not None and goal.tolerance is None and are_maps:
        resolution = Resolution(reach, cells, goal.samples, memory_limit)
        maps = [first] if isinstance(first, Catalog) else first.parts
        return Tables(
            [fixed_block(a, b, resolution, execution) for a in maps for b in second.parts]
        )
    layers: list[Layer] = [
        FitLayer(x, prepared(second).part(number), memory_limit, angular=angular)
        if isinstance(x, FittedPart)
        else MapLayer(x, memory_limit, angular=angular)
        for number, x in enumerate(second.components)
    ]
    tables = [
        Tabulation(_source(x, layer, cells, execution), layer, goal, reach, _theta_edges(context))
        for x in firsts
        for layer in layers
    ]
    for table in tables:
        table.check_memory(memory_limit)
    return Tables(*refine(tables, goal, context.geometry, distance, execution))
