"""Find rows of a table that the window gives weight to, and that hold no object at all.

Clustered data have voids too, so the chance of an empty row is not Poisson's for its objects. If
the other rows scatter by a fraction sigma, each holds about 1 / sigma^2 independent clumps, and is
empty with the chance exp(-1 / sigma^2).
"""

import numpy as np

from .._util.arrays import Array, Floats

_FEWEST_ROWS = 12
_CAUTION = 0.6  # the fraction of the clumps that is trusted
_RUN_POWER = 0.6  # neighbouring rows are not independent
_SURPRISE = 12  # minus the logarithm of the chance at which rows are called empty


def _clumps(ratios: Floats) -> float:
    """Only the thin side of the scatter counts: rich clusters say nothing of voids."""
    low, middle = np.quantile(ratios, [0.16, 0.5])
    return 1 / (np.log(middle / low) ** 2 + 1e-4) / (1 + 6 / np.sqrt(len(ratios)))


def _surprise(data: Floats, window: Floats, objects: int, least_weight: float) -> float:
    sizeable = window > 0.5 / len(window)
    empty, filled = sizeable & (data == 0), sizeable & (data > 0)
    if window[empty].sum() < least_weight or np.count_nonzero(filled) < _FEWEST_ROWS:
        return 0.0
    clumps = min(_clumps(data[filled] / window[filled]), objects / np.count_nonzero(filled))
    starts, stops = np.flatnonzero(np.diff(empty, prepend=False, append=False)).reshape(-1, 2).T
    by_run = _CAUTION * clumps * (stops - starts) ** _RUN_POWER - np.log(len(window))
    return float(np.maximum(by_run, 0).sum())


def empty_rows(data: Floats, window: Floats, objects: int, least_weight: float) -> Array | None:
    """Return which rows are empty, if voids cannot explain them and they have this much weight."""
    data, window = data.sum(axis=1), window.sum(axis=1)
    empty = (data == 0) & (window > 0)
    while window[data == 0].sum() >= least_weight and len(data) > _FEWEST_ROWS:
        if _surprise(data, window, objects, least_weight) > _SURPRISE:
            return empty
        data, window = data[::2] + data[1::2], window[::2] + window[1::2]
    return None
