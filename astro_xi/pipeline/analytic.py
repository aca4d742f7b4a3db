"""What a result is told of its window, for the covariance without mocks and for `predict`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Floats
from .._util.spelling import option
from ..catalog import Catalog
from ..context import Context
from ..counting.norms import total_weight
from ..counting.self_pairs import SelfPairs
from ..covariance.redshift import effective_redshift
from ..covariance.samples import Sample
from ..covariance.tables import Tabulation
from ..errors import InputError
from ..methods.protocol import hook
from ..results.analytic.grids import base_edges
from ..results.analytic.matchings import Pair, pairs_among, place
from ..results.analytic.support import check_served
from ..results.analytic.window import Fields
from ..results.channels import SHARED_SQUARES
from ..results.counts import PairCounts
from ..results.estimators import Estimator
from ..windows import Survey, Window
from ..windows.survey.parts import FittedPart
from .fingerprints import fingerprint
from .keeping import keep, place_of
from .preparing import Setup
from .settings import Settings, with_line_of_sight
from .terms import Term, WindowTerm

_FEWEST_OBJECTS = 200


def shot_noise_of(catalog: Catalog) -> float:
    """Return the sum of w^2 over the square of the sum of w."""
    weights = catalog.weight
    return (
        1 / len(catalog)
        if weights is None
        else float(np.einsum("i,i", weights, weights) / weights.sum() ** 2)
    )


def unmodelled(settings: Settings, unknown: int | None = None) -> str | None:
    """Name what keeps a measurement's window and a model of xi from describing it, if anything."""
    if settings.bins.transverse is not None:
        return "transverse bins"
    if settings.rule.groups:
        return "pairs that are chosen by their groups"
    return None if unknown is None else "a sample whose window is UNKNOWN"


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


def _noise(sets: Sequence[Catalog | None], context: Context, *, may_share: bool) -> Floats:
    """Return by pair the sum of w1 w2 over shared objects, over (sum of w1) (sum of w2)."""

    @cache
    def between(one: Catalog | None, two: Catalog | None) -> float:
        if one is None or two is None:
            return 0.0
        if one is two or not may_share:
            return shot_noise_of(one) * (one is two)
        first, second = context.points(one), context.points(two)
        shared = SelfPairs.between(first, second).weights.sum()
        return float(shared / total_weight(first) / total_weight(second))

    return np.array([between(sets[i], sets[j]) for i, j in pairs_among(len(sets))])


def _noise_of_fits(windows: Sequence[Window | Catalog]) -> Floats:
    def of(window: Window | Catalog) -> float:
        parts = window.components if isinstance(window, Survey) else ()
        return sum(x.share**2 * (1 - x.fit.distinct) for x in parts if isinstance(x, FittedPart))

    pairs = pairs_among(len(windows))
    return np.array([of(windows[i]) if windows[i] is windows[j] else 0.0 for i, j in pairs])


def _split(randoms: PairCounts, noise: float) -> dict[str, float]:
    """Return into how many subsets the randoms were split, and from which row edge on."""
    norms = np.broadcast_to(randoms.norm, randoms.bins.shape).reshape(len(randoms.counts), -1)
    subsets = np.round(randoms.pair_weight / norms[:, 0] / noise).clip(1)
    edge = base_edges(randoms.bins)[0][subsets.argmax()]
    return {"subsets": float(subsets.max()), "split_above": float(edge)}


class Counted(NamedTuple):
    """How the pairs of one correlation were counted."""

    dd: PairCounts
    randoms: PairCounts | None  # RR or SS, if each random was counted as it is
    weighs_pairs: bool

    @classmethod
    def of(cls, counts: Mapping[str, PairCounts], terms: Mapping[str, Term]) -> "Counted":
        term, dd = terms.get(name := "SS" if "SS" in terms else "RR"), terms["DD"]
        is_counted = isinstance(term, WindowTerm) and not hook(term.method, "smooths_randoms")
        weighs_pairs = not isinstance(dd, WindowTerm) and dd.context.geometry.rules.weighs
        return cls(counts["DD"], counts[name] if is_counted else None, weighs_pairs)


def _own_fields(part: Counted, pair: Pair, noise: Floats, *, angular: bool) -> dict[str, Any]:
    """A fit to randoms keeps their noise on the sky, but spreads it along the line of sight."""
    found = {"weighs_pairs": part.weighs_pairs, "random_noise": noise}
    if part.randoms is None:
        return found | {"random_noise": noise * angular}
    product = float(np.prod([noise[place(k, k)] for k in pair]))
    return found | (_split(part.randoms, product) if product else {})


def tabulator(setup: Setup, parts: Mapping[Pair, Counted], *, now: bool) -> Callable[[], Fields]:
    """Take correlations by the numbers of their tracers. Return a means to make the tables of each.

    If that is called for ``now``, they have the data's own xi, as one model for all. Otherwise it
    keeps few objects and randoms alive, and no MPI or progress.
    """
    catalogs, windows = [x.data for x in setup.singles], [x.window for x in setup.singles]
    context = with_line_of_sight(setup.context, [*catalogs, *windows])
    followed, dds = [x.followed for x in setup.tracers], [x.dd for x in parts.values()]
    # Two sets are searched for shared objects only if that takes little of the whole time.
    may_share = now or any(SHARED_SQUARES in x._channels for x in dds)
    randoms = [x if isinstance(x, Catalog) else None for x in followed]
    noise_of = partial(_noise, context=setup.context, may_share=may_share)
    name = "noise", may_share, *map(place_of, followed)
    data_noise, noise = noise_of(catalogs), keep(context, name, partial(noise_of, randoms))
    noise = noise + _noise_of_fits(followed) * context.angular
    own = {k: _own_fields(x, k, noise, angular=context.angular) for k, x in parts.items()}
    samples = [Sample.of(x, y, light=not now) for x, y in zip(catalogs, windows, strict=True)]

    def tables(tabulation: Tabulation, **shared: Any) -> Fields:
        mark = fingerprint([y for x in dds for y in (x.counts, x.norm)])[:16]
        made = tabulation.tables(list(own))
        return tuple(replace(x, mark=mark, **shared, **own[x.measured]) for x in made)

    noises = data_noise, np.max([x["random_noise"] for x in own.values()], axis=0)
    if not now:
        alone = replace(context, comm=None, progress=False, _coordinates=None, _kept=None)
        return cache(lambda: tables(Tabulation(samples, alone, *noises)))
    tabulation = Tabulation(samples, context, *noises)
    shifted = followed if setup.shifted_requests else None
    effort = float(np.mean([abs(x.counts.sum() / x.pair_weight) for x in dds]))
    return lambda: tables(tabulation, xi=tabulation.own_xi(catalogs, shifted, effort))


def what_is_known(counted: Counted, setup: Setup) -> dict[str, Any]:
    """Return the redshift, and a means to make the tables if they are ever needed."""
    context, windows, redshift = setup.context, [x.window for x in setup.singles], None
    if not context.angular:
        find = partial(effective_redshift, windows[0], windows[-1], context.cosmology)
        redshift = keep(context, ("redshift", *map(place_of, windows)), find)
    later = tabulator(setup, {(0, len(windows) - 1): counted}, now=False)
    return {"_window": later, "_redshift": redshift}
