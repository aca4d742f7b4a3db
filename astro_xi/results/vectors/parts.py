"""What a `DataVector` does with one part, which is a `Correlation` or a table."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import Table
from ...errors import InputError
from ...io.saved import schema
from ...physics.units import UnitError, unit_label, with_own_little_h, with_unit
from .. import names
from ..correlation import SCHEMA as CORRELATION_SCHEMA
from ..correlation import Correlation
from ..covariance import errors
from ..covariance.errors import Errors
from ..tables.columns import ViewTable, has_own_table
from ..tables.separations import by_row

Part: TypeAlias = Correlation | ViewTable

_FIRST_COLUMNS = ("s", "rp", "theta", "transverse", "index")


def as_part(name: object, given: object) -> Part:
    if not names.is_name(name):
        raise InputError(f"the name of a part is a text, or a pair of texts, not {name!r}")
    if isinstance(given, Correlation):
        if not has_own_table(given):
            return given
        given = given.to_table()
    table: Any = ViewTable(given) if isinstance(given, Table) else None  # a copy
    if table is None or not table._outputs or table.colnames[0] not in _FIRST_COLUMNS:
        raise InputError(
            f"{name!r} must be a Correlation, or a table from its multipoles, wedges, projected or "
            "to_table, with the separation as its first column"
        )
    if not table._is_as_measured:
        raise InputError(
            f"the values of {name!r} were changed, which its errors do not follow; give the table "
            "as it was measured, and change it with DataVector.derive"
        )
    return table


def values_of(part: Part) -> Floats:
    if isinstance(part, Correlation):
        return part.xi.ravel()
    return np.concatenate([np.asarray(part[name], np.float64) for name in part._outputs])


def with_errors(part: Part, found: Errors) -> Part:
    if isinstance(part, Correlation):
        return part.with_covariance(found.covariance(), samples=found.sample_count)
    table, outputs = part.copy(), part._outputs
    for name, spread in zip(outputs, found.spread().reshape(len(outputs), -1), strict=True):
        table[f"{name}_error"] = with_unit(spread, table[name].unit)
    table.meta["errors"] = found.resamples.kind if found.resamples else "given"
    table._set_errors(found, outputs)
    return table


def separations(part: Part) -> Mapping[str, Any]:
    """Return by axis where a table or a plot puts each row or bin."""
    if isinstance(part, Correlation):
        return {**part.bins.centers, part.bins.axes[0]: by_row(part, slice(None))}
    return {k: part[k] for k in (*_FIRST_COLUMNS, "mu", "pi") if k in part.colnames}


def check_limits(axis: str, limits: Any, units: set[Any]) -> None:
    given = list(limits) if np.iterable(limits) else []
    if len(given) != 2 or not all(isinstance(x, Real | u.Quantity | None) for x in given):
        raise InputError(f"{axis}= takes (low, high), either of which may be None; got {limits!r}")
    if len(units) > 1 and not all(x is None or hasattr(x, "unit") for x in limits):
        raise InputError(f"the parts have {axis} in different units, so give the limits one")


def _within(places: Any, limits: Any, axis: str) -> Array:
    unit, kept = getattr(places, "unit", None), np.ones(len(places), bool)
    for limit, compare in zip(limits, (np.greater_equal, np.less_equal), strict=True):
        if isinstance(limit, u.Quantity):
            given: Any = with_own_little_h(limit.unit)
            if unit is None or not given.is_equivalent(unit):
                raise UnitError(f"{axis} is in {unit_label(unit) or 'plain numbers'}, not {given}")
            limit = given.to(unit, limit.value)
        if limit is not None:
            kept &= compare(np.asarray(places), limit)
    return kept


def cut(name: names.Name, part: Part, limits: Mapping[str, Any]) -> tuple[Part, Array]:
    """Return the part within the limits, and which of its values those are."""
    places, is_result = separations(part), isinstance(part, Correlation)
    kept = [_within(x, limits.get(k, (None, None)), k) for k, x in places.items()]
    flags = np.logical_and.reduce(np.meshgrid(*kept, indexing="ij") if is_result else kept)
    if not flags.any():
        spans = (f"{k} from {x.min():.4g} to {x.max():.4g}" for k, x in places.items())
        raise InputError(f"the cut leaves nothing of {name!r}, which has {' and '.join(spans)}")
    if isinstance(part, Correlation):
        slices = tuple(slice(x[0], x[-1] + 1) for x in map(np.flatnonzero, kept))
        return part if flags.all() else part[slices], flags.ravel()
    return part[flags], np.tile(flags, len(part._outputs))


def _part_record(part: Part) -> dict[str, Any]:
    if isinstance(part, Correlation):
        return {"result": CORRELATION_SCHEMA.encode(part), "table": None}
    columns = {k: x if x.unit else np.asarray(x) for k, x in part.columns.items()}
    if others := [name for name, x in columns.items() if x.dtype.kind not in "iuf"]:
        raise InputError(f"only columns of numbers are saved; remove {others} from the table")
    facts = {k: x for k, x in part.meta.items() if isinstance(x, str)}
    table = {
        "columns": _COLUMNS.encode(columns),
        "facts": _FACTS.encode(facts),
        "outputs": part._outputs,
        "errors": ERRORS.encode(part._errors),
    }
    return {"result": None, "table": table}


def _part(stored: Any) -> Part:
    if (record := schema.OBJECT.decode(stored)["table"]) is None:
        return CORRELATION_SCHEMA.decode(stored["result"])
    columns = _COLUMNS.decode(schema.OBJECT.decode(record)["columns"])
    table = ViewTable(columns, meta=_FACTS.decode(record["facts"]))
    outputs = schema.list_of(schema.TEXT).decode(record["outputs"])
    if (found := ERRORS.decode(record["errors"])) is not None:
        if not set(outputs) <= set(columns) or not found.fits(len(outputs) * len(table)):
            raise InputError("it is damaged: a table and its errors do not match")
        table._set_errors(found, outputs)
    return table


_COLUMNS, _FACTS = schema.by_name(schema.LENGTHS), schema.by_name(schema.TEXT)
ERRORS = schema.or_none(errors.SCHEMA)
SCHEMA = schema.by_name(schema.Codec(_part_record, _part), names.SCHEMA)
