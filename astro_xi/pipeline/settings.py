"""Check a call's settings, and settle its line of sight, period and curvature."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Floats
from .._util.progress import Progress, check_progress
from ..backends import Geometry
from ..backends.execution import thread_count
from ..backends.protocol import AXES, LINES_OF_SIGHT
from ..bins import Bins
from ..catalog import Catalog
from ..context import Context
from ..errors import InputError, one_of
from ..physics import distances
from ..physics.units import convert_length
from ..registry import BACKENDS
from ..windows import PeriodicBox, Window


def _dimensions(things: Sequence[Catalog | Window]) -> int:
    found = {thing.ndim for thing in things} - {None}
    if len(found) > 1:
        raise InputError("the catalogues and the window mix two and three dimensions")
    return max(filter(None, found), default=3)


def _line_of_sight(los: Any, ndim: int, *, boxed: bool, periodic: bool, curved: bool) -> str:
    if los is None:
        return AXES[ndim - 1] if boxed else "bisector" if curved else "midpoint"
    if los == "z" and ndim == 2:
        raise InputError("two-dimensional positions have no z; pass los='x' or los='y'")
    if periodic and los not in AXES:
        raise InputError(f"los={los!r} has no meaning in a periodic box; pass 'x', 'y' or 'z'")
    if curved and los in AXES:
        raise InputError(f"los={los!r} has no meaning in curved space; pass 'bisector'")
    return str(los)


def _check_half_period(geometry: Geometry) -> None:
    for axis, side in enumerate(geometry.period or ()):
        along = geometry.mode == "rppi" and axis == geometry.los_axis
        largest = np.abs(geometry.edges[1 if along else 0]).max()
        if largest > side / 2 * (1 + 1e-12):
            raise InputError(
                f"separations up to {largest:g} exceed half the period along {AXES[axis]}, "
                f"{side / 2:g}; lower the last bin edge"
            )


def chord_edges(theta: u.Quantity) -> Floats:
    """Return the chords of angles. An edge at 180 degrees takes in exact antipodes."""
    radians = theta.to_value(u.rad)
    chords = np.where(radians > np.pi * (1 - 1e-12), 2 + 1e-9, 2 * np.sin(radians / 2))
    if (np.diff(chords) <= 0).any():
        raise InputError("the theta bins next to 180 degrees are too narrow for float64")
    return chords


def _geometry(
    bins: Bins, things: Sequence[Catalog | Window], ndim: int, cosmology: Any, los: Any
) -> Geometry:
    if los is not None:
        one_of("los", los, LINES_OF_SIGHT)
    windows = [thing for thing in things if isinstance(thing, Window)]
    boxes = [window for window in windows if isinstance(window, PeriodicBox)]
    redshifts = any(
        x.in_redshift if isinstance(x, Window) else x.redshift is not None for x in things
    )
    if boxes and (bins.theta is not None or redshifts):
        raise InputError("a periodic box needs Cartesian positions and bins of length")
    if bins.theta is not None:
        return Geometry("s", (chord_edges(bins.theta),))

    curvature = distances.curvature(cosmology, bins.unit) if redshifts else 0.0
    period = None
    if boxes:
        sides = np.broadcast_to(
            convert_length(boxes[0].size, bins.unit, cosmology, "the period"), ndim
        )
        period = tuple(sides.tolist())
    if len(bins.axes) == 2:
        boxed = any(window.has_axes for window in windows)
        los = _line_of_sight(los, ndim, boxed=boxed, periodic=bool(boxes), curved=curvature != 0)
    geometry = Geometry(
        "".join(bins.axes), bins.values, los if len(bins.axes) == 2 else None, period, curvature
    )
    _check_half_period(geometry)
    return geometry


def make_context(
    things: Sequence[Catalog | Window | None],
    bins: Bins,
    cosmology: Any,
    los: str | None,
    *,
    backend: Any,
    threads: int | None,
    progress: Progress,
    comm: Any = None,
) -> Context:
    """Check and settle the settings for measuring these catalogues and windows together."""
    if not isinstance(bins, Bins):
        raise InputError(f"bins must be a Bins, such as Bins(s=edges), not {type(bins).__name__}")
    distances.check_cosmology(cosmology)
    check_progress(progress)
    present = [thing for thing in things if thing is not None]
    ndim = _dimensions(present)
    geometry = _geometry(bins, present, ndim, cosmology, los)
    return Context(
        bins,
        cosmology,
        geometry,
        ndim,
        BACKENDS.resolve(backend),
        thread_count(threads),
        progress,
        comm,
    )
