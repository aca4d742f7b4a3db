"""The panels that cover the bins, and their Gauss nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats
from ....backends import Geometry

NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)
_WIDEST_ANGLE = 0.1


class Panels(NamedTuple):
    """Rectangles in (rp, pi), or in s and the angle arcsin(mu), that each add to one bin.

    A third axis bounds sigma. It is open, but in the bands of ``cut_panels``.
    """

    low: Floats
    high: Floats
    bin: Array
    factor: Floats

    def take(self, rows: Array) -> "Panels":
        return Panels(*(values[rows] for values in self))

    def _split_rows(self, axis: int, parts: Array, at: Floats) -> tuple["Panels", Array]:
        """Split the flagged panels at these places. Return the row that each came from too."""
        rows = np.concatenate([np.arange(len(parts)), np.flatnonzero(parts)])
        panels = self.take(rows)
        panels.low[len(parts) :, axis] = panels.high[: len(parts)][parts, axis] = at[parts]
        return panels, rows

    def split(self, axis: int, at: Floats) -> "Panels":
        """Split each panel at its own place on an axis, if that lies inside it."""
        margin = 1e-9 * np.abs(at)
        inside = (self.low[:, axis] + margin < at) & (at < self.high[:, axis] - margin)
        return self._split_rows(axis, inside, at)[0]

    def halve(self, cut: Array) -> "Panels":
        """Halve each panel along the axes flagged in its row of ``cut``."""
        panels = self
        for axis in range(cut.shape[1]):
            middles = (panels.low[:, axis] + panels.high[:, axis]) / 2
            panels, rows = panels._split_rows(axis, cut[:, axis], middles)
            cut = cut[rows]
        return panels


def first_panels(geometry: Geometry, *, even: bool) -> Panels:
    """Return a panel for each sign of each bin. An ``even`` density needs only one sign."""
    first = geometry.edges[0]
    second = np.array([0.0, 1.0]) if geometry.mode == "s" else geometry.edges[1]
    second = second if geometry.mode == "rppi" else np.arcsin(second)
    rows, columns = (x.ravel() for x in np.indices((len(first) - 1, len(second) - 1)))
    mirrored = second if geometry.signed else -second
    sides, parts = [np.maximum(second, 0)], []
    if geometry.signed or not even:
        sides.append(np.minimum(mirrored, 0))
    for side in sides:
        start, stop = np.sort([side[columns], side[columns + 1]], axis=0)
        low = np.column_stack([first[rows], start, np.zeros(len(rows))])
        high = np.column_stack([first[rows + 1], stop, np.full(len(rows), np.inf)])
        parts.append(Panels(low, high, np.arange(len(rows)), np.full(len(rows), 2 / len(sides))))
    panels = Panels(*map(np.concatenate, zip(*parts, strict=True)))
    return panels.take(panels.high[:, 1] > panels.low[:, 1])


def nodes(panels: Panels, *, polar: bool) -> tuple[Floats, Floats, Floats]:
    """Return sigma, pi and the volume of separation, with shape (panels, 3, 3)."""
    half = (panels.high - panels.low)[:, :2, None] / 2
    a, b = np.moveaxis(panels.low[:, :2, None] + half * (1 + NODES), 1, 0)
    a, b = np.broadcast_arrays(a[:, :, None], b[:, None, :])
    sigma, pi = (a * np.cos(b), a * np.sin(b)) if polar else (a, b)
    area = half[:, 0, :, None] * half[:, 1, :, None] * np.outer(WEIGHTS, WEIGHTS)
    area = area * a if polar else area
    return sigma, pi, 2 * np.pi * sigma * area * panels.factor[:, None, None]


def split_wide_panels(panels: Panels, *, polar: bool) -> Panels:
    """Halve the panels in angle, until a kink cannot hide between an edge and the first node.

    Seen from one of its points, a pair's density has a kink at r1 = r2, just below pi = 0.
    """
    while True:
        longest = np.abs([panels.low[:, 1], panels.high[:, 1]]).max(axis=0)
        size = 1.0 if polar else np.hypot(panels.high[:, 0], longest)
        wide = panels.high[:, 1] - panels.low[:, 1] > _WIDEST_ANGLE * size
        if not wide.any():
            return panels
        panels = panels.halve(np.stack([np.zeros_like(wide), wide], axis=1))


def too_coarse_axes(sigma: Floats, pi: Floats, scales: Sequence[float]) -> Array:
    """Flag the axes along which a panel could step over a narrow field or a thin shell."""
    # With the panels last, since numpy is slow to reduce a short last axis.
    flags, places = [], [np.ascontiguousarray(np.moveaxis(x, 0, -1)) for x in (sigma, pi)]
    for axis in (0, 1):
        steps = [
            np.ptp(x, axis=axis) / np.maximum(np.abs(x).min(axis=axis), scale)
            for x, scale in zip(places, scales, strict=True)
        ]
        flags.append(np.max(steps, axis=(0, 1)) > 0.7)
    return np.stack(flags, axis=1)
