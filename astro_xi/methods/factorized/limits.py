"""How far in redshift and in angle the tables must reach, and the limit on their memory."""

import threading
from collections.abc import Callable, Hashable, Sequence
from numbers import Real
from typing import Any, TypeVar, cast

import astropy.units as u
import numpy as np

from ...catalog import Catalog
from ...context import Context
from ...errors import InputError
from ...physics.distances import DistanceSpline
from ...windows import Survey
from ...windows.radial.distribution import RadialDensity

DEFAULT_MEMORY_LIMIT = 1e9
_SHELVED_SHARE, _ALWAYS_SHELVED = 1 / 4, 6

Value = TypeVar("Value")


def redshift_range(things: Sequence[Survey | Catalog]) -> tuple[float, float]:
    ends: list[float] = []
    for thing in things:
        if isinstance(thing, Survey):
            ends += [
                z
                for x in thing.components
                if x.redshifts
                for z in RadialDensity(x.redshifts).edges[[0, -1]]
            ]
        elif thing.redshift is not None:
            ends += [thing.redshift.min(), thing.redshift.max()]
    if not ends or any(isinstance(x, Survey) and x.components[0].redshifts is None for x in things):
        raise InputError("this survey has no redshift distribution; give it one, or bin in theta")
    return float(min(ends)), float(max(ends)) + 2e-6


def needed_chord(context: Context, redshifts: tuple[float, float]) -> float:
    """Return the largest chord of a pair in the bins, since s >= (t1 + t2) sin(theta / 2)."""
    if context.angular:
        return min(float(context.geometry.edges[0][-1]), 2.0)
    nearest = (
        DistanceSpline(context.cosmology, context.bins.unit, redshifts[1])
        .transverse(np.array(redshifts))
        .min()
    )
    return context.geometry.max_separation / max(
        float(nearest), context.geometry.max_separation / 2
    )


def in_bytes(limit: Any) -> float:
    value = limit.to_value(u.byte) if isinstance(limit, u.Quantity) else limit
    if not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"memory_limit is a positive number of bytes, not {limit!r}")
    return float(value)


def check_memory(what: str, size: float, limit: float, cure: str) -> None:
    if size > limit:
        raise InputError(
            f"{what} would take {size / 1e6:.4g} MB, above memory_limit = {limit / 1e6:.4g} MB; "
            f"raise memory_limit, or {cure}"
        )


class Shelf:
    """Keeps the maps that were used last, within a share of the memory limit.

    Others are made again when they are needed. It always has room for those of two fields.
    """

    def __init__(self, memory_limit: float) -> None:
        self.memory_limit, self._lock = memory_limit, threading.RLock()
        self._kept: dict[Hashable, tuple[Any, float]] = {}

    def get(
        self, key: Hashable, make: Callable[[], Value], size: Callable[[Value], float]
    ) -> Value:
        with self._lock:
            if (entry := self._kept.pop(key, None)) is not None:
                self._kept[key] = entry
                return cast(Value, entry[0])
            value = make()
            self._kept[key] = value, size(value)
            total = sum(x[1] for x in self._kept.values())
            while total > _SHELVED_SHARE * self.memory_limit and len(self._kept) > _ALWAYS_SHELVED:
                total -= self._kept.pop(next(iter(self._kept)))[1]
            return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Shelf, (self.memory_limit,)
