"""The mean of results: of independent mocks, or of the lines of sight of one box."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.fields import same
from ..errors import InputError, warn
from . import channels, combining
from .analytic.window import joined_fields
from .counts import PairCounts
from .covariance import models
from .covariance.errors import check_alike
from .covariance.models import CovarianceModel
from .measured import Measured

_AXES = {"x", "y", "z"}
_ENOUGH_WINDOWS = 3  # mocks have like tables, so a few stand for all


def _are_independent(results: Sequence[Measured]) -> bool:
    if len({x.los for x in results}) > 1:
        return False
    pairs = [x.counts["DD"] for x in results]
    one_box = all(x.period is not None and same(x.norm, pairs[0].norm) for x in pairs)
    if not one_box or len(results) > len(_AXES):
        return True
    if not all(isinstance(x._covariance_model, models.ByRegion) for x in results):
        warn(
            "these results have equally many objects in one box, so they are taken as its lines of "
            "sight, whose errors do not average down. Say which they are with independent="
        )
    return False


def _of_the_mean(mocks: models.Mocks, count: int) -> models.Mocks:
    """Move the mocks towards their mean, until they scatter as a mean of ``count`` would."""
    means = {name: x.mean(axis=0) for name, x in mocks.mocks.items()}
    return replace(
        mocks, mocks={k: x + (mocks.mocks[k] - x) / np.sqrt(count) for k, x in means.items()}
    )


def average(
    results: Sequence[Measured], independent: bool | None
) -> tuple[dict[str, PairCounts], CovarianceModel | None, Any]:
    """Return the mean of each normalised count, the covariance of the mean, and its window."""
    if not isinstance(independent, bool | None):
        raise InputError(f"independent is True or False, not {independent!r}")
    count, found = len(results), [x._covariance_model for x in results]
    norm = sum(x.counts["DD"].norm for x in results) / count
    terms, lines = [x.counts for x in results], {x.los for x in results}
    if len(lines) > 1 and lines <= _AXES:
        terms = [{name: replace(x, los=None) for name, x in own.items()} for own in terms]
    counts = combining.joined_terms(terms, [norm] * count)
    model = combining.joined_model(found, [norm] * count, counts)
    if count == 1:
        return counts, model, results[0]._window

    independent = _are_independent(results) if independent is None else independent
    few = min(count, _ENOUGH_WINDOWS)
    shares, repeats = np.ones(few), few / count if independent else few
    window = combining.joined_window([x._window for x in results[:few]], list(shares), repeats)
    if isinstance(model, models.Analytic):
        caps = [x.gaussian.fields for x in found[:few] if isinstance(x, models.Analytic)]
        fields = joined_fields(caps, shares, repeats)
        model = replace(model, gaussian=replace(model.gaussian, fields=fields))
    if independent and not any(found):
        model = _of_the_mean(models.Mocks.of(terms), count)
    elif independent and isinstance(model, models.Mocks) and same(found[1:], found[:-1]):
        model = _of_the_mean(model, count)
    elif not independent and isinstance(model, models.ByRegion):
        for other in results[1:]:
            assert results[0]._resamples is not None
            assert other._resamples is not None
            check_alike("the results", results[0]._resamples, other._resamples)
    elif not independent and isinstance(model, models.Poisson | models.Given | models.Analytic):
        warn(
            "how the errors of these results go together is not known, so their mean keeps the "
            "errors of one, which are too large. Measure them with the same regions"
        )
        if isinstance(model, models.Given):
            model = replace(model, matrix=model.matrix * count)
        sums = channels.scaled(counts["DD"]._channels, dict.fromkeys(channels.VARIANCES, count))
        counts["DD"] = replace(counts["DD"], _channels=sums)
    return counts, model, window
