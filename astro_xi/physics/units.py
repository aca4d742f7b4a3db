"""Units of length, with and without little h, and values that keep theirs when copied."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Floats, frozen
from .._util.deferred import cu
from .._util.process_state import isolated_filters
from .._util.spelling import option
from ..errors import InputError

Unit: TypeAlias = u.UnitBase
Length: TypeAlias = float | u.Quantity  # plain numbers go with plain positions and bin edges
Lengths: TypeAlias = ArrayLike | u.Quantity

_SPELLINGS = {
    "°": "deg", "degs": "deg", "degrees": "deg", "radians": "rad", "hours": "hourangle",
    "hms": "hourangle", "h:m:s": "hourangle", "dms": "deg", "d:m:s": "deg",
    "-": "", "--": "", "---": "", "none": "", "mpc": "Mpc", "kpc": "kpc", "gpc": "Gpc",
    "deg": "deg", "degree": "deg", "rad": "rad", "radian": "rad", "km/s": "km/s",
    "arcmin": "arcmin", "arcsec": "arcsec", "hour": "hour", "hr": "hour", "hrs": "hourangle",
    "decimal hours": "hourangle", "decimal degrees": "deg", "hh:mm:ss": "hourangle",
    "dd:mm:ss": "deg", '"h:m:s"': "hourangle", '"d:m:s"': "deg",
}  # fmt: skip
_OVER_H = re.compile(r"c?([kmg]?pc) */ *h|h *(?:\^|\*\*)?[({]?-1[)}]? *c?([kmg]?pc)", re.IGNORECASE)


class UnitError(InputError, u.UnitTypeError, u.UnitConversionError):
    """A missing or wrong unit, which can be caught as bad input or as astropy's error."""


@cache
def mpc_h() -> Unit:
    """Return Mpc/h. Little h lives in astropy.cosmology, which is slow to import."""
    return u.Mpc / cu.littleh


@contextmanager
def cosmological_units_enabled() -> Iterator[None]:
    """Within this, astropy can parse little h and redshift."""
    with isolated_filters(), u.add_enabled_units([cu.littleh, cu.redshift]):
        yield


def with_own_little_h(unit: Unit | None) -> Unit | None:
    """Mend a unit that was pickled: astropy makes a new little h then, unequal to any other."""
    bases = getattr(unit, "bases", ())
    if unit is None or not any(x.name == "littleh" and x is not cu.littleh for x in bases):
        return unit
    own = [cu.littleh if x.name == "littleh" else x for x in bases]
    return u.CompositeUnit(unit.scale, own, unit.powers)


def parse_unit(unit: Any) -> Unit:
    """Return the unit that a file or a user wrote down; the "h" of Mpc/h is little h."""
    if isinstance(unit, u.UnitBase) and not isinstance(unit, u.UnrecognizedUnit):
        if not _has_h_for_little_h(unit):
            return with_own_little_h(unit)
        bases = [cu.littleh if x is u.hour else x for x in unit.bases]
        return with_own_little_h(u.CompositeUnit(unit.scale, bases, unit.powers))
    if isinstance(unit, u.FunctionUnitBase):  # mag or dex, whose numbers are used as they are
        return unit.function_unit
    text = str(unit).strip()
    if match := _OVER_H.fullmatch(text):
        return parse_unit(match[1] or match[2]) / cu.littleh
    try:
        with cosmological_units_enabled():
            warnings.simplefilter("ignore", u.UnitsWarning)
            parsed = u.Unit(_SPELLINGS.get(text.lower(), text))
    except ValueError:
        raise u.UnitsError(f"{text!r} is not a known unit") from None
    return parse_unit(parsed)


def known_unit(unit: Any) -> Unit | None:
    """Parse the unit of a weight or a value, which may be anything: None if unknown or 1."""
    try:
        if (parsed := u.one if unit is None else parse_unit(unit)) != u.one:
            parse_unit(parsed.to_string())  # a saved file could not restore a user's own unit
    except u.UnitsError:
        return None
    return None if parsed == u.one else parsed


def _has_h_for_little_h(unit: Unit) -> bool:
    is_cosmic = any(x.name in ("solMass", "solLum") or x.name.endswith("pc") for x in unit.bases)
    return (is_cosmic and u.hour in unit.bases) or _is_length_per_hour(unit)


def _is_length_per_hour(unit: Unit) -> bool:
    return u.hour in unit.bases and (unit * u.hour).is_equivalent(u.pc) and u.km not in unit.bases


def is_length(unit: Unit) -> bool:
    return bool(unit.is_equivalent(u.Mpc) or unit.is_equivalent(mpc_h()))


def unit_label(unit: Unit | None) -> str:
    """Return a unit as people write it, such as Mpc/h."""
    return "" if unit is None else re.sub(r" / littleh(\d*)$", r"/h\1", unit.to_string())


def split_unit(values: Any, name: str) -> tuple[Floats, Unit | None]:
    """Return a float64 copy of numbers or quantities, with NaN where masked, and their unit."""
    try:
        if isinstance(values, list | tuple) and any(hasattr(item, "unit") for item in values):
            values = u.Quantity(values)
        unit, mask = getattr(values, "unit", None), getattr(values, "mask", False)
        raw = np.asarray(getattr(values, "unmasked", values))
        if raw.dtype.kind in "cmM" or values is None:
            raise TypeError(f"its type is {raw.dtype}")
        numbers = np.array(raw, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from None
    if mask is not False and not callable(mask) and np.any(mask):
        numbers[mask] = np.nan
    return numbers, None if unit is None or unit == u.one else with_own_little_h(unit)


def split_length(values: Any, name: str) -> tuple[Floats, Unit | None]:
    """Do as `split_unit`, for lengths or plain numbers."""
    numbers, unit = split_unit(values, name)
    if unit is not None and not is_length(unit):
        hint = ': "Mpc/h" is per hour to astropy, so use astro_xi.Mpc_h'
        raise u.UnitTypeError(
            f"{name} must be lengths or plain numbers, not in {unit}"
            + (hint if _is_length_per_hour(unit) else "")
        )
    return numbers, unit


def split_angle(values: Any, name: str) -> Floats:
    """Return angles in degrees."""
    numbers, unit = split_unit(values, name)
    if unit is None or not unit.is_equivalent(u.deg):
        found = "no unit" if unit is None else f"the unit {unit_label(unit)}"
        raise UnitError(f"{name} has {found}; give it a unit of angle, such as u.deg")
    return numbers * unit.to(u.deg)


def with_unit(values: Any, unit: Unit | None) -> Any:
    return values if unit is None else values << unit


def length_factor(source: Unit | None, target: Unit | None, cosmology: Any, name: str) -> float:
    """Return the factor that takes ``name`` from its unit to that of the bin edges."""
    if source is None and target is None:
        return 1.0
    if source is None or target is None:
        have, want = (unit_label(unit) or "plain numbers" for unit in (source, target))
        raise u.UnitConversionError(
            f"{name}: {have}, but the bin edges: {want}. Give both a unit of length, or neither"
        )
    if source.is_equivalent(target):
        return float(source.to(target))
    if cosmology is None:
        raise u.UnitConversionError(
            f"converting {name} from {unit_label(source)} to {unit_label(target)} needs H0: "
            f"pass {option('cosmology')}"
        )
    return _factor_with_little_h(source, target, float(cosmology.h))


@lru_cache(maxsize=64)  # every distance from a redshift asks for it, and astropy is slow
def _factor_with_little_h(source: Unit, target: Unit, h: float) -> float:
    physical = [x * cu.littleh / h if x.is_equivalent(mpc_h()) else x for x in (source, target)]
    return float(u.Unit(physical[0]).to(u.Unit(physical[1])))


def convert_length(lengths: Any, unit: Unit | None, cosmology: Any, name: str) -> Floats:
    """Return lengths as plain numbers in the unit of the bin edges, copying only if needed."""
    factor = length_factor(with_own_little_h(getattr(lengths, "unit", None)), unit, cosmology, name)
    return np.asarray(lengths) if factor == 1 else np.asarray(lengths) * factor


def _restore(value: Any) -> Any:
    if isinstance(value, u.UnitBase):
        return with_own_little_h(value)
    if isinstance(value, u.Quantity):
        return frozen(np.asarray(value)) << with_own_little_h(value.unit)
    if type(value) is tuple:
        return tuple(map(_restore, value))
    return frozen(value) if type(value) is np.ndarray else value


class Portable:
    """A copy loses two things, which this restores: little h, and that arrays are read-only."""

    def __setstate__(self, state: Any) -> None:
        for attributes in state if isinstance(state, tuple) else (state,):  # a pair, with slots
            for name, value in (attributes or {}).items():
                object.__setattr__(self, name, _restore(value))
