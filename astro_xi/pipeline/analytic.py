"""What a result is told of its window, for the covariance without mocks and for `predict`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.spelling import option
from ..catalog import Catalog
from ..context import Context
from ..counting.self_pairs import SelfPairs
from ..covariance.redshift import effective_redshift
from ..covariance.samples import Sample
from ..covariance.tables import Tabulation
from ..errors import InputError
from ..methods.crowding import tracers
from ..methods.protocol import hook
from ..results.analytic.grids import base_edges
from ..results.analytic.support import check_served
from ..results.analytic.window import WindowTables
from ..results.channels import SHARED_SQUARES
from ..results.counts import PairCounts
from ..results.estimators import Estimator
from ..windows import Survey, Window
from ..windows.survey.parts import FittedPart
from .fingerprints import fingerprint
from .preparing import Setup
from .settings import with_line_of_sight
from .terms import Term, WindowTerm

_FEWEST_OBJECTS = 200


def shot_noise_of(catalog: Catalog) -> float:
    """Return the sum of w^2 over the square of the sum of w."""
    weights = catalog.weight
    return 1 / len(catalog) if weights is None else float(np.sum(weights**2) / weights.sum() ** 2)


def check_measurable(setup: Setup, estimator: Estimator) -> None:
    """Refuse before anything is counted."""
    context, geometry = setup.context, setup.context.geometry
    check_served(
        context.bins,
        estimator,
        geometry.los,
        periodic=bool(geometry.period),
        ndim=context.ndim,
        cross=len(setup.tracers) > 1,
    )
    for name, catalog in zip(("data", "data2"), setup.catalogs, strict=False):
        if (size := 1 / shot_noise_of(catalog)) < _FEWEST_OBJECTS:
            raise InputError(
                f"{name} has in effect {size:.0f} objects, too few to measure the xi that "
                f"{option('covariance', 'analytic')} takes as its model: that needs "
                f"{_FEWEST_OBJECTS}. Measure without it, and give with_analytic_covariance a model"
            )


def _data_noise(catalogs: Sequence[Catalog], pairs: PairCounts, context: Context) -> Floats:
    noise = list(map(shot_noise_of, catalogs))
    if len(catalogs) == 2:
        shared = 0.0
        if SHARED_SQUARES in pairs._channels:
            shared = SelfPairs.between(*map(context.points, catalogs)).weights.sum() / pairs.norm
        noise.insert(1, shared)
    return np.array(noise)


def _random_noise(windows: Sequence[Window | Catalog], *, counted: bool, angular: bool) -> Floats:
    """A fit to randoms keeps their noise on the sky, but spreads it along the line of sight."""

    def of(window: Window | Catalog) -> float:
        if isinstance(window, Catalog):
            return shot_noise_of(window) if counted or angular else 0.0
        parts = window.components if angular and isinstance(window, Survey) else ()
        return sum(x.share**2 * (1 - x.fit.distinct) for x in parts if isinstance(x, FittedPart))

    noise = list(map(of, windows))
    if len(windows) == 2:
        noise.insert(1, noise[0] if windows[0] is windows[1] else 0.0)
    return np.array(noise)


def _split(randoms: PairCounts, noise: Floats) -> tuple[float, float]:
    """Return into how many subsets the randoms were split, and from which row edge on."""
    norms = np.broadcast_to(randoms.norm, randoms.bins.shape).reshape(len(randoms.counts), -1)
    subsets = np.round(randoms.pair_weight / norms[:, 0] / (noise[0] * noise[-1])).clip(1)
    return float(subsets.max()), float(base_edges(randoms.bins)[0][subsets.argmax()])


def what_is_known(
    counts: Mapping[str, PairCounts], setup: Setup, terms: Mapping[str, Term], *, now: bool
) -> dict[str, Any]:
    """Return the redshift, and the tables with the data's xi ``now``, or a means to make tables."""
    if "DD" not in counts:
        return {}
    pairs, members = counts["DD"], tracers(setup.requests)[: len(setup.tracers)]
    catalogs = [x.data for x in members if x.data is not None]  # with their individual weights
    context = with_line_of_sight(setup.context, [*catalogs, *(x.window for x in members)])
    followed = [x.followed for x in setup.tracers]
    term = terms.get(name := "SS" if setup.shifted_requests else "RR")
    counted = isinstance(term, WindowTerm) and not hook(term.method, "smooths_randoms")
    noise = _random_noise(followed, counted=counted, angular=context.angular)
    samples = [
        Sample.of(x, y.window, light=not now) for x, y in zip(catalogs, setup.tracers, strict=True)
    ]
    data_noise = _data_noise(catalogs, pairs, setup.context)
    subsets, above = _split(counts[name], noise) if counted and noise[0] * noise[-1] else (1, 0)
    dd = terms["DD"]
    weighs_pairs = not isinstance(dd, WindowTerm) and dd.context.geometry.rules.weighs

    def tables(tabulation: Tabulation) -> WindowTables:
        return replace(
            tabulation.tables(),
            subsets=subsets,
            split_above=above,
            weighs_pairs=weighs_pairs,
            mark=fingerprint([pairs.counts, pairs.norm])[:16],
        )

    redshift = None
    if not context.angular:
        redshift = effective_redshift(members[0].window, members[-1].window, context.cosmology)
    if now:
        tabulation = Tabulation(samples, context, data_noise, noise)
        shifted = followed if setup.shifted_requests else None
        xi = tabulation.own_xi(catalogs, shifted, abs(pairs.counts.sum() / pairs.pair_weight))
        return {"_window": (replace(tables(tabulation), xi=xi),), "_redshift": redshift}
    alone = replace(context, comm=None, progress=False, _coordinates=None, _kept=None)
    later = cache(lambda: (tables(Tabulation(samples, alone, data_noise, noise)),))
    return {"_window": later, "_redshift": redshift}
