"""Shapes to and from plain records, which docs/file_format.rst describes."""

import hashlib
import json
from typing import Any

import numpy as np

from ...._util.arrays import Array
from ....errors import InputError
from .. import healpix
from ..healpix import FINEST_ORDER, shift_of
from .combinations import Outside, Product, Turned, Union
from .pixel_ranges import WHOLE_SKY, RingMap, Runs
from .polygons import Polygons
from .shape import Shape
from .tiles import FULL, Tiles, order_of

Record = dict[str, Any]

# The kind of each shape, and then the keys of its record.
_SCHEMAS: dict[type, tuple[str, ...]] = {
    Polygons: ("polygons", "caps", "starts", "weights"),
    Runs: ("runs", "starts", "values", "order"),
    RingMap: ("ring", "nside", "pixels", "values"),
    Tiles: ("tiles", "order", "tiles", "slots", "patterns", "weights"),
    Turned: ("turned", "shape", "own_frame", "frame"),
    Outside: ("outside", "shape"),
    Product: ("product", "members"),
    Union: ("union", "members"),
}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(record_of, value))
    if isinstance(value, np.ndarray) and not value.size:
        return None
    return record_of(value) if isinstance(value, Shape) else value


def record_of(shape: Shape) -> Record:
    kind, *keys = _SCHEMAS[type(shape)]
    return {"kind": kind} | {key: _plain(getattr(shape, key)) for key in keys}


def digest_of(shape: Shape) -> str:
    def of_array(values: Array) -> str:
        return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()

    return hashlib.sha256(json.dumps(record_of(shape), default=of_array).encode()).hexdigest()


def _require(is_sound: Any) -> None:
    if not is_sound:
        raise InputError("it is damaged: the arrays of its mask do not belong together")


def _are_weights(values: Array) -> bool:
    return values.dtype.kind == "f" and bool(0 <= values.min() <= values.max() < np.inf)


def _rise_below(numbers: Array, limit: int) -> bool:
    is_list = numbers.dtype == np.int64 and numbers.ndim == 1
    return is_list and 0 <= numbers[0] <= numbers[-1] < limit and bool((np.diff(numbers) > 0).all())


def _polygons(record: Record) -> Polygons:
    """Compiled loops index with these, and check nothing."""
    caps = np.empty((0, 5)) if record["caps"] is None else record["caps"]
    starts, weights = record["starts"], record["weights"]
    _require(
        starts.dtype == np.int64
        and starts.shape == (len(weights) + 1,)
        and caps.shape == (starts[-1], 5)
        and starts[0] == 0 <= np.diff(starts).min()
        and np.isfinite(caps).all()
        and weights.ndim == 1
        and _are_weights(weights)
    )
    return Polygons.indexed(caps, starts, weights)


def _runs(record: Record) -> Runs:
    runs = Runs(record["starts"], record["values"], record["order"])
    _require(
        runs.order in range(FINEST_ORDER + 1)
        and _rise_below(runs.starts, WHOLE_SKY)
        and runs.starts[0] == 0
        and not (runs.starts % (1 << shift_of(runs.order))).any()
        and runs.values.shape == runs.starts.shape
        and _are_weights(runs.values)
    )
    return runs


def _tiles(record: Record) -> Tiles:
    found = Tiles(*(record[key] for key in _SCHEMAS[Tiles][1:]))
    pixels, parts = 8 * found.patterns.shape[1], found.weights.shape[1]
    _require(
        found.order in range(FINEST_ORDER + 1 - order_of(pixels))
        and _rise_below(found.tiles, 12 << 2 * found.order)
        and found.slots.shape == found.tiles.shape == found.weights.shape[:-1]
        and (found.slots.dtype.name, found.patterns.dtype.name) == ("int32", "uint8")
        and 0 <= found.slots.min() <= max(found.slots.max(), FULL) < len(found.patterns)
        and parts == 4 ** order_of(parts) <= pixels == 4 ** order_of(pixels)
        and _are_weights(found.weights)
    )
    return found


def shape_of(record: Record) -> Shape:
    match record["kind"]:
        case "polygons":
            return _polygons(record)
        case "runs":
            return _runs(record)
        case "tiles":
            return _tiles(record)
        case "ring":
            where = {name: record[name] for name in ("pixels", "nside")}
            return RingMap(*healpix.sparse_map(record["values"], nest=False, **where))
        case "turned":
            frames = (healpix.frame_name(record[x]) for x in ("own_frame", "frame"))
            return Turned(shape_of(record["shape"]), *frames)
        case "outside":
            return Outside(shape_of(record["shape"]))
    _require(record["kind"] in ("product", "union") and record["members"])
    kind: Any = {"product": Product, "union": Union}[record["kind"]]
    return kind(tuple(map(shape_of, record["members"])))
