"""The correlations that a command asks for: their files, and which outputs are still to be made."""

import argparse
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._util.version import __version__
from ..pipeline.fingerprints import fingerprint
from ..pipeline.preparing import estimator_of
from ..pipeline.settings import Settings
from ..results.correlation import Correlation
from ..results.counts import PairCounts
from ..results.cuts import Cuts
from ..results.estimators import Estimator
from .options import caps, common, masks, mocks, parsing, regions
from .options.outputs import Output
from .options.statistics import LENSING
from .records import FOLDER, Records

_SINGLE_FILES = ("survey", "map", "map_mask")
FILES = (
    *("data", "randoms", "shifted", "mask", "veto", "nz", "parent", "parent_randoms"),
    *_SINGLE_FILES,
)

# Any other option is part of a result's mark. The bins and upweights count through the Settings.
_UNMARKED = {
    *("command", "file", "debug", "overwrite", "mpi", "threads", "cache", "no_check", "_history"),
    *("output", "output_format", "rebin", "scales", "ells", "mock_mean", "mock_covariance"),
    *("mocks", "caps", "data2", "upweights", "physical", "is_second", "suffix", "idle"),
    *common.AXES,
}

Marks = dict[tuple[int, str], str]  # by the number of the job in its batch, and the cap


@contextmanager
def common_to_all_mocks() -> Iterator[None]:
    """Mark an error as one that no mock would escape, so that it ends the run."""
    try:
        yield
    except Exception as error:
        vars(error)["ends_the_run"] = True
        raise


def files_of(options: argparse.Namespace) -> dict[str, list[str]]:
    """Return the names or patterns of a sample's files, by option."""
    given = {name: value for name in FILES if (value := getattr(options, name))}
    if options.regions and regions.names_file(options.regions):
        given["regions"] = options.regions
    return {name: [x] if isinstance(x, str) else x for name, x in given.items()}


def marked_files(options: argparse.Namespace) -> dict[str, list[str]]:
    """Do as `files_of`, for those that differ from mock to mock."""
    found = {name: list(filter(mocks.is_marked, x)) for name, x in files_of(options).items()}
    return {name: paths for name, paths in found.items() if paths}


def has_own_window(options: argparse.Namespace) -> bool:
    return bool(marked_files(options).keys() - {"data"})


def _marked(options: argparse.Namespace, describe: Callable[[list[str]], Any]) -> dict[str, Any]:
    """Return the options that a result depends on, with a description in place of each's files."""
    found = {k: x for k, x in vars(options).items() if k not in _UNMARKED}
    for name, paths in files_of(options).items():
        found[name] = describe([x for x in paths if (name, x) != ("mask", masks.INFER)])
    return found | {"parent_theta": parsing.edges(options.parent_theta, "--parent-theta")}


def _relative(folder: Path, paths: list[str]) -> list[str]:
    return [os.path.relpath(os.path.expanduser(x), folder) for x in paths]


@dataclass(eq=False)
class Job:
    """One correlation, for any number of caps and mocks."""

    tracers: Mapping[str, argparse.Namespace]  # one or two, each with every option of measure
    caps: list[str]
    outputs: list[Output]
    name: str = ""
    needed: dict[str, str] = field(default_factory=dict)  # by cap, a joint output that uses it

    @property
    def options(self) -> argparse.Namespace:
        return next(iter(self.tracers.values()))

    @property
    def label(self) -> str:
        return self.name or " x ".join(self.tracers)

    @property
    def is_printed(self) -> bool:
        return not (self.outputs or self.needed)

    @cached_property
    def has_mocks(self) -> bool:
        return any(map(marked_files, self.tracers.values()))

    @cached_property
    def settings(self) -> Settings:
        return common.settings_of(self.options)

    @cached_property
    def settings_mark(self) -> str:
        return fingerprint(replace(self.settings, cache=None), lenient=True)

    @property
    def estimator(self) -> str:
        if self.options.statistic:
            return self.settings.estimator
        unknown = next((k for k, x in enumerate(self.tracers.values()) if x.unknown), None)
        estimator = estimator_of(self.settings, unknown)
        is_shifted = any(x.shifted for x in self.tracers.values())
        return (estimator.with_shifted() if is_shifted else estimator).text

    def dummy(self) -> Correlation:
        """Return a result of the same kind, to try the outputs with."""
        bins, groups = self.settings.bins, self.options.groups
        if self.options.statistic == LENSING and bins.pi is not None:
            bins = bins._with_edges(pi=bins.pi[[0, -1]])
        counts = PairCounts(bins, np.ones(bins.shape), 1, _cuts=groups and Cuts(groups=groups))
        terms = [*Estimator(self.estimator).terms, *["DD"] * bool(self.options.statistic)]
        return Correlation(dict.fromkeys(terms, counts), self.estimator)

    @property
    def results(self) -> list[str]:
        """The caps, and last their combination."""
        return [*self.caps, caps.COMBINED] if any(self.caps) else self.caps

    def title(self, cap: str) -> str:
        cuts = dict.fromkeys(x for own in self.tracers.values() for x in own.select or ())
        return ", ".join(filter(None, [self.name, " x ".join(self.tracers), cap, *cuts]))


class Batch:
    """The correlations of one mock, or all those that have no mocks. They share their regions."""

    def __init__(self, jobs: Sequence[Job], mock: str, records: Records) -> None:
        self.jobs, self.mock, self.records = jobs, mock, records
        self.marks: Marks = {}

    def tracers(self, job: Job, cap: str) -> dict[str, argparse.Namespace]:
        """Return each sample's options, with the names of its files filled in."""
        found = {name: caps.options_of(cap, x) for name, x in job.tracers.items()}
        for options in found.values():
            for name, paths in files_of(options).items():
                filled = [mocks.path_of(self.mock, caps.path_of(cap, x)) for x in paths]
                setattr(options, name, filled[0] if name in (*_SINGLE_FILES, "regions") else filled)
        return found

    def given_outputs(self, job: Job, cap: str) -> list[Output]:
        given = caps.outputs_of(cap, job.outputs)
        return [x._replace(path=mocks.path_of(self.mock, x.path)) for x in given]

    def stored(self, job: Job, cap: str) -> Output | None:
        """Return the file from which joint outputs read a result: the user's, or a hidden one.

        A mock always has one, so that asking for the mean later counts nothing again.
        """
        given = self.given_outputs(job, cap)
        if whole := [x for x in given if x.is_whole]:
            return whole[0]
        if not (cap in job.needed or (self.mock and given and cap == job.results[-1])):
            return None
        folder = Path(given[0].path if given else job.needed[cap]).expanduser().parent
        # Named by what is measured, so that it outlives a change of the outputs, or a move.
        samples = [_marked(x, partial(_relative, folder)) for x in job.tracers.values()]
        name = fingerprint([job.settings_mark, samples, cap, self.mock])[:24]
        return Output.of(str(folder / FOLDER / f"{name}.fits"))

    def outputs(self, job: Job, cap: str) -> list[Output]:
        given, stored = self.given_outputs(job, cap), self.stored(job, cap)
        return given if stored is None or stored in given else [*given, stored]

    def _windows(self, cap: str) -> Any:
        """Return what stands for the windows, if regions are drawn from several together."""

        def window(options: argparse.Namespace) -> str:
            content = _marked(options, self.records.of_inputs) | {"group": None, "groups": None}
            uses_data = options.mask or options.statistic
            return fingerprint(content if uses_data else content | {"data": None})

        jobs = [x for x in self.jobs if cap in x.caps and (x.options.regions or "").isdecimal()]
        jobs = [x for x in jobs if not x.options.periodic]
        by_job = [
            [(name, window(x)) for name, x in self.tracers(job, cap).items() if not x.unknown]
            for job in jobs
        ]
        has_statistic = any(x.options.statistic for x in jobs)
        firsts = by_job if has_statistic else {x[0][1] for x in by_job}
        return {x for own in by_job for x in own} if len(firsts) > 1 else None

    def mark(self, job: Job, cap: str) -> str:
        if not self.records.resumes:
            return ""
        if (key := (self.jobs.index(job), cap)) not in self.marks:
            if cap == caps.COMBINED:
                parts: list[Any] = [self.mark(job, x) for x in job.caps]
            else:
                samples = [
                    _marked(x, self.records.of_inputs) for x in self.tracers(job, cap).values()
                ]
                parts = [__version__, job.settings_mark, samples, self._windows(cap)]
            self.marks[key] = fingerprint(parts)
        return self.marks[key]

    def unfinished(self, job: Job, cap: str) -> list[Output]:
        """Inputs are hashed only if an output is there, so a new run starts at once."""
        return [
            x
            for x in self.outputs(job, cap)
            if not (found := self.records.mark_of(x.path)) or found != x.mark(self.mark(job, cap))
        ]

    def is_finished(self, job: Job) -> bool:
        return not (job.is_printed or any(self.unfinished(job, cap) for cap in job.results))

    def source(self, job: Job, cap: str) -> str | None:
        """Return a finished file that holds all that this cap's other outputs need."""
        whole = next((x for x in self.given_outputs(job, cap) if x.is_whole), None)
        needs_window = any(x.format == "lsstypes-window" for x in job.outputs)
        if whole is None or needs_window or whole in self.unfinished(job, cap):
            return None
        return whole.path

    def needs(self, job: Job, cap: str) -> bool:
        """Whether an output waits for this cap's result, or for a combination that must be made."""
        last = job.results[-1]
        combines = cap != last and self.needs(job, last) and not self.source(job, last)
        return job.is_printed or combines or bool(self.unfinished(job, cap))
