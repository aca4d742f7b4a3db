"""Joining the results of separate caps or fields, as DESI's pipeline joins its two caps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from .._util.arrays import Floats
from ..errors import InputError, warn
from .counts import PairCounts
from .covariance.models import CovarianceModel, bootstrap_draws
from .measured import Measured
from .region_counts import RegionCounts

Terms = Mapping[str, PairCounts]


def check_alike(results: Sequence[Measured]) -> None:
    """Raise unless the results measure one quantity in one way."""
    if not all("DD" in x.counts and np.all(x.counts["DD"].norm > 0) for x in results):
        raise InputError("cannot combine results without a count DD, whose norm weights each one")
    if len(estimators := sorted({x.estimator for x in results})) > 1:
        raise InputError(
            f"cannot combine the estimators {estimators}; give each result the same one, with "
            "with_estimator"
        )
    if len({x.counts["DD"].cross for x in results}) > 1:
        raise InputError("cannot combine an auto-correlation with a cross-correlation")
    if len({x.counts["DD"].period is None for x in results}) > 1:
        raise InputError("cannot combine a periodic box with a window that has edges")


def _joined_regions(parts: Sequence[RegionCounts | None]) -> RegionCounts | None:
    found = [x for x in parts if x is not None]
    if len(found) < len(parts):
        return None
    if len({len(x.within) for x in found}) == 1:
        return reduce(RegionCounts.plus, found)
    finest = max(found, key=lambda x: x.within_norm.ndim)
    return RegionCounts(*map(np.concatenate, zip(*(x.like(finest) for x in found), strict=True)))


def _joined_term(parts: Sequence[PairCounts], weights: Sequence[float | Floats]) -> PairCounts:
    parts = [x._with_norm(weight) for x, weight in zip(parts, weights, strict=True)]
    methods = {name for x in parts if x.method for name in x.method.split("+")}
    return replace(
        reduce(add, (replace(x, regions=None) for x in parts)),
        regions=_joined_regions([x.regions for x in parts]),
        method="+".join(sorted(methods)) or None,
        _parts=None,
    )


def joined_terms(caps: Sequence[Terms]) -> dict[str, PairCounts]:
    """Return each term that all caps have: the mean of theirs, weighted by their norms of DD."""
    weights = [cap["DD"].norm for cap in caps]
    names = [
        name for name in caps[0] if all(name in cap and np.all(cap[name].norm) for cap in caps)
    ]
    return {name: _joined_term([cap[name] for cap in caps], weights) for name in names}


def _joined_mocks(mocks: Sequence[Mapping[str, Floats]], caps: Sequence[Terms]) -> CovarianceModel:
    weights = [float(np.mean(cap["DD"].norm)) for cap in caps]
    names = [name for name in mocks[0] if all(name in x for x in mocks)]
    stacks = {name: np.average([x[name] for x in mocks], 0, weights) for name in names}
    return CovarianceModel("mocks", mocks=stacks)


def joined_model(
    models: Sequence[CovarianceModel | None], caps: Sequence[Terms], joined: Terms
) -> CovarianceModel | None:
    """Return the kind of covariance that all caps have, or None to leave it to the default."""
    found, regions = [x for x in models if x is not None], joined["DD"].regions
    if not found:
        return None
    if len(found) < len(models) or len({x.label for x in found}) > 1:
        labels = ", ".join(x.label if x else "none" for x in models)
        warn(
            f"the results have unlike covariances ({labels}), so their combination has "
            f"{'the usual jackknife' if regions else 'none'}. Give each the same kind: for a "
            "jackknife, measure every one with regions="
        )
        return None
    first = found[0]
    if first.kind == "mocks":
        return _joined_mocks([x.mocks for x in found], caps)
    if first.draws is not None and regions and first.draws.shape[1] != len(regions.within):
        return replace(first, draws=bootstrap_draws(len(regions.within), len(first.draws), 0))
    return first
