"""Split a catalogue of randoms into a map and an n(z), and test whether that is fair."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Floats
from ..catalog import Catalog
from ..errors import InputError, warn
from .footprint import Footprint, finest_pixels
from .redshifts import RedshiftDistribution, histogram_of_randoms

_PATCHES, _SLICES = 12, 10
_FEWEST_PER_CELL = 30
_FALSE_ALARM = 1e-5


def _equal_groups(values: Array, groups: int) -> Array:
    sample = values[:: max(1, len(values) // 100_000)]
    cuts = np.sort(sample)[np.arange(1, groups) * len(sample) // groups]
    return np.searchsorted(cuts, values, side="right")


def _angular_weights(randoms: Catalog, redshifts: RedshiftDistribution) -> Floats:
    """Divide out the weights' mean at each redshift, which only adds noise to the map."""
    if randoms.weight is None or randoms.redshift is None:
        return np.ones(len(randoms))
    index = np.searchsorted(redshifts.edges[1:-1], randoms.redshift, side="right")
    mean = redshifts.counts / np.maximum(
        np.bincount(index, randoms.weight != 0, len(redshifts.counts)), 1
    )
    return randoms.weight / np.where(mean > 0, mean, 1)[index]


def _doubt_of_separability(pixels: Array, redshift: Floats, weights: Floats) -> str | None:
    """A chi-squared test of independence, between patches of sky and slices of redshift."""
    from scipy.special import chdtrc

    patches = min(_PATCHES, len(pixels) // (_SLICES * _FEWEST_PER_CELL))
    if patches < 2:
        return None
    cell = _equal_groups(pixels, patches) * _SLICES + _equal_groups(redshift, _SLICES)
    found, squares = (
        np.bincount(cell, weights**k, patches * _SLICES).reshape(patches, -1) for k in (1, 2)
    )
    used = np.ix_(found.any(axis=1), found.any(axis=0))
    found, squares = found[used], squares[used]
    expected = np.outer(found.sum(axis=1), found.sum(axis=0)) / found.sum()
    variance = np.outer(squares.sum(axis=1), squares.sum(axis=0)) / squares.sum()
    freedom = (found.shape[0] - 1) * (found.shape[1] - 1)
    chi2 = ((found - expected) ** 2 / variance).sum()
    if freedom and chdtrc(freedom, chi2) < _FALSE_ALARM:
        excess = np.sqrt((chi2 - freedom) / (expected**2 / variance).sum())
        return (
            f"the randoms' n(z) varies over the sky by about {excess:.1%} (chi2 = {chi2:.0f} for "
            f"{freedom} degrees of freedom), which a Survey cannot describe and xi will show. "
            "Join one Survey per region with Survey.combine, or use method='randoms'"
        )
    return None


class Factors(NamedTuple):
    footprint: Footprint
    redshifts: RedshiftDistribution | None = None
    doubt: str | None = None  # why their product may not describe the randoms

    def warned(self) -> tuple[Footprint, RedshiftDistribution | None]:
        if self.doubt:
            warn(self.doubt)
        return self.footprint, self.redshifts


def factorize(randoms: Catalog, nside: int | None, *, angular: bool = False) -> Factors:
    """With ``angular``, make the map alone, whatever the redshifts hold."""
    if randoms.positions is not None:
        raise InputError(
            "a Survey needs randoms on the sky with redshifts, not positions or distances"
        )
    if angular or randoms.redshift is None or not len(randoms):
        return Factors(Footprint.from_catalog(randoms, nside))
    redshifts = histogram_of_randoms(randoms)
    pixels, weights = finest_pixels(randoms), _angular_weights(randoms, redshifts)
    footprint = Footprint.from_finest_pixels(pixels, weights, nside)
    return Factors(footprint, redshifts, _doubt_of_separability(pixels, randoms.redshift, weights))
