"""Warnings of a jackknife that cannot be trusted. benchmarks/error_bars.py tries the first."""

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.spelling import option
from ...bins import Bins
from ...errors import warn
from ...physics.units import unit_label
from ..counts import PairCounts
from ..estimators import Estimator
from ..region_counts import for_each_bin
from .models import Evaluate, Terms, common_region_count, sensitivity

_MOST_CROSSING_PAIRS = 0.8  # reached where the separation is about the side of a region
_MOST_CROSSING_NEIGHBOURS = 0.25  # here, the worst bins of lognormal mocks were 15% too low
_MOST_BORDER_NOISE = 1 - 1 / 1.15**2  # of the variance, which makes the error 15% too large
_CLUSTERED = 1.5  # chosen: a variance over the shot noise that can hide a shortfall of 15%
_SIGMAS = 3  # of a detection
_DIPOLE = 0.3  # the mean square of the dipole of an object's crossing pairs, over their number's


def crossing_fraction(counts: Terms) -> Floats:
    """Return the fraction of each bin's pairs that cross a border: of RR, or of the last term."""
    term = counts.get("RR", [*counts.values()][-1])
    assert term.regions is not None
    return term.regions.across.sum(axis=0) / 2 / np.where(term.counts, term.counts, np.inf)


def _shot_noise(counts: Terms, evaluate: Evaluate) -> Floats:
    """Return the variance of xi from the Poisson noise of every term that was counted."""
    shifts = [
        sensitivity(evaluate, name, x.normalized, np.sqrt(x._summed_squares()) / x.norm) ** 2
        * (1 if x.cross else 2)
        for name, x in counts.items()
        if x._sizes is not None or x.method is None
    ]
    return np.sum(shifts, axis=0)


def _crossing_neighbours(dd: PairCounts, xi: Floats, variance: Floats, crossing: Floats) -> float:
    """Return sum(m c) / (1 + sum(m)) over the bins where clustering is detected.

    An object has m = DD xi / (1 + xi) / N correlated neighbours in a bin, and c of them lie in
    another region. The jackknife takes regions as independent, so it misses their share.
    """
    detected = xi > _SIGMAS * np.sqrt(variance)
    excess = (dd.counts / np.sqrt(np.abs(dd.norm * dd.pair_weight)))[detected]
    excess *= xi[detected] / (1 + xi[detected])
    return float(excess @ crossing[detected] / (1 + excess.sum()))


def warn_of_small_regions(
    counts: Terms, evaluate: Evaluate, variance: Floats, estimator: Estimator
) -> None:
    """Unclustered points draw none, since the errors of their xi are right in any regions."""
    crossing, bins = crossing_fraction(counts), next(iter(counts.values())).bins
    shot_noise, chance = _shot_noise(counts, evaluate), (2 / common_region_count(counts)) ** 0.5
    clustered = variance > (_CLUSTERED + _SIGMAS * chance) * shot_noise
    clustered |= estimator.statistic is not None  # whose shot noise is not known
    if (too_wide := clustered & (crossing > _MOST_CROSSING_PAIRS)).any():
        cause = f"they are no larger than the separations from {_edge(bins, too_wide)} on"
    elif estimator.is_named and (
        _crossing_neighbours(counts["DD"], evaluate({}), np.fmax(variance, shot_noise), crossing)
        > _MOST_CROSSING_NEIGHBOURS
    ):
        cause = "the clustering reaches across their borders"
    else:
        return
    warn(
        f"the regions are not independent: {cause}. Jackknife and bootstrap errors can then be too "
        f"small by 15% or more. Use fewer and larger {option('regions')}, or a covariance from "
        "mocks (with_mock_covariance)"
    )


def _edge(bins: Bins, flagged: Array) -> str:
    edge = bins.values[0][np.nonzero(flagged)[0].min()]
    return f"{bins.axes[0]} = {edge:.3g} {unit_label(bins.unit)}".strip()


def _velocity_shifts(counts: Terms) -> Floats:
    """Return what stands for sum(l_k^2) in the mean of velocities: each object's own adds to it."""
    dd = counts["DD"]
    mean, square = (counts[x].counts / np.where(dd.counts, dd.counts, np.inf) for x in ("UU", "QQ"))
    per_object = np.sum(1 / np.array(dd._sizes or [np.inf])) * (1 if dd.cross else 2)
    return _DIPOLE * (square - mean**2) / 2 * per_object


def warn_of_border_noise(
    counts: Terms, evaluate: Evaluate, variance: Floats, estimator: Estimator
) -> None:
    """Warn of an estimator that takes the borders of regions for edges of the window.

    Region k shifts xi by l_k = sum over terms X of (d xi / d ln X) (its share of X's norm), which
    Landy and Szalay's terms cancel. A fraction c of pairs that cross a border leaves the variance
    0.2 c (1 - c / 2) sum(l_k^2); docs/derivations.rst derives that.
    """
    if estimator.statistic and "UU" in counts:
        squares = _velocity_shifts(counts)
    else:
        shifts = sum(
            for_each_bin(x.regions._shares, x.regions.within)
            * sensitivity(evaluate, name, x.normalized, x.normalized)
            for name, x in counts.items()
            if x.regions
        )
        squares = np.sum(np.square(shifts), axis=0)
    crossing = crossing_fraction(counts)
    noise = 0.2 * crossing * (1 - crossing / 2) * squares
    if (noisy := noise > _MOST_BORDER_NOISE * variance).any():
        warn(
            "this estimator takes the borders of the regions for edges, so its jackknife and "
            f"bootstrap errors are too large from {_edge(next(iter(counts.values())).bins, noisy)} "
            f"on. Use fewer and larger {option('regions')}, a covariance from mocks, or for the xi "
            f"of samples that all have windows, {option('estimator', 'landy-szalay')}"
        )
