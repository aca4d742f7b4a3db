"""Outputs that are made of several results: the mocks' mean and covariance, and joint vectors."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, muting_warnings, warn
from ..pipeline.fingerprints import fingerprint
from ..results.channels import Channel
from ..results.correlation import Correlation
from ..results.names import Name
from ..results.statistics import STATISTICS
from ..results.tables.columns import has_own_table
from ..results.vectors.data_vector import DataVector
from ..windows import RedshiftDistribution
from .jobs import Batch, Job
from .options import caps, mocks
from .options.outputs import Output
from .options.statistics import LENSING
from .records import Records

OF_MOCKS = ("mock_mean", "mock_covariance")


def without_errors(result: Correlation) -> Correlation:
    """Return the totals alone, which with 60 regions are a hundredth of the result."""
    counts = {
        name: replace(
            x,
            regions=None,
            replicates=None,
            _drawn=None,
            _centroids=None,
            _channels={k: Channel(sums.total) for k, sums in x._channels.items()},
        )
        for name, x in result.counts.items()
    }
    return Correlation(counts, result.estimator, _redshift=result.effective_redshift)


class Part(NamedTuple):
    job: Job
    cap: str
    view: Output  # its rebin, scales and ells
    scatter: Job | None  # the mocks whose covariance it takes

    @property
    def jobs(self) -> list[Job]:
        return list(dict.fromkeys([self.job, self.scatter or self.job]))

    def result(self, each: Callable[[Job, str], Any]) -> Correlation:
        """``each`` yields the results of a job in a cap, of which one is whole at any time."""
        samples = {
            job: [
                self.view.rebinned(without_errors(x) if job.has_mocks else x)
                for x in each(job, self.cap if job is self.job else job.results[-1])
            ]
            for job in self.jobs
        }
        own = samples[self.job]
        result = Correlation.mean(own, independent=True) if self.job.has_mocks else own[0]
        return result.with_mock_covariance(samples[self.scatter]) if self.scatter else result


@dataclass(frozen=True, eq=False)
class Product:
    """One file. A vector has its parts by name, and anything else has one part with no name."""

    output: Output
    parts: Mapping[Name, Part]
    title: str
    nz: Mapping[str, RedshiftDistribution] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if mocks.is_marked(self.output.path):
            raise InputError(f"{self.output.path} is made of all mocks; leave {mocks.MARK} out")
        for job, cap in self.sources:
            job.needed.setdefault(cap, self.output.path)

    @property
    def sources(self) -> list[tuple[Job, str]]:
        return [
            (job, x.cap if job is x.job else job.results[-1])
            for x in self.parts.values()
            for job in x.jobs
        ]

    @property
    def has_mocks(self) -> bool:
        return any(job.has_mocks for job, _ in self.sources)

    def _write(self, path: str, each: Callable[[Job, str], Any], *, overwrite: bool) -> object:
        results = {name: x.result(each) for name, x in self.parts.items()}
        if "" in results:
            whole = self.output._replace(path=path, rebin=None, scales=None)
            whole.write(results[""], overwrite=overwrite)
            return results[""]
        vector = DataVector({k: _in_vector(x, self.parts[k].view) for k, x in results.items()})
        vector.write(path, overwrite=overwrite, format=self.output.format, nz=self.nz or None)
        return vector

    def check(self) -> None:
        """Write it of dummy results, so that a mistake shows before the counting."""

        def dummies(job: Job, _: str) -> list[Correlation]:
            result = job.dummy()
            return [result, result] if job.has_mocks else [result]

        with muting_warnings(), tempfile.TemporaryDirectory() as folder:
            try:
                self._write(str(Path(folder, Path(self.output.path).name)), dummies, overwrite=True)
            except InputError as error:
                raise InputError(f"{self.output.path}: {error}") from None

    def make(self, batches: Sequence[Batch], records: Records) -> None:
        """Write it from the batches' files, unless it is up to date."""
        marks = [
            {x.mock: x.mark(job, cap) for x in batches if job in x.jobs}
            for job, cap in self.sources
        ]
        views = [[name, x.view.mark(""), x.scatter is None] for name, x in self.parts.items()]
        mark = self.output.mark(fingerprint([[list(x.values()) for x in marks], views, self.nz]))
        if records.mark_of(self.output.path) == mark:
            return
        _warn_of_copies(marks, self.output.path)

        def each(job: Job, cap: str) -> Any:
            files = (x.stored(job, cap) for x in batches if job in x.jobs)
            return (Correlation.read(x.path) for x in files if x)

        with records.writing(self.output.path, mark) as overwrite:
            made = self._write(self.output.path, each, overwrite=overwrite)
        of = f" of {max(map(len, marks))} mocks" if "" in self.parts else ""
        print(f"{self.title}{of}:\n{made!r}\nwrote {self.output.path}", flush=True)


def _in_vector(result: Correlation, view: Output) -> Any:
    if view.ells and result.bins.mu is not None and not has_own_table(result):
        return result.multipoles(view.ells)
    is_xi = result.estimator not in STATISTICS  # means over pairs do not add up along pi
    return result.projected() if is_xi and result.bins.pi is not None else result


def _warn_of_copies(marks: Sequence[Mapping[str, str]], path: str) -> None:
    for by_mock in marks:
        last = {mark: mock for mock, mark in by_mock.items()}
        if pairs := [(mock, last[x]) for mock, x in by_mock.items() if last[x] != mock]:
            first, second = pairs[0]
            warn(f"the files of the mocks {first} and {second} are equal, and {path} holds both")
            return


def of_mocks(job: Job, key: str, output: Output) -> list[Product]:
    """Return the mean of a job's mocks, with its own errors or with those of one mock."""
    if not job.has_mocks:
        raise InputError(f"{key} needs mocks; put {mocks.MARK} in the name of the data")
    is_covariance = key == "mock_covariance"
    if is_covariance and output.format == "lsstypes":
        output = output._replace(format="lsstypes-covariance")
    if is_covariance and output.format not in ("fits", "lsstypes-covariance"):
        raise InputError(f"{output.path} could not hold a covariance; end it in .fits or .h5")
    return [
        Product(
            own,
            {"": Part(job, cap, own, job if is_covariance else None)},
            f"{job.title(cap)}, {key.removeprefix('mock_')}",
        )
        for cap in job.results
        for own in caps.outputs_of(cap, [output])
    ]


def scatter_of(members: Sequence[Job], given: Sequence[Job]) -> Sequence[Job | None]:
    """Return for each part of a vector the mocks that give its covariance, if any do."""
    if len({x.has_mocks for x in members}) > 1:
        raise InputError(
            "a vector's parts are all of mocks, or none is. List the data's as parts, and the "
            "mocks' as covariance_from"
        )
    if given and (len(given) != len(members) or not all(x.has_mocks for x in given)):
        raise InputError("covariance_from names one correlation of mocks for each part, in order")
    if given or members[0].has_mocks:
        return given or members
    if len(members) > 1 and (kind := members[0].options.covariance) in ("poisson", "analytic"):
        raise InputError(
            f"a joint vector takes its covariance from regions or mocks, and not from {kind} errors"
        )
    in_columns = {x.options.statistic == LENSING and not x.options.pi for x in members}
    if len(in_columns) > 1 and (members[0].options.regions or "").isdecimal():
        raise InputError(
            f"a number of regions gives {LENSING} in s columns through the box, and other parts "
            "sub-boxes. Bin it in rp and pi, or give regions the file of such a result"
        )
    return [None] * len(members)
