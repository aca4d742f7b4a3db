"""Columns that have the name of a redshift, a velocity or a distance, and are something else."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np

from .._util.arrays import Floats
from ..io.tables.column_names import is_beside_bands
from ..physics.units import Unit

_FEWEST_FOR_A_PATTERN = 5
_BRIGHTEST_IN_Z = 8.0  # no survey is this bright, and none that is seen in g, r or i is this far


def _is_sine_of(values: Floats, degrees: Floats) -> bool:
    first = slice(1000)
    return np.allclose(values[first], np.sin(np.radians(degrees[first])), rtol=0, atol=1e-4)


def other_nature(
    name: str, role: str, values: Floats, unit: Unit | None, dec: Floats, names: Sequence[str]
) -> str | None:
    """Return what a column is, if its unit or its values rule its role out."""
    if unit is not None:
        return f"is in {unit}" if unit.is_equivalent(u.deg) or "mag" in str(unit) else None
    if len(values) >= _FEWEST_FOR_A_PATTERN:
        if _is_sine_of(values, dec):
            return "is sin(Dec), the last part of a unit vector"
        if role == "cz" and (np.abs(values) <= 1).all():
            return "stays within 1, unlike a velocity in km/s"
    if is_beside_bands(name, names) and 2 * np.sum(values > _BRIGHTEST_IN_Z) > np.sum(values > 0):
        return "is a magnitude, like the bands beside it"
    return None
