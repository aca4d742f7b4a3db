"""Expressions evaluated on the selected rows of a source."""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Array, Floats
from .._util.deferred import BaseCoordinateFrame
from .._util.expressions import Expression, IdExpression, quote
from .._util.spelling import option
from ..errors import InputError
from ..io.tables import column_names
from ..io.tables.sources import Column, Source, from_objects, split_name, stripped_texts
from ..io.tables.split_angles import SplitAngle, split_angle
from ..io.tables.text.numbers import parse_numbers
from ..physics.units import Unit, parse_unit
from . import validation


class Rows:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._headings = {heading: split_name(heading) for heading in source.names}
        self.names = [name for name, _ in self._headings.values()]
        self._columns: dict[str, Column] = {}
        self.selected: Any = slice(None)
        self.warnings: list[str] = []

    def heading(self, name: str) -> str:
        """Find a column by its exact name if possible, and else in any letter case."""
        for fold in (str, str.casefold):
            found = [h for h, (n, _) in self._headings.items() if fold(name) in (fold(h), fold(n))]
            found = found or [h for x, h in self._source.aliases if fold(x) == fold(name)]
            if len(set(found)) > 1 or (found and list(self._source.names).count(found[0]) > 1):
                raise InputError(f"several columns are called {name!r}; rename one")
            if found:
                return found[0]
        raise InputError(f"there is no column {name!r}; the columns are {self.names[:60]}")

    def parse(self, text: str) -> Expression:
        """Parse an expression; a text that is a column's whole name means that column."""
        known = {
            name.casefold() for name in (*self._headings, *self.names, *dict(self._source.aliases))
        }
        return Expression(quote(text) if text.casefold() in known else text)

    def split_angle(self, expression: Expression) -> SplitAngle | None:
        if not expression.is_column:
            return None
        return split_angle(self._headings[self.heading(expression.names[0])][0], self.names)

    def load(self, expressions: Sequence[Expression]) -> None:
        needed = {self.heading(name): None for each in expressions for name in each.names}
        for angle in filter(None, (self.split_angle(x) for x in expressions)):
            needed |= {self.heading(x): None for x in (*angle.parts, angle.sign) if x}
        self._columns = self._source.read(list(needed))
        self.warnings += self._source.warnings
        if len({len(column.values) for column in self._columns.values()}) > 1:
            raise InputError(f"the columns {list(needed)} differ in length")

    def __len__(self) -> int:
        if self._source.skycoord is not None:
            return len(self._source.skycoord)
        if not self._columns:
            raise InputError("the coordinates must use at least one column")
        return len(next(iter(self._columns.values())).values)

    def unit(self, name: str) -> Any:
        """Return a column's unit as it was written, or None."""
        heading = self.heading(name)
        written = self._columns[heading].unit
        return (written if str(written or "").strip() else self._headings[heading][1]) or None

    def keywords(self, name: str) -> Mapping[Any, Any]:
        return self._source.keywords(self.heading(name))

    def saved_frame(self, name: str) -> BaseCoordinateFrame | None:
        return self._source.frames.get(self.heading(name))

    def remarks(self, name: str) -> list[str]:
        return self._source.remarks(self.heading(name))

    def stored(self, name: str) -> Array:
        """Return a column in the type that its source has."""
        return self._columns[self.heading(name)].values[self.selected]

    def _values(self, name: str, *, widen: bool) -> Array:
        values = self.stored(name)
        if values.dtype.kind == "O":
            values = from_objects(values)
        if values.dtype.kind in "SU":
            return stripped_texts(values)
        if values.dtype.kind not in "biuf":
            raise InputError(f"column {name!r} must hold real numbers, not {values.dtype}")
        if values.dtype.kind == "f":
            return np.ma.filled(values.astype(np.float64, copy=False) if widen else values, np.nan)
        native = values.dtype.newbyteorder("=")
        return values.astype(native if native in (np.bool_, np.uint64) else np.int64, copy=False)

    def evaluate(self, expression: Expression, *, vectors: bool = False) -> Array:
        widen = not isinstance(expression, IdExpression)  # which must see how many digits there are
        columns = {name: self._values(name, widen=widen) for name in expression.names}
        values = np.asanyarray(expression(columns))
        if values.ndim > 1 and not vectors:
            raise InputError(
                f"{expression.text!r} has several values in a row; pick one with [0], [1], ..."
            )
        return values if values.ndim else np.full(len(self), values)[self.selected]

    def numbers(self, expression: Expression, values: Array | None = None) -> Floats:
        name = f"column {expression.text}"
        numbers = parse_numbers(self.evaluate(expression) if values is None else values, name)
        return validation.finite(numbers, name, expression.text)


def _unit_for(role: str, unit: Any) -> Unit:
    unit = parse_unit(unit)
    return u.hourangle if unit == u.hour and role in sum(column_names.ANGLES, ()) else unit


def role_unit(rows: Rows, role: str, expression: Expression, stated: Any) -> Unit | None:
    written = [unit for name in expression.names if (unit := rows.unit(name)) is not None]
    if stated is not None:
        stated = _unit_for(role, stated)
    if not written:
        return stated
    if not expression.is_column:
        if stated is None and role != "redshift":
            raise u.UnitsError(
                f"{expression.text!r} drops the unit {written[0]} of its columns; state the unit "
                f"of the result with {option('units', **{role: '...'})}"
            )
        return stated
    try:
        unit = _unit_for(role, written[0])
    except u.UnitsError as error:
        if stated is not None:
            return stated
        cure = f"state it with {option('units', **{role: '...'})}"
        raise u.UnitsError(f"column {expression.text}: {error}; {cure}") from None
    if unit == u.one:
        return stated
    if stated is not None and stated != unit:
        raise u.UnitsError(
            f"column {expression.text} is in {unit}, but {option('units')} says {stated}"
        )
    return unit
