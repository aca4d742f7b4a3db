"""The periodic box of a simulation, and its move into redshift space (Kaiser 1987)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Floats, extent
from .._util.summaries import Facts
from ..backends.protocol import AXES
from ..catalog import Catalog, CatalogLike, as_catalog
from ..catalog.catalog import is_catalog_like
from ..errors import InputError, warn
from ..physics.cosmologies import Cosmology
from ..physics.distances import check_cosmology, hubble_distance
from ..physics.units import Lengths, Unit, UnitError, convert_length, split_unit, unit_label
from .base import Converter, Space, Window, in_words, lengths
from .box import BoxDomain

_SPEED_OF_LIGHT = 299_792.458  # km/s
_REAL_SPACE_PERIODS = 1.2  # more than satellites beyond the faces add, and less than 1 / h
_LITTLE_H, _FILLS_A_BOX = (0.6, 0.8), 1000  # so many objects span over 99% of a side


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


def warn_of_many_periods(positions: Floats, period: Floats, most: float = 1.5) -> None:
    """A bare count has no window to fit, but its period may still be in the wrong unit."""
    low, high = extent(positions) if len(positions) else (period, period)
    if (periods := ((high - low) / period).max()) > most:
        fraction = ((positions < 0) | (positions > period)).any(axis=1).mean()
        warn(
            f"the positions span {periods:.3g} periods, and {fraction:.1%} of them lie outside "
            "the box and are wrapped; check its size and unit"
        )


def warn_of_little_h(positions: Floats, period: Floats) -> None:
    """Means over pairs have no check of their window, which would find this."""
    if len(positions) < _FILLS_A_BOX:
        return
    low, high = extent(positions)
    spans = (high - low) / period
    if (
        np.ptp(spans) < 0.02 * spans[0]
        and _LITTLE_H[0] < min(spans[0], 1 / spans[0]) < _LITTLE_H[1]
    ):
        warn(
            f"the positions span {spans[0]:.1%} of each side of the box. The likely cause is a "
            "factor h: one is in Mpc, and the other in Mpc/h"
        )


def _in_real_space(positions: Lengths | CatalogLike) -> Catalog:
    is_named = is_catalog_like(positions)
    catalog = as_catalog(positions, "positions") if is_named else Catalog.from_cartesian(positions)  # type: ignore[arg-type]
    if catalog.on_sky:
        raise InputError("a periodic box needs Cartesian positions")
    if not hasattr(catalog.positions, "unit"):
        raise UnitError("positions have no unit; give them one, such as astro_xi.Mpc_h")
    if catalog.moved_along:
        raise InputError(
            f"the positions are in redshift space already, along {catalog.moved_along}"
        )
    return catalog


class PeriodicDomain(BoxDomain):
    def depth(self, positions: Floats) -> Floats:
        return np.full(len(positions), np.inf)

    def density(self, positions: Floats) -> Floats:
        return np.ones(len(positions))


class PeriodicBox(Window):
    """A box whose opposite faces are joined. Positions are wrapped, so its origin is free.

    Parameters
    ----------
    size : length or sequence of lengths
        One side, for a cube (or a square, with 2-D data), or one side per axis.

    Examples
    --------
    >>> ax.PeriodicBox(1000 * ax.Mpc_h).size
    <Quantity 1000. Mpc / littleh>
    """

    has_axes = True

    def __init__(self, size: Lengths) -> None:
        self._size = lengths(size, "the size of a periodic box", ((), (2,), (3,)), positive=True)
        self.unit = getattr(self._size, "unit", None)

    @property
    def size(self) -> Any:
        """The side or sides."""
        return self._size

    @property
    def ndim(self) -> int | None:
        return len(self._size) if self._size.ndim else None

    def redshift_space(
        self,
        positions: Lengths | CatalogLike,
        velocities: u.Quantity | None = None,
        *,
        redshift: float,
        cosmology: Cosmology,
        los: str | None = None,
    ) -> Catalog:
        """Return the objects moved by v (1 + z) / H(z) along one axis, and wrapped into the box.

        Parameters
        ----------
        positions : Quantity of shape (N, 3), Catalog or table
            Comoving positions, with their unit. A catalogue keeps all else that it has.
        velocities : Quantity of shape (N, 3), or (N,) for those along the axis alone, optional
            Proper peculiar velocities; by default the catalogue's own. Multiply those of a Gadget
            snapshot by sqrt(a) first.
        redshift : float
            That of the snapshot.
        cosmology : astropy cosmology
            It gives H(z), and converts little h.
        los : {"x", "y", "z"}, optional
            By default the last axis. It is also the default ``los`` of the result's measurements.

        Returns
        -------
        Catalog
            In the unit of ``positions``.

        Examples
        --------
        >>> from astropy.cosmology import Planck18
        >>> ax.PeriodicBox(100 * ax.Mpc_h).redshift_space(
        ...     [[10, 20, 99]] * ax.Mpc_h, [300] * u.km / u.s, redshift=0, cosmology=Planck18
        ... ).positions
        <Quantity [[10., 20.,  2.]] Mpc / littleh>
        """
        check_cosmology(cosmology)
        real = _in_real_space(positions)
        if (velocities := real.velocity if velocities is None else velocities) is None:
            raise InputError("pass velocities, or a Catalog that was made with velocity=")
        axes, unit, xyz = AXES[: real.ndim], real.positions.unit, real.positions.value.copy()
        los = axes[-1] if los is None else los
        if not isinstance(los, str) or los not in tuple(axes):
            raise InputError(f"los must be one of the axes {', '.join(axes)}; got {los!r}")
        if self.unit is None:
            raise UnitError("the box has no unit; give its size one, such as astro_xi.Mpc_h")
        if self.ndim not in (None, real.ndim):
            raise InputError(f"the box has {self.ndim} sides, but the positions {real.ndim} axes")
        sides = np.broadcast_to(convert_length(self._size, unit, cosmology, "the box"), real.ndim)
        warn_of_many_periods(xyz, sides, _REAL_SPACE_PERIODS)  # once wrapped, no check can tell

        axis, steps = axes.index(los), displacements(velocities, redshift, cosmology, unit)
        if steps.shape not in (xyz.shape, xyz.shape[:1]):
            raise InputError(
                f"velocities must have shape {xyz.shape} or {xyz.shape[:1]}, not {steps.shape}"
            )
        steps = steps if steps.ndim == 1 else steps[:, axis]
        if (longest := np.abs(steps).max(initial=0) / sides[axis]) > 0.5:
            warn(f"objects move by up to {longest:.3g} periods; check the units")
        xyz[:, axis] += steps
        xyz %= sides
        xyz[xyz == sides] = 0  # a tiny negative number rounds to the period
        return replace(real, _xyz=xyz, _moved_along=los)

    def domain(self, space: Space) -> PeriodicDomain:
        sides = np.broadcast_to(space.length(self._size), space.ndim)
        return PeriodicDomain(np.zeros(space.ndim), sides)

    def definition(self) -> tuple[Any, ...]:
        return (self._size,)

    def admit(self, data: Catalog, context: Converter) -> Catalog:
        return data

    def _facts(self) -> Facts:
        return {"sides": in_words(self._size, " x "), "faces": "joined"}

    def __repr__(self) -> str:
        return f"PeriodicBox({self._size})"
