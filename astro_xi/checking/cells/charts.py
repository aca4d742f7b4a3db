"""The coordinates in which data and window are compared, and the tables to make in each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...backends.protocol import AXES
from ...catalog.sky import angles_of

SKY = ("RA", "Dec")
RADIAL = {"redshift", "distance"}


class View(NamedTuple):
    """The layout of a table. Each entry is one more cut, named by the coordinates it may cut."""

    rows: list[tuple[str, ...]]
    columns: list[tuple[str, ...]]
    voids_only: bool = False

    @property
    def sky_axes(self) -> int:
        """How many of RA and Dec the finest rows are cut in."""
        return len(set(self.rows[-1]) & set(SKY))


def _alternate(bisections: list[tuple[str, ...]], cuts: int) -> list[tuple[str, ...]]:
    return [bisections[k % len(bisections)] for k in range(cuts)]


def _slabs(names: tuple[str, ...], name: str) -> View:
    return View([(name,)] * 8, _alternate([(x,) for x in names if x != name], 8))


def _spherical(points: Floats, radial: str | None) -> Floats:
    if radial != "distance":
        return points.T
    return np.vstack([angles_of(points).T, np.sqrt(np.einsum("ij,ij->i", points, points))])


@dataclass(frozen=True)
class SkyChart:
    """Points are rows of RA, Dec and perhaps redshift; if ``radial`` is "distance", of x, y, z."""

    radial: str | None
    first_ra: float
    scales: dict[str, float]

    @classmethod
    def around(cls, window: Floats, radial: str | None) -> "SkyChart":
        """Cut the circle of RA at the window's widest gap."""
        ra, *others = np.sort(_spherical(window[:: 1 + len(window) // 4096], radial), axis=1)
        gaps = np.diff(ra, append=ra[0] + 360)
        dec, *depth = (float(x[len(x) // 2]) for x in others)
        scales = {"RA": np.radians(np.cos(np.radians(dec))), "Dec": np.radians(1)}
        if radial is not None:  # distance grows about as ln(1 + z)
            distance = np.log1p(depth[0]) * (1 + depth[0]) if radial == "redshift" else depth[0]
            scales[radial] = 1 / max(distance, 1e-30)
        return cls(radial, ra[gaps.argmax()] + gaps.max() / 2, scales)

    def coordinates(self, points: Floats) -> dict[str, Floats]:
        ra, *others = _spherical(points, self.radial)
        ra = ra - 360 * (ra >= self.first_ra % 360) if self.first_ra % 360 > 0 else ra
        return dict(zip(self.scales, (ra, *others), strict=True))

    def views(self) -> list[View]:
        slabs = [_slabs(tuple(self.scales), name) for name in SKY]
        if self.radial is None:
            return [*slabs, View([SKY] * 8, [SKY] * 2, voids_only=True)]
        radial = (self.radial,)
        return [
            View([radial] * 8, [SKY] * 8),
            *slabs,
            View([SKY] * 10, [radial] * 6),
            View([SKY] * 2 + [radial] * 6, [SKY] * 8),  # each quarter of the sky by itself
        ]


@dataclass(frozen=True)
class SpaceChart:
    """Points are Cartesian. Given a ``centre``, the distance from it is a coordinate too."""

    ndim: int
    centre: tuple[float, ...] | None = None

    @property
    def scales(self) -> dict[str, float]:
        names = AXES[: self.ndim]
        return dict.fromkeys(names if self.centre is None else (*names, "radius"), 1.0)

    def coordinates(self, points: Floats) -> dict[str, Floats]:
        found = dict(zip(AXES, points.T, strict=False))
        if self.centre is not None:
            squares = ((x - x0) ** 2 for x, x0 in zip(points.T, self.centre, strict=True))
            found["radius"] = np.sqrt(sum(squares))
        return found

    def views(self) -> list[View]:
        names = AXES[: self.ndim]
        cells = _alternate([(x,) for x in names], 14)
        views = [_slabs(names, name) for name in names]
        if self.centre is not None:
            views.append(View([("radius",)] * 8, cells[:9]))
        if self.ndim == 3:  # a pattern in two coordinates repeats along the third
            for name in names:
                across = _alternate([(x,) for x in names if x != name], 8)
                views.append(View(across, [(name,)] * 8))
        return [*views, View(cells[:9], cells[9:], voids_only=True)]


Chart = SkyChart | SpaceChart
