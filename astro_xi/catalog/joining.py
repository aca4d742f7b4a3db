"""The fields of several catalogues, joined into those of one."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._util.arrays import Array, Floats, slices
from ..errors import InputError, warn
from ..physics.units import unit_label
from .bitweights import join_rows
from .groups import join_groups

Fields: TypeAlias = dict[str, Any]  # the arguments of a Catalog; an absent one may be left out

_PLACES = ("_angles", "_xyz", "_redshift")
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def size_of(part: Fields) -> int:
    return next(len(part[name]) for name in _PLACES if part.get(name) is not None)


def kind_of(part: Fields) -> str:
    if part.get("_xyz") is None:
        return f"angles {'without' if part.get('_redshift') is None else 'with'} redshifts"
    what = "angles with distances" if part.get("_from_sky") else None
    what = what or f"{part['_xyz'].shape[1]}-D Cartesian positions"
    return f"{what} {'without' if part.get('_unit') is None else 'with'} a unit"


def _in_unit_of(first: Fields, part: Fields, names: tuple[str, str]) -> Fields:
    if kind_of(part) != kind_of(first):
        raise InputError(
            f"{names[0]} has {kind_of(first)}, but {names[1]} has {kind_of(part)}; only "
            "catalogues of one kind can be joined"
        )
    unit, wanted = part.get("_unit"), first.get("_unit")
    if unit is None or unit == wanted:
        return part
    if not unit.is_equivalent(wanted):
        raise InputError(
            f"{names[0]} is in {unit_label(wanted)}, but {names[1]} is in {unit_label(unit)}; "
            "convert one of them with your value of h before joining them"
        )
    return part | {"_xyz": part["_xyz"] * unit.to(wanted)}


def _all_or_none(parts: Sequence[Fields], names: Sequence[str], what: str) -> bool:
    """Return whether the parts have a value, a velocity or a group; raise if only some do."""
    have = [part.get(f"_{what}") is not None for part in parts]
    if any(have) and not all(have):
        raise InputError(
            f"{names[have.index(True)]} has a {what}, but {names[have.index(False)]} has none; "
            "give one to all of them, or to none"
        )
    return all(have)


def _converted(parts: Sequence[Fields], names: Sequence[str], what: str) -> Fields:
    """Join the weights, the values or the velocities, in the unit of the first part's."""
    wanted, arrays = parts[0].get(f"_{what}_unit"), []
    for part, name in zip(parts, names, strict=True):
        unit, values = part.get(f"_{what}_unit"), part[f"_{what}"]
        if unit is not wanted and (
            unit is None or wanted is None or not unit.is_equivalent(wanted)
        ):
            first, other = (unit_label(x) or "plain numbers" for x in (wanted, unit))
            raise InputError(
                f"the {what} of {names[0]} is in {first}, but that of {name} is in {other}; give "
                "them the same unit before joining them"
            )
        arrays.append(values if unit is None else values * unit.to(wanted))
    return {f"_{what}": np.concatenate(arrays), f"_{what}_unit": wanted}


def _weights(parts: Sequence[Fields], names: Sequence[str]) -> Fields:
    weights, sizes = [part.get("_weight") for part in parts], list(map(size_of, parts))
    units = [part.get("_weight_unit") for part in parts]
    if all(x is not None for x in units):  # without an array, each object weighs one unit
        filled = [
            {"_weight": np.ones(n) if x is None else x, "_weight_unit": unit}
            for x, n, unit in zip(weights, sizes, units, strict=True)
        ]
        return _converted(filled, names, "weight")
    if all(x is None for x in weights):
        return {"_weight_unit": None}
    if bare := [name for name, x, n in zip(names, weights, sizes, strict=True) if x is None and n]:
        warn(
            f"{' and '.join(bare[:3])} came without weights, unlike the rest, so each object there "
            "has weight 1; check that the other weights are on that scale, or weight all or none"
        )
    arrays = [np.ones(n) if x is None else x for x, n in zip(weights, sizes, strict=True)]
    return {"_weight": np.concatenate(arrays), "_weight_unit": None}


def _carried(parts: Sequence[Fields], names: Sequence[str]) -> Fields:
    fields = _weights(parts, names)
    for what in ("value", "velocity"):
        if _all_or_none(parts, names, what):
            fields |= _converted(parts, names, what)
    if _all_or_none(parts, names, "group"):
        fields["_group"] = join_groups([part["_group"] for part in parts])
    return fields


def _moved_along(parts: Sequence[Fields]) -> str | None:
    axes = sorted({axis for part in parts if (axis := part.get("_moved_along"))})
    if len(axes) > 1:
        raise InputError(
            f"the parts are in redshift space along {' and '.join(axes)}; use one axis"
        )
    return axes[0] if axes else None


def row_hashes(coordinates: Floats) -> Array:
    """Return 64 bits for each row, mixed well enough that only equal rows share them."""
    hashes = np.zeros(len(coordinates), np.uint64)
    for column in coordinates.T:
        hashes ^= np.add(column, 0.0, dtype=np.float64).view(np.uint64)  # -0.0 becomes 0.0
        for _ in range(2):
            hashes ^= hashes >> np.uint64(32)
            hashes *= _MIXER
    return hashes


def repeat_warnings(fields: Fields, sizes: Array, names: Sequence[str]) -> list[str]:
    """Return a warning if parts of these sizes share objects."""
    places = [fields[name] for name in _PLACES if fields.get(name) is not None]
    keys = np.empty(size_of(fields), np.uint64)
    for block in slices(len(keys), 1 << 15):
        keys[block] = row_hashes(np.column_stack([x[block] for x in places]))
    ordered = np.sort(keys)
    if not len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        return []
    rows = np.flatnonzero(np.isin(keys, repeated))
    rows = rows[np.argsort(keys[rows], kind="stable")]
    part = np.searchsorted(np.cumsum(sizes), rows, side="right")
    same = keys[rows[1:]] == keys[rows[:-1]]
    across = np.flatnonzero(same & (part[1:] != part[:-1]))
    # Rounded coordinates coincide by chance, as often between two parts as within one.
    pairs_within = np.sum(sizes**2.0)
    chance = (same.sum() - len(across)) * (sizes.sum() ** 2.0 / pairs_within - 1)
    if len(across) <= chance + 5 * np.sqrt(chance * len(sizes)):
        return []
    first, second = part[across[0] : across[0] + 2]
    return [
        f"{len(across)} of the {len(keys)} joined objects repeat an object of another part "
        f"({names[first]} and {names[second]} share some). They count twice, and pair with "
        "themselves at zero separation; remove the overlap, or draw each set of randoms with "
        "its own seed"
    ]


def join(parts: Sequence[Fields], names: Sequence[str]) -> Fields:
    """Return the parts end to end, in the first one's unit. ``names`` are for the messages."""
    first = parts[0]
    if len(parts) == 1:
        return first
    parts = [_in_unit_of(first, x, (names[0], name)) for x, name in zip(parts, names, strict=True)]
    places = {
        name: np.concatenate([part[name] for part in parts])
        for name in _PLACES
        if first.get(name) is not None
    }
    sizes = np.array(list(map(size_of, parts)))
    for message in repeat_warnings(places, sizes, names):
        warn(message)
    numbers = np.arange(len(parts), dtype=np.min_scalar_type(len(parts)))
    others = _carried(parts, names) | {
        "_pixel_size": max(filter(None, (part.get("_pixel_size") for part in parts)), default=None),
        "_bits": join_rows([part.get("_bits") for part in parts], names),
        "_files": np.repeat(numbers, sizes),
        "_moved_along": _moved_along(parts),
    }
    return first | places | others
