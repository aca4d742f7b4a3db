"""Find data that fill a box of another size than the window's."""

import numpy as np

from ..._util.arrays import Floats, extent
from ..problems import Problem

_ALIKE, _LEAST_OFFSET = 1.05, 0.01  # tuned. Sides that are off by one factor agree to 5%


def _is_smaller(positions: Floats, spans: Floats, sides: Floats) -> bool:
    """Return whether every margin is far wider than any gap among the data."""
    gaps = np.diff(np.sort(positions.T, axis=1), axis=1).max(axis=1)
    return bool((sides - spans > 4 * gaps).all())


def _is_larger(positions: Floats, spans: Floats, sides: Floats) -> bool:
    """Return whether the data are dense up to their own faces, unlike a tail of velocities."""
    for column, span, side in zip(np.sort(positions.T, axis=1), spans, sides, strict=True):
        reach = min(span - side, span / 4) / 4
        at_faces = np.mean((column < column[0] + reach) | (column > column[-1] - reach))
        if at_faces < 0.3 * 2 * reach / span or at_faces * len(column) < 8:
            return False
    return True


def wrapped_variance(factors: Floats) -> float:
    """Return prod((n^2 + (2 n + 1) p) / (n + p)^2) - 1, for a box of n + p periods a side."""
    whole, part = np.divmod(factors, 1)
    return float(np.prod((whole**2 + (2 * whole + 1) * part) / factors**2) - 1)


def _cause(factor: float) -> str:
    if 0.62 < min(factor, 1 / factor) < 0.78:
        return f"a factor h = {min(factor, 1 / factor):.2f}: one is in Mpc, and the other in Mpc/h"
    return "a box of the wrong size, or in another unit than the positions"


def find_wrong_size(positions: Floats, sides: Floats) -> Problem | None:
    low, high = extent(positions)
    spans = high - low
    factors = spans / sides
    if not 0 < factors.max() < _ALIKE * factors.min():
        return None
    if wrapped_variance(factors) < _LEAST_OFFSET and factors.max() < 1.5:
        return None
    smaller = (factors < 1).all() and _is_smaller(positions, spans, sides)
    larger = (factors > 1).all() and _is_larger(positions, spans, sides)
    if not (smaller or larger):
        return None
    factor = float(factors.mean())
    place = f"the data span only {factor:.1%} of each side of the box"
    if larger:
        place = (
            f"the data span {factor:.4g} periods along each axis, and are wrapped onto each other, "
            f"which makes their clustering up to {factors.prod():.2g} times weaker"
        )
    return Problem(place, wrapped_variance(factors), _cause(factor))
