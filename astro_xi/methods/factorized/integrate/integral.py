"""A term in one cosmology: the integral of its tables, with the errors of both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Floats
from ....context import Context
from ....physics.distances import DistanceSpline
from ....results.counts import PairCounts
from ....results.mirrors import flipped, has_mirror_images
from ..errors.accuracy import Goal, is_populated, warn_if_short
from ..errors.budget import Budget, Response, budget
from ..tabulate.tables import Tables
from .integration import integrate


class Integral(NamedTuple):
    value: Floats
    error: Floats
    separation: Floats
    budget: Budget | None

    @classmethod
    def of(cls, term: str, tables: Tables, context: Context) -> Integral:
        """Integrate the tables. The error is that of the quadrature and the budget together."""
        blocks, geometry, distance = tables.blocks, context.geometry, None
        if not context.angular:
            farthest = max(max(block.first_edges[-1], block.second_edges[-1]) for block in blocks)
            distance = DistanceSpline(context.cosmology, context.bins.unit, farthest)
        with context.execution(f"{term} in distance") as execution:
            value, error, separation = integrate(
                blocks, geometry, distance, execution, reverse=term == "RD"
            )
        if blocks[0].uncertainty is None:
            return cls(value, error, separation, None)
        responses = tables.responses or [Response(x, geometry, distance) for x in blocks]
        found = budget(blocks, responses, angular=context.angular)
        error = np.hypot(error, value * found.total.reshape(value.shape))
        if term == "RR":  # a bin that only grazes the window may come out below 0
            value, separation = np.maximum(value, 0), separation * (value > 0)
        return cls(value, error, separation, found)

    def mirrored(self) -> Integral:
        """Return RD of DR. The budget knows only the absolute mu or pi."""
        return Integral(*map(flipped, self[:3]), self.budget)  # type: ignore[call-arg, arg-type]

    def warn_if_short(self, term: str, goal: Goal, context: Context) -> None:
        value, geometry = self.value.ravel(), context.geometry
        relative = self.error.ravel() / np.where(value != 0, np.abs(value), np.inf)
        counted = is_populated(value, geometry, angular=context.angular)
        warn_if_short(term, relative, self.budget, goal, geometry, counted)

    def counts(self, context: Context) -> PairCounts:
        wanted = self.separation if context.geometry.rules.mean_separation else None
        return context.result(self.value, separation=wanted, error=self.error, method="factorized")


class Integrals:
    """The terms of one set of tables, each integrated once. RD is often the mirror image of DR."""

    def __init__(self, tables: Tables, context: Context) -> None:
        self._tables, self._context = tables, context
        self._found: dict[str, Integral] = {}

    def __getitem__(self, term: str) -> Integral:
        context = self._context
        if term == "RD" and has_mirror_images(context.bins, context.geometry.los):
            return self["DR"].mirrored()
        if term not in self._found:
            self._found[term] = Integral.of(term, self._tables, context)
        return self._found[term]
