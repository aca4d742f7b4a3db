"""Running all that a command asks for: mock after mock, and then what is made of them."""

import argparse
import gc
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..backends import mpi
from ..errors import InputError
from ..pipeline.inputs import on_all_ranks
from ..pipeline.time_estimate import in_words
from .jobs import Batch, Job, Marks, common_to_all_mocks, files_of, has_own_window, marked_files
from .measuring import Shelf, measure
from .options import caps, masks, mocks, outputs, parsing, statistics, tracers
from .products import Product
from .records import Records

_MOST_REASONS = 10

Outcome = Marks | str | None  # of a batch: finished, why it failed, or still to do


def _say(text: str) -> None:
    print(f"astro-xi: {text}".replace("\n", " ") + "\n", end="", file=sys.stderr, flush=True)


def _mocks(jobs: Sequence[Job], given: str | None) -> list[str]:
    marked = [
        marked_files(caps.options_of(cap, x))
        for job in jobs
        for cap in job.caps
        for x in job.tracers.values()
    ]
    patterns = [x for own in marked for x in own.get("data", ())]
    patterns = patterns or [x for own in marked for paths in own.values() for x in paths]
    if given is not None and not patterns:
        raise InputError(f"--mocks needs {mocks.MARK} in the name of the data")
    return patterns and (
        mocks.found_in(patterns) if given is None else mocks.listed(given, patterns)
    )


def _check_job(job: Job) -> None:
    """Raise for the mistakes that would otherwise show in every mock, or after the counting."""
    for output in job.outputs:
        if job.has_mocks and not mocks.is_marked(output.path):
            raise InputError(
                f"each mock would overwrite {output.path}; put {mocks.MARK} in its name. For their "
                "mean, use --mock-mean, or mock_mean in a TOML file"
            )
        if mocks.is_marked(output.path) and not job.has_mocks:
            raise InputError(f"{output.path} holds {mocks.MARK}, but no input of it does")
    statistics.check(job.tracers)
    has_errors = bool(job.options.regions or job.options.covariance)
    outputs.check_formats(job.outputs, job.dummy(), has_errors)
    for options in job.tracers.values():
        tracers.check_options(options, needs_window=not (options.statistic or options.unknown))
        for cap in job.caps:
            paths = (x for own in files_of(caps.options_of(cap, options)).values() for x in own)
            shared = (x for x in paths if x != masks.INFER and not mocks.is_marked(x))
            parsing.files([caps.path_of(cap, x) for x in shared])


def _check(batches: Sequence[Batch], products: Sequence[Product], records: Records) -> None:
    for job in dict.fromkeys(job for x in batches for job in x.jobs):
        _check_job(job)
    for product in products:
        if product.has_mocks and sum(bool(x.mock) for x in batches) < 2:
            raise InputError(f"{product.output.path} needs two mocks or more, as in --mocks 0-999")
        product.check()
    paths = [x.output.path for x in products]
    records.check(paths)
    for batch in batches:
        paths += [
            x.path
            for job in batch.jobs
            for cap in job.results
            for x in batch.given_outputs(job, cap)
        ]
    if len({Path(x).expanduser().resolve() for x in paths}) < len(paths):
        raise InputError("two correlations have the same output")


def _look(batch: Batch) -> Outcome:
    """Check a batch's outputs, and return its marks if all are finished."""
    with common_to_all_mocks():
        for job in batch.jobs:
            for output in (x for cap in job.results for x in caps.outputs_of(cap, job.outputs)):
                # A folder for each mock is made when it is needed, but not the one above it.
                above = Path(
                    *takewhile(lambda x: not mocks.is_marked(x), Path(output.path).parent.parts)
                )
                path = mocks.path_of(batch.mock, output.path)
                if Path(path).expanduser().parent.exists() or not above.expanduser().is_dir():
                    batch.records.check([path])
    return batch.marks if all(map(batch.is_finished, batch.jobs)) else None


def _guarded(step: Callable[[Batch], Outcome], batch: Batch) -> Outcome:
    """Name the mock in its warnings, and return its error. Any rank may be the one to speak."""
    whose = f"mock {batch.mock}: " if batch.mock else ""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {whose}{message}")
        try:
            return step(batch)
        except Exception as error:  # a damaged file can make its reader raise anything
            if not batch.mock or hasattr(error, "ends_the_run"):
                raise
            if batch.jobs[0].options.debug:
                traceback.print_exc()
            return str(error) if isinstance(error, ValueError | OSError) else repr(error)


def _dealt(
    batches: Sequence[Batch], step: Callable[[Batch], Outcome], comm: Any
) -> Iterator[dict[Batch, Outcome]]:
    """Give each rank one batch at a time, and yield on every rank what came of all."""
    rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
    for start in range(0, len(batches), size):
        group = batches[start : start + size]
        own = partial(_guarded, step, group[rank]) if rank < len(group) else lambda: None
        yield dict(zip(group, [own()] if comm is None else mpi.gather(comm, own), strict=False))


def _progress(outcomes: dict[Batch, Outcome], times: Sequence[float], ranks: int) -> str:
    own = [x for batch, x in outcomes.items() if batch.mock]
    failed, left = sum(isinstance(x, str) for x in own), own.count(None)
    text = f"{len(own) - failed - left} of {len(own)} mocks done"
    text += f", {failed} failed" if failed else ""
    times = times[1:] if len(times) > 2 else times  # the first has prepared the window too
    if left and len(times) > 1:
        seconds = (times[-1] - times[0]) / (len(times) - 1) * -(-left // ranks)
        text += f", about {in_words(max(seconds, 10))} left"
    return text


def _measure_mocks(
    batches: Sequence[Batch], comm: Any, say: Callable[[str], None]
) -> dict[str, str]:
    """Return the reason for each mock that failed."""
    outcomes = {k: x for found in _dealt(batches, _look, comm) for k, x in found.items()}
    pending, lasting = [x for x in batches if outcomes[x] is None], Shelf()

    def step(batch: Batch) -> Outcome:
        measure(batch, lasting, None, announces=batch is pending[0])
        if any(has_own_window(x) for job in batch.jobs for x in job.tracers.values()):
            gc.collect()  # a mock's own randoms may be part of a cycle
        return batch.marks

    times, ranks = [time.monotonic()], comm.size if comm else 1
    say(_progress(outcomes, times, ranks))
    for found in _dealt(pending, step, comm):
        outcomes |= found
        if any(isinstance(x, dict) for x in found.values()):
            times.append(time.monotonic())
        say(_progress(outcomes, times, ranks))
    for batch, outcome in outcomes.items():
        batch.marks = outcome if isinstance(outcome, dict) else {}
    return {batch.mock: x for batch, x in outcomes.items() if isinstance(x, str)}


def _report(failures: dict[str, str], lacking: Sequence[Product]) -> None:
    for mock in list(failures)[:_MOST_REASONS]:
        _say(f"error: mock {mock}: {failures[mock]}")
    text = f"error: these mocks were not measured: {mocks.in_words(failures)}"
    if lacking:
        text += (
            f"; so these were not written or updated: {', '.join(x.output.path for x in lacking)}"
        )
    _say(f"{text}. Mend them or leave them out of --mocks, and run this again to go on")


def run_all(
    options: argparse.Namespace,
    jobs: Sequence[Job],
    products: Sequence[Product] = (),
    *,
    resumes: bool,
) -> int:
    """Return the exit status. MPI ranks each take whole mocks, or with none share each count."""
    comm = parsing.world(options)
    is_root = comm is None or comm.rank == 0
    records = Records(overwrite=options.overwrite, resumes=resumes)
    fixed, looped = ([x for x in jobs if x.has_mocks is kind] for kind in (False, True))

    def prepare() -> list[str]:
        names = _mocks(jobs, options.mocks)
        _check(batches_of(names), products, records)
        return names

    def batches_of(names: Sequence[str]) -> list[Batch]:
        batches = [Batch(fixed, "", records), *(Batch(looped, x, records) for x in names)]
        return [x for x in batches if x.jobs]

    def everything() -> int:
        batches, failures = batches_of(mpi.from_root(comm, prepare)), {}
        if looped:
            failures = _measure_mocks(batches, comm, _say if is_root else lambda _: None)
        else:
            if is_root:
                _look(batches[0])
                for job in filter(batches[0].is_finished, fixed):
                    _say(f"{job.title('')} is finished, and its inputs have not changed")
            measure(batches[0], None, comm, announces=True)
        lacking = [x for x in products if failures and x.has_mocks]
        for product in (x for x in products if is_root and x not in lacking):
            product.make(batches, records)
        if failures and is_root:
            _report(failures, lacking)
        return 1 if failures else 0

    return on_all_ranks(comm, everything)
