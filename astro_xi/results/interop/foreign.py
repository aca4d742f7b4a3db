"""What the files of other packages hold, in plain values, and how to tell those files apart."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError

AXES = {"s": ("s",), "smu": ("s", "mu"), "rppi": ("rp", "pi"), "theta": ("theta",)}

_SIGNATURES = {b"\x89HDF\r\n\x1a\n": "lsstypes", b"\x93NUMPY": "pycorr", b"#": "pycorr text"}


class Histogram(NamedTuple):
    """All have the shape of the bins. ``counts`` are not normalised."""

    counts: Floats
    norm: Floats
    means: Floats | None = None  # of s, rp or theta


class Count(NamedTuple):
    total: Histogram
    sizes: tuple[int, ...] | None = None
    within: list[Histogram] | None = None  # by jackknife region
    across: list[Histogram] | None = None


class Counts(NamedTuple):
    """A result. Angles are in degrees, and lengths have no unit. ``notes`` are the file's own."""

    edges: dict[str, Floats]
    estimator: str
    terms: dict[str, Count]
    notes: dict[str, Any]


class Poles(NamedTuple):
    """Multipoles. ``values`` are by order; ``others`` are further columns, by name."""

    s: Floats
    edges: Floats | None
    values: dict[int, Floats]
    others: dict[str, Floats]
    covariance: Floats | None
    notes: dict[str, Any]


def detect_format(file: Path) -> str | None:
    """Return the format that a file's first bytes announce, or None if it may be ours."""
    with file.open("rb") as stream:
        start = stream.read(16).removeprefix(b"\xef\xbb\xbf")
    return next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None)


def add_histograms(parts: list[Histogram]) -> Histogram:
    counts, norm = np.sum([(x.counts, x.norm) for x in parts], axis=0)
    if all(x.means is None for x in parts):
        return Histogram(counts, norm)
    sums = np.sum([np.nan_to_num(x.means) * x.counts for x in parts if x.means is not None], axis=0)
    return Histogram(counts, norm, sums / np.where(counts != 0, counts, np.nan))


def common_regions(labels: dict[str, list[Any]]) -> None:
    if len({tuple(x) for x in labels.values()}) > 1:
        raise InputError(f"its counts {', '.join(labels)} do not have the same jackknife regions")
