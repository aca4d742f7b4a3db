"""From the columns of tables or files to the arrays of one catalogue."""

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._util.arrays import Array
from .._util.deferred import SkyCoord, constants
from .._util.expressions import Expression, booleans_in_text, quote
from .._util.spelling import option
from ..errors import InputError, warn
from ..io.tables import column_names
from ..io.tables.detection import Paths, expand, is_text, open_source
from ..io.tables.in_memory import as_column
from ..io.tables.sources import Source, from_objects, split_name
from ..io.tables.text.numbers import parse_numbers
from ..physics.units import Unit, UnitError, is_length, length_factor
from . import sky, validation
from .angles import read_angles
from .bitweights import as_words, join_columns
from .carried_columns import WITH_UNITS, parsed, read_carried, texts_of
from .joining import Fields, join, kind_of, repeat_warnings, size_of
from .radial_columns import other_nature
from .selected_rows import Rows, role_unit


class Request(NamedTuple):
    """The options of `Catalog.read`."""

    columns: Mapping[str, str | None] | None = None
    units: Mapping[str, Any] | None = None
    weight: Any = None
    select: Any = None
    bitweights: Any = None
    format: str | None = None
    hdu: int | str | None = None
    delimiter: str | None = None
    value: Any = None
    velocity: Any = None
    group: Any = None

    @property
    def bit_columns(self) -> list[str]:
        return texts_of(self.bitweights)

    @property
    def carried(self) -> dict[str, Any]:
        return {what: getattr(self, what) for what in ("weight", "value", "velocity", "group")}

    def open(self, file: Path) -> AbstractContextManager[Source]:
        given = *(self.columns or {}).values(), *self.carried.values(), self.select
        by_number = any(re.search(r"\bcol\d+\b", text) for x in given for text in texts_of(x))
        return open_source(file, self.format, self.hdu, self.delimiter, by_number=by_number)


class Extract(NamedTuple):
    fields: Fields
    warnings: list[str]  # to be warned of, once for all the files of a catalogue


def _length_unit(expression: Expression, unit: Unit | None) -> Unit | None:
    if unit is not None and not is_length(unit):
        raise u.UnitTypeError(f"column {expression.text} must be a length, not in {unit}")
    return unit


def _refuse_ambiguous_z(rows: Rows, name: str, columns: Mapping[str, Any]) -> None:
    if name.lower() == "z" and {"x", "y"} <= set(map(str.lower, rows.names)) - set(columns):
        raise InputError(
            f"the column {name} could be a redshift or a Cartesian coordinate; choose with "
            f"{option('columns', redshift='...')} or {option('columns', z='...')}"
        )


def _on_sky(
    rows: Rows,
    used: Mapping[str, Expression],
    units: Mapping[str, Any],
    coords: SkyCoord | None,
    columns: Mapping[str, str | None],
    *,
    angular: bool,
) -> dict[str, Any]:
    role = next((role for role in column_names.RADIAL if role in used), None)
    if any(pair[0] in used for pair in column_names.ANGLES) or coords is None:
        angles = read_angles(rows, used, units)
    elif role is None and sky.has_distance(coords):
        xyz, unit = sky.icrs_positions(coords[rows.selected])
        validation.finite(xyz, "the SkyCoord column")
        return {"_xyz": xyz, "_unit": unit, "_from_sky": True}
    else:
        angles = validation.finite(sky.icrs_angles(coords[rows.selected]), "the SkyCoord column")
    if role is None:
        return {"_angles": angles}

    text, unit = used[role].text, units[role]
    name = f"column {text}"
    radial = parse_numbers(rows.evaluate(used[role]), name)
    is_given = bool(columns.get(role))
    if nature := other_nature(text, role, radial, unit, angles[:, 1], rows.names):
        fault = f"{name} cannot be the {role}, since it {nature}"
        cure = f"name another with {option('columns', redshift='...')}"
        cure += f", or none with {option('columns', redshift=None)}"
        if is_given:
            raise InputError(f"{fault}; {cure}")
        if role != "distance" and not angular:  # a cone search's is from its centre
            rows.warnings.append(f"{fault}, so no redshift was read; {cure}")
        return {"_angles": angles}
    if not is_given:
        _refuse_ambiguous_z(rows, text, columns)
    radial = validation.radial(radial, name, text)
    if role == "distance":
        xyz = sky.unit_vectors(angles) * radial[:, None]
        return {"_xyz": xyz, "_unit": _length_unit(used[role], unit), "_from_sky": True}
    if role == "cz":
        radial /= constants.c.to_value(unit or u.km / u.s)
    elif unit is not None and str(unit) not in ("redshift", ""):  # VOTables make one of their own
        raise u.UnitTypeError(
            f"column {text} would be the redshift, but is in {unit}; name the roles with "
            f"{option('columns')}"
        )
    return {"_angles": angles, "_redshift": radial}


def _cartesian(
    rows: Rows, used: Mapping[str, Expression], units: Mapping[str, Any]
) -> dict[str, Any]:
    found = [_length_unit(used[role], units[role]) for role in used]
    if len({unit is None for unit in found}) > 1:
        raise u.UnitsError(f"only some of x, y and z have a unit; add one with {option('units')}")
    columns = [
        rows.numbers(used[role]) * length_factor(unit, found[0], None, f"column {used[role].text}")
        for role, unit in zip(used, found, strict=True)
    ]
    return {"_xyz": np.stack(columns, axis=1), "_unit": found[0]}


def assign_columns(
    rows: Rows, source: Source, columns: Mapping[str, str | None], *, with_radial: bool
) -> dict[str, str]:
    """Assign the roles; lacking the usual names, take x, y and z from a column of vectors."""
    given = {role: text for role, text in columns.items() if text is not None}
    left_out = set(columns) - set(given)
    stated = {split_name(heading)[0]: role for heading, role in source.roles.items()}
    names = [
        name
        for name in rows.names
        if (column_names.usual_role(name) or stated.get(name)) not in left_out - {"redshift"}
    ]
    vectors = [name for name in source.names if name.lower() in column_names.VECTOR_NAMES]
    others = [name for name in names if name not in vectors]
    if len(vectors) == 1 and not given and not column_names.has_coordinates(others):
        values = source.read(vectors)[vectors[0]].values
        shape = (from_objects(values) if values.dtype == object else values).shape
        if shape[1:] in ((2,), (3,)) and not left_out & {"x", "y"}:
            axes = enumerate(column_names.CARTESIAN[: shape[1]])
            return {x: f"{quote(vectors[0])}[{k}]" for k, x in axes if x not in left_out}
    return column_names.assign_roles(
        names, given, stated, has_skycoord=source.skycoord is not None, with_radial=with_radial
    )


def _selection(rows: Rows, select: Any, size: int) -> Array:
    mask = rows.evaluate(select) if isinstance(select, Expression) else as_column(select)
    mask = np.ma.filled(
        from_objects(mask) if mask.dtype == object else booleans_in_text(mask), False
    )
    if (size and mask.dtype != bool) or mask.shape != (size,):
        raise InputError(
            f"select must be true or false for each of the {size} rows, such as 'FLAG == 1'"
        )
    return np.asarray(mask, bool)


def _wants_radial(columns: Mapping[str, str | None]) -> bool:
    """Check ``columns``, and return whether a redshift or a distance is to be read."""
    column_names.check_roles(columns, "columns")
    if not all(isinstance(text, str | None) for text in columns.values()):
        raise InputError(
            "columns= takes names, expressions or None; unnamed columns are 'col1', 'col2', ..."
        )
    return "redshift" not in columns or any(columns.get(x) is not None for x in column_names.RADIAL)


def _bits(rows: Rows, request: Request, size: int) -> Array | None:
    if not request.bit_columns:
        words = as_words(request.bitweights, len(rows))
        return None if words is None else words[rows.selected]
    columns = [as_words(rows.stored(x), size, f"column {x}") for x in request.bit_columns]
    return join_columns([x for x in columns if x is not None])


def _extract(source: Source, request: Request, *, angular: bool) -> Extract:
    columns, units = request.columns or {}, request.units or {}
    with_radial = _wants_radial(columns)
    column_names.check_roles(units, "units", WITH_UNITS)
    rows = Rows(source)
    texts = assign_columns(rows, source, columns, with_radial=with_radial)
    used = {role: rows.parse(text) for role, text in texts.items()}
    select = rows.parse(request.select) if isinstance(request.select, str) else request.select
    found = parsed(rows, request.carried)
    bit_columns = [Expression(quote(name)) for name in request.bit_columns]
    wanted = (*used.values(), *chain(*found.values()), select, *bit_columns)
    rows.load([x for x in wanted if isinstance(x, Expression)])
    size = len(rows)
    if select is not None:
        rows.selected = _selection(rows, select, size)

    role_units = {role: role_unit(rows, role, used[role], units.get(role)) for role in used}
    coords = source.skycoord
    if coords is not None and not with_radial:
        coords = sky.without_distance(coords)
    if "x" in used:
        fields = _cartesian(rows, used, role_units)
    else:
        fields = _on_sky(rows, used, role_units, coords, columns, angular=angular)
    fields["_bits"] = _bits(rows, request, size_of(fields))
    if len(source.files) > 1:
        parts = np.repeat(np.arange(len(source.files)), list(source.files.values()))[rows.selected]
        rows.warnings += repeat_warnings(fields, np.bincount(parts), list(source.files))

    taken = {name.casefold() for x in chain(bit_columns, *found.values()) for name in x.names}
    unused = [
        x for x in rows.names if column_names.looks_like_weight(x) and x.casefold() not in taken
    ]
    if request.weight is None and unused:
        rows.warnings.append(
            f"the columns {unused} look like weights but are not used; read with "
            f"{option('weight')} to use them, or {option('weight', 1)} to say that none is wanted"
        )
    fields |= read_carried(rows, request.carried, found, units, fields)
    return Extract(fields, rows.warnings)


def _read(source: Source, request: Request, *, angular: bool) -> Extract:
    """Extract a catalogue; if ``angular``, without a redshift or distance that cannot be used."""
    if angular:
        with suppress(InputError, u.UnitsError):  # any other cause is met again below
            found = _extract(source, request, angular=True)
            if not found.fields.get("_from_sky") or found.fields["_xyz"].any(axis=1).all():
                return found
        kept = {k: x for k, x in (request.columns or {}).items() if k not in column_names.RADIAL}
        request = request._replace(columns=kept | {"redshift": None})
    try:
        return _extract(source, request, angular=angular)
    except u.UnitsError as error:
        raise UnitError(str(error)) from error


def _angles_only(part: Fields) -> Fields:
    if "_angles" not in part and not part.get("_from_sky"):
        return part
    angles = part["_angles"] if "_angles" in part else sky.angles_of(part["_xyz"])
    radial = ("_redshift", "_xyz", "_unit", "_from_sky")
    return {name: x for name, x in part.items() if name not in radial} | {"_angles": angles}


def _join_extracts(extracts: Sequence[Extract], names: Sequence[str], *, angular: bool) -> Fields:
    parts = [each.fields for each in extracts]
    if angular and len({(kind_of(part), part.get("_unit")) for part in parts}) > 1:
        parts = list(map(_angles_only, parts))
    for message in dict.fromkeys(message for each in extracts for message in each.warnings):
        warn(message)
    return join(parts, names)


def read_source(source: Source, request: Request, *, angular: bool = False) -> Fields:
    return _join_extracts([_read(source, request, angular=angular)], ["the table"], angular=angular)


def _read_file(file: Path, request: Request, *, angular: bool) -> Extract:
    try:
        with request.open(file) as source:
            return _read(source, request, angular=angular)
    except InputError as error:
        if isinstance(error.__cause__, validation.BadRowsError) or not is_text(file):
            raise
        raise type(error)(
            f"{error}. If the file's format was mistaken, name it with {option('format')}: text, "
            "ipac, cds, sextractor, or any that astropy reads"
        ) from error


def read_files(paths: Paths, request: Request, *, angular: bool = False) -> Fields:
    files = expand(paths)
    options = request.carried | {"select": request.select, "bitweights": request.bitweights}
    for name, value in options.items():
        if len(files) > 1 and not texts_of(value) and (isinstance(value, list) or np.ndim(value)):
            raise InputError(
                f"an array as {name}= fits one file, not {len(files)}; give a column name or an "
                "expression, or read each file and join them with Catalog.concatenate"
            )
    extracts = [_read_file(file, request, angular=angular) for file in files]
    return _join_extracts(extracts, list(map(str, files)), angular=angular)
