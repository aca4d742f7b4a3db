"""A survey to and from a file. docs/file_format.rst describes the record."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.paths import AnyPath
from ...io.saved import container, schema
from ...io.saved.schema import ARRAY, NUMBER, Record, or_none
from ..radial.distribution import RedshiftDistribution
from ..sky import footprint
from ..sky.healpix import FINEST_ORDER
from .fit.fit import Fit
from .fit.misfit import Misfit
from .parts import Component, FittedPart, Part

MISFIT = schema.record(Misfit, angles=ARRAY, lags=ARRAY, values=ARRAY, noise=ARRAY, step=NUMBER)
_FIT = schema.record(
    Fit,
    **dict.fromkeys(["rotation", "keys", "weights", "bins", "modes"], ARRAY),
    edges=or_none(ARRAY),
    misfit=or_none(MISFIT),
    variances=or_none(ARRAY),
    nside=or_none(NUMBER),
)


def _record(part: Component) -> dict[str, Any]:
    if isinstance(part, FittedPart):
        return {"share": part.share, "fit": _FIT.encode(part.fit)}
    names = "edges", "counts", "self_pairs"
    redshifts = part.redshifts and dict(zip(names, part.redshifts.definition(), strict=True))
    return {
        "share": part.share,
        "footprint": footprint.encode(part.footprint),
        "redshifts": redshifts,
    }


def _redshifts(record: Record) -> RedshiftDistribution:
    redshifts = RedshiftDistribution(record["edges"], record["counts"])
    redshifts._self_pairs = or_none(ARRAY).decode(record["self_pairs"])
    return redshifts


def _fit(record: Record) -> Fit:
    fit = _FIT.decode(record)
    # Compiled loops index with these, and check nothing.
    is_sound = (
        [x.dtype.name for x in (fit.keys, fit.weights, fit.bins)] == ["int64", "float32", "uint16"]
        and fit.keys.shape == fit.weights.shape == fit.bins.shape == (len(fit.keys),)
        and len(fit.keys)
        and 0 <= fit.keys[0] <= fit.keys[-1] < 12 << 2 * FINEST_ORDER
        and fit.is_in_order
        and fit.bins.max() < len(fit.modes) == (1 if fit.edges is None else len(fit.edges) - 1)
        and fit.modes.ndim == 2
        and fit.modes.shape[1] % 4 == (fit.edges is None)
        and 0 < fit.weights.min() <= fit.weights.max() < np.inf
        and np.isfinite(fit.modes).all()
        and (fit.edges is None or (np.diff(fit.edges) > 0).all())
        and np.allclose(fit.rotation @ fit.rotation.T, np.eye(3))
    )
    if not is_sound:
        raise InputError("it is damaged: the arrays of its fit do not belong together")
    return fit


def _part(record: Record) -> Component:
    if "fit" in record:
        return FittedPart(_fit(record["fit"]), float(NUMBER.decode(record["share"])))
    redshifts = record["redshifts"] and _redshifts(record["redshifts"])
    return Part(
        footprint.decode(record["footprint"]), redshifts, float(NUMBER.decode(record["share"]))
    )


def write(path: AnyPath, parts: Sequence[Component], *, overwrite: bool) -> None:
    container.write(path, "Survey", {"parts": list(map(_record, parts))}, overwrite=overwrite)


def read(path: AnyPath) -> list[Component]:
    def parts(record: Record) -> list[Component]:
        if not record["parts"]:
            raise InputError("it is damaged: its survey has no parts")
        return list(map(_part, record["parts"]))

    return container.read(path, "Survey", parts)
