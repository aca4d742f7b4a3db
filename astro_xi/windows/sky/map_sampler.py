"""Drawing directions from a map that is constant within each pixel."""

import numpy as np

from ..._util.arrays import Array, Floats
from . import healpix
from .healpix import SparseMap


def invert_steps(cumulative: Floats, uniform: Floats) -> tuple[Array, Floats]:
    """Return the step of a distribution that each number picks, and how far across it."""
    uniform = np.minimum(uniform, np.nextafter(1, 0))
    step = np.searchsorted(cumulative, uniform, side="right") - 1
    return step, (uniform - cumulative[step]) / (cumulative[step + 1] - cumulative[step])


class MapSampler:
    def __init__(self, sparse: SparseMap) -> None:
        self._nside, self._pixels = sparse.nside, sparse.pixels
        self._order = healpix.space_filling_order(sparse.nside, sparse.pixels)
        cumulative = np.concatenate([[0], np.cumsum(sparse.values[self._order])])
        self._cumulative = cumulative / cumulative[-1]

    def __call__(self, first: Floats, second: Floats | None) -> tuple[Floats, Array]:
        """Map two uniform numbers to a direction in the map's frame, and its row of the map.

        One number alone follows a curve that fills the map.
        """
        rung, across = invert_steps(self._cumulative, first)
        if second is None:
            across, second = healpix.along_nested_curve(across)
        rows = self._order[rung]
        return healpix.within_pixels(self._nside, self._pixels[rows], across, second), rows
