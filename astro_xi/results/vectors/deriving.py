"""Carrying errors through a function of a data vector."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError
from ..covariance.errors import Errors
from ..names import Name, is_name, known_name

_STEP = 1e-3  # of each value's error, for central differences


class _NamedValues(np.ndarray):
    """The values of a vector, which a part's name indexes too. All that it gives is plain."""

    slices: Mapping[Name, slice]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self.slices[known_name(key, self.slices)] if is_name(key) else key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]


def derive(
    function: Callable[[Any], Any],
    values: Floats,
    slices: Mapping[Name, slice],
    errors: Errors | None,
) -> tuple[dict[Name, Floats], Errors | None]:
    """Return the function's outputs by name, and their errors end to end.

    Resamples go through the function itself. A matrix C becomes J C J^T, with the Jacobian J.
    """

    if not callable(function):
        raise InputError(f"derive takes a function of the values, not {function!r:.60}")

    def outputs(point: Floats) -> dict[Name, Floats]:
        named = point.copy().view(_NamedValues)
        named.slices = slices
        found = function(named)
        by_name = found if isinstance(found, Mapping) else {"derived": found}
        if not by_name or any(x is None or not np.size(x) for x in by_name.values()):
            raise InputError("the function must return numbers, or a dict of them")
        return {name: np.asarray(x, np.float64).ravel() for name, x in by_name.items()}

    central = outputs(values)

    def at_each(points: Any) -> Floats:
        rows = [np.concatenate(list(outputs(x).values())) for x in points]
        if {len(x) for x in rows} != {sum(map(len, central.values()))}:
            raise InputError("the function must return equally many numbers for any values")
        return np.array(rows)

    if errors is None:
        return central, None
    if (found := errors.resamples) is not None:
        return central, Errors(
            None, errors.sample_count, found._replace(values=at_each(found.values))
        )
    steps = np.nan_to_num(_STEP * errors.spread())
    up, down = (at_each(values + sign * x for x in np.diag(steps)) for sign in (1, -1))
    jacobian = (up - down) / np.where(steps, 2 * steps, np.inf)[:, None]
    matrix = jacobian.T @ np.nan_to_num(errors.covariance()) @ jacobian
    return central, Errors(matrix, errors.sample_count)
