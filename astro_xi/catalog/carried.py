"""What the objects carry beside their positions: a weight, a value, a velocity and a group."""

from typing import Any

import astropy.units as u

from .._util.arrays import Floats
from .._util.spelling import option
from ..errors import InputError
from ..physics.units import Unit, UnitError, known_unit, split_unit, unit_label
from . import validation
from .groups import as_groups
from .joining import Fields


def from_arrays(size: int, weight: Any = None, value: Any = None, group: Any = None) -> Fields:
    fields: Fields = {}
    if weight is not None:
        numbers, unit = split_unit(weight, "weight")
        fields |= {"_weight": validation.weights(numbers, size), "_weight_unit": known_unit(unit)}
    if value is not None:
        numbers, unit = split_unit(value, "value")
        numbers = validation.finite(validation.per_object(numbers, size, "value"), "value")
        fields |= {"_value": numbers, "_value_unit": known_unit(unit)}
    if group is not None:
        fields["_group"] = as_groups(group, size)
    return fields


def speed_unit(unit: Unit | None, name: str) -> Unit | None:
    if unit is not None and not unit.is_equivalent(u.km / u.s):
        raise UnitError(f"{name} is in {unit_label(unit)}; give it a unit of speed, such as km/s")
    return unit


def velocity_fields(velocity: Floats, unit: Unit | None, located: Fields) -> Fields:
    """Check velocities against the positions that are in ``located``."""
    shape = located["_xyz"].shape
    if velocity.shape != shape:
        hint = "; transpose it" if velocity.shape == shape[::-1] else ""
        raise InputError(
            f"velocity must have the shape of the positions, {shape}, not {velocity.shape}{hint}"
        )
    if speed_unit(unit, "velocity") is None and located["_unit"] is not None:
        raise UnitError(
            f"velocity has no unit, but the positions are in {unit_label(located['_unit'])}: plain "
            "velocities go with plain positions. Multiply an array by a unit such as u.km / u.s, "
            f"or give columns one with {option('units', velocity='km/s')}"
        )
    return {"_velocity": validation.finite(velocity, "velocity"), "_velocity_unit": unit}
