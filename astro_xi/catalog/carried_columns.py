"""The weight, value, velocity and group of a table's rows: from its columns, or from arrays."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Floats
from .._util.expressions import Expression, IdExpression
from .._util.spelling import option
from ..errors import InputError
from ..io.tables.in_memory import as_column
from ..io.tables.text.numbers import parse_numbers
from ..physics.units import Unit, known_unit, parse_unit, split_unit, unit_label
from . import carried, validation
from .groups import as_groups
from .joining import Fields, size_of
from .selected_rows import Rows, role_unit

WITH_UNITS = ("weight", "value", "velocity")


def texts_of(given: Any) -> list[str]:
    """Return the names or expressions that an option gives: none, if it is an array."""
    texts = [given] if isinstance(given, str) else given
    is_texts = isinstance(texts, list | tuple) and all(isinstance(x, str) for x in texts)
    return list(texts) if is_texts else []


def parsed(rows: Rows, given: Mapping[str, Any]) -> dict[str, list[Expression]]:
    found = {what: list(map(rows.parse, texts_of(x))) for what, x in given.items()}
    for what, expressions in found.items():
        if what != "velocity" and expressions and not isinstance(given[what], str):
            raise InputError(f"{option(what)} takes one column, one expression, or numbers")
    return found | {"group": [IdExpression(x.text) for x in found["group"]]}


def _selected(rows: Rows, values: Any, what: str) -> Any:
    """An array has a row for each of the table's. That of a weight may skip those not selected."""
    if not np.ndim(values) or (what == "weight" and len(values) != len(rows)):
        return values
    if len(values) != len(rows):
        hint = "; transpose it" if values.shape[1:] == (len(rows),) else ""
        raise InputError(f"{what} has shape {values.shape}, but there are {len(rows)} rows{hint}")
    return values[rows.selected]


def _own_or_stated(own: Unit | None, stated: Any, what: str) -> Unit | None:
    stated = None if stated is None else known_unit(parse_unit(stated))
    if own is not None and stated is not None and own != stated:
        raise u.UnitsError(
            f"the {what} is in {unit_label(own)}, but {option('units')} says {unit_label(stated)}"
        )
    return stated if own is None else own


def _numbers(rows: Rows, what: str, given: Any, found: list[Expression], stated: Any) -> Fields:
    """Read a weight or a value. An expression drops the units of its columns."""
    if found and found[0].names:
        numbers: Floats | None = rows.numbers(found[0])
        unit = known_unit(rows.unit(found[0].names[0])) if found[0].is_column else None
    else:
        values, unit = split_unit(found[0]({}) if found else given, what)
        size = len(rows) if isinstance(rows.selected, slice) else np.count_nonzero(rows.selected)
        numbers = carried.from_arrays(int(size), **{what: _selected(rows, values, what)})[
            f"_{what}"
        ]
    return {f"_{what}": numbers, f"_{what}_unit": _own_or_stated(known_unit(unit), stated, what)}


def _velocity(
    rows: Rows, given: Any, found: list[Expression], stated: Any
) -> tuple[Floats, Unit | None]:
    if not found:
        values, unit = split_unit(given, "velocity")
        return _selected(rows, values, "velocity"), _own_or_stated(unit, stated, "velocity")
    units = [
        carried.speed_unit(role_unit(rows, "velocity", x, stated), f"the velocity {x.text}")
        for x in found
    ]
    if len(found) == 1:
        text, vectors = found[0].text, rows.evaluate(found[0], vectors=True)
        if vectors.ndim != 2:
            raise InputError(
                f"{text!r} has one number in a row; give {option('velocity')} a column of "
                "vectors, or one column for each axis"
            )
        numbers = parse_numbers(vectors.ravel(), f"column {text}").reshape(vectors.shape)
        return validation.finite(numbers, f"column {text}"), units[0]
    if len({unit is None for unit in units}) > 1:
        raise u.UnitsError(
            f"only some of the velocity's columns have a unit; add it with {option('units')}"
        )
    factors = [1.0 if unit is None else unit.to(units[0]) for unit in units]
    return np.stack(list(map(rows.numbers, found)), axis=1) * factors, units[0]


def read_carried(
    rows: Rows,
    given: Mapping[str, Any],
    found: Mapping[str, list[Expression]],
    units: Mapping[str, Any],
    located: Fields,
) -> Fields:
    """Return the fields for the options ``given``, of which `parsed` has ``found`` the texts."""
    fields: Fields = {}
    for what in ("weight", "value"):
        if given[what] is not None:
            fields |= _numbers(rows, what, given[what], found[what], units.get(what))
    if given["velocity"] is not None:
        if "_xyz" not in located or located.get("_from_sky"):
            raise InputError(
                f"{option('velocity')} needs Cartesian positions, but these objects are on the "
                f"sky; name x, y and z with {option('columns')}, or give a radial velocity as "
                f"{option('value')}"
            )
        velocity = _velocity(rows, given["velocity"], found["velocity"], units.get("velocity"))
        fields |= carried.velocity_fields(*velocity, located)
    if found["group"]:
        text, ids = found["group"][0].text, rows.evaluate(found["group"][0])
        fields["_group"] = as_groups(ids, size_of(located), f"the group {text}", text)
    elif given["group"] is not None:
        ids = _selected(rows, as_column(given["group"]), "group")
        fields["_group"] = as_groups(ids, size_of(located))
    return fields
