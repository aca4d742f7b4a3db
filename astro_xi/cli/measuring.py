"""Measuring one batch of correlations: all are checked, then each is counted and saved."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..backends import mpi
from ..errors import InputError
from ..pipeline.inputs import Inputs, _same_window
from ..pipeline.measurement import ForFewCatalogs, Measurement
from ..pipeline.planning import Plan, announce
from ..pipeline.settings import Settings
from ..regions.spreading import SPREAD
from ..results.correlation import Correlation
from ..rules import AngularWeights
from ..windows import PeriodicBox
from .averaging import Average
from .commands.show import describe
from .jobs import Batch, Job, common_to_all_mocks, has_own_window
from .options import caps, maps, parents, parsing, regions, tracers
from .options.catalogs import is_angular
from .options.common import shot_noise_of, unit_of
from .options.parsing import Keep
from .options.repeats import warn_of_dropped
from .options.tracers import TracerInput
from .products import without_errors

Samples = dict[str, TracerInput]  # one or two, by the name of the tracer
Place = tuple[int, str]  # the number of a job in its batch, and a cap


class Shelf:
    """What several correlations or mocks share, such as their randoms: each is made once."""

    def __init__(self) -> None:
        self._items: dict[Hashable, Any] = {}
        self._used: set[Hashable] = set()

    def keep(self, key: Hashable, make: Callable[[], Any]) -> Any:
        self._used.add(key)
        if key not in self._items:
            self._items[key] = make()
        return self._items[key]

    def drop_unused(self) -> None:
        """Keep only what was asked for since the last call."""
        self._items, self._used = {k: x for k, x in self._items.items() if k in self._used}, set()


class _Keepers(NamedTuple):
    """Where things are kept: for this batch alone, and for the mocks to come, if any do."""

    now: Shelf
    lasting: Shelf | None

    def of(self, *samples: argparse.Namespace) -> Keep:
        """Return the place for what follows from the windows of these samples."""
        lasting = self.lasting
        if lasting is None or any(map(has_own_window, samples)):
            return self.now.keep
        return lambda key, make: lasting.keep(key, common_to_all_mocks()(make))


def _load(batch: Batch, job: Job, cap: str, keepers: _Keepers) -> Samples:
    found = {}
    for name, options in batch.tracers(job, cap).items():
        how = unit_of(options), job.settings.cosmology, keepers.of(job.tracers[name])
        if options.map:
            found[name] = TracerInput(maps.load(options, how[2]), None, {}, None, None)
            continue
        own = repr(options.select), is_angular(options), options.regions, *options.idle
        load = partial(tracers.load, options.data, options, *how)
        found[name] = keepers.now.keep((name, cap, how[0], *own), load)
    return found


def _labels(samples: Samples, options: argparse.Namespace) -> Any:
    first, *others = samples.values()
    labels = dict(first.labels)
    for second in others:
        for name, values in second.labels.items():
            one, two = getattr(first, name), getattr(second, name)
            if name == "window" and one is None:  # the only window, beside an unknown one
                labels[name] = values
            elif name == "data" or not (one is two or _same_window(one, two)):
                labels[f"{name}2"] = values
    spread = {SPREAD: options.regions_spread} if options.regions_spread else {}
    return labels | spread if labels else None


def _to_divide(jobs: Sequence[Job], loaded: Sequence[Samples]) -> list[regions.Windows]:
    """Return the windows of xi. The objects of a statistic stand in, if their tracer has none."""
    of_xi = [own for job, own in zip(jobs, loaded, strict=True) if not job.options.statistic]
    found = [{k: x.window for k, x in own.items() if x.window is not None} for own in of_xi]
    covered = {name for own in of_xi for name in own}
    firsts = (next(iter(own.items())) for own in loaded if not covered & own.keys())
    found += [{name: x.data} for name, x in firsts]
    return found


def _regions(batch: Batch, loaded: dict[Place, Samples], keepers: _Keepers) -> dict[Place, Any]:
    """Return ``regions=`` for each cap of each job."""
    found: dict[Place, Any] = {}
    groups: dict[tuple[str, int], list[Place]] = defaultdict(list)
    for (k, cap), samples in loaded.items():
        job = batch.jobs[k]
        options = next(iter(batch.tracers(job, cap).values()))
        if not (text := options.regions) or regions.column(options):
            found[k, cap] = _labels(samples, options)
        elif not text.isdecimal():
            read = partial(regions.read, text, unit_of(options))
            found[k, cap] = keepers.of(job.options)(("regions", *read.args), read)
        else:
            found[k, cap] = int(text)
            # A periodic box overlaps no other window, and always has the same sub-boxes.
            if not any(isinstance(x.window, PeriodicBox) for x in samples.values()):
                groups[cap, next(iter(samples.values())).data.ndim].append((k, cap))
    for group in groups.values():
        jobs = [batch.jobs[k] for k, _ in group]
        windows = _to_divide(jobs, [loaded[place] for place in group])
        settings = max((x.settings for x in jobs), key=lambda x: x.bins._angular)
        must_draw = len(jobs) > 1 and any(x.options.statistic for x in jobs)
        draw = partial(regions.shared, windows, found[group[0]], settings, must_draw=must_draw)
        # The windows are kept beside their regions, so that no other object takes their id.
        key = "regions", *((name, id(x)) for own in windows for name, x in own.items())
        keep = keepers.of(*(x for job in jobs for x in job.tracers.values()))
        if len(windows) > sum(not x.options.statistic for x in jobs):  # some may be mocks
            keep = keepers.now.keep
        found |= dict.fromkeys(group, keep(key, lambda: (draw(), windows))[0])  # noqa: B023
    return found


def _window_key(job: Job, samples: Samples) -> Hashable:
    """Return what is equal for the caps that one `Measurement` can serve."""
    windows = dict.fromkeys((id(x.window), id(x.shifted), x.parent) for x in samples.values())
    return job.settings_mark, *windows


class _Cap:
    """One cap of one job, checked. Its upweights are derived only when every check has passed."""

    def __init__(
        self,
        job: Job,
        samples: Samples,
        given: Any,
        comm: Any,
        keep: Keep,
        *,
        is_shared: bool,
        lasts: bool,
    ) -> None:
        self._settings = settings = replace(job.settings, comm=comm)
        self._options, self._keep = job.options, keep
        one, two = (*samples.values(), None)[:2]
        assert one is not None
        self.parents: tuple[Any, Any] = one.parent, two and two.parent
        self.terms = parents.terms(*self.parents, cross=two is not None)
        if self.terms and settings.rule.upweights:
            raise InputError("give --upweights or --parent, but not both")
        if self.terms:
            edges = parsing.edges(self._options.parent_theta, "--parent-theta") * u.deg
            settings = self._with(
                dict.fromkeys(self.terms, AngularWeights(edges, np.ones(len(edges))))
            )
        data2, window2 = (two.data, two.whole_window) if two else (None, None)
        if is_shared:
            options = {x.name: getattr(settings, x.name) for x in fields(settings) if x.init}
            del options["period"]
            kind = Measurement if lasts else ForFewCatalogs
            make = partial(kind, window=one.whole_window, window2=window2, **options)
            # The windows stay beside it, so that no other object takes their id.
            windows = [(x.window, x.shifted) for x in samples.values()]
            shared, _ = keep(_window_key(job, samples), lambda: (make(), windows))
            self.plan: Plan = shared._plan(one.data, data2, given)
        else:  # it need not hold the positions and the tree of its randoms
            inputs = one.data, data2, one.whole_window, window2, given
            self.plan = Plan(Inputs.from_arguments(*inputs, bins=settings.bins), settings)

    def _with(self, upweights: dict[str, AngularWeights]) -> Settings:
        return replace(self._settings, pairs=replace(self._settings.rule, upweights=upweights))

    def derive_upweights(self) -> None:
        if self.terms:
            own, edges = self._settings, self._options.parent_theta
            how: dict[str, Any] = {
                "pip": own.rule.pip,
                "backend": own.backend,
                "threads": own.threads,
            }
            derive = partial(parents.derive_upweights, *self.parents, edges, **how)
            found = mpi.from_root(own.comm, lambda: self._keep(self.parents, derive))
            self.plan.choose_terms(self._with(found))

    def run(self) -> Correlation:
        result, noise = self.plan.run(), shot_noise_of(self._options)
        return result if noise is None else result.with_analytic_covariance(shot_noise=noise)


def _read(batch: Batch, keepers: _Keepers) -> dict[Place, tuple[Samples, Any]]:
    """Return the samples and the regions of all that must be counted."""
    places = [(k, cap) for k, job in enumerate(batch.jobs) for cap in job.caps]
    needed = [(k, cap) for k, cap in places if batch.needs(batch.jobs[k], cap)]
    counted = [(k, cap) for k, cap in needed if not batch.source(batch.jobs[k], cap)]
    for k, cap in counted:
        batch.mark(batch.jobs[k], cap)  # before the reading: a file that changes is measured again
    read = counted
    if (batch.jobs[0].options.regions or "").isdecimal():  # they are drawn from every window
        read = [x for x in places if any(cap == x[1] for _, cap in counted)]
    loaded = {(k, cap): _load(batch, batch.jobs[k], cap, keepers) for k, cap in read}
    given = _regions(batch, loaded, keepers)
    return {place: (loaded[place], given[place]) for place in counted}


def _of_xi(planned: dict[Place, _Cap | Average]) -> dict[Place, _Cap]:
    return {place: x for place, x in planned.items() if isinstance(x, _Cap)}


def _plan(batch: Batch, lasting: Shelf | None, comm: Any) -> dict[Place, _Cap | Average]:
    keepers = _Keepers(Shelf(), lasting)
    # In one message, so that on every rank tracers share their randoms.
    loaded = mpi.from_root(comm, lambda: _read(batch, keepers))
    planned: dict[Place, _Cap | Average] = {}
    keys = {place: _window_key(batch.jobs[place[0]], x[0]) for place, x in loaded.items()}
    uses = Counter(keys.values())
    for (k, cap), own in loaded.items():
        job = batch.jobs[k]
        if job.options.statistic:
            planned[k, cap] = Average([*own[0].values()], own[1], replace(job.settings, comm=comm))
            continue
        keep = keepers.of(*job.tracers.values())
        lasts = keep != keepers.now.keep
        is_shared = lasts or uses[keys[k, cap]] > 1
        planned[k, cap] = _Cap(job, *own, comm, keep, is_shared=is_shared, lasts=lasts)
    for job in batch.jobs:
        warn_of_dropped(job.options)  # only now, so that a mistake stays one line
    for k in range(len(batch.jobs)):
        for side in (0, 1):
            by_cap = {cap: x.parents[side] for (own, cap), x in _of_xi(planned).items() if own == k}
            parents.warn_of_shared_targets(by_cap)
    return planned


@common_to_all_mocks()
def _save(batch: Batch, job: Job, cap: str, result: Correlation) -> None:
    wanted = batch.unfinished(job, cap)
    for output in wanted:
        kept = without_errors(result) if output.is_hidden and batch.mock else result
        with batch.records.writing(output.path, output.mark(batch.mark(job, cap))) as overwrite:
            output.write(kept, overwrite=overwrite)
    lines = [f"wrote {x.path}" for x in wanted if not x.is_hidden]
    if wanted:
        lines.insert(0, repr(result))
    elif job.is_printed and cap == job.results[-1]:
        lines = [describe(result, full=True)]
    if lines and (cap or batch.records.resumes):
        lines.insert(0, job.title(cap) + (f", mock {batch.mock}:" if batch.mock else ":"))
    print("".join(f"{x}\n" for x in lines), end="", flush=True)  # in one piece among MPI ranks


def _finish(batch: Batch, k: int, planned: dict[Place, _Cap | Average], *, writes: bool) -> None:
    job, results = batch.jobs[k], []
    for cap in job.results:
        if (k, cap) in planned:
            results.append(planned.pop((k, cap)).run())  # which frees what it alone used
        elif not (writes and batch.needs(job, cap)):
            continue
        elif path := batch.source(job, cap):
            results.append(Correlation.read(path))
        elif cap == caps.COMBINED and len(results) == len(job.caps):
            results.append(Correlation.combine(results))
        else:
            raise InputError(f"a file of {job.title(cap)} changed during the run; run this again")
        if writes:
            _save(batch, job, cap, results[-1])


def _announce(planned: Sequence[_Cap], mock: str) -> None:
    besides = ", besides the parents' angular counts" if any(x.terms for x in planned) else ""
    whose = "for the first mock, " if mock else ""
    announce([x.plan for x in planned], f"astro-xi: {whose}{{}}{besides}")


def measure(batch: Batch, lasting: Shelf | None, comm: Any, *, announces: bool) -> None:
    """Write the outputs that are not finished. The ranks of ``comm`` share each count."""
    planned = _plan(batch, lasting, comm)
    if announces:
        _announce(list(_of_xi(planned).values()), batch.mock)
    for place in planned:
        planned[place].derive_upweights()
    if lasting is not None and planned:
        lasting.drop_unused()
    for k in range(len(batch.jobs)):
        _finish(batch, k, planned, writes=comm is None or comm.rank == 0)
