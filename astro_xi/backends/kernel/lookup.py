"""Constant-time bin lookup in float32, with an honest answer near the edges.

A lookup takes a value and a bound on its error, and returns two positions, in units of bins,
that bracket the true one. If both are in one bin, the pair is certainly there. Linear and
logarithmic edges are inverted by formula; any others go through a table. Positions are fixed-point
integers, since a CPU has more units for those than for comparing and rounding floats.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ..._util.arrays import Array, Floats
from .vector import F32, I32, Memory, Value

ROUNDING = 2.0**-24  # the relative error of one float32 operation

LOOKUP = np.dtype(
    [
        ("bins", "i4"),
        ("scale", "f4"),
        ("offset", "f4"),
        ("slack", "f4"),  # the lookup's own error: in bins, or for a table in the value's unit
        ("bend", "f4"),  # logarithmic: coefficient of the squared value
        ("floor", "f4"),  # logarithmic: the middle of a first bin that starts at 0, or -inf
        ("slope", "f4"),  # logarithmic: largest d(position) / d(ln value)
        ("shift", "i4"),  # table: float bits dropped to get a cell
        ("first_cell", "i4"),
        ("last_cell", "i4"),
    ]
)

MAX_SHELL_EDGES = 128

_MAX_MISFIT = 2e-4  # in bins; beyond it, too many pairs would need a recount
_LOWEST = -(2**31)
_MAX_CELLS = 1 << 16
_CROWDED = -2  # in place of the bin, for a cell that holds several edges
_NO_TABLE = np.zeros(1, np.int32)

_SQRT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
_MANTISSAS = np.linspace(0.5**0.5 - 1e-6, 2**0.5 + 1e-6, 2001) - 1
_LOG2_1P = Chebyshev.interpolate(lambda x: np.log2(1 + x), 5, _MANTISSAS[[0, -1]]).convert(
    kind=Polynomial
)
_LOG2_ERROR = 1.01 * np.abs(_LOG2_1P(_MANTISSAS) - np.log2(1 + _MANTISSAS)).max()


Bracket = tuple[Value, Value]


class Lookup(NamedTuple):
    kind: str
    numbers: Array  # one LOOKUP record
    table: Array = _NO_TABLE


def _record(**fields: float) -> Array:
    record = np.zeros((), LOOKUP)
    for name, value in fields.items():
        record[name] = value
    return record


def _linear(edges: Floats) -> Lookup | None:
    bins = len(edges) - 1
    scale = bins / (edges[-1] - edges[0])
    misfit = np.abs((edges - edges[0]) * scale - np.arange(bins + 1)).max()
    if misfit > _MAX_MISFIT or scale > 1e15:
        return None
    slack = misfit + 6 * ROUNDING * (np.abs(edges).max() * scale + 1)
    return Lookup("linear", _record(bins=bins, scale=scale, offset=-edges[0] * scale, slack=slack))


def _logarithmic(edges: Floats) -> Lookup | None:
    """Fit position = scale log2(v^2) + offset + bend v^2. The bend admits chords of log angles."""
    from_zero = bool(edges[0] == 0)  # such a first bin takes all that is below the rest
    positions, edges = np.arange(len(edges))[from_zero:], edges[from_zero:]
    if len(edges) < 2 or edges[0] < 1e-12 or (edges[1:] / edges[:-1]).max() > 10.001:
        return None
    basis = np.stack([np.log2(edges**2), np.ones_like(edges), (edges / edges[-1]) ** 2], axis=1)
    fit = np.linalg.lstsq(basis, positions, rcond=None)[0]
    if not 0 <= fit[2] <= 0.5:
        fit = np.append(np.linalg.lstsq(basis[:, :2], positions, rcond=None)[0], 0.0)
    misfit = np.abs(basis @ fit - positions).max()
    if misfit > _MAX_MISFIT or fit[0] <= 0:
        return None
    scale, offset, bend = fit
    largest_term = scale * (np.abs(basis[:, 0]).max() + 2) + abs(offset) + 2
    numbers = _record(
        bins=positions[-1],
        floor=0.5 if from_zero else -np.inf,
        scale=scale,
        offset=offset,
        bend=bend / edges[-1] ** 2,
        slope=2 * scale / np.log(2) + 4 * bend,
        slack=misfit + scale * _LOG2_ERROR + 8 * ROUNDING * largest_term,
    )
    return Lookup("log", numbers)


def _table(edges: Floats) -> Lookup:
    """Index a table by the leading bits of the float ``value + offset``.

    A small offset makes the cells logarithmic and a large one makes them linear; take the one
    that parts the edges with the fewest cells. A cell's entry is such that adding the float's
    bits carries into the bin number exactly at the edge within the cell.
    """
    span = max(edges[-1] - edges[0], 1e-30)
    widest_shift = min(23, 30 - len(edges).bit_length())
    layouts = []
    for lead in span * 4.0 ** -np.arange(16):
        offset = float(np.float32(lead - edges[0]))
        bits = np.maximum(edges + offset, 1e-35).astype(np.float32).view(np.int32).astype(np.int64)
        for shift in range(widest_shift, -1, -1):
            cells = bits >> shift
            if cells[-1] - cells[0] < _MAX_CELLS:
                crowded = np.count_nonzero(np.diff(cells) == 0)
                layouts.append((crowded, cells[-1] - cells[0], offset, shift))
                if not crowded:
                    break
    _, _, offset, shift = min(layouts)

    bits = np.maximum(edges + offset, 1e-35).astype(np.float32).view(np.int32).astype(np.int64)
    cells = np.arange((bits[0] >> shift) - 1, (bits[-1] >> shift) + 2)
    before, after = (np.searchsorted(bits, start << shift) for start in (cells, cells + 1))
    inside = after - before
    to_carry = ((cells + 1) << shift) - bits[np.minimum(before, len(bits) - 1)]
    entries = (np.where(inside > 1, _CROWDED, before - 1) - cells << shift) + (
        inside == 1
    ) * to_carry
    numbers = _record(
        bins=len(edges) - 1,
        offset=offset,
        slack=4 * ROUNDING * abs(offset) + 1e-34,
        shift=shift,
        first_cell=cells[0],
        last_cell=cells[-1],
    )
    return Lookup("table", numbers, entries.astype(np.int32))


def plan_lookup(edges: Floats, *, is_length: bool) -> Lookup:
    """Return the cheapest lookup for these edges. Only s and rp can be logarithmic."""
    return _linear(edges) or (_logarithmic(edges) if is_length else None) or _table(edges)


def plan_shells(edges: Floats, *, weighted: bool) -> Lookup | None:
    """Return the edges as ``shells`` reads them, or None if there are too many for it to pay.

    Its time grows with the edges that a tile straddles, and most tiles lie in the outer bins.
    """
    outer = np.count_nonzero(edges > edges[-1] / 4)
    if len(edges) > MAX_SHELL_EDGES or outer > 12:
        return None
    padded = np.full(MAX_SHELL_EDGES, np.inf, np.float32)
    padded[: len(edges)] = np.where(edges > 0, np.maximum(edges, 1e-30), 0)
    return Lookup("shells", _record(bins=len(edges) - 1), padded.view(np.int32))


class FixedPoint:
    """Add a power of two above the number of bins to a position, and its bits are fixed-point."""

    def __init__(self, fraction_bits: Value) -> None:
        self.fraction_bits = fraction_bits
        self.zero = (127 + 23 - fraction_bits) << 23
        self.power = self.zero.view(F32)
        self.slack = 4 * ROUNDING * self.power  # three roundings at that size
        self._to_lowest = (_LOWEST - self.zero).opaque()  # or LLVM would undo the trick

    def of(self, whole: Value) -> Value:
        return self.zero + (whole << self.fraction_bits)

    def is_in_bins(self, position: Value, bins: Value) -> Value:
        """Do as `is_index`, but from the lowest integer on: AVX2 compares only with a sign."""
        return position + self._to_lowest < (bins << self.fraction_bits) + _LOWEST


def _linear_terms(lookup: Any, fixed: FixedPoint, error: Value) -> tuple[Value, Value]:
    return lookup.offset + fixed.power, error * lookup.scale + (lookup.slack + fixed.slack)


def bracket_linear(lookup: Any, fixed: FixedPoint, value: Value, error: Value) -> Bracket:
    offset, margin = _linear_terms(lookup, fixed, error)
    low, high = (value.times_plus(lookup.scale, x) for x in (offset - margin, offset + margin))
    return low.view(I32), high.view(I32)


def bracket_ratio(
    lookup: Any, fixed: FixedPoint, value: Value, error: Value, absolute: Value, inverse: Value
) -> Bracket:
    """Do as `bracket_linear` with ``absolute * inverse`` added to the error, in fewer steps."""
    offset, margin = _linear_terms(lookup, fixed, error)
    position = value.times_plus(lookup.scale, offset)
    margin = inverse.times_plus(absolute * lookup.scale, margin)
    return (position - margin).view(I32), (position + margin).view(I32)


def bracket_log(
    lookup: Any, fixed: FixedPoint, length: Any, absolute: Value, relative: Value
) -> Bracket:
    square, bits = length.square, length.square.view(I32)
    exponent = (bits - _SQRT_HALF_BITS) >> 23
    mantissa = (bits - (exponent << 23)).view(F32) - 1
    series = mantissa.like(_LOG2_1P.coef[-1])
    for coefficient in _LOG2_1P.coef[-2::-1]:
        series = series * mantissa + coefficient
    position = (series + exponent.to(F32)) * lookup.scale + (square * lookup.bend + lookup.offset)
    # |ln(1 - x)| < 2x until x = 0.79, where the margin already exceeds half a bin.
    margin = length.rough_inverse * (2 * lookup.slope * absolute) + (
        lookup.slope * relative + lookup.slack + fixed.slack
    )
    position = position.at_least(lookup.floor) + fixed.power
    return (position - margin).view(I32), (position + margin).view(I32)


def bracket_table(
    lookup: Any, fixed: FixedPoint, table: Memory, value: Value, error: Value
) -> Bracket:
    def bits_of(bound: Value) -> Value:
        bits = (bound + lookup.offset).view(I32).at_least(lookup.first_cell << lookup.shift)
        return bits.at_most(lookup.last_cell << lookup.shift)

    margin = error + lookup.slack + abs(value) * (4 * ROUNDING)
    ends = bits_of(value - margin), bits_of(value + margin)
    cell = ends[0] >> lookup.shift
    entry = table[cell - lookup.first_cell]
    low, high = ((entry + bits) >> lookup.shift for bits in ends)
    # One entry settles both ends only if they share a cell that has at most one edge.
    known = cell.equals(ends[1] >> lookup.shift) & (low > _CROWDED)
    return fixed.of(low), fixed.of(known.select(high, lookup.bins))
