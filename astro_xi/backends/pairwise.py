"""Given pairs, in numpy: their bins, cuts and weights. Coordinates are on axis 0."""

import numpy as np

from .._util.arrays import Array, Floats
from .protocol import Geometry
from .rules import Rules, angle_of, direction, squared_chord, versine
from .separation import ArrayLength, Separation, Vector, separate


def _separation(geometry: Geometry, first: Floats, second: Floats, mode: str) -> Separation:
    offset = list(second - first)
    if geometry.period is not None:
        offset = [d - L * np.rint(d / L) for d, L in zip(offset, geometry.period, strict=True)]
    return separate(
        list(first),
        list(second),
        offset,
        mode=mode,
        los=geometry.los,
        curvature=geometry.curvature or None,
        length=ArrayLength,
    )


def _directions(*members: Floats) -> list[Vector]:
    return [direction(list(x), ArrayLength) for x in members]


def passes_cuts(geometry: Geometry, first: Floats, second: Floats) -> Array | np.bool_:
    rules = geometry.rules
    kept: Array | np.bool_ = np.True_
    if rules.min_theta:
        kept = kept & (squared_chord(*_directions(first, second)) >= rules.min_chord2)
    if rules.min_rp:
        kept = kept & (_separation(geometry, first, second, "rppi").length.value >= rules.min_rp)
    return kept


def flat_bin(geometry: Geometry, first: Floats, second: Floats) -> Array:
    """Return each pair's index in the flattened histogram, or -1 if it is outside or cut."""
    pair = _separation(geometry, first, second, geometry.mode)
    values = [pair.length.value]
    if pair.along is not None:
        values.append(pair.along if geometry.signed else np.abs(pair.along))
    index, inside = np.zeros((), np.intp), passes_cuts(geometry, first, second)
    for value, edges in zip(values, geometry.search_edges, strict=True):
        position = np.searchsorted(edges, value, side="right") - 1
        inside = inside & (position >= 0) & (position < len(edges) - 1)
        index = index * (len(edges) - 1) + position
    return np.where(inside, index, -1)


def pair_factors(
    rules: Rules, first: Floats, second: Floats, bits: tuple[Array, Array] | None = None
) -> Floats | float:
    """Return each pair's weight over w1 w2. ``bits`` have their words on the last axis."""
    factors: Floats | float = 1.0
    if rules.upweights is not None:
        factors = rules.upweights(versine(*_directions(first, second), angular=rules.angular))
    return factors if rules.pip is None or bits is None else factors * rules.pip.factor(*bits)


def summed_separation(geometry: Geometry, first: Floats, second: Floats) -> Floats:
    """Return each pair's s, rp or angle."""
    length = _separation(geometry, first, second, geometry.mode).length.value
    return angle_of(length, np.sqrt) if geometry.rules.angular else length


CHANNELS = {"separation": summed_separation}
"""What each channel sums over the pairs, times their weights."""
