"""What the files of other packages hold, in plain values, and how to tell those files apart."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...errors import warn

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
    cuts: tuple[float, ...] | None = None  # the least theta and rp, if the count has its own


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


def _in_equal_parts(count: Count, number: int) -> Count:
    """Every resample of these parts has the normalised count of the whole."""
    counts, norm, _ = count.total
    part, nothing = Histogram(counts / number, norm / number), Histogram(0 * counts, 0 * norm)
    return count._replace(within=[part] * number, across=[nothing] * number)


def in_common_regions(terms: dict[str, Count], labels: dict[str, list[Any]]) -> dict[str, Count]:
    """Give every term the regions of those in ``labels``. pycorr's analytic RR has none."""
    distinct = {tuple(x) for x in labels.values()}
    if len(distinct) > 1:
        sizes = ", ".join(f"{len(x)} in {name}" for name, x in labels.items())
        warn(
            f"the file's counts have different jackknife regions ({sizes}), as when a region holds "
            "no data. So xi is read, but no covariance"
        )
        return {name: x._replace(within=None, across=None) for name, x in terms.items()}
    number = max(map(len, distinct), default=0)
    return {
        k: x if x.within or not number else _in_equal_parts(x, number) for k, x in terms.items()
    }
