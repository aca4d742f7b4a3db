"""Find a weight that is on one side only, however patchy it is.

The weights themselves tell what pattern to look for, so one number is tested instead of every
cell. The pattern is taken from one half of the columns and sought in the other, since the weights
of an object and of its neighbours may follow the clustering around them.
"""

import numpy as np

from ..._util.arrays import Floats
from ..cells.cell_tables import Cells

_LEAST_OFFSET, _SIGMAS, _WIDE_COLUMNS = 0.01, 6, 8  # tuned; see docs/derivations.rst


def _mean_weights(cells: Cells, columns: slice) -> Floats:
    weight, count = (x[:, columns].sum(axis=1) for x in cells)
    return np.divide(weight, count, out=np.ones(len(count)), where=weight > 0)


def _projections(pattern: Floats, cells: Floats) -> Floats:
    return pattern @ cells / np.maximum(cells.sum(axis=0), 1e-300)


def one_sided_offset(data: Cells, window: Cells) -> float:
    """Return Cov(ratio, ln(mean weight of data / of window)) over rows, or 0 if it is not clear."""
    half = window.weighted.shape[1] // 2
    halves, excess = (slice(None, half), slice(half, None)), []
    for source, target in (halves, halves[::-1]):
        pattern = np.log(_mean_weights(data, source) / _mean_weights(window, source))
        excess.append(
            [
                _projections(pattern, x[:, target]) - _projections(pattern, y[:, target])
                for x, y in zip(data, window, strict=True)
            ]
        )
    weighted, plain = np.hstack(excess)
    if len(weighted) % _WIDE_COLUMNS or not data.weighted.any(axis=0).all():
        return 0.0
    offset, wide = weighted.mean(), weighted.reshape(_WIDE_COLUMNS, -1).mean(axis=1)
    error = max(x.std(ddof=1) / np.sqrt(len(x)) for x in (weighted, wide))
    due_to_weights = plain.mean() < offset / 2
    return float(offset) if due_to_weights and offset > max(_SIGMAS * error, _LEAST_OFFSET) else 0.0
