"""What a footprint holds, to and from its record. docs/file_format.rst describes it."""

from typing import Any

from ...io.saved.schema import ARRAY
from . import healpix
from .healpix import SparseMap
from .random_maps import RandomMap
from .shapes import shape_records
from .shapes.mask import Mask

Content = SparseMap | RandomMap | Mask


def record_of(content: Content, frame: str) -> dict[str, Any]:
    if isinstance(content, Mask):
        shape = shape_records.record_of(content.shape)
        return {"nside": content.nside, "frame": frame, "shape": shape}
    sums, self_pairs, outline = content if isinstance(content, RandomMap) else (content, None, None)
    record = {"nside": sums.nside, "frame": frame, "pixels": sums.pixels, "values": sums.values}
    return record | {"self_pairs": self_pairs, "outline": outline and record_of(outline, frame)}


def content_of(record: dict[str, Any]) -> Any:
    if "shape" in record:
        nside = record["nside"] and healpix.checked_nside(record["nside"], nest=True)
        return Mask(shape_records.shape_of(record["shape"]), nside)
    sums = healpix.sparse_map(
        record["values"], nest=False, pixels=record["pixels"], nside=record["nside"]
    )
    if record["self_pairs"] is None:
        return sums
    outline = record["outline"] and content_of(record["outline"])
    return RandomMap(sums, ARRAY.decode(record["self_pairs"]), outline)
