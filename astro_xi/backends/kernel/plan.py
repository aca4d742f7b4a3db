"""What the kernel is told: the variant to compile, and the numbers it runs with."""

import math
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, aligned_empty, kernel_input
from ..channels import CHANNELS
from ..protocol import AXES, Geometry
from ..trees.search import Span, periodic_shifts, plan_search
from ..trees.traversal import new_lists
from ..trees.tree import LEAF_SIZE
from .instructions import INSTRUCTION_SETS, Portable, divides_quickly
from .lookup import LOOKUP, MAX_SHELL_EDGES, plan_lookup, plan_shells

# Candidates held at once: about what the L1 cache takes. Rows 2^k apart would share its sets.
BUFFER_SLOTS = 2048 + 80
SPARE_BINS = 16  # after the histogram: one for the pairs of each lane that do not count
TILE_WIDTH = 16  # candidates that shells takes at once
_COPIED_BINS = 4096  # in all the copies of a small histogram
_SLIVER = 1e-12  # of the range of mu or pi; many of them are still far within a lookup's slack
_TEXTS = 8  # the first fields of a `Variant`; the rest are flags


class Variant(NamedTuple):
    """The choices that are compiled in. ``name`` carries them through numba as a constant."""

    simd: str
    mode: str
    los: str
    first_lookup: str
    second_lookup: str
    sums: str  # the channels, joined by "-"
    extras: str  # those that a `Forest` has as columns, joined likewise
    groups: str
    weighted: bool
    curved: bool
    theta_cut: bool
    rp_cut: bool
    upweights: bool
    pip: bool
    angular: bool  # the edges are chords, and a rule must know
    all_mu: bool  # every mu is in a bin
    divides: bool  # in float32, where others multiply by 1 / sqrt
    pip_default: bool  # pairs with no bit in common have a weight of their own
    runs: bool = False  # distant nodes are counted by sorted runs

    @property
    def name(self) -> str:
        texts, flags = self[:_TEXTS], zip(self._fields[_TEXTS:], self[_TEXTS:], strict=True)
        return "__".join([*map(str, texts), *(name for name, is_set in flags if is_set)])

    @classmethod
    def parse(cls, name: str) -> "Variant":
        words = name.split("__")
        flags = (name in words[_TEXTS:] for name in cls._fields[_TEXTS:])
        return cls._make([*words[:_TEXTS], *flags])

    @property
    def columns(self) -> list[str]:
        return self.extras.split("-") if self.extras else []

    @property
    def channels(self) -> list[str]:
        """Those that are found pair by pair. Values are not: they are a second layer of weights."""
        return [name for name in self.sums.split("-") if name not in ("", "values")]

    @property
    def weight_layers(self) -> int:
        return 1 + ("value" in self.columns)

    @property
    def transverse(self) -> bool:
        return "distance" in self.columns

    @property
    def on_sky(self) -> bool:
        """Whether the line of sight starts at the origin."""
        return self.los not in ("none", *AXES)

    @property
    def takes_wholes(self) -> bool:
        return self.first_lookup == "shells" and self.mode == "s" and not self.curved

    @property
    def isa(self) -> Portable:
        return INSTRUCTION_SETS[self.simd]


# Facts about the whole count. Lengths are in units of `scale`, which is a power of two.
SCALES = np.dtype(
    [
        ("scale", "f8"),
        ("farthest", "f8"),  # point from the origin
        ("reach", "f8"),  # largest Euclidean distance of a pair that counts
        ("first_top", "f8"),  # largest edge on each axis
        ("second_top", "f8"),
        ("rounding", "f8"),  # of float64 itself
        ("phase", "f8"),  # largest |curvature| r^2
        ("widest_bin", "f8"),
        ("nearest", "f8"),  # for transverse bins, the unit of distances and of the edges too
    ]
)

BINNING = np.dtype(
    [
        ("first", LOOKUP),
        ("second", LOOKUP),
        ("sign_mask", "i4"),  # clears the sign bit of an unsigned mu or pi
        ("fraction_bits", "i4"),  # of the positions that lookups give
        ("has_floor", "?"),  # nothing lies below the first bin of mu or pi
        ("has_ceiling", "?"),
        ("pi_max", "f4"),  # for shells
        ("curvature", "f4"),
        ("copies", "i4"),  # of the histogram, so that an increment seldom waits for the last
        ("bins", "i4"),  # in each copy
    ],
    align=True,
)


class Plan(NamedTuple):
    """Everything about a count but its points. Records are arrays of length one."""

    search: Array
    scales: Array
    binning: Array
    first_table: Array
    second_table: Array
    first_edges: Floats
    second_edges: Floats
    signed: bool
    curvature: float
    period: Floats  # 0 along an open axis
    shifts: Floats


class Buffer(NamedTuple):
    """Points in a frame."""

    positions: Array  # rows of x, y and z
    numbers: Array  # in their tree
    weights: Floats  # by layer


def _new_buffer() -> Buffer:
    kinds = (3, np.float32), (1, np.int32), (2, np.float64)
    return Buffer(*(aligned_empty((rows, BUFFER_SLOTS), kind) for rows, kind in kinds))


class Workspace(NamedTuple):
    """One thread's scratch memory."""

    own: Array  # the team's points in the frame, the squares of any stretches, and their cones
    gathered: Buffer  # a group's candidates
    narrowed: Buffer  # and those of one team
    bins: Array  # for the sweep: those of one point's pairs, waiting to be incremented
    amounts: Floats  # and by how much, if there are several layers
    tile: Array  # for shells: squared lengths, a row for each point of the leaf
    bands: Array  # and where the doubt around each edge starts and ends
    group: Buffer  # for runs: its points,
    run_weights: Floats
    point_order: Array  # the cells and ranks of two sorts,
    candidate_order: Array
    windows: Array  # and what places the windows of each vector of candidates
    doubts: Array
    lists: Array  # of the traversal


def new_workspace() -> Workspace:
    return Workspace(
        own=aligned_empty((9, LEAF_SIZE), np.float32),
        gathered=_new_buffer(),
        narrowed=_new_buffer(),
        bins=aligned_empty((BUFFER_SLOTS,), np.int32),
        amounts=aligned_empty((1 + len(CHANNELS), BUFFER_SLOTS), np.float64),
        tile=aligned_empty((LEAF_SIZE, TILE_WIDTH), np.int32),
        bands=aligned_empty((2, MAX_SHELL_EDGES), np.int32),
        group=_new_buffer(),
        run_weights=aligned_empty((2, BUFFER_SLOTS), np.float64),
        point_order=aligned_empty((4, BUFFER_SLOTS), np.int32),
        candidate_order=aligned_empty((4, BUFFER_SLOTS), np.int32),
        windows=aligned_empty((7, BUFFER_SLOTS // 8), np.int32),
        doubts=np.empty(LEAF_SIZE * BUFFER_SLOTS // 8, np.int64),
        lists=new_lists(),
    )


def quick_bins(geometry: Geometry) -> Array:
    """Flag the bins of the last axis that float32 can fill. It takes a sliver for a mere edge."""
    edges = geometry.edges[-1]
    return np.diff(edges) > (_SLIVER * np.ptp(edges) if geometry.signed else -1)


def quick_shape(geometry: Geometry) -> tuple[int, ...]:
    return (*geometry.shape[:-1], int(quick_bins(geometry).sum()))


def _clamps(geometry: Geometry) -> tuple[bool, bool]:
    """Nothing lies beyond mu = +-1 or below |pi| = 0, so there is no doubt at those edges."""
    is_mu, edges, quick = geometry.mode == "smu", geometry.edges[-1], quick_bins(geometry)
    has_floor = edges[0] == 0 or (is_mu and edges[0] == -1)
    return has_floor and quick[0], is_mu and edges[-1] == 1 and quick[-1]


def _has_one_axis(geometry: Geometry) -> bool:
    """Whether a pair's length is all that there is to bin, and all that rules ask."""
    is_cylinder = geometry.mode == "rppi" and geometry.shape[1] == 1 and geometry.edges[1][0] == 0
    needs = geometry.rules.needs
    return (geometry.mode == "s" or is_cylinder) and needs <= {"values", "transverse", "min_theta"}


def make_plan(
    geometry: Geometry, farthest: float, distances: Span, *, same: bool, weighted: bool, simd: str
) -> tuple[Variant, Plan]:
    """Prepare a count of points that lie within ``farthest`` of the origin; see `plan_search`."""
    search = plan_search(geometry, farthest, distances, same=same)
    # A point still nearer than this has the whole sky in reach, and must not set the scale.
    nearest = max(distances[0], geometry.max_separation / 4) if geometry.rules.transverse else 1.0
    reach = float(np.hypot(search["reach"][0], search["reach_along"][0]))
    # This keeps float32 far from its limits.
    scale = 2.0 ** math.floor(math.log2(max(geometry.max_separation / nearest, 2e-18 * farthest)))
    shape = quick_shape(geometry)
    last_edges = np.append(geometry.edges[-1][:-1][quick_bins(geometry)], geometry.edges[-1][-1])
    last_edges /= 1.0 if geometry.mode == "smu" else scale
    first_edges = geometry.edges[0] / (scale * nearest)
    shells = plan_shells(first_edges, weighted=weighted) if _has_one_axis(geometry) else None
    first = shells or plan_lookup(first_edges, is_length=True)
    second = first if shells or geometry.mode == "s" else plan_lookup(last_edges, is_length=False)

    binning = np.zeros(1, BINNING)
    binning["first"], binning["second"] = first.numbers, second.numbers
    binning["sign_mask"] = -1 if geometry.signed else 0x7FFFFFFF
    binning["fraction_bits"] = 23 - max(shape).bit_length()
    binning["has_floor"], binning["has_ceiling"] = _clamps(geometry)
    binning["pi_max"] = last_edges[-1]
    binning["curvature"] = geometry.curvature * scale**2
    bins = math.prod(shape)
    rules = geometry.rules
    binning["bins"] = bins
    copies = (k for k in (16, 8, 4, 2) if k * bins <= _COPIED_BINS and not shells)
    binning["copies"] = next(copies, 1)

    scales = np.zeros(1, SCALES)
    scales["scale"], scales["farthest"] = scale, farthest / scale
    scales["reach"] = reach / scale
    scales["first_top"] = first_edges[-1]
    scales["widest_bin"], scales["nearest"] = np.diff(first_edges).max(), nearest
    scales["second_top"] = np.abs(last_edges).max()
    scales["rounding"] = search["slack"] / scale
    scales["phase"] = abs(geometry.curvature) * farthest**2

    variant = Variant(
        simd,
        geometry.mode,
        geometry.los or "none",
        first.kind,
        "none" if geometry.mode == "s" else second.kind,
        "-".join(rules.channels),
        "-".join(name for name in rules.columns if name != "bits"),
        rules.groups or "",
        weighted=weighted,
        curved=bool(geometry.curvature),
        theta_cut=bool(rules.min_theta),
        rp_cut=bool(rules.min_rp),
        upweights=bool(rules.upweights),
        pip=bool(rules.pip),
        angular=rules.angular and bool(rules.mean_separation or rules.upweights),
        all_mu=second.kind == "linear" and all(_clamps(geometry)),
        pip_default=bool(rules.pip and rules.pip.by_common_bits(0)[1, 0]),
        divides=divides_quickly(simd),
    )
    search["narrowest_group"] = 0 if variant.takes_wholes else search["widest_bin"]
    period = np.zeros(3)
    period[: len(geometry.period or ())] = geometry.period or ()
    edges = [kernel_input(edges) for edges in geometry.search_edges]
    plan = Plan(
        search,
        scales,
        binning,
        first.table,
        second.table,
        edges[0],
        edges[-1],
        geometry.signed,
        float(geometry.curvature),
        period,
        periodic_shifts(geometry),
    )
    return variant, plan
