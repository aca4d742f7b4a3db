"""The ``.npy`` results of pycorr, which are pickles of dicts."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError
from .foreign import AXES, Count, Counts, Histogram, add_histograms, in_common_regions
from .inert_pickle import decode, resolved

_TERMS = [f"{a}1{b}2" for a, b in ("DD", "DR", "RD", "DS", "SD", "SS", "RR")]
_LINES_OF_SIGHT = {"firstpoint": "first", "endpoint": "second"}
_HEADERS = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}


def _fields(state: Any) -> dict[Any, Any]:
    if not isinstance(state := resolved(state), dict):
        raise ValueError("a count is not a dict")
    return {key: resolved(x) for key, x in state.items()}


def _numbers(item: Any, shape: tuple[int, ...] | None = None) -> Floats:
    """Nested lists are not followed: a few shared ones could stand for an array of any size."""
    item = resolved(item)
    is_flat = isinstance(item, list | tuple) and all(isinstance(x, int | float) for x in item)
    if not (is_flat or isinstance(item, np.ndarray | int | float)):
        raise ValueError("numbers are missing")
    values = np.asarray(item, np.float64)
    if shape is not None and values.shape not in (shape, ()):
        raise ValueError(f"an array has the shape {values.shape}, but the bins {shape}")
    return values if shape is None else np.broadcast_to(values, shape)


def _histogram(count: dict[Any, Any], shape: tuple[int, ...]) -> Histogram:
    if _numbers(count["wcounts"]).shape != shape:
        raise ValueError("the counts do not have the shape of the bins")
    has_means = resolved(count.get("compute_sepsavg", [False])[0])
    means = _numbers(count["seps"][0], shape) if has_means else None
    return Histogram(_numbers(count["wcounts"]), _numbers(count["wnorm"], shape), means)


def _count(count: dict[Any, Any], shape: tuple[int, ...]) -> Count:
    first, second = count.get("size1"), count.get("size2")
    sizes = None if first is None else (int(first), int(first if second is None else second))
    found = Count(_histogram(count, shape), sizes, cuts=_cuts(count))
    if "auto" not in count:
        return found
    ii, ij, ji = (
        [_histogram(_fields(count[kind][k]), shape) for k in sorted(count["auto"])]
        for kind in ("auto", "cross12", "cross21")
    )
    return found._replace(
        within=ii, across=[add_histograms(list(x)) for x in zip(ij, ji, strict=True)]
    )


def _cuts(count: dict[Any, Any]) -> tuple[float, ...]:
    cuts = {k: _numbers(x) for k, x in _fields(count.get("selection_attrs") or {}).items()}
    for name, limits in cuts.items():
        if name not in ("theta", "rp") or limits[1] < (180 if name == "theta" else 1e5):
            raise InputError(
                f"its pairs were selected by {name} in {limits}, which is no plain cut"
            )
    return tuple(float(cuts.get(name, [0])[0]) for name in ("theta", "rp"))


def _notes(count: dict[Any, Any]) -> dict[str, Any]:
    los, box = count.get("los_type"), count.get("boxsize")
    return {
        "los": _LINES_OF_SIGHT.get(los, los) if isinstance(los, str) else None,
        "period": None if box is None else _numbers(box),
        "cross": not count.get("autocorr", True),
    }


def _state(file: Path) -> dict[Any, Any]:
    stream = io.BytesIO(file.read_bytes())  # so that a length in the file reserves no memory
    shape, _, dtype = _HEADERS[min(np.lib.format.read_magic(stream)[0], 2)](stream)
    state = decode(stream) if dtype.hasobject and not shape else None
    if not isinstance(state, dict):
        raise InputError("it is a numpy array, and no result of pycorr")
    if "wcounts" in state:
        raise InputError("it holds one pair count of pycorr, and no correlation function")
    if "D1D2" not in state:
        raise InputError("it is no correlation function of pycorr, which would hold D1D2")
    return _fields(state)


def read(file: Path) -> Counts:
    state = _state(file)
    counts = {name[::2]: _fields(state[name]) for name in _TERMS if state.get(name) is not None}
    mode, estimator = counts["DD"]["mode"], state["name"]
    if not isinstance(mode, str) or not isinstance(estimator, str):
        raise ValueError("its mode or its estimator is no text")
    if mode not in AXES:
        raise InputError(f"its bins are of the mode {mode!r}, and not one of {', '.join(AXES)}")
    edges = [list(map(_numbers, x["edges"])) for x in counts.values()]
    if not all(np.allclose(a, b) for x in edges for a, b in zip(x, edges[0], strict=True)):
        raise InputError("its counts are in different bins")
    regions = {name: sorted(x["auto"]) for name, x in counts.items() if "auto" in x}
    shape = tuple(len(x) - 1 for x in edges[0])
    return Counts(
        dict(zip(AXES[mode], edges[0], strict=True)),
        estimator.removeprefix("jackknife-"),
        in_common_regions({name: _count(x, shape) for name, x in counts.items()}, regions),
        _notes(counts["DD"]),
    )
