"""Joining the results of separate caps or fields, as DESI's pipeline joins its two caps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from .._util.arrays import Array, Floats
from .._util.spelling import option
from ..errors import InputError, warn
from .analytic.window import Fields, joined_fields
from .channels import Channel
from .counts import PairCounts
from .covariance.models import CovarianceModel
from .measured import Measured
from .region_counts import RegionCounts

Terms = Mapping[str, PairCounts]
Weights = Sequence[float | Floats]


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


def _renumbered(parts: Sequence[PairCounts]) -> list[PairCounts]:
    """Return counts that can be added. Unless all have as many regions, each keeps its own."""
    sizes = [len(x.regions.within) if x.regions else 0 for x in parts]
    if 0 in sizes:
        return [replace(x, regions=None, _drawn=None, _centroids=None) for x in parts]
    if len(set(sizes)) == 1:
        return list(parts)
    return [
        _with_empty_regions(x, sum(sizes[:k]), sum(sizes[k + 1 :])) for k, x in enumerate(parts)
    ]


def _with_empty_regions(counts: PairCounts, before: int, after: int) -> PairCounts:
    def padded(values: Array, axis: int = 0) -> Array:
        return np.pad(
            values, [(before, after) if k == axis else (0, 0) for k in range(values.ndim)]
        )

    channels = {
        name: x if x.by_region is None else Channel(x.total, padded(x.by_region, 1))
        for name, x in counts._channels.items()
    }
    assert counts.regions is not None
    return replace(
        counts,
        regions=RegionCounts(*map(padded, counts.regions)),
        _channels=channels,
        _drawn=counts._drawn and f"{counts._drawn} from {before}",
        _centroids=None if counts._centroids is None else padded(counts._centroids),
    )


def _joined_term(parts: Sequence[PairCounts], weights: Weights) -> PairCounts:
    parts = _renumbered([x._with_norm(weight) for x, weight in zip(parts, weights, strict=True)])
    methods = {name for x in parts if x.method for name in x.method.split("+")}
    return replace(reduce(add, parts), method="+".join(sorted(methods)) or None, _parts=None)


def joined_terms(caps: Sequence[Terms], weights: Weights) -> dict[str, PairCounts]:
    """Return each term that all caps have: the weighted mean of theirs."""
    names = [
        name for name in caps[0] if all(name in cap and np.all(cap[name].norm) for cap in caps)
    ]
    return {name: _joined_term([cap[name] for cap in caps], weights) for name in names}


def joined_model(
    models: Sequence[CovarianceModel | None], weights: Weights, joined: Terms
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
            f"jackknife, measure every one with {option('regions')}"
        )
        return None
    return found[0].joined(found, np.array([np.mean(x) for x in weights], np.float64), joined)


def joined_window(windows: Sequence[Any], weights: Weights, repeats: float = 1) -> Any:
    """Return the tables of all caps; or if any are still to be made, a function that gives them."""
    if any(x is None for x in windows):
        return None

    def joined() -> Fields:
        shares = np.array([np.mean(x) for x in weights], np.float64)
        return joined_fields([x() if callable(x) else x for x in windows], shares, repeats)

    return joined if any(map(callable, windows)) else joined()


def mean_redshift(results: Sequence[Measured]) -> float | None:
    """Weigh each effective redshift by the pairs that its window gives."""
    redshifts = [z for x in results if (z := x.effective_redshift) is not None]
    if len(redshifts) < len(results):
        return None
    pairs = [
        np.sum(x.counts["DD"].norm * x.counts.get("RR", x.counts["DD"]).normalized) for x in results
    ]
    return float(np.average(redshifts, weights=pairs if all(pairs) else None))
