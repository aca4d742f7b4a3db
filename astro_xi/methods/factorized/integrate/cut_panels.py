"""Panels under a cut, which takes away the pairs near the line of sight.

A cut in rp is a step in sigma, and a cut in theta a ramp: it takes effect at a different sigma at
each depth. Neither follows the sides of a panel in s and angle. So the panels that they touch are
sliced into bands of sigma, and have their nodes in (sigma, pi).
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats
from . import panels as plain
from .panels import NODES, WEIGHTS, Panels

_BAND = 2  # the third axis of a panel
# A rule for the volume of a band, whose length in pi may end in a square root.
_ANGLES, _ANGLE_WEIGHTS = np.polynomial.legendre.leggauss(16)
_FINE_NODES = np.sin(np.pi / 2 * _ANGLES)
_FINE_WEIGHTS = _ANGLE_WEIGHTS * np.pi / 2 * np.cos(np.pi / 2 * _ANGLES)


class _Sides(NamedTuple):
    """Of polar panels. Angles are from the plane pi = 0, and have no sign."""

    inner: Floats
    outer: Floats
    flattest: Floats
    steepest: Floats

    @classmethod
    def of(cls, panels: Panels) -> "_Sides":
        angles = np.sort(np.abs([panels.low[:, 1], panels.high[:, 1]]), axis=0)
        return cls(panels.low[:, 0], panels.high[:, 0], *angles)

    def corners(self) -> Floats:
        """Return their sigma; the least is first, and the greatest last."""
        cosines = np.cos([self.steepest, self.flattest])
        return np.concatenate([self.inner * cosines, self.outer * cosines])

    def pi_range(self, sigma: Floats) -> tuple[Floats, Floats]:
        inner, outer, flattest, steepest = (x[:, None] for x in self)
        near, far = (np.sqrt(np.maximum(s * s - sigma * sigma, 0)) for s in (inner, outer))
        low = np.maximum(near, sigma * np.tan(flattest))
        return low, np.maximum(np.minimum(far, sigma * np.tan(steepest)), low)


def _signs(panels: Panels) -> Floats:
    return np.sign(panels.low[:, 1] + panels.high[:, 1])


def _is_band(panels: Panels) -> Array:
    return np.isfinite(panels.high[:, _BAND])


def _split_into_bands(panels: Panels, levels: Floats) -> Panels:
    top = reach = levels.max()
    while (reach := 2 * reach) < panels.high[:, 0].max():
        is_wide = panels.high[:, 0] > 2 * panels.low[:, 0]
        is_wide &= _Sides.of(panels).corners()[0] < top
        panels = panels.split(0, np.where(is_wide, reach, np.nan))
    panels = panels.split(1, _signs(panels) * np.arccos(top / np.maximum(panels.low[:, 0], top)))
    corners = _Sides.of(panels).corners()
    touched = corners[0] < top * (1 - 1e-9)
    panels.low[touched, _BAND], panels.high[touched, _BAND] = corners[[0, -1]][:, touched]
    for corner in (1, 2):
        sigma = _Sides.of(panels).corners()[corner]
        panels = panels.split(_BAND, np.where(_is_band(panels), sigma, np.nan))
    for level in levels:
        panels = panels.split(_BAND, np.where(_is_band(panels), level, np.nan))
    return panels


def split_at_cuts(panels: Panels, ramp: Floats, min_rp: float, *, polar: bool) -> Panels:
    """Return the panels cut at each sigma of the ramp, and without what lies below ``min_rp``."""
    levels = np.append(ramp, min_rp)
    levels = levels[(levels >= min_rp) & (levels > 0)]
    if not len(levels):
        return panels
    if polar:
        panels = _split_into_bands(panels, levels)
    else:
        for level in levels:
            panels = panels.split(0, np.full(len(panels.bin), level))
    return panels.take(panels.high[:, _BAND if polar else 0] > min_rp * (1 + 1e-12))


def _band_nodes(panels: Panels) -> tuple[Floats, Floats, Floats]:
    sides = _Sides.of(panels)
    least, *_, greatest = sides.corners()
    start, stop = (
        np.clip(x[:, _BAND], least, greatest)[:, None] for x in (panels.low, panels.high)
    )
    half = (stop - start) / 2
    sigma, fine = (
        np.maximum(start + half * (1 + x), 1e-9 * greatest[:, None]) for x in (NODES, _FINE_NODES)
    )
    volumes = 2 * np.pi * (fine * np.diff(sides.pi_range(fine), axis=0)[0] * half) @ _FINE_WEIGHTS
    low, high = (x[:, :, None] for x in sides.pi_range(sigma))
    shares = sigma[:, :, None] * (high - low + 1e-100) * np.outer(WEIGHTS, WEIGHTS)
    shares *= (volumes * panels.factor / shares.sum(axis=(1, 2)))[:, None, None]
    pi = _signs(panels)[:, None, None] * (low + (high - low) * (1 + NODES) / 2)
    return np.broadcast_to(sigma[:, :, None], pi.shape), pi, shares


def nodes(panels: Panels, *, polar: bool) -> tuple[Floats, Floats, Floats]:
    """Return sigma, pi and the volume of separation, with shape (panels, 3, 3)."""
    found, bands = np.array(plain.nodes(panels, polar=polar)), _is_band(panels)
    if bands.any():
        found[:, bands] = _band_nodes(panels.take(bands))
    return found[0], found[1], found[2]


def halve(panels: Panels, cut: Array) -> Panels:
    """Halve each panel along the flagged axes of its nodes, which in a band are sigma and pi."""
    is_steep = np.abs(panels.low[:, 1] + panels.high[:, 1]) > np.pi / 2
    in_band = np.column_stack([cut[:, 1] & is_steep, cut[:, 1] & ~is_steep, cut[:, 0]])
    elsewhere = np.pad(cut, ((0, 0), (0, 1)))
    return panels.halve(np.where(_is_band(panels)[:, None], in_band, elsewhere))
