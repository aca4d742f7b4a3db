"""Checks on a catalogue's values. Each error gives the column, the number of rows and the cure."""

from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Array, Floats
from .._util.deferred import cu
from .._util.spelling import option
from ..errors import InputError
from ..physics.units import split_unit


class BadRowsError(InputError):
    """Some rows were read, but cannot be used."""


def refuse_rows(bad: Array, name: str, fault: str, keep: str | None, note: str = "") -> None:
    """Raise if any row is bad. ``keep`` is the selection that drops them, if there can be one."""
    if count := np.count_nonzero(bad):
        cure = f"drop them with {option('select', keep)}" if keep else "drop or mend them first"
        raise BadRowsError(f"{name} is {fault} in {count} of {len(bad)} rows{note}; {cure}")


def finite(values: Floats, name: str, expression: str | None = None, note: str = "") -> Floats:
    if not np.isfinite(values).all():
        bad = np.asarray(~np.isfinite(values).reshape(len(values), -1).all(axis=1))
        keep = expression and f"isfinite({expression})"
        refuse_rows(bad, name, "NaN, infinite or masked", keep, note)
    return values


def radial(values: Floats, name: str, expression: str | None = None) -> Floats:
    """Check redshifts or distances, which come from a table if there is an ``expression``."""
    how = option("columns", redshift=None) if expression else "redshift=None"
    note = f" (w(theta) needs no redshift: {how} keeps every row)"
    finite(values, name, expression, note)
    refuse_rows(values < 0, name, "negative", expression and f"{expression} >= 0", note)
    return values


def per_object(values: Array, size: int, name: str) -> Array:
    if values.ndim == 0:
        values = values.repeat(size)
    if values.shape != (size,):
        raise InputError(f"{name} has shape {values.shape}, but there are {size} objects")
    return values


def redshifts(redshift: Any, size: int) -> Floats | None:
    if redshift is None:
        return None
    values, unit = split_unit(redshift, "redshift")
    if unit is not None and unit != cu.redshift:
        raise u.UnitTypeError(f"a redshift has no unit, but these are in {unit}")
    return radial(per_object(values, size, "redshift"), "redshift")


def weights(weight: Any, size: int) -> Floats | None:
    if weight is None:
        return None
    values, _ = split_unit(weight, "weight")
    if values.ndim == 0 and values == 1:
        return None
    return finite(per_object(values, size, "weight"), "weight")
