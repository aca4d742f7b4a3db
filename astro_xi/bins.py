"""Bins of separation."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ._util.arrays import Array, Floats, frozen
from .errors import InputError
from .physics.units import (
    Lengths,
    Portable,
    Unit,
    length_factor,
    split_length,
    split_unit,
    unit_label,
    with_unit,
)

MAX_BINS = 1 << 20

_LAYOUTS = (("s",), ("s", "mu"), ("rp", "pi"), ("theta",), ("transverse",))


def check_bin_count(count: int) -> None:
    if count > MAX_BINS:
        raise InputError(f"{count} bins are more than the limit of {MAX_BINS}; use wider bins")


def _checked(name: str, edges: Floats, lowest: float, highest: float) -> Floats:
    if edges.ndim != 1 or len(edges) < 2:
        raise InputError(f"{name} must be a list of at least two bin edges, such as np.linspace")
    if not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise InputError(f"the edges of {name} must be finite and strictly increasing")
    if edges[0] < lowest or edges[-1] > highest:
        raise InputError(f"the edges of {name} must lie between {lowest:g} and {highest:g}")
    return frozen(edges)


def _mu_edges(mu: int | ArrayLike) -> Floats:
    if isinstance(mu, Integral) and not isinstance(mu, bool):
        if mu < 1:
            raise InputError(f"mu must be at least 1 bin, not {mu}")
        check_bin_count(int(mu))
        mu = np.linspace(0, 1, int(mu) + 1)
    edges, unit = split_unit(mu, "mu")
    if unit is not None:
        raise u.UnitTypeError(f"mu is a cosine and has no unit, but its edges are in {unit}")
    # np.arange(0, 1.1, 0.1) and the like miss 1 by a rounding.
    edges = np.where(np.abs(np.abs(edges) - 1) < 1e-12, np.sign(edges), edges)
    return _checked("mu", edges, -1, 1)


class Bins(Portable):
    """Bins of separation: in s, in (s, mu), in (rp, pi), in the angle theta, or transverse.

    Every bin is [lo, hi), except that mu includes 1. :doc:`/theory` defines the separations.

    Parameters
    ----------
    s, rp, pi : array or Quantity
        The edges of the separation, and of its parts across and along the line of sight. They are
        lengths, or plain numbers to go with plain positions.
    mu : int or array
        The cosine of the angle to the line of sight: a number of equal bins on [0, 1], or edges.
    theta : Quantity
        The edges of the angle on the sky, in any unit of angle.
    transverse : Quantity
        The edges of theta D, a length: the angle in radians, times the transverse comoving distance
        of the first object. The second object needs no redshift. See :doc:`/values`.
    physical : bool
        Whether D is the angular diameter distance, in place of the comoving one.

    Notes
    -----
    mu and pi are absolute values unless their first edge is negative. There may be at most
    2**20 bins in all.

    Examples
    --------
    >>> bins = ax.Bins(s=np.linspace(0, 150, 31) * ax.Mpc_h, mu=50)
    >>> bins.axes, bins.shape
    (('s', 'mu'), (30, 50))
    """

    _physical = False

    def __init__(
        self,
        *,
        s: Lengths | None = None,
        mu: int | ArrayLike | None = None,
        rp: Lengths | None = None,
        pi: Lengths | None = None,
        theta: u.Quantity | None = None,
        transverse: Lengths | None = None,
        physical: bool = False,
    ) -> None:
        given = {"s": s, "mu": mu, "rp": rp, "pi": pi, "theta": theta, "transverse": transverse}
        self._axes = tuple(name for name, edges in given.items() if edges is not None)
        if self._axes not in _LAYOUTS:
            raise InputError(
                f"give s, s and mu, rp and pi, theta, or transverse; got {list(self._axes)}"
            )
        if not isinstance(physical, bool | np.bool_) or (physical and transverse is None):
            raise InputError("physical is True or False, and goes with transverse bins only")
        if physical:
            self._physical = True
        name = self._axes[0]
        if theta is None:
            first, self._unit = split_length(given[name], f"the edges of {name}")
            values = [_checked(name, first, 0, np.inf)]
        else:
            first, self._unit = split_unit(theta, "theta")
            if self._unit is None or not self._unit.is_equivalent(u.deg):
                raise u.UnitTypeError("the edges of theta need an angular unit, such as u.deg")
            values = [_checked(name, first, 0, u.deg.to(self._unit, 180) * (1 + 1e-12))]
        if mu is not None:
            values.append(_mu_edges(mu))
        if pi is not None:
            second, unit = split_length(pi, "the edges of pi")
            if None not in (unit, self._unit) and not self._unit.is_equivalent(unit):  # type: ignore[union-attr]
                raise u.UnitConversionError("give rp and pi both with little h, or both without")
            second *= length_factor(unit, self._unit, None, "pi")
            values.append(_checked("pi", second, -np.inf, np.inf))
        self._values = tuple(values)
        check_bin_count(math.prod(self.shape))

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the axes."""
        return self._axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins on each axis."""
        return tuple(len(edges) - 1 for edges in self._values)

    @property
    def unit(self) -> Unit | None:
        """The unit of the edges; None for plain numbers."""
        return self._unit

    @property
    def values(self) -> tuple[Floats, ...]:
        """The edges on each axis, as plain numbers."""
        return self._values

    @property
    def edges(self) -> dict[str, Any]:
        """The edges of each axis, by name, with their unit."""
        pairs = zip(self._axes, self._values, strict=True)
        return {name: with_unit(x, None if name == "mu" else self._unit) for name, x in pairs}

    @property
    def centers(self) -> dict[str, Any]:
        """The midpoints of the bins of each axis, by name, with their unit."""
        return {name: (edges[1:] + edges[:-1]) / 2 for name, edges in self.edges.items()}

    s = property(lambda self: self.edges.get("s"), doc="The edges of s, or None.")
    mu = property(lambda self: self.edges.get("mu"), doc="The edges of mu, or None.")
    rp = property(lambda self: self.edges.get("rp"), doc="The edges of rp, or None.")
    pi = property(lambda self: self.edges.get("pi"), doc="The edges of pi, or None.")
    theta = property(lambda self: self.edges.get("theta"), doc="The edges of theta, or None.")
    transverse = property(
        lambda self: self.edges.get("transverse"), doc="The transverse edges, or None."
    )
    physical = property(lambda self: self._physical, doc="Whether those are physical lengths.")

    @property
    def _angular(self) -> bool:
        """Whether pairs are found by their directions alone."""
        return self._axes[0] in ("theta", "transverse")

    def _with_edges(self, **edges: Any) -> Bins:
        return Bins(**self.edges | edges, physical=self._physical)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Bins):
            return NotImplemented
        if self is other:
            return True
        if (self.axes, self.shape, self.physical) != (other.axes, other.shape, other.physical):
            return False
        try:
            for name in self.axes:
                locate_edges(self.edges[name], other.edges[name], name)
        except (InputError, u.UnitsError):
            return False
        return True

    def __hash__(self) -> int:
        return hash((self.axes, self.shape))

    def _in_words(self) -> str:
        parts = []
        for name, edges in zip(self._axes, self._values, strict=True):
            unit = "" if name == "mu" else unit_label(self._unit)
            parts.append(f"{len(edges) - 1} in {name} from {edges[0]:g} to {edges[-1]:g} {unit}")
        return ", ".join(part.strip() for part in parts) + ", physical" * self._physical

    def __repr__(self) -> str:
        return f"<Bins: {self._in_words()}>"


def locate_edges(wanted: Any, existing: Any, name: str) -> Array:
    """Return the index in ``existing`` of each wanted edge. They must agree up to rounding."""
    if hasattr(wanted, "unit") or hasattr(existing, "unit"):
        wanted = u.Quantity(wanted).to_value(getattr(existing, "unit", u.one))
    values, edges = np.atleast_1d(np.asarray(wanted, float)), np.asarray(existing)
    nearest = np.searchsorted((edges[1:] + edges[:-1]) / 2, values)
    widths = np.diff(edges)[np.minimum(nearest, len(edges) - 2)]
    missed = ~(np.abs(edges[nearest] - values) <= 1e-8 * widths + 1e-14 * np.abs(values))
    if missed.any():
        raise InputError(
            f"{name} = {values[missed][0]:g} is not one of the measured edges; "
            f"the nearest is {edges[nearest[missed][0]]:.17g}"
        )
    return nearest


def chord_edges(theta: u.Quantity) -> Floats:
    """Return the chords of angles. An edge at 180 degrees takes in exact antipodes."""
    radians = theta.to_value(u.rad)
    chords = np.where(radians > np.pi * (1 - 1e-12), 2 + 1e-9, 2 * np.sin(radians / 2))
    if (np.diff(chords) <= 0).any():
        raise InputError("the theta bins next to 180 degrees are too narrow for float64")
    return chords
