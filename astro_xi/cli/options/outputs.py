"""The files that a result is written to."""

import argparse
import io
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...bins import Bins
from ...errors import InputError, muting_warnings, one_of
from ...io.paths import write_atomically
from ...pipeline.fingerprints import fingerprint
from ...results.correlation import Correlation
from ...results.interop import exporting
from ..records import FOLDER
from .parsing import flag

FORMATS = (*exporting.FORMATS, "table")

TABLE_FORMATS = {".ecsv": "ascii.ecsv", ".csv": "ascii.csv", ".txt": "ascii.commented_header"}
_BY_SUFFIX = exporting.BY_SUFFIX | dict.fromkeys(TABLE_FORMATS, "table")
_BY_SUFFIX |= {".fits": "fits", ".fit": "fits"}


def add_arguments(parser: argparse.ArgumentParser, format_flag: str) -> None:
    parser.add_argument(
        format_flag, dest="output_format", choices=FORMATS, help="if not that of the file's suffix"
    )
    parser.add_argument("--rebin", metavar="N[,M]", help="merge so many bins on each axis first")
    parser.add_argument(
        "--scales", metavar="LOW:HIGH", help="then keep the bins of the first axis in this range"
    )
    parser.add_argument("--ells", metavar="L,L", help="the multipoles in a table; by default 0,2,4")


def _whole_numbers(value: Any, option: str) -> list[int] | None:
    if value is None:
        return None
    words = value if isinstance(value, list) else str(value).split(",")
    if not words or not all(str(word).strip().isdecimal() for word in words):
        raise InputError(f"{option} takes whole numbers with commas between, not {value!r}")
    return list(map(int, words))


def _range(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    words = map(str, value) if isinstance(value, list) else str(value).split(":")
    with suppress(ValueError):
        low, high = map(float, words)
        if low < high:
            return low, high
    raise InputError(
        f"--scales takes LOW:HIGH, two rising numbers in the bins' unit, not {value!r}"
    )


def _within(bins: Bins, low: float, high: float) -> slice:
    """Return the bins of the first axis that lie wholly in a range."""
    edges = bins.values[0]
    slack = 1e-9 * np.abs(edges)  # computed edges are rounded
    kept = np.flatnonzero((low <= edges + slack) & (edges - slack <= high))
    if len(kept) < 2:
        raise InputError(f"--scales {low:g}:{high:g} holds no whole bin of {bins!r}; widen it")
    return slice(kept[0], kept[-1])


class Output(NamedTuple):
    path: str
    format: str
    rebin: list[int] | None
    ells: list[int] | None
    scales: tuple[float, float] | None

    @classmethod
    def of(
        cls,
        path: str,
        format: str | None = None,
        rebin: Any = None,
        ells: Any = None,
        scales: Any = None,
    ) -> "Output":
        suffix = Path(path).suffix.lower()
        if suffix == ".npy":
            raise InputError(exporting.NO_PICKLES)
        known = list(TABLE_FORMATS) if format else sorted(_BY_SUFFIX)
        if format in (None, "table") and suffix not in known:
            raise InputError(f"the output {Path(path).name} must end in {', '.join(known)}")
        format = one_of("format", format or _BY_SUFFIX[suffix], FORMATS)
        factors = _whole_numbers(rebin, "--rebin")
        if factors and (len(factors) > 2 or not all(factors)):
            raise InputError("--rebin takes one or two factors of 1 or more")
        return cls(path, format, factors, _whole_numbers(ells, "--ells"), _range(scales))

    @property
    def is_reduced(self) -> bool:
        return bool(self.rebin or self.scales or self.ells)

    @property
    def is_whole(self) -> bool:
        return self.format == "fits" and not self.is_reduced

    @property
    def is_hidden(self) -> bool:
        return Path(self.path).parent.name == FOLDER

    def mark(self, of_result: str) -> str:
        """Return a hash of all that determines this file."""
        return fingerprint([of_result, self._replace(path="")])

    def rebinned(self, result: Correlation) -> Correlation:
        if self.rebin and len(self.rebin) > len(result.bins.axes):
            raise InputError(
                f"--rebin has two factors, but the bins are in {result.bins.axes[0]} alone"
            )
        if self.rebin:
            result = result[tuple(slice(None, None, x) for x in self.rebin)]
        return result[_within(result.bins, *self.scales)] if self.scales else result

    def write(self, result: Correlation, *, overwrite: bool) -> None:
        result = self.rebinned(result)
        if self.format != "table":
            result.write(self.path, format=self.format, ells=self.ells, overwrite=overwrite)
        else:
            table = result.multipoles(self.ells) if self.ells else result.to_table()
            self.write_table(table, overwrite=overwrite)

    def write_table(self, table: Any, *, overwrite: bool) -> None:
        text = io.StringIO()
        table.write(text, format=TABLE_FORMATS[Path(self.path).suffix.lower()])
        content = text.getvalue().encode()
        write_atomically(self.path, lambda stream: stream.write(content), overwrite=overwrite)


def given_in(options: argparse.Namespace, names: Sequence[str]) -> dict[str, Output]:
    """Return the files of these options. --rebin and the like hold for all of them."""
    values = {k: getattr(options, k) for k in ("output_format", "rebin", "ells", "scales")}
    found = {k: Output.of(path, *values.values()) for k in names if (path := getattr(options, k))}
    if not found and (given := [name for name, value in values.items() if value]):
        raise InputError(f"{flag(given[0])} goes with --output")
    return found


def check_formats(outputs: Sequence[Output], dummy: Correlation, has_errors: bool) -> None:
    """Write a dummy result, so that an output that cannot be made fails before the counting."""
    fallible = [x for x in outputs if x.format not in ("fits", "table") or x.is_reduced]
    if not fallible:
        return
    with muting_warnings(), tempfile.TemporaryDirectory() as folder:
        result = dummy.with_mock_covariance([dummy, dummy]) if has_errors else dummy
        for output in fallible:
            trial = output._replace(path=str(Path(folder, Path(output.path).name)))
            trial = trial._replace(format=trial.format.replace("-window", "-multipoles"))
            try:
                trial.write(result, overwrite=True)
            except InputError as error:
                raise InputError(f"{output.path}: {error}") from None
