"""Finding the objects that two catalogues have in common, by their coordinates."""

import numpy as np

from .._util.arrays import Array, Floats, slices

_ROWS = 1 << 16
_MIXER, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)
_SLOTS_PER_ROW = 16


def _hashes(coordinates: Floats) -> Array:
    mixed = np.zeros(len(coordinates), np.uint64)
    for column in coordinates.T:
        mixed ^= np.add(column, 0.0, dtype=np.float64).view(np.uint64)  # -0.0 becomes 0.0
        mixed ^= mixed >> _SHIFT
        mixed *= _MIXER
    return mixed


def _perhaps_among(coordinates: Floats, others: Floats) -> Array:
    """Return the rows that are among the others, and a few percent of those that are not."""
    bits = (_SLOTS_PER_ROW * len(others) + 1).bit_length()
    taken, drop = np.zeros(1 << bits, bool), np.uint64(64 - bits)

    def slots(part: Floats) -> Array:
        return (_hashes(part) >> drop).view(np.int64)

    for rows in slices(len(others), _ROWS):
        taken[slots(others[rows])] = True
    found = np.zeros(len(coordinates), bool)
    for rows in slices(len(coordinates), _ROWS):
        found[rows] = taken[slots(coordinates[rows])]
    return np.flatnonzero(found)


def _candidates(first: Floats, second: Floats) -> tuple[Array, Array]:
    """Sift each set by the other in turn, for as long as that shortens them."""
    if len(first) > len(second):
        return _candidates(second, first)[::-1]
    rows2 = _perhaps_among(second, first)
    rows1 = _perhaps_among(first, second[rows2])
    if len(rows1) + len(rows2) >= (len(first) + len(second)) / 2:
        return rows1, rows2
    fewer1, fewer2 = _candidates(first[rows1], second[rows2])
    return rows1[fewer1], rows2[fewer2]


def _places(coordinates: Floats) -> Array:
    """Number the distinct positions."""
    hashes = _hashes(coordinates)
    _, examples, places = np.unique(hashes, return_index=True, return_inverse=True)
    if (coordinates[examples[places]] != coordinates).any():  # two positions have one hash
        return np.unique(coordinates + 0.0, axis=0, return_inverse=True)[1].ravel()
    return places


def _one_to_one(places1: Array, places2: Array) -> tuple[Array, Array]:
    """Match the k-th row of one set at each place with the k-th of the other."""
    order1, order2 = (np.argsort(x, kind="stable") for x in (places1, places2))
    sorted1, sorted2 = places1[order1], places2[order2]
    turns = np.arange(len(sorted1)) - np.searchsorted(sorted1, sorted1)
    partners = np.searchsorted(sorted2, sorted1) + turns
    found = partners < np.searchsorted(sorted2, sorted1, side="right")
    return order1[found], order2[partners[found]]


def shared_rows(first_positions: Floats, second_positions: Floats) -> tuple[Array, Array]:
    """Return the rows of each set at which the two have exactly the same coordinates.

    No row is matched twice: if one set has two objects at a position and the other has one, the
    two sets share one object. The time is linear in the sizes, but for sorting the matches.
    """
    rows1, rows2 = _candidates(first_positions, second_positions)
    places = _places(np.concatenate([first_positions[rows1], second_positions[rows2]]))
    found1, found2 = _one_to_one(places[: len(rows1)], places[len(rows1) :])
    order = np.argsort(found1)
    return rows1[found1[order]], rows2[found2[order]]
