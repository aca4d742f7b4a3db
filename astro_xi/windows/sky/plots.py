"""Drawing footprints, zoomed to the sky that they cover."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ...catalog.sky import angles_of, unbroken, unit_vectors
from . import healpix
from .density import SkyDensity
from .healpix import pixel_area

_MAP_PIXELS = 900, 600


def some_pixel_angles(sky: SkyDensity) -> Floats:
    """Return RA and Dec of up to 100,000 pixels, spread over the map."""
    pixels = sky.pixels[:: 1 + len(sky.pixels) // 100_000]
    return angles_of(healpix.pixel_centres(sky.nside, pixels) @ sky.rotation.T)


def _sky_limits(skies: list[SkyDensity]) -> tuple[Floats, Floats]:
    """Return ranges of RA and Dec that hold the maps, cutting the sky at its widest gap."""
    ra, dec = np.concatenate([some_pixel_angles(x) for x in skies]).T
    ra = unbroken(ra)
    margin = 2 * np.degrees(np.sqrt(pixel_area(min(x.nside for x in skies))))
    end, gap = ra.max() % 360, 360 - np.ptp(ra)
    ra_limits = (
        np.array([end + gap - 360 - margin, end + margin])
        if gap > 2 * margin + 5
        else np.array([0.0, 360])
    )
    return ra_limits, np.clip([dec.min() - margin, dec.max() + margin], -90, 90)


def plot_skies(skies: list[SkyDensity], shares: Sequence[float], ax: Any) -> None:
    limits = _sky_limits(skies)
    grid = np.meshgrid(
        *(
            np.linspace(low, high, size)
            for (low, high), size in zip(limits, _MAP_PIXELS, strict=True)
        )
    )
    directions = unit_vectors(np.stack(grid, axis=-1).reshape(-1, 2))
    density = np.sum(
        [share * sky.at(directions) for share, sky in zip(shares, skies, strict=True)], axis=0
    )
    shown = np.ma.masked_equal(density / (density.max() or 1), 0).reshape(grid[0].shape)
    image = ax.imshow(
        shown,
        extent=np.concatenate(limits),
        origin="lower",
        aspect="auto",
        vmin=0,
        cmap="YlGnBu",  # dark where complete, so that holes stand out
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label="relative density")
    ax.invert_xaxis()
    ax.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")
    ax.set(xlabel="RA [deg]", ylabel="Dec [deg]")
