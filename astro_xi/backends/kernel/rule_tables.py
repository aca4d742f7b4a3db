"""The numbers and tables with which the kernel applies pair rules."""

from math import pi, tan
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, aligned_empty
from ..bits import bits_set
from ..rules import Rules, Upweights
from ..trees.forest import Forest
from .plan import BUFFER_SLOTS

CELL_SHIFT = 46  # leaves 64 cells to each doubling of a float64
POSITIONS, DIRECTIONS, VERSINES, COLUMNS, COMMON_BITS, MARKS = 0, 3, 6, 7, 12, 13  # of the scratch

_SMALLEST_VERSINE = 1e-17
_WIDEST_QUICK_CUT = 0.45 * pi  # a wider one has no useful tangent, and is left to float64


class RuleTables(NamedTuple):
    """Marks are in the tree's order: the kind of a point's number of bits, then its words."""

    min_chord2: float
    min_rp: float
    tan2_min_theta: np.float32
    min_rp2: np.float32  # in the frame's scale
    segments: Floats
    cells: Array  # where the first segment of each starts in `segments`
    first_cell: int
    last_cell: int
    by_common_bits: Floats
    defaults: Floats
    corrections: Floats  # by the kinds of the two points
    second_kinds: int
    first_marks: Array
    second_marks: Array
    mark_size: int
    first_columns: Floats
    second_columns: Floats
    first_node_values: Floats
    second_node_values: Floats
    scratch: Floats


def new_scratch(mark_size: int) -> Floats:
    scratch = aligned_empty((MARKS + mark_size, BUFFER_SLOTS), np.float64)
    scratch[:] = 1  # lanes past the last candidate are computed too, and must not be subnormal
    return scratch


def _lookup(upweights: Upweights | None) -> tuple[Floats, Array, int, int]:
    segments = np.array([[np.inf, 0, 1, 0]]) if upweights is None else upweights.segments()
    ends = np.clip(segments[:, 0], _SMALLEST_VERSINE, 4).view(np.int64) >> CELL_SHIFT
    cells = np.arange(ends[0] - 1, ends[max(len(ends) - 2, 0)] + 2)
    starts = np.append(-np.inf, (cells[1:] << CELL_SHIFT).view(np.float64))
    rows = np.searchsorted(segments[:, 0], starts, side="right")
    return segments, 4 * rows.astype(np.int32), int(cells[0]), int(cells[-1])


def _marks(bits: Array) -> tuple[Array, Array]:
    kinds, places = np.unique(bits_set(bits), return_inverse=True)
    return kinds, np.column_stack([places, bits.view(np.int64)])


def make_rule_tables(rules: Rules, scale: float, first: Forest, second: Forest) -> RuleTables:
    """Each thread puts in scratch memory of its own."""
    bits1, bits2 = first.bits, second.bits
    by_common_bits = corrections = np.zeros((2, 1))
    marks1 = marks2 = np.zeros((1, 3), np.int64)
    if rules.pip is not None and bits1 is not None and bits2 is not None:
        kinds1, marks1 = _marks(bits1)
        kinds2, marks2 = (kinds1, marks1) if bits2 is bits1 else _marks(bits2)
        by_common_bits = rules.pip.by_common_bits(64 * bits1.shape[1])
        corrections = rules.pip.corrections(kinds1, kinds2)
    tangent = tan(rules.min_theta) if rules.min_theta < _WIDEST_QUICK_CUT else np.nan
    return RuleTables(
        rules.min_chord2,
        float(rules.min_rp),
        np.float32(tangent**2),
        np.float32(min(rules.min_rp / scale, 1e3) ** 2),
        *_lookup(rules.upweights),
        by_common_bits[0],
        by_common_bits[1],
        corrections,
        corrections.shape[1],
        marks1,
        marks2,
        marks1.shape[1],
        first.columns,
        second.columns,
        first.node_values,
        second.node_values,
        np.zeros((0, 0)),
    )
