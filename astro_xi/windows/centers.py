"""The centres of regions, from a catalogue or from what TreeCorr keeps of its patches.

TreeCorr's files have the columns patch, x, y and z (no z if flat), without units. Like TreeCorr, we
number the centres by row, and ignore the column of numbers.
"""

import os

import numpy as np

from .._util.spelling import either, option
from ..catalog import Catalog, CatalogLike, as_catalog, is_catalog_like
from ..errors import InputError
from ..physics.units import Lengths, Unit, split_length
from .partitions import MAX_REGIONS, Centers

_UNIT_LENGTH = 1e-3  # a text file may round its unit vectors


def _are_directions(found: Catalog, name: str) -> bool:
    if not found.on_sky:
        if found.ndim == 2 or hasattr(found.positions, "unit"):
            return False
        return bool(np.allclose(np.linalg.norm(found.positions, axis=1), 1, 0, _UNIT_LENGTH))
    if found.positions is None and found.redshift is None:
        return True
    raise InputError(
        f"{name} have redshifts or distances, so the regions could be patches of sky or cells in "
        "space; "
        + either(
            "choose with on_sky=True or False", "keep only their angles, or only their x, y and z"
        )
    )


def centers_of(coords: CatalogLike | Lengths, on_sky: bool | None) -> tuple[Centers, Unit | None]:
    """Return the rule of the nearest centre, and the unit that the centres came with."""
    name = f"the centres in {coords}" if isinstance(coords, str | os.PathLike) else "the centres"
    if is_catalog_like(coords):
        found = as_catalog(coords, "coords", angular=bool(on_sky))  # type: ignore[arg-type]
    else:
        found = Catalog.from_cartesian(coords)  # type: ignore[arg-type]
    if not 2 <= len(found) <= MAX_REGIONS:
        raise InputError(
            f"{name} must number from 2 to {MAX_REGIONS}, one for each region; got {len(found)}"
        )
    on_sky = _are_directions(found, name) if on_sky is None else bool(on_sky)
    if on_sky and found.ndim == 2:
        raise InputError(f"{name} are x and y in a plane; if they are angles, give a SkyCoord")
    if not on_sky and found.positions is None:
        raise InputError(
            f"{name} have no distances; give them some, or pass {option('on_sky', True)}"
        )
    centers, unit = (found.directions(), None) if on_sky else split_length(found.positions, name)
    _, firsts, which = np.unique(centers, axis=0, return_index=True, return_inverse=True)
    if len(repeats := np.setdiff1d(np.arange(len(centers)), firsts)):
        raise InputError(
            f"of {name}, number {repeats[0]} repeats number {firsts[which.flat[repeats[0]]]} "
            "(counting from 0), so its region would be empty; remove it"
        )
    return Centers(centers, on_sky), unit
