"""The precision that a term should reach, and the warnings if it does not."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats
from ...._util.spelling import option
from ....backends import Geometry
from ....errors import warn
from ....physics.volumes import bin_volumes
from .budget import Budget

# These are choices between time and precision; docs/derivations.rst says what each trades.
_LEAST_TOLERANCE = 1e-5
MAP_TOLERANCE = 5e-5  # a map has no noise of its own, and gets this wherever that comes cheaply
_LIKE_RANDOMS = 20  # by default, a term may be as noisy as DR with this many randoms per object
_LEAST_DENSITY = 1e-3  # of the fullest bin's density: emptier bins only graze the window
_NOTABLE_BIAS = 0.5  # of the data's shot noise
_ROUGH = 5e-3  # the relative error that draws a warning, if ``samples`` is given


def by_row(values: Floats, geometry: Geometry) -> Floats:
    """Sum flat bins, on the first axis, over mu or pi."""
    return values.reshape(geometry.shape[0], -1, *values.shape[1:]).sum(axis=1)


def relative_density(probability: Floats, geometry: Geometry, *, angular: bool) -> Floats:
    """Return each flat bin's density over the highest."""
    density = np.abs(probability) / bin_volumes(geometry, 2 if angular else 3).ravel()
    return density / (density.max() or 1)


def is_populated(probability: Floats, geometry: Geometry, *, angular: bool) -> Array:
    return relative_density(probability, geometry, angular=angular) > _LEAST_DENSITY


class Goal(NamedTuple):
    """The target precision: a ``tolerance``, or else ``samples``, or else the shot noise."""

    tolerance: float | None
    samples: int | None
    objects: float
    has_data: bool = True  # or else that number is assumed

    def shot_noise(self, probability: Floats) -> Floats:
        """Return sqrt(2 / (N^2 P)), the relative Poisson error of DD."""
        return np.sqrt(2 / np.maximum(self.objects**2 * probability, 1))

    def allowed(self, probability: Floats) -> Floats:
        """Return 1 / sqrt(20 N^2 P), the relative Poisson error of DR with 20 N randoms."""
        of_randoms = self.shot_noise(probability) / np.sqrt(2 * _LIKE_RANDOMS)
        return np.maximum(of_randoms, _LEAST_TOLERANCE)

    @property
    def precision(self) -> float:
        """The relative error that the steps without noise aim at."""
        by_default = np.clip(20 / self.objects, 2 * _LEAST_TOLERANCE, MAP_TOLERANCE)
        return float(min(self.tolerance or by_default, MAP_TOLERANCE))


def _floor_for_merging(probability: Floats) -> Floats:
    """Raise each row to a tenth of the pairs up to it, since rows may be merged later."""
    return np.maximum(probability, np.cumsum(probability) / 10)


def allowed_by_row(goal: Goal, probability: Floats, geometry: Geometry) -> Floats:
    return goal.allowed(_floor_for_merging(by_row(probability, geometry)))


def _warn_of_misfit(found: Budget, goal: Goal, geometry: Geometry, share: str = "it") -> None:
    probability = by_row(found.probability, geometry)
    merged = [by_row(found.probability * x, geometry) / (probability + 1e-300) for x in found]
    rows = Budget(_floor_for_merging(probability), *merged[1:])
    misfit = np.concatenate([x.significant_misfit for x in (found, rows)])
    noise = np.concatenate([goal.shot_noise(x.probability) for x in (found, rows)])
    if (misfit / noise).max() > _NOTABLE_BIAS:
        worst = np.argmax(misfit / noise)
        beside = f", where the shot noise is {noise[worst]:.1g}" * goal.has_data
        warn(
            "the randoms have structure in three dimensions that the factorized method cannot "
            f"follow. It moves xi by {misfit[worst]:.1g} in some bins{beside}; the result's error "
            f"includes {share}. Use {option('method', 'randoms')}"
        )


def warn_of_misfit_in_dr(found: Budget, goal: Goal, geometry: Geometry) -> None:
    """DR is off by all of the misfit, though its budget holds half."""
    whole = found._replace(misfit=2 * found.misfit, misfit_noise=2 * found.misfit_noise)
    _warn_of_misfit(whole, goal, geometry, "only half of it")


def _warn_of_tolerance(term: str, errors: Floats, found: Budget, goal: Goal) -> None:
    k = errors.argmax()
    if goal.tolerance is None or errors[k] <= goal.tolerance:
        return
    cure = "use wider bins, or a larger tolerance"
    if found.fit_error[k] > errors[k] / 2:
        cure = (
            "that is how well the fit to the randoms is known to hold. Use "
            f"{option('method', 'randoms')}, which assumes nothing, or a larger tolerance"
        )
    elif found.sampling[k] > errors[k] / 2 and goal.samples:
        cure = "raise samples, or leave it out"
    warn(
        f"the factorized {term} reached a relative error of {errors[k]:.2g} in its worst bin, and "
        f"not the tolerance of {goal.tolerance:g}; {cure}"
    )


def _warn_if_rough(term: str, errors: Floats, allowed: Floats | float, cure: str) -> None:
    if (errors > allowed).any():
        warn(
            f"the factorized {term} has a relative error of up to "
            f"{errors[errors > allowed].max():.2g}, since the window is rough on the scale of the "
            f"bins; {cure}"
        )


def warn_if_short(
    term: str, errors: Floats, found: Budget | None, goal: Goal, geometry: Geometry, counted: Array
) -> None:
    """Warn if the relative ``errors`` miss the aim in any of the ``counted`` bins."""
    if goal.tolerance is not None and found is not None:
        _warn_of_tolerance(term, errors * counted, found, goal)
        return
    if goal.samples is not None:
        errors = errors if found is None else found.sampling
        _warn_if_rough(term, errors * counted, _ROUGH, "raise samples, or use wider bins")
    if found is not None and goal.has_data:
        errors = found.resolution if goal.samples else np.hypot(found.sampling, found.resolution)
        cure = "that is above the shot noise, so use wider bins, or count randoms"
        _warn_if_rough(term, errors * counted, goal.shot_noise(found.probability), cure)
    if found is not None and term == "RR":
        _warn_of_misfit(found, goal, geometry)
