"""How far a peculiar velocity moves an object along the line of sight (Kaiser 1987)."""

from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Floats
from ..errors import InputError
from .distances import hubble_distance
from .units import Unit, UnitError, split_unit, unit_label

_SPEED_OF_LIGHT = 299_792.458  # km/s


def _in_km_per_s(velocities: Any) -> Floats:
    numbers, unit = split_unit(velocities, "velocities")
    if unit is None or not unit.is_equivalent(u.km / u.s):
        found = "no unit" if unit is None else f"the unit {unit_label(unit)}"
        raise UnitError(f"velocities have {found}; give them a unit of speed, such as u.km / u.s")
    return numbers * unit.to(u.km / u.s)


def _expansion_rate(redshift: Any, cosmology: Any) -> float:
    """Return a H(z) / H0."""
    z, unit = split_unit(redshift, "redshift")
    if z.ndim or not -1 < z < np.inf or (unit is not None and not unit.is_equivalent(u.one)):
        raise InputError(f"redshift must be one number, that of the snapshot; got {redshift!r}")
    with np.errstate(invalid="ignore"):
        rate = float(cosmology.efunc(float(z))) / (1 + float(z))
    if not rate > 0:
        raise InputError(f"this cosmology never reaches the redshift {z:g}")
    return rate


def displacements(velocities: Any, redshift: Any, cosmology: Any, unit: Unit) -> Floats:
    """Return v (1 + z) / H(z), a comoving length in ``unit``."""
    speeds = _in_km_per_s(velocities)
    if bad := np.count_nonzero(~(np.abs(speeds) < _SPEED_OF_LIGHT)):
        raise InputError(f"{bad} of the velocities are missing, or not below the speed of light")
    distance = hubble_distance(cosmology, unit)
    return speeds * (distance / _SPEED_OF_LIGHT / _expansion_rate(redshift, cosmology))
