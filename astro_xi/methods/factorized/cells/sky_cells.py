"""The first member of a pair, cut into cells of sky that each lie in one region.

It is a list of *elements* along the NESTED curve: a map's pixels, a fit's randoms, or objects. The
finest cells are runs of those, and a band of angle takes runs of the finest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, frozen, run_starts
from ...._util.jit import compiled
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import FINEST_ORDER, MAX_ORDER, shift_of
from ....windows.survey.fit.fit import Fit
from ....windows.survey.fit.ordering import Occupancy
from ..maps.mode_maps import mode_sums, modes_of
from ..neighbourhoods import Objects
from .curve import Curve, Pixels
from .region_maps import RegionMap

_RANDOMS_PER_CELL = 8  # so that a cell is seldom empty by chance
_TRIES = 3, 16  # at once; a pixel that needs more has little weight

Borders = tuple[Array, Array]  # the keys at which the region changes, and the region from there on


class Probes(NamedTuple):
    directions: Floats  # ICRS, by (cell, 2, axis)
    unseen: Floats  # the share of a fit that its own randoms, as probes, leave out
    chords: Floats  # from one of those to another random of the cell
    others: Floats  # the mass of the rest of the cell


class Locator(NamedTuple):
    """The finest cells: pixels of one order, or parts of those."""

    curve: Curve
    order: int
    firsts: Array  # the keys of their first elements
    lasts: Array

    def locate(self, keys: Array) -> tuple[Array, float]:
        """Return the nearest cell of each key, and how far the keys lie outside the cells.

        That is about their mean squared distance, in sides of a cell.
        """
        before = (self.firsts.searchsorted(keys, "right") - 1).clip(0)
        after = np.minimum(before + 1, len(self.firsts) - 1)
        behind, ahead = keys ^ self.lasts[before], keys ^ self.firsts[after]
        cells = np.where((keys > self.lasts[before]) & (ahead < behind), after, before)
        return cells, float(np.mean(np.minimum(behind, ahead) >> shift_of(self.order)))


@compiled
def _find(
    ladder: Floats,
    starts: Array,
    weights: Array,
    scale: float,
    first: Array,
    last: Array,
    rows: Array,
    heights: Floats,
) -> None:
    """Find the element at each height, within its run of cells. Leave the height above its foot."""
    for i in range(len(rows)):
        low, high = first[i], last[i]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if ladder[middle] <= heights[i] else (low, middle)
        row, height = starts[low], heights[i] - ladder[low]
        while row < starts[low + 1] - 1 and height >= scale * weights[row]:
            row, height = row + 1, height - scale * weights[row]
        rows[i], heights[i] = row, height


class SkyCells:
    """Elements are of one ``order``. ``sums`` gives the masses of runs of them, by mode."""

    def __init__(
        self,
        curve: Curve,
        keys: Array,
        order: int,
        weights: Array,
        *,
        occupancy: Occupancy,
        finest: int,
        sums: Callable[[Array], Floats],
        borders: Borders | None,
    ) -> None:
        self._keys, self._order = keys, order
        starts = occupancy.runs(finest)[1][:-1]
        self.labels = np.zeros(len(starts), np.uint16)
        if borders is not None:
            is_start = np.zeros(len(keys) + 1, bool)
            is_start[starts] = is_start[keys.searchsorted(borders[0])] = True
            starts = np.flatnonzero(is_start[:-1])
            self.labels = borders[1][borders[0].searchsorted(keys[starts], "right") - 1]
        self._starts = np.append(starts, len(keys))
        self.locator = Locator(curve, finest, firsts := keys[starts], keys[self._starts[1:] - 1])
        self.masses = sums(self._starts)
        self._ladder = np.append(0, np.cumsum(self.masses[:, 0]))
        self._weights = frozen(weights.astype(np.float32, copy=False))
        self._mass_per_weight = self._ladder[-1] / weights.sum(dtype=float)
        # How many low bits of a pixel's number must go before a cell joins the one before it.
        self._parting = np.frexp((firsts[1:] ^ firsts[:-1]) >> shift_of(finest))[1]
        self._counts = len(starts) - np.cumsum(np.bincount(self._parting, minlength=1))
        self._parting[np.diff(self.labels) != 0] = 127
        self._shapes: tuple[SkyDensity, int] | None = None
        self._leaves_itself_out = False

    @classmethod
    def of_map(cls, sky: SkyDensity, most: float, regions: RegionMap | None) -> "SkyCells":
        whole = Pixels.of(sky)
        order = max(whole.order_for(most / 2), 0 if regions is None else regions.pixels.order)
        curve, _, keys, masses = whole.at_order(order)
        cells = cls(
            curve,
            keys,
            order,
            masses[:, 0],
            occupancy=(occupancy := Occupancy(keys)),
            finest=_order_with(occupancy, most, order),
            sums=lambda starts: np.add.reduceat(masses, starts[:-1]),
            borders=None if regions is None else _borders(regions.pixels.keys, regions.labels),
        )
        cells._shapes = None if sky.exact is None else (sky, whole.order)
        return cells

    @classmethod
    def of_fit(
        cls, fit: Fit, most: float, regions: RegionMap | None, *, angular: bool
    ) -> "SkyCells":
        keys, weights, modes = fit.keys, fit.weights, modes_of(fit, angular=angular)
        occupancy, rows = fit.occupancy, None
        if fit.occupancy.positions < len(keys):  # randoms in one direction are one element
            rows = np.append(run_starts(keys), len(keys))
            keys, weights = keys[rows[:-1]], np.add.reduceat(weights, rows[:-1])
            occupancy = Occupancy(keys)
        cells = cls(
            Curve(fit.rotation),
            keys,
            FINEST_ORDER,
            weights,
            occupancy=occupancy,
            finest=_order_with(occupancy, most, occupancy.finest_order(_RANDOMS_PER_CELL)),
            sums=lambda x: mode_sums(fit, x if rows is None else rows[x], modes) / fit.total_weight,
            borders=None if regions is None else _borders(regions.pixels.keys, regions.labels),
        )
        cells._leaves_itself_out = True
        return cells

    @classmethod
    def of_objects(cls, objects: Objects) -> "SkyCells":
        (data, shares), curve = objects.chosen(), Curve(np.eye(3))
        rows = np.argsort(keys := curve.keys(data.directions()))
        keys, shares = keys[rows], np.abs(shares[rows])
        return cls(
            curve,
            keys,
            FINEST_ORDER,
            shares,
            occupancy=Occupancy(keys),
            finest=MAX_ORDER,
            sums=lambda starts: np.add.reduceat(shares, starts[:-1])[:, None],
            borders=None if data.regions is None else _borders(keys, data.regions[rows]),
        )

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def size(self) -> int:
        """About its bytes."""
        return 12 * len(self._keys) + 40 * len(self) + self.masses.nbytes

    def runs(self, count: float) -> Array:
        """Return where about so many cells start among the finest, and the end."""
        bits = np.abs(np.log(self._counts / count)).argmin()
        return np.flatnonzero(np.concatenate([[True], self._parting > bits, [True]]))

    def mass_between(self, first: Array, last: Array) -> Floats:
        """Return the mass of each run of the finest cells."""
        return self._ladder[last] - self._ladder[first]

    def _within(self, keys: Array, order: int, fractions: Floats) -> Floats:
        size = 1 << shift_of(order)
        return self.locator.curve.directions(
            (keys & -size) + (fractions * size).astype(np.int64).clip(0, size - 1)
        )

    def _points(self, rows: Array, fractions: Floats, rng: np.random.Generator) -> Floats:
        """Return the points that lie so far along the curve through these elements."""
        keys = self._keys[rows]
        directions = self._within(keys, self._order, fractions)
        if self._shapes is None:
            return directions
        sky, order = self._shapes
        left = np.flatnonzero(~sky.accepts(directions, rng))
        for tries in _TRIES:  # draw again, in the same pixel of the map, what the shapes reject
            if len(left):
                more = self._within(keys[left].repeat(tries), order, rng.random(tries * len(left)))
                is_kept = sky.accepts(more, rng).reshape(-1, tries)
                directions[left] = more[tries * np.arange(len(left)) + is_kept.argmax(axis=1)]
                left = left[~is_kept.any(axis=1)]
        return directions

    def probes(self, first: Array, last: Array, rng: np.random.Generator) -> Probes:
        """Draw two points by weight from each run of the finest cells, ``first`` up to ``last``.

        They are as far from its two ends. The curve makes those opposite points of a pixel, and
        so a gradient cancels in their mean.
        """
        total, scale = self.mass_between(first, last), self._mass_per_weight

        def pick(heights: Floats) -> tuple[Array, Floats, Floats]:
            """Return the elements at these masses into the runs, how far into each, and points."""
            rows, into = np.empty(len(first), np.int64), self._ladder[first] + heights
            _find(self._ladder, self._starts, self._weights, scale, first, last, rows, into)
            fractions = into / (scale * self._weights[rows] + 1e-30)
            return rows, into, self._points(rows, fractions, rng)

        heights = total * rng.random(len(first))
        (row, into, one), (_, _, two) = pick(heights), pick(total - heights)
        directions = np.stack([one, two], axis=1)
        if not self._leaves_itself_out:
            return Probes(directions, 0 * total, 0 * total, total)
        mass = scale * self._weights[row].astype(float)
        others = (total - mass) * rng.random(len(first))
        other, _, third = pick(others + mass * (others >= heights - into))
        return Probes(
            directions, mass * (other != row), np.linalg.norm(third - one, axis=1), total - mass
        )


def _order_with(occupancy: Occupancy, most: float, finest: int) -> int:
    """Return the first order with half of ``most`` pixels or more, but none beyond ``finest``."""
    return min(int(np.searchsorted(occupancy.pixels, most / 2)), finest, MAX_ORDER)


def _borders(keys: Array, labels: Array) -> Borders:
    starts = run_starts(labels)
    return keys[starts], labels[starts]
