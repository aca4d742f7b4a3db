"""Find rows of a table that the window gives weight to, and that hold no object at all.

Rows that scatter by a fraction sigma hold about 1 / sigma^2 independent clumps each, and are empty
with the chance exp(-1 / sigma^2). The constants are tuned; see docs/derivations.rst.
"""

import numpy as np

from ..._util.arrays import Array, Floats

_LEAST_WEIGHT, _FEWEST_ROWS = 0.003, 12
_TRUSTED_CLUMPS, _RUN_POWER = 0.6, 0.4  # both would be 1 for independent clumps and rows
_LEAST_SURPRISAL = 10


def true_runs(flags: Array) -> Array:
    """Return the start and the stop of each run of True, as rows."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def clumps_per_row(ratios: Floats) -> float:
    """Return 1 / sigma^2, from the variance or from the lower tail, whichever is wider."""
    low, middle = np.quantile(ratios, [0.16, 0.5])
    lower_tail = (np.log(middle / low) ** 2 + 1e-4) * (1 + 6 / np.sqrt(len(ratios)))
    return 1 / max(lower_tail, ratios.var() / ratios.mean() ** 2)


def surprisal(clumps: float, runs: Array, rows: int) -> float:
    """Return -ln(chance) of empty runs of lengths L: the sum of 0.6 clumps L^0.4 - ln(rows)."""
    return np.maximum(_TRUSTED_CLUMPS * clumps * runs**_RUN_POWER - np.log(rows), 0).sum()


def _is_sharp_cut(ratios: Floats, runs: Array, objects_per_row: float) -> bool:
    """Return whether one or two runs are empty, and no other row comes near to that."""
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
    clumps = min(clumps_per_row(ratios), objects_per_row)
    is_unlikely = surprisal(clumps, runs, len(window)) > _LEAST_SURPRISAL
    return is_unlikely or _is_sharp_cut(ratios, runs, objects_per_row)


def has_cut(data: Floats, window: Floats, objects: float) -> bool:
    """Return whether rows, given by their weights, are emptier than voids can explain."""
    while len(data) > _FEWEST_ROWS and window[data == 0].sum() >= _LEAST_WEIGHT:
        if _are_too_empty(data, window, objects):
            return True
        data, window = data[::2] + data[1::2], window[::2] + window[1::2]
    return False
