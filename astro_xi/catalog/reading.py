"""The fields of one catalogue, from a table or from any number of files."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np

from ..errors import InputError, warn
from ..io.tables.detection import Paths, expand, open_source
from ..io.tables.sources import Source
from ..physics.units import UnitError
from . import sky
from .from_columns import Extract, Request, extract
from .joining import Fields, join, kind_of


def _checked(source: Source, request: Request) -> Extract:
    try:
        return extract(source, request)
    except u.UnitsError as error:
        raise UnitError(str(error)) from None


def _extract(source: Source, request: Request, *, angular: bool) -> Extract:
    """For bins in theta, do without a redshift or a distance that is in the way."""
    if not angular:
        return _checked(source, request)
    try:
        found = _checked(source, request)
        if not found.fields.get("_from_sky") or found.fields["_xyz"].any(axis=1).all():
            return found
    except InputError:
        pass  # any other cause is met again below
    return _checked(source, request.angles_only())


def _angles_only(part: Fields) -> Fields:
    if "_angles" not in part and not part.get("_from_sky"):
        return part
    angles = part["_angles"] if "_angles" in part else sky.angles_of(part["_xyz"])
    return {"_angles": angles, "_weight": part["_weight"], "_bits": part["_bits"]}


def _joined(extracts: Sequence[Extract], names: Sequence[str], *, angular: bool) -> Fields:
    parts = [each.fields for each in extracts]
    if angular and len({(kind_of(part), part.get("_unit")) for part in parts}) > 1:
        parts = list(map(_angles_only, parts))
    for message in dict.fromkeys(doubt for each in extracts for doubt in each.doubts):
        warn(message)
    return join(parts, names)


def read_source(source: Source, request: Request, *, angular: bool = False) -> Fields:
    return _joined([_extract(source, request, angular=angular)], ["the table"], angular=angular)


def read_files(
    paths: Paths, request: Request, format: str | None, hdu: int | str | None, *, angular: bool
) -> Fields:
    files = expand(paths)
    for name in ("weight", "select", *["bitweights"] * (not request.bit_columns)):
        if len(files) > 1 and np.ndim(getattr(request, name)):
            raise InputError(
                f"an array as {name}= fits one file, not {len(files)}; give a column name or an "
                "expression, or read each file and join them with Catalog.concatenate"
            )
    extracts = []
    for file in files:
        with open_source(file, format, hdu) as source:
            extracts.append(_extract(source, request, angular=angular))
    return _joined(extracts, list(map(str, files)), angular=angular)
