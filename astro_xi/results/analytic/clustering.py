"""The user's model of clustering, as a checked function of the separation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._util.arrays import Floats
from ..._util.functions import required_parameters
from ...bins import Bins
from ...errors import InputError, warn
from ...physics.spectra import Spectrum, in_unit
from ...physics.units import length_factor, split_unit, unit_label
from .grids import (
    PLANE,
    SKY,
    VOLUME,
    Table,
    base_edges,
    base_factor,
    base_unit,
    directions,
    enclosed,
    log_grid,
)
from .transforms import Function, xi_of
from .window import WindowTables

_BELOW_THE_BINS = 1e-3  # of the smallest: how far in a model is followed
_PERIODS = 10  # how far out in a periodic box
_COLUMNS_OF_A_RESULT = 25  # more would only add noise
_NOTABLE_SHARE = 0.25
_ABOVE_NOISE = 0.02  # A smaller xi in the last bins may be chance, or the BAO peak.


class Clustering(NamedTuple):
    function: Function
    table: Table


def _checked(function: Callable[..., Any], name: str, axis: str) -> Callable[..., Any]:
    """Return the function for arrays of any shape. It may leave out mu, and may give a unit."""
    names = required_parameters(function)
    if names[:2] == ["rp", "pi"] and axis == "s":
        return _checked(lambda s, mu: function(s * np.sqrt(1 - mu**2), s * mu), name, axis)
    if names == ["rp"] or len(names) > 2:
        raise InputError(
            f"{name} must be a function of ({axis}, mu) or of {axis} alone, not of "
            f"{', '.join(names)}; wp does not hold the clustering along the line of sight"
        )

    def call(x: Floats, mu: Floats) -> tuple[Floats, Any]:
        x, mu = np.broadcast_arrays(x, mu)
        span = f"{axis} from {x.min():.3g} to {x.max():.3g}"
        try:
            with np.errstate(all="ignore"):
                returned = function(*(x.flatten(), mu.flatten())[: max(len(names), 1)])
        except (TypeError, ValueError, AttributeError, u.UnitsError) as error:
            raise InputError(
                f"{name} failed for plain arrays of {span} ({error}); it must take all of those, "
                "and may be 0 where it is not known"
            ) from error
        values, unit = split_unit(returned, f"the values of {name}")
        if values.shape not in ((), (x.size,)):
            raise InputError(
                f"{name} returned the shape {values.shape} for {x.size} values of {axis}; it must "
                "return one number for each"
            )
        values = np.broadcast_to(values, x.size).reshape(x.shape)
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"{name} is NaN or infinite for {axis} from {x[bad].min():.3g} to "
                f"{x[bad].max():.3g}. It is needed for {span}, and may be 0 where it is not known"
            )
        return values, unit

    return call


def _of_function(xi: Callable[..., Any], bins: Bins) -> Function:
    checked, factor = _checked(xi, "xi", "s" if bins.theta is None else "theta"), base_factor(bins)

    def function(s: Floats, mu: Floats) -> Floats:
        values, unit = checked(s / factor, mu)
        if unit is not None:
            raise InputError(f"xi has no unit, but the model is in {unit_label(unit)}")
        return values

    return function


def _of_power(power: Any, bins: Bins, space: str) -> Function:
    """On the sky k is l, and C_l is in steradians."""
    ndim, factor = 3 if space == VOLUME else 2, 1.0 if space == SKY else base_factor(bins)
    unit = u.rad if space == SKY else bins.unit
    if callable(power):
        checked = _checked(power, "power", "k")

        def in_bins_unit(k: Floats, mu: Floats) -> Floats:
            values, found = checked(k, mu)
            if values.min() < -1e-6 * np.abs(values).max():
                raise InputError("power is negative for some k; set it to 0 where there is none")
            return in_unit(values, found, unit and unit**ndim, "power")

    else:
        spectrum, edges = Spectrum(power), bins.values[0] * base_factor(bins) / factor
        spectrum.check_range(1 / edges[-1], np.pi / np.diff(edges).min(), unit, ndim)

        def in_bins_unit(k: Floats, mu: Floats) -> Floats:
            return spectrum(k, unit, ndim) + 0 * mu

    return lambda k, mu: in_bins_unit(k * factor, mu) * factor**ndim


def _warn_if_short(result: Any, edges: Floats, means: Floats, field: WindowTables) -> None:
    """Compare what the bins may miss of the integral of xi with what they hold, and with 1 / n."""
    volumes, rows = enclosed(edges, field.space), means.mean(axis=1)
    noise = field.data_noise[field.own_places].max() / field.pairs[field.own].values.max()
    held = noise + np.abs(np.cumsum(rows * np.diff(volumes))).max()
    # If xi falls as s^-1.8, its mean within a radius is 2.5 times its value there.
    inner, last = 2.5 * rows[0] * volumes[0], rows[-max(len(rows) // 8, 1) :].mean()
    outer = last * volumes[-1] * (2.5 if last > _ABOVE_NOISE else 0.5)
    for missed, where in (inner, "starts too far out"), (outer, "ends where xi is still large"):
        if missed > _NOTABLE_SHARE * held:
            warn(
                f"the result that is the model {where} ({result.bins._in_words()}), so it misses "
                "much of the clustering. Give one that runs from 0 to where xi has died away"
            )


def _of_result(result: Any, bins: Bins, field: WindowTables) -> Function:
    if (result.bins.theta is None) != (bins.theta is None):
        raise InputError(f"a result in {result.bins.axes} is no model for bins in {bins.axes}")
    factor, (edges, second) = 1.0, base_edges(result.bins)
    if bins.theta is None:
        factor = length_factor(base_unit(result.bins), base_unit(bins), result.cosmology, "xi")
    xi, cylinder = result.xi.reshape(len(edges) - 1, -1), result.bins.pi is not None
    middles = np.abs(second[1:] + second[:-1]) / 2
    groups = middles.round(9) if cylinder else np.floor(middles * _COLUMNS_OF_A_RESULT)
    widths = (groups[:, None] == np.unique(groups)) * np.diff(second)[:, None]
    known = np.isfinite(xi)
    means = np.where(known, xi, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    means = np.where(known, xi, means[:, None]) @ widths / widths.sum(axis=0)
    if not cylinder:
        _warn_if_short(result, edges * factor, means, field)
    if edges[0] > 0:
        edges, means = np.append(0, edges), np.vstack([means[0], means])
    space = PLANE if cylinder else field.space
    table = Table.of_means(edges, middles @ widths / widths.sum(axis=0), means, space)

    def function(s: Floats, mu: Floats) -> Floats:
        if not cylinder:
            return table(s / factor, mu)
        pi = np.abs(s / factor * mu)
        return table(s / factor * np.sqrt(1 - mu**2), pi) * (pi < np.abs(second).max())

    return function


def clustering(xi: Any, power: Any, bins: Bins, field: WindowTables) -> Clustering:
    """Take a function or a result as ``xi``, or else a function or a table as ``power``."""
    if (xi is None) == (power is None):
        raise InputError("give a model of the clustering as either xi or power=")
    edges = base_edges(bins)[0]
    low = _BELOW_THE_BINS * min(edges[edges > 0][0], np.diff(edges).min(), field.extent)
    high = field.extent * (_PERIODS if field.periodic else 1)
    if field.space != SKY:
        high = max(high, 2 * edges[-1])
    if power is not None:
        table = xi_of(_of_power(power, bins, field.space), low, high, field.space)
        return Clustering(table.__call__, table)
    if callable(xi):
        function = _of_function(xi, bins)
    elif hasattr(xi, "counts") and hasattr(xi, "xi"):
        function = _of_result(xi, bins, field)
    else:
        raise InputError(
            "xi must be a function xi(s, mu) or w(theta), or a Correlation; got "
            f"{type(xi).__name__}. A table of P(k) goes in power="
        )
    s, mu = log_grid(low, high), directions(field.space)[0]
    table = Table(s, mu, function(s[:, None], mu))
    sizes, reach = np.abs(table.values).max(axis=1), s / edges[-1]
    if sizes[reach > 2].max(initial=0) > 2 * sizes[(reach > 0.25) & (reach <= 2)].max(initial=1e-4):
        warn(
            f"the model grows to {sizes[reach > 2].max():.3g} beyond the bins, as a spline does "
            "outside its range. Those scales matter too; let it be 0 where it is not known"
        )
    return Clustering(function, table)
