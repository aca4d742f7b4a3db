"""The redshift at which a measurement of xi holds."""

from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Floats
from ..catalog import Catalog
from ..methods.factorized.neighbourhoods import fields_in_reach
from ..physics.distances import DistanceSpline
from ..prepared import prepared
from ..windows import Survey, Window
from ..windows.sky.density import SkyDensity

_STEPS, _MOST_RANDOMS, _DIRECTIONS = 200, 1 << 18, 1 << 12


def _histogram(randoms: Catalog) -> tuple[Floats, Floats]:
    some = randoms[:: 1 + len(randoms) // _MOST_RANDOMS]
    counts, edges = np.histogram(some.redshift, 2 + int(len(some) ** (1 / 3)), weights=some.weight)  # type: ignore[arg-type]
    return edges, counts


def _parts(window: Window | Catalog) -> list[tuple[Any, Floats, Floats]]:
    """Return for each part of a window the part, edges of redshift, and its share below each."""
    found: list[Any]
    if isinstance(window, Survey):
        found = [
            (x, x.redshifts.edges, x.redshifts.counts) for x in window.components if x.redshifts
        ]
    elif isinstance(window, Catalog) and window.redshift is not None:
        found = [(None, *prepared(window).get("n(z)", lambda: _histogram(window)))]
    else:
        return []
    return [(x, edges, np.append(0, n.cumsum() / n.sum())) for x, edges, n in found]


def _overlap(one: Any, two: Any) -> float:
    """Return the integral over the sky of the product of two parts; of randoms, any constant."""
    if one is None or two is None:
        return float((one or two).share)
    uniform = np.random.default_rng(0).random((2, _DIRECTIONS))
    directions = SkyDensity(one.footprint).draw(*uniform)
    return float(one.share * two.share * SkyDensity(two.footprint).at(directions).mean())


def effective_redshift(
    one: Window | Catalog, two: Window | Catalog, cosmology: Any
) -> float | None:
    """Return int W1 W2 z dV / int W1 W2 dV, for weighted densities W; None if that is undefined."""
    firsts, seconds = _parts(one), _parts(two)
    if not firsts or not seconds or cosmology is None:
        return None
    may_overlap = np.ones((len(firsts), len(seconds)), bool)
    if isinstance(one, Survey) and isinstance(two, Survey):
        may_overlap = fields_in_reach(one.components, two.components, 0)
    pairs = [(firsts[i], seconds[j]) for i, j in np.argwhere(may_overlap)]
    ends = [edges[[0, -1]] for _, edges, _ in (*firsts, *seconds)]
    edges = np.linspace(np.min(ends), np.max(ends), _STEPS + 1)
    distance, z = DistanceSpline(cosmology, u.Mpc, edges[-1]), (edges[1:] + edges[:-1]) / 2
    weights = sum(
        np.diff(np.interp(edges, *x[1:]))
        * np.diff(np.interp(edges, *y[1:]))
        * (_overlap(x[0], y[0]) if may_overlap.size > 1 else 1)
        for x, y in pairs
    ) / (distance.transverse(z) ** 2 * distance.slope(z))
    return float(weights @ z / weights.sum()) if weights.sum() > 0 else None
