"""A map may be in another frame or order than it was read in. Where would objects then fall?"""

from collections.abc import Iterator
from itertools import product

from ..._util.arrays import Floats
from ..._util.spelling import either, option
from . import healpix
from .footprint import Footprint

FRAMES = {"icrs": "equatorial", "galactic": "Galactic", "ecliptic": "ecliptic"}
_ORDERS = {
    None: "",
    "nested": "in NESTED order, but was read as RING",
    "ring": "in RING order, but was read as NESTED",
}


def out_of(frame: str, vectors: Floats) -> Floats:
    """Return a frame's unit vectors in ICRS."""
    return healpix.rotated(vectors, healpix.rotation_into(healpix.frame_name(frame)).T)


def _in_words(frame: str | None, order: str | None) -> str:
    faults, cures = [], []
    if frame:
        faults.append(f"in {FRAMES[frame]} coordinates")
        cures.append(either(option("frame", frame), f"--mask-frame {frame}"))
    if order:
        faults.append(_ORDERS[order])
        cures.append(either(option("nest", order == "nested"), f"--mask-order {order}"))
    return f"the map is {' and '.join(faults)}; read it with {' and '.join(cures)}"


def other_readings(footprint: Footprint, directions: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield each other reading, and the directions at which this map has the values it meant."""
    is_map = footprint.exact is None and footprint.nside.bit_count() == 1
    for order, frame in product(_ORDERS if is_map else [None], FRAMES):
        name = healpix.frame_name(frame)
        is_own = name == footprint.frame
        vectors = healpix.rotated(directions, healpix.rotation_into(name))
        if order:
            pixels = healpix.pixel_of(footprint.nside, vectors, nest=order == "nested")
            vectors = healpix.pixel_centres(footprint.nside, pixels, nest=order == "ring")
        if order or not is_own:
            yield _in_words(None if is_own else frame, order), out_of(footprint.frame, vectors)
