"""Find rows of a table that the window gives weight to, and that hold no object at all.

Clustered data have voids too, so the chance of an empty row is not Poisson's for its objects. If
the other rows scatter by a fraction sigma, each holds about 1 / sigma^2 independent clumps, and is
empty with the chance exp(-1 / sigma^2). Where rich clusters make that chance large, a cut still
differs from a void: it has sharp edges, and no other row comes near to being empty.

The constants were set with the mocks of benchmarks/check_cases.py.
"""

import numpy as np

from ..._util.arrays import Array, Floats

_LEAST_WEIGHT = 0.003
_FEWEST_ROWS = 12
_CAUTION = 0.6  # the fraction of the clumps that is trusted
_RUN_POWER = 0.4  # neighbouring rows are not independent
_SURPRISE = 10  # minus the logarithm of the chance at which rows are called empty


def true_runs(flags: Array) -> Array:
    """Return the start and the stop of each run of True, as rows."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _clumps(ratios: Floats) -> float:
    """The thin side of the scatter is what bears on voids, so it sets a second limit."""
    low, middle = np.quantile(ratios, [0.16, 0.5])
    thin_side = (np.log(middle / low) ** 2 + 1e-4) * (1 + 6 / np.sqrt(len(ratios)))
    return 1 / max(thin_side, ratios.var() / ratios.mean() ** 2)


def _is_clean_cut(ratios: Floats, runs: Array, objects_per_row: float) -> bool:
    if len(ratios) < 32 or len(runs) > 2 or runs.max() < 3:
        return False
    thin = np.sort(ratios)[1] / ratios.mean()  # the thinnest row may be partly cut
    return bool(thin > 0.28 and thin * objects_per_row > 8)


def _are_too_empty(data: Floats, window: Floats, objects: float) -> bool:
    sizeable = window > 0.5 / len(window)
    empty, filled = sizeable & (data == 0), sizeable & (data > 0)
    if window[empty].sum() < _LEAST_WEIGHT or np.count_nonzero(filled) < _FEWEST_ROWS:
        return False
    ratios = data[filled] / window[filled]
    starts, stops = true_runs(empty).T
    runs, objects_per_row = stops - starts, objects / len(ratios)
    clumps = min(_clumps(ratios), objects_per_row)
    surprise = np.maximum(_CAUTION * clumps * runs**_RUN_POWER - np.log(len(window)), 0).sum()
    return surprise > _SURPRISE or _is_clean_cut(ratios, runs, objects_per_row)


def has_cut(data: Floats, window: Floats, objects: float) -> bool:
    """Return whether rows, given by their weights, are emptier than voids can explain."""
    while len(data) > _FEWEST_ROWS and window[data == 0].sum() >= _LEAST_WEIGHT:
        if _are_too_empty(data, window, objects):
            return True
        data, window = data[::2] + data[1::2], window[::2] + window[1::2]
    return False
