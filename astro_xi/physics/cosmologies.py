"""Comparing and describing cosmologies."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np

from .._util import deferred
from .._util.deferred import FLRW
from .._util.process_state import isolated_filters
from .units import parse_unit

_PROBED_REDSHIFTS = np.array([0.03, 0.1, 0.25, 0.5, 0.8, 1.3, 2.0, 3.5, 7.0, 30.0])


@dataclass(frozen=True)
class RecordedCosmology:
    """What a file remembers of a cosmology whose class is not one of astropy's own."""

    description: dict[str, Any]

    @property
    def h(self) -> float:
        return float(self.description["expansion"][0]) / 100

    @property
    def name(self) -> str:
        return str(self.description["name"] or self.description["class"])


Cosmology: TypeAlias = FLRW
AnyCosmology: TypeAlias = Cosmology | RecordedCosmology


def expansion(cosmology: Any) -> list[float]:
    """Return H0, Omega_k and 1 / E(z) at fixed redshifts: all that distances depend on."""
    if isinstance(cosmology, RecordedCosmology):
        return list(cosmology.description["expansion"])
    with np.errstate(invalid="ignore"):
        inverse_e = np.nan_to_num(cosmology.inv_efunc(_PROBED_REDSHIFTS))
    hubble = cosmology.H0.to_value(u.km / (u.s * u.Mpc))
    return [float(hubble), float(cosmology.Ok0), *inverse_e.tolist()]


def same_cosmology(left: Any, right: Any) -> bool:
    """Whether two cosmologies give the same distances. None, for no cosmology, agrees with all."""
    if left is None or right is None or left is right:
        return True
    return np.allclose(expansion(left), expansion(right), rtol=1e-12, atol=1e-14)


def describe(cosmology: Any) -> dict[str, Any] | None:
    """Return a cosmology as plain values."""
    if cosmology is None or isinstance(cosmology, RecordedCosmology):
        return None if cosmology is None else cosmology.description
    kind = type(cosmology)
    parameters = {
        name: [u.Quantity(value).value.tolist(), str(u.Quantity(value).unit)]
        for name, value in cosmology.parameters.items()
        if isinstance(value, int | float | np.ndarray)
    }
    is_own = getattr(deferred.cosmology, kind.__name__, None) is kind
    return {
        "class": kind.__name__ if is_own else f"{kind.__module__}.{kind.__qualname__}",
        "name": cosmology.name,
        "parameters": parameters,
        "expansion": expansion(cosmology),
    }


def astropy_class(name: str) -> Any:
    """Return astropy's cosmology class of this name, or None."""
    kind = getattr(deferred.cosmology, name, None) if name.isidentifier() else None
    return kind if isinstance(kind, type) and issubclass(kind, deferred.cosmology.FLRW) else None


def restore(description: dict[str, Any] | None) -> Any:
    """Return the cosmology that `describe` described, or failing that its record."""
    if description is None:
        return None
    record = RecordedCosmology(description)
    if kind := astropy_class(description["class"]):
        values = {
            k: x * parse_unit(unit) if unit else x
            for k, (x, unit) in description["parameters"].items()
        }
        try:
            with isolated_filters():
                cosmology = kind(**values, name=description["name"])
        except (TypeError, ValueError):  # another version of astropy has other parameters
            return record
        # Physical constants change between versions of astropy too, but only slightly.
        if np.allclose(expansion(cosmology), expansion(record), rtol=1e-6, atol=1e-12):
            return cosmology
    return record


def label(cosmology: Any) -> str:
    """Return a cosmology's name, or else its class and main parameters."""
    return (
        cosmology.name
        or f"{type(cosmology).__name__}(H0={cosmology.H0.value:g}, Om0={cosmology.Om0:g})"
    )
