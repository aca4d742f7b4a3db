"""The plot of a survey: its footprint, and its n(z)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.axes import axes_or_new
from ..catalog.sky import angles_of, unit_vectors
from ..errors import InputError
from . import healpix
from .fitting.fit import Fit
from .healpix import pixel_area
from .part import Component, FittedPart
from .sky_density import SkyDensity

_MAP_PIXELS = 900, 600


def _sky_limits(skies: list[SkyDensity]) -> tuple[Floats, Floats]:
    """Return ranges of RA and Dec that hold the maps, cutting the sky at its widest gap."""
    centres = [
        healpix.pixel_centres(x.nside, x.pixels[:: 1 + len(x.pixels) // 100_000]) @ x.rotation.T
        for x in skies
    ]
    ra, dec = angles_of(np.concatenate(centres)).T
    ra = np.sort(ra)
    gaps = np.diff(ra, append=ra[0] + 360)
    margin = 2 * np.degrees(np.sqrt(pixel_area(min(x.nside for x in skies))))
    end, gap = ra[gaps.argmax()], gaps.max()
    ra_limits = (
        np.array([end + gap - 360 - margin, end + margin])
        if gap > 2 * margin + 5
        else np.array([0.0, 360])
    )
    return ra_limits, np.clip([dec.min() - margin, dec.max() + margin], -90, 90)


def _range_over_sky(fit: Fit) -> Floats:
    """Return the 5th and 95th percentiles of the patches' n(z), in each bin."""
    amplitudes = fit.patches[2]
    ladder = np.cumsum(amplitudes[:, 0]) / amplitudes[:, 0].sum()
    local = fit.local_counts(amplitudes[np.searchsorted(ladder, (np.arange(1000) + 0.5) / 1000)])
    return np.percentile(local / local.sum(axis=1, keepdims=True), [5, 95], axis=0)


def plot_survey(parts: Sequence[Component], ax: Any) -> Any:
    ax = axes_or_new(ax, ncols=2, figsize=(11, 4), width_ratios=[3, 2])
    if np.shape(ax) != (2,):
        raise InputError("a survey is drawn on a pair of axes: the footprint's, and the n(z)'s")
    skies = [SkyDensity(part.footprint) for part in parts]
    limits = _sky_limits(skies)
    grid = np.meshgrid(
        *(
            np.linspace(low, high, size)
            for (low, high), size in zip(limits, _MAP_PIXELS, strict=True)
        )
    )
    directions = unit_vectors(np.stack(grid, axis=-1).reshape(-1, 2))
    density = np.sum(
        [x.share * sky.at(directions) for x, sky in zip(parts, skies, strict=True)], axis=0
    )
    shown = np.ma.masked_equal(density / (density.max() or 1), 0).reshape(grid[0].shape)
    image = ax[0].imshow(
        shown,
        extent=np.concatenate(limits),
        origin="lower",
        aspect="auto",
        vmin=0,
        interpolation="nearest",
    )
    ax[0].figure.colorbar(image, ax=ax[0], label="relative density")
    ax[0].invert_xaxis()
    ax[0].xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")
    ax[0].set(xlabel="RA [deg]", ylabel="Dec [deg]")
    for part in parts:
        if part.redshifts is None:
            continue
        edges, counts = part.redshifts.edges, part.redshifts.counts
        scale = part.share / np.diff(edges)
        line = ax[1].stairs(scale * counts / counts.sum(), edges)
        if isinstance(part, FittedPart) and part.fit.variation:
            low, high = scale * _range_over_sky(part.fit)
            style = {"fill": True, "alpha": 0.3, "color": line.get_edgecolor()}
            ax[1].stairs(high, edges, baseline=low, label="90% of the sky", **style)
            ax[1].legend()
    ax[1].set(xlabel="$z$", ylabel="fraction of objects per unit $z$")
    return ax
