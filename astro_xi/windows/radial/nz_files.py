"""Which columns of a file are an n(z), and whether its values are counts or densities."""

import re
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ..._util.spelling import option
from ...catalog.validation import refuse_rows
from ...errors import InputError
from ...io.tables.sources import Source, split_name
from ...io.tables.text.numbers import is_number, parse_numbers

COUNT, PER_REDSHIFT, DENSITY = KINDS = ("count", "dN/dz", "density")
_VAGUE, _VOLUME = "n(z)", "volume"

# Matched in this order against a name's letters and digits, in lower case.
_NAMES = {
    _VOLUME: r"(shell|bin|comoving)?vol(ume)?(bin|shell)?|d?v(bin|shell)?",
    DENSITY: r".*(nbar|barn|comoving|dndv).*|nx|(n|num|number)dens(ity)?",
    PER_REDSHIFT: r"d[np]dz.*|pz|pofz|pdf",
    COUNT: r".*counts?|(total|weighted)*(n|num|number)?(gals?|galaxies|obj|objects)|nbin"
    r"|num(ber)?|hist(ogram)?|frac(tion)?",
    _VAGUE: r"n|nz|nofz|dens(ity)?",
}
_OF_A_VOLUME = re.compile(r"pc.{0,10}[3³]", re.IGNORECASE)
_LAYOUTS = "it must have the columns z_lo z_hi count of adjoining bins, or z and dN/dz"
_HIGHEST_DENSITY = 0.1  # in (h/Mpc)^3, for most of the bins of any survey


class Tabulated(NamedTuple):
    z: Floats  # the edges of bins, or else one redshift for each value
    values: Floats
    kind: str
    volumes: Floats | None = None

    @property
    def is_binned(self) -> bool:
        return len(self.z) > len(self.values)


class _Column(NamedTuple):
    name: str
    values: Floats
    meaning: str | None  # what its name and unit say


def _meaning(heading: str, unit: object) -> str | None:
    name = re.sub(r"\[.*|\([^z].*", "", heading.lower())
    letters = re.sub(r"[^a-z\d]", "", name)
    found = next((kind for kind, x in _NAMES.items() if re.fullmatch(x, letters)), None)
    return DENSITY if found != _VOLUME and _OF_A_VOLUME.search(f"{heading} {unit}") else found


def _numeric_columns(source: Source) -> list[_Column]:
    if len(set(source.names)) < len(source.names):
        raise InputError(f"its columns {list(source.names)} repeat a name; mend the header")
    found = []
    for heading, (values, unit) in source.read(source.names).items():
        if values.dtype.kind in "SO":
            values = values.astype(str)
        meaning = _meaning(heading, unit)
        is_label = values.dtype.kind == "U" and not meaning and not any(map(is_number, values))
        if values.ndim != 1 or is_label:
            continue
        if not np.isnan(numbers := parse_numbers(values, f"column {heading}")).all():
            found.append(_Column(split_name(heading)[0], numbers, meaning))
    if len(found) < 2:
        raise InputError(_LAYOUTS)
    return found


def _adjoin(low: Floats, high: Floats) -> bool:
    return bool((high > low).all() and np.allclose(low[1:], high[:-1], rtol=1e-6))


def _redshifts_and_rest(columns: list[_Column]) -> tuple[Floats, list[_Column]]:
    """Return the edges if two columns are those of adjoining bins, and else the redshifts."""
    plain = [x for x in columns if x.meaning is None]
    named = [x for x in plain if re.match(r"z|redshift", x.name, re.IGNORECASE)]
    if len(columns) > 2:
        for low, high in permutations(named if len(named) > 1 else plain, 2):
            if _adjoin(low.values, high.values):
                rest = [x for x in columns if x is not low and x is not high]
                beside = [
                    x
                    for x in rest
                    if x.meaning or not ((low.values < x.values) & (x.values < high.values)).all()
                ]  # which leaves out the bins' centres
                return np.append(low.values, high.values[-1]), beside or rest
    z = named[0] if named else columns[0]
    rest = [x for x in columns if x is not z]
    only_edges = len(z.values) > 3 and _adjoin(z.values, rest[0].values)
    if len(named) > 1 or only_edges or (len(rest) > 1 and not named):
        for column in columns:
            refuse_rows(~np.isfinite(column.values), f"column {column.name}", "not finite", None)
        raise InputError(_LAYOUTS)
    return z.values, rest


def _count_of_a_survey(columns: list[_Column]) -> _Column | None:
    """Know the layouts of DESI and BOSS by their numbers, since their headers vary."""
    if len(columns) not in (3, 4) or not (density := columns[0].values).max() < 1:
        return None
    if len(columns) == 4:  # nbar, wfkp, shell_vol, weighted galaxies
        wfkp, volume = columns[1].values, columns[2].values
        return columns[3] if wfkp.max() <= 1 < volume.max() else None
    for count, volume_column in permutations(columns[1:]):
        if np.allclose(density * volume_column.values, count.values, atol=count.values.max() / 100):
            return count
    return None


def _value_column(columns: list[_Column], name: str | None, kind: str | None) -> _Column:
    names = [x.name for x in columns]
    if name is not None:
        if str(name).lower() not in map(str.lower, names):
            raise InputError(f"it has no column {name!r}; {option('column')} takes one of {names}")
        return columns[list(map(str.lower, names)).index(name.lower())]
    if len(columns) == 1:
        return columns[0]
    choices = [[x for x in columns if x.name.lower() == COUNT and kind in (None, COUNT)]]
    for meaning in (*([kind] if kind else KINDS), _VAGUE):
        choices.append([x for x in columns if x.meaning == meaning])
    if len(found := next(filter(None, choices), [])) == 1:
        return found[0]
    if not found and (count := _count_of_a_survey(columns)):
        return columns[0] if kind == DENSITY else count._replace(meaning=COUNT)
    raise InputError(f"any of the columns {names} could be n(z); choose with {option('column')}")


def _is_normalised(z: Floats, values: Floats) -> bool:
    heights = values if len(z) > len(values) else (values[1:] + values[:-1]) / 2
    return bool(abs(values.sum() - 1) < 5e-3 or abs(heights @ np.diff(z) - 1) < 0.02)


def _kind(column: _Column, z: Floats) -> str:
    """Go by the name, and else by the size of the values."""
    if column.meaning in KINDS:
        return column.meaning
    values = np.nan_to_num(column.values)
    is_small = 0 < values.max() < 0.99 and np.median(values[values > 0]) < _HIGHEST_DENSITY
    is_named_density = column.name.lower().startswith("dens")
    if _is_normalised(z, values) or not (is_small or is_named_density):
        return COUNT if len(z) > len(values) and not is_named_density else PER_REDSHIFT
    if column.meaning == _VAGUE and values.sum() < 0.1:  # too little to be part of a probability
        return DENSITY
    raise InputError(
        f"the values of {column.name}, up to {values.max():.3g}, could be a comoving number "
        f"density or scaled counts; say which with {option('holds', DENSITY)}, "
        f"{option('holds', COUNT)} or {option('holds', PER_REDSHIFT)}, or name the column nbar, "
        "count or dndz"
    )


def find_tabulated(source: Source, column: str | None, kind: str | None) -> Tabulated:
    """Return the n(z) of a table. ``column`` and ``kind`` are what the user has stated."""
    columns = _numeric_columns(source)
    if (np.diff(columns[0].values) < 0).all() and columns[0].meaning is None:
        columns = [x._replace(values=x.values[::-1]) for x in columns]
    z, rest = _redshifts_and_rest(columns)
    chosen = _value_column(rest, column, kind)
    volumes = next((x.values for x in rest if x.meaning == _VOLUME), None)
    return Tabulated(z, chosen.values, kind or _kind(chosen, z), volumes)
