"""The user's power spectrum, as a checked function of plain numbers."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Floats
from .._util.deferred import Table, interpolate
from ..errors import InputError, warn
from .units import Portable, Unit, UnitError, split_unit

_TINY = 1e-300  # stands for 0 under a logarithm
_FORMS = "power must be a function of k, or a table of two columns: (k, P), or (ell, C_ell)"


def _columns(table: Any) -> list[Any]:
    if isinstance(table, Table):
        return [table[x] for x in sorted(table.colnames, key=lambda x: x not in ("k", "ell"))]
    if isinstance(table, tuple | list) and len(table) == 2:
        return list(table)
    rows, unit = split_unit(table, f"{_FORMS}, which")
    if rows.ndim != 2 or unit is not None:
        raise InputError(_FORMS)
    return list(rows.T if rows.shape[1] == 2 else rows)


def in_unit(values: Floats, unit: Unit | None, wanted: Unit | None, name: str) -> Floats:
    if unit is None:
        return values
    if wanted is None or not unit.is_equivalent(wanted):
        raise UnitError(
            f"{name} is in {unit}, where {wanted or 'plain numbers'} is called for; give it the "
            "unit of length of the density or the bins, both with little h or both without"
        )
    return unit.to(wanted, values)


def _refuse_bad_values(k: Floats, power: Floats) -> None:
    if (bad := ~(np.isfinite(power) & (power >= 0))).any():
        raise InputError(
            f"power must be finite and not negative, but is {power[bad][0]:g} at k or ell = "
            f"{k[bad][0]:g}; set it to 0 where there is none"
        )


class Spectrum(Portable):
    """A function, or a table that is interpolated in log-log and is 0 beyond its ends."""

    def __init__(self, power: Any) -> None:
        self._function, self.k_unit = power if callable(power) else None, None
        if callable(power):
            return
        if len(columns := _columns(power)) != 2:
            raise InputError(_FORMS)
        k, self.k_unit = split_unit(columns[0], "the k of power")
        values, self._power_unit = split_unit(columns[1], "power")
        if k.ndim != 1 or k.shape != values.shape or np.count_nonzero(k) < 2:
            raise InputError(f"{_FORMS}, equally long and with at least two rows above k = 0")
        order = np.argsort(k)
        k, values = k[order], values[order]
        if not (np.isfinite(k).all() and k[0] >= 0 and np.diff(k).all()):
            raise InputError("the k of power must be finite, not negative, and all different")
        self._k, self._values = k[k > 0], values[k > 0]
        _refuse_bad_values(self._k, self._values)

    def _wavenumbers(self, unit: Unit | None) -> Floats:
        return in_unit(self._k, self.k_unit, None if unit is None else unit**-1, "the k of power")

    def __call__(self, k: Floats, unit: Unit | None, ndim: int) -> Floats:
        """Return the power at k > 0, with lengths in ``unit``."""
        if self._function is None:
            logs = np.log(self._wavenumbers(unit)), np.log(np.maximum(self._values, _TINY))
            curve = interpolate.PchipInterpolator(*logs, extrapolate=False)
            values, found = np.nan_to_num(np.exp(curve(np.log(k)))), self._power_unit
        else:
            values, found = self._evaluate(k.ravel())
        volume = None if unit is None else unit**ndim
        return in_unit(values.reshape(k.shape), found, volume, "power")

    def _evaluate(self, k: Floats) -> tuple[Floats, Unit | None]:
        assert self._function is not None
        try:
            with np.errstate(all="ignore"):
                returned = self._function(k.copy())
        except (TypeError, ValueError, u.UnitsError) as error:
            raise InputError(
                f"power failed for a plain array from {k.min():.3g} to {k.max():.3g} ({error}); "
                "let it take such an array, or pass a table (k, P)"
            ) from error
        values, unit = split_unit(returned, "the values of power")
        if values.shape not in (k.shape, ()):
            raise InputError(f"power must return one value for each k, not {values.shape}")
        values = np.broadcast_to(values, k.shape)
        _refuse_bad_values(k, values)
        return values, unit

    def check_range(self, low: float, high: float, unit: Unit | None, ndim: int) -> None:
        """Raise if a table lies wholly beside two wavenumbers, and warn if it is short."""
        k = self._wavenumbers(unit)
        if k[0] > high or k[-1] < low:
            raise InputError(
                f"the table of power covers k from {k[0]:.3g} to {k[-1]:.3g}, but these bins need "
                f"{low:.3g} to {high:.3g}; check the unit of k"
            )
        self.warn_if_short(low, min(high, 30 * low), unit, ndim)

    def warn_if_short(self, low: float, high: float, unit: Unit | None, ndim: int) -> None:
        """Warn if a table ends between two wavenumbers, where it still has much variance."""
        if self._function is not None:
            return
        k = self._wavenumbers(unit)
        variance = k**ndim * self._values  # per ln k
        is_cut = np.array([k[0] > low, k[-1] < high])
        if (is_cut & (variance[[0, -1]] > 0.1 * variance[k <= high].max(initial=0))).any():
            warn(
                f"the table of power covers only {k[0]:.3g} to {k[-1]:.3g}, and is taken as 0 "
                f"beyond; extend it from {low:.3g} to {2 * high:.3g}, with zeros if that is meant"
            )
