"""Given pairs, in numpy: their bins, cuts and weights. Coordinates are on axis 0."""

import numpy as np

from .._util.arrays import Array, Floats
from .channels import Columns, Pair
from .protocol import Geometry
from .rules import Rules, direction, squared_chord, versine
from .separation import ArrayLength, Vector

_NO_COLUMNS: tuple[Columns, Columns] = {}, {}


def pair_of(
    geometry: Geometry,
    first: Floats,
    second: Floats,
    columns: tuple[Columns, Columns] = _NO_COLUMNS,
) -> Pair:
    offset = list(second - first)
    if geometry.period is not None:
        offset = [d - L * np.rint(d / L) for d, L in zip(offset, geometry.period, strict=True)]
    how = geometry.mode, geometry.los, geometry.curvature or None, geometry.rules.angular
    return Pair(list(first), list(second), offset, columns, *how, ArrayLength)


def _directions(*members: Floats | Vector) -> list[Vector]:
    return [direction(list(x), ArrayLength) for x in members]


def passes_cuts(rules: Rules, pair: Pair) -> Array | np.bool_:
    """Points that have no groups, such as those of a window, pass any cut by group."""
    kept: Array | np.bool_ = np.True_
    if rules.min_theta:
        kept = kept & (squared_chord(*_directions(pair.first, pair.second)) >= rules.min_chord2)
    if rules.min_rp:
        kept = kept & (pair.separate("rppi").length.value >= rules.min_rp)
    if "group" in pair.columns[0]:
        one, two = (x["group"][0] for x in pair.columns)
        kept = kept & ((one == two) == (rules.groups == "same"))
    return kept


def flat_bin(geometry: Geometry, pair: Pair) -> Array:
    """Return each pair's index in the flattened histogram, or -1 if it is outside or cut."""
    length, along, _ = pair.separate()
    values = [length.value]
    if along is not None:
        values.append(along if geometry.signed else np.abs(along))
    index, inside = np.zeros((), np.intp), passes_cuts(geometry.rules, pair)
    for value, edges in zip(values, geometry.search_edges, strict=True):
        position = np.searchsorted(edges, value, side="right") - 1
        inside = inside & (position >= 0) & (position < len(edges) - 1)
        index = index * (len(edges) - 1) + position
    return np.where(inside, index, -1)


def pair_factors(
    rules: Rules,
    first: Floats | Vector,
    second: Floats | Vector,
    bits: tuple[Array, Array] | None = None,
) -> Floats | float:
    """Return each pair's weight over w1 w2. ``bits`` have their words on the last axis."""
    factors: Floats | float = 1.0
    if rules.upweights is not None:
        factors = rules.upweights(versine(*_directions(first, second), angular=rules.angular))
    return factors if rules.pip is None or bits is None else factors * rules.pip.factor(*bits)
