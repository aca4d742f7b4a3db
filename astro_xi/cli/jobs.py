"""Running the correlations of a command: all are checked, then each is counted and saved."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..backends import mpi
from ..errors import InputError
from ..pipeline.inputs import Inputs, on_all_ranks
from ..pipeline.planning import Plan, announce
from ..pipeline.settings import Settings
from ..regions.spreading import SPREAD
from ..results.correlation import Correlation
from ..rules import AngularWeights
from ..windows import PeriodicBox
from .commands.show import describe
from .options import caps, outputs, parents, parsing, regions
from .options.common import settings_of, shot_noise_of, unit_of
from .options.outputs import Output
from .options.repeats import warn_of_dropped
from .options.tracers import TracerInput

Samples = tuple[TracerInput | None, TracerInput | None]  # both None on the ranks that do not read


class Run(NamedTuple):
    by_cap: dict[str, Samples]
    outputs: list[Output]
    tracers: Sequence[str] = ("first", "second")


def _labels(samples: Samples, options: argparse.Namespace) -> Any:
    first, second = samples
    labels = dict(first.labels) if first else {}
    if first and second:
        own = (
            x for x in second.labels if x == "data" or getattr(second, x) is not getattr(first, x)
        )
        labels |= {f"{name}2": second.labels[name] for name in own}
    spread = {SPREAD: options.regions_spread} if options.regions_spread else {}
    return labels | spread if labels else None


def _regions(
    runs: list[Run], settings: Settings, options: argparse.Namespace
) -> list[dict[str, Any]]:
    """Return ``regions=`` for each cap of each run. Only the rank that reads can tell."""
    text = options.regions
    if not text or regions.column(options):
        return [{cap: _labels(x, options) for cap, x in run.by_cap.items()} for run in runs]
    if not text.isdecimal():
        read = cache(lambda cap: regions.read(caps.path_of(cap, text), unit_of(options)))
        return [{cap: read(cap) for cap in run.by_cap} for run in runs]
    found: list[dict[str, Any]] = [dict.fromkeys(run.by_cap, int(text)) for run in runs]
    groups: dict[tuple[str, int], dict[int, regions.Windows]] = defaultdict(dict)
    for k, run in enumerate(runs):
        for cap, samples in run.by_cap.items():
            # A periodic box overlaps no other window, and always has the same sub-boxes.
            if (first := samples[0]) and not any(
                x and isinstance(x.window, PeriodicBox) for x in samples
            ):
                windows = {
                    name: x.window for name, x in zip(run.tracers, samples, strict=False) if x
                }
                groups[cap, first.data.ndim][k] = windows
    for (cap, _), group in groups.items():
        shared = regions.shared(list(group.values()), int(text), settings)
        for k in group:
            found[k][cap] = shared
    return found


def _from_root(settings: Settings, compute: Callable[[], Any]) -> Any:
    if settings.comm is None:
        return compute()
    return mpi.broadcast(settings.comm, compute() if settings.comm.rank == 0 else None)


class _Cap:
    """One cap of one run, checked. Its upweights are derived only when every check has passed."""

    def __init__(
        self, samples: Samples, given: Any, settings: Settings, options: argparse.Namespace
    ) -> None:
        self._settings, self._edges = settings, options.parent_theta
        self.parents = first, second = tuple(x and x.parent for x in samples)
        is_cross = samples[1] is not None
        self.terms = _from_root(settings, lambda: parents.terms(first, second, cross=is_cross))
        if self.terms and settings.rule.upweights:
            raise InputError("give --upweights or --parent, but not both")
        if self.terms:
            edges = parsing.edges(self._edges, "--parent-theta") * u.deg
            settings = self._with(
                dict.fromkeys(self.terms, AngularWeights(edges, np.ones(len(edges))))
            )
        (data, window), (data2, window2) = (
            (x.data, x.whole_window) if x else (None, None) for x in samples
        )
        self.plan = Plan(
            Inputs.from_arguments(data, data2, window, window2, given, bins=settings.bins),
            settings,
        )

    def _with(self, upweights: dict[str, AngularWeights]) -> Settings:
        return replace(self._settings, pairs=replace(self._settings.rule, upweights=upweights))

    def derive_upweights(self, derive: Callable[..., dict[str, AngularWeights]]) -> None:
        if self.terms:
            own = self._settings
            how = {"pip": own.rule.pip, "backend": own.backend, "threads": own.threads}
            self.plan.choose_terms(
                self._with(_from_root(own, lambda: derive(*self.parents, self._edges, **how)))
            )


def _finish(
    run: Run, by_cap: dict[str, _Cap], options: argparse.Namespace, *, writes: bool
) -> None:
    def save(cap: str, result: Correlation) -> None:
        wanted = caps.outputs_of(cap, run.outputs)
        if writes and wanted:
            outputs.save(result, wanted, overwrite=options.overwrite)
        elif writes and not run.outputs and cap in ("", caps.COMBINED):
            print(describe(result, full=True))

    results = []
    for cap, planned in by_cap.items():
        result = planned.plan.run()
        if (noise := shot_noise_of(options)) is not None:
            result = result.with_analytic_covariance(shot_noise=noise)
        results.append(result)
        save(cap, result)
    if any(by_cap):
        save(caps.COMBINED, Correlation.combine(results))


def run_all(options: argparse.Namespace, load: Callable[[Any, bool], list[Run]]) -> None:
    """Check every run before any starts. ``load`` takes the cosmology and whether to read."""
    comm = parsing.world(options)
    is_root = comm is None or comm.rank == 0

    def everything() -> None:
        settings = settings_of(options, comm)
        runs = load(settings.cosmology, is_root)
        # The other ranks are sent their regions with the catalogues.
        given = _regions(runs, settings, options) if is_root else [{} for _ in runs]
        planned = [
            {cap: _Cap(x, own.get(cap), settings, options) for cap, x in run.by_cap.items()}
            for run, own in zip(runs, given, strict=True)
        ]
        has_covariance = bool(options.regions or options.covariance)
        if is_root:
            for run, by_cap in zip(runs, planned, strict=True):
                estimator = next(iter(by_cap.values())).plan.estimator.text
                outputs.check_formats(run.outputs, settings.bins, estimator, has_covariance)
        warn_of_dropped(options)  # only now, so that a mistake stays one line
        for by_cap, k in product(planned, (0, 1)):
            parents.warn_of_shared_targets({cap: x.parents[k] for cap, x in by_cap.items()})
        every_cap = [cap for by_cap in planned for cap in by_cap.values()]
        besides = ", besides the parents' angular counts" if any(x.terms for x in every_cap) else ""
        announce([cap.plan for cap in every_cap], f"astro-xi: {{}}{besides}")
        derive = cache(parents.derive_upweights)
        for cap in every_cap:
            cap.derive_upweights(derive)
        for run, by_cap in zip(runs, planned, strict=True):
            _finish(run, by_cap, options, writes=is_root)

    on_all_ranks(comm, everything)
