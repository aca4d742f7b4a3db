"""The plot of a survey: its footprint, and its n(z)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import axes_or_new
from ...errors import InputError
from ..sky.density import SkyDensity
from ..sky.plots import plot_skies
from .fit.fit import Fit
from .parts import Component, FittedPart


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
    plot_skies([SkyDensity(x.footprint) for x in parts], [x.share for x in parts], ax[0])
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
