"""From the pixels of a map, and a mask, to the arrays of a catalogue."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._util.arrays import Array, Floats, find_sorted, slices
from .._util.deferred import healpy
from ..errors import InputError, warn
from ..io.maps.healpix_fits import map_frame, named_frame
from ..io.maps.pixels import frame_name, rotated, rotation_into
from ..io.maps.seen_pixels import SeenPixels, seen_pixels
from ..physics.units import known_unit
from . import sky
from .joining import Fields

_ROWS = 1 << 18
_NOT_A_FRACTION = 2.0


@runtime_checkable
class FootprintLike(Protocol):
    """A `Footprint`, which lives in a higher layer."""

    def _weights_at(self, angles: Floats) -> Floats: ...


class _Grid(NamedTuple):
    nside: int
    nest: bool
    frame: str

    def angles(self, pixels: Array) -> Floats:
        """Return the ICRS (ra, dec) of the centres."""
        angles, rotation = np.empty((len(pixels), 2)), rotation_into(self.frame).T
        for rows in slices(len(pixels), _ROWS):
            vectors = np.stack(healpy.pix2vec(self.nside, pixels[rows], nest=self.nest), axis=1)
            angles[rows] = sky.angles_of(rotated(vectors, rotation))
        return angles

    def pixels(self, angles: Floats) -> Array:
        pixels = np.empty(len(angles), np.int64)
        for rows in slices(len(angles), _ROWS):
            vectors = rotated(sky.unit_vectors(angles[rows]), rotation_into(self.frame))
            pixels[rows] = healpy.vec2pix(self.nside, *vectors.T, nest=self.nest)
        return pixels

    def renumbered(self, pixels: Array, coarse: "_Grid") -> Array:
        """Return the pixels that hold these in a grid whose nside divides this one's."""
        x, y, face = healpy.pix2xyf(self.nside, pixels, nest=self.nest)
        ratio = self.nside // coarse.nside
        return healpy.xyf2pix(coarse.nside, x // ratio, y // ratio, face, nest=coarse.nest)


def _grid_of_mask(mask: SeenPixels, grid: _Grid) -> _Grid:
    if mask.header is None:
        return grid._replace(nside=mask.nside)
    if named_frame(mask.header) is None and grid.frame != "icrs":
        raise InputError(f"it states no frame, and may or may not share the map's, {grid.frame}")
    return _Grid(mask.nside, mask.nest, map_frame(mask.header))


def _weights(mask: SeenPixels, grid: _Grid, pixels: Array, angles: Floats) -> Floats:
    """Return the mask's mean over each pixel if its own pixels tile that; else at the centre."""
    own = _grid_of_mask(mask, grid)
    tiles = own.frame == grid.frame and own.nside % grid.nside == 0
    wanted, places = np.unique(pixels if tiles else own.pixels(angles), return_inverse=True)
    sums = np.zeros(len(wanted))
    for numbers, values in mask.pieces:
        if not ((values >= 0) & (values < np.inf)).all():
            raise InputError("it has negative or infinite values, which cannot be weights")
        rows, found = find_sorted(wanted, own.renumbered(numbers, grid) if tiles else numbers)
        np.add.at(sums, rows[found], values[found])
    return sums[places] / ((own.nside // grid.nside) ** 2 if tiles else 1)


def _masking(mask: Any, grid: _Grid, pixels: Array, angles: Floats) -> Floats:
    if isinstance(mask, FootprintLike):
        return mask._weights_at(angles)
    try:
        with seen_pixels(mask, None, None) as seen:
            weights = _weights(seen, grid, pixels, angles)
    except InputError as error:
        raise InputError(
            f"the mask cannot be used: {error}. For other formats, or to give a file's column=, "
            "nest=, frame= or weighted=, pass mask=Footprint.read(path, ...)"
        ) from error
    top = weights.max()
    if top >= _NOT_A_FRACTION and weights.min(where=weights > 0, initial=top) < top:
        warn(
            f"the mask's values, up to {top:.4g}, are taken as weights. If they are flags or "
            "depths, pass mask > 0 or Footprint.read(path, weighted=False); if they are weights, "
            "scale them to at most 1"
        )
    return weights


def read_pixels(
    source: Any, mask: Any, column: str | int | None, nest: bool | None, frame: Any
) -> Fields:
    if not isinstance(nest, bool | np.bool_ | None):  # "ring" would pass for True
        raise InputError(f"nest must be True, False or None, not {nest!r}")
    frame = None if frame is None else frame_name(frame)
    with seen_pixels(source, column, nest) as seen:
        grid = _Grid(seen.nside, seen.nest, frame or map_frame(seen.header or {}))
        pieces = [x for x in seen.pieces if len(x[0])]
    if not pieces:
        raise InputError("the map is empty: 100% of its pixels are UNSEEN, NaN or masked")
    pixels, values = map(np.concatenate, zip(*pieces, strict=True))
    del pieces
    angles, weights = grid.angles(pixels), None
    if mask is not None:
        weights = _masking(mask, grid, pixels, angles)
        if not (kept := weights > 0).any():
            raise InputError("the mask leaves none of the map's pixels; check nest= and frame=")
        angles, values, weights = angles[kept], values[kept], weights[kept]
    if bad := np.count_nonzero(np.isinf(values)):
        raise InputError(f"the map is infinite in {bad} pixel(s); mask them, or set them to NaN")
    return {
        "_angles": angles,
        "_value": values,
        "_value_unit": known_unit(seen.unit),
        "_weight": None if weights is None or (weights == 1).all() else weights,
        "_pixel_size": float(np.degrees(np.sqrt(np.pi / 3) / grid.nside)),
    }
