"""Measuring a statistic, which is a mean over pairs and has no window."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

from ..backends import Backend, Geometry, Points
from ..backends.rules import ALL_RULES
from ..counting.counter import choose_backend
from ..errors import InputError, muting_warnings
from ..pipeline.inputs import CountInputs
from ..pipeline.settings import Settings
from ..pipeline.statistics.calls import measure_statistic
from ..regions.labelling import parse_regions
from ..results.correlation import Correlation
from ..windows import PeriodicBox
from .options.tracers import TracerInput

_NAMES = {"data": "first", "data2": "second"}


class _ReadyError(Exception):
    """Every check has passed."""


class _Rehearsal:
    """A backend that stops where the count would start, so that all jobs are checked before any."""

    abilities = ALL_RULES

    def __init__(self, backend: Backend | str) -> None:
        self._backend = backend

    def declines(self, geometry: Geometry, first: Points, second: Points | None) -> NoReturn:
        choose_backend(self._backend, geometry, first, second)
        raise _ReadyError

    def count(self, *arguments: Any, **options: Any) -> NoReturn:
        raise _ReadyError


class Average:
    """One cap of a statistic, checked."""

    def __init__(self, samples: Sequence[TracerInput], regions: Any, settings: Settings) -> None:
        boxes = [x.window for x in samples if isinstance(x.window, PeriodicBox)]
        if boxes and boxes[0] != boxes[-1]:
            raise InputError("both samples must have the same --periodic")
        self._settings = replace(settings, period=boxes[0] if boxes else None)
        if isinstance(regions, dict):
            regions = {_NAMES.get(k, k): x for k, x in regions.items()}
        first, second = (*(x.data for x in samples), None)[:2]
        self._inputs = CountInputs.from_arguments(first, second, regions, bins=settings.bins)
        if regions is not None:
            parse_regions(regions, self._inputs.catalogs(), settings.bins)
        rehearsal = replace(self._settings, backend=_Rehearsal(settings.backend), comm=None)
        with muting_warnings(), suppress(_ReadyError):
            measure_statistic(replace(self._inputs, regions=None), rehearsal)

    def derive_upweights(self) -> None:
        """A statistic has no parent catalogues."""

    def run(self) -> Correlation:
        result = measure_statistic(self._inputs, self._settings)
        return result.with_bootstrap() if self._settings.covariance == "bootstrap" else result
