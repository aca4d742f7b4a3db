"""From a request to its blocks: one for each source of first points and each part of the window."""

from collections.abc import Sequence
from functools import cache, partial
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
from ..limits import Shelf, check_memory, needed_chord, redshift_range
from ..maps.annuli import bands_to
from ..neighbourhoods import FEW_FIELDS, Objects, fields_in_reach, objects_in_reach
from .fixed_sampling import Resolution, fixed_block
from .layers import Field, FitLayer, Layer, MapLayer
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


def _pairings(
    first: Survey | Catalog, second: Survey, reach: float, contexts: Sequence[Context]
) -> list[tuple[Component | Objects, int]]:
    """Return each source, with the number of a part of the second window that it can reach."""
    parts = second.components
    if isinstance(first, Catalog):
        rows = objects_in_reach(first, parts, reach)
        return [(Objects(first, x), k) for k, x in enumerate(rows) if x is None or len(x)]
    near = fields_in_reach(first.components, parts, reach, contexts)
    return [(first.components[i], k) for k, i in np.argwhere(near.T)]


def _check_memory(tables: Sequence[Tabulation], bins: int, limit: float) -> None:
    largest = max(x.size for x in tables)
    check_memory("the table of angle and redshift", largest, limit, "use wider bins")
    if len(tables) > FEW_FIELDS**2:
        total = sum(x.size + x.size_of_errors(bins) for x in tables)
        cure = "use fewer bins, or join the fields that have one n(z) into one footprint"
        check_memory(f"the tables of {len(tables)} pairs of fields", total, limit, cure)


class Layout:
    """The layers of the second window, and how far their tables must reach in these contexts."""

    def __init__(
        self,
        first: Survey | Catalog,
        second: Survey,
        contexts: Sequence[Context],
        memory_limit: float,
    ) -> None:
        context = contexts[0]
        self.redshifts, self.distance, self.theta_edges = (0.0, 0.0), None, _theta_edges(context)
        if not context.angular:
            self.redshifts = redshift_range([first, second])
            self.distance = DistanceSpline(context.cosmology, context.bins.unit, self.redshifts[1])
        self.reach = max(needed_chord(each, self.redshifts) for each in contexts)
        self.geometry, self.shelf = context.geometry, Shelf(memory_limit)
        self.field_of = cache(partial(Field, shelf=self.shelf))

    def pairs(
        self, first: Survey | Catalog, second: Survey, contexts: Sequence[Context]
    ) -> list[tuple[Component | Objects, Layer]]:
        """Return each first member with each layer that it can reach, in order of the layers."""
        angular = self.distance is None
        layers: list[Layer] = [
            FitLayer(x, prepared(second).part(number), self.shelf.memory_limit, angular=angular)
            if isinstance(x, FittedPart)
            else MapLayer(x, self.field_of(x.footprint), angular=angular)
            for number, x in enumerate(second.components)
        ]
        # The tables go a little beyond the reach, and the coarse maps of a fit blur farther still.
        farthest = max(
            bands_to(self.reach, x.inner, self.theta_edges)[-1].edges[-1]
            * (2 if isinstance(x, FitLayer) else 1)
            for x in layers
        )
        return [(x, layers[k]) for x, k in _pairings(first, second, farthest, contexts)]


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
    layout = Layout(first, second, contexts, memory_limit)
    cells = 0 if angular else _data_cells(context, layout.redshifts, goal, first)
    firsts: Sequence[Component | Catalog] = (
        [first] if isinstance(first, Catalog) else first.components
    )
    are_maps = all(
        isinstance(x, Catalog) or (isinstance(x, Part) and x.footprint.exact is None)
        for x in (*firsts, *second.components)
    )
    if goal.samples is not None and goal.tolerance is None and are_maps:
        resolution = Resolution(layout.reach, cells, goal.samples, memory_limit)
        blocks = []
        for source, k in _pairings(first, second, layout.reach, contexts):
            part = second.components[k]
            assert isinstance(part, Part)
            assert not isinstance(source, FittedPart)
            blocks.append(fixed_block(source, part, resolution, execution))
        return Tables(blocks)

    def source_of(first: Component | Objects, layer: Layer) -> Source:
        if isinstance(first, Objects):
            return DataSource(first, layer, cells, execution)
        if isinstance(first, FittedPart):
            return FitSource(first, layer, angular=angular)
        return MapSource(first, layout.field_of(first.footprint), layer, angular=angular)

    tables = [
        Tabulation(source_of(x, layer), layer, goal, layout.reach, layout.theta_edges)
        for x, layer in layout.pairs(first, second, contexts)
    ]
    _check_memory(tables, int(np.prod(context.geometry.shape)), memory_limit)
    responses = refine(tables, goal, context.geometry, layout.distance, execution)
    return Tables([x.block(with_table=True) for x in tables], responses)
