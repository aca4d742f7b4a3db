"""The steps from catalogues with values or velocities to their means over pairs."""

from dataclasses import replace

import numpy as np

from ..._util.spelling import option
from ...backends import Points
from ...catalog import Catalog
from ...counting.norms import norms_of
from ...errors import InputError, UnsupportedError, warn
from ...physics.units import Unit, UnitError, unit_label
from ...results.channels import Channel
from ...results.correlation import Correlation
from ...results.counts import PairCounts
from ...results.statistics import STATISTICS
from ..count_pairs import Counting, prepare_count
from ..inputs import CountInputs
from ..settings import Settings
from ..tracers import LEAST_NET_WEIGHT


def term_of(dd: PairCounts, channel: Channel, unit: Unit | None) -> PairCounts:
    """Return a sum over the pairs of DD as a term of its own, with the same norms."""
    regions = dd.regions
    if regions is not None:
        assert channel.by_region is not None
        regions = regions._replace(within=channel.by_region[0], across=channel.by_region[1])
    return replace(dd, counts=channel.total, regions=regions, _channels={}, _unit=unit)


def _terms(counting: Counting, statistic: str, units: list[Unit | None]) -> dict[str, PairCounts]:
    counts, names = counting.run(), STATISTICS[statistic].channels
    found = dict(counts._channels)
    pairs = zip(names.items(), units, strict=True)
    terms = {term: term_of(counts, found.pop(name), unit) for (term, name), unit in pairs}
    return {"DD": replace(counts, _channels=found), **terms}


def _marked(points: Points) -> Points:
    values = points.extras["value"]
    weights = values if points.weights is None else points.weights * values
    if (net := abs(weights.sum())) <= 1e-12 * (size := np.abs(weights).sum()):
        raise InputError(
            f"{option('normalize')} would divide by the values' mean, which is 0; leave it out"
        )
    if net < LEAST_NET_WEIGHT * size:
        warn(
            f"the values cancel: their mean is {net / size:.1%} of that of their absolute values, "
            f"so {option('normalize')} divides by little more than noise; leave it out"
        )
    return points._replace(weights=weights)


def _over_all_pairs(sums: PairCounts, marked: Counting) -> PairCounts:
    """Return the sums with the norm of pairs whose weights include their values."""
    context = marked.context
    with context.execution("norms") as execution:
        pip, count = context.geometry.rules.pip, context.regions or 1
        norm, by_region = norms_of(pip, *marked.members, count, execution)
    if sums.regions is None or by_region is None:
        return replace(sums, norm=norm)
    regions = sums.regions._replace(within_norm=by_region[0], across_norm=by_region[1])
    return replace(sums, norm=norm, regions=regions)


def mean_values(inputs: CountInputs, settings: Settings) -> Correlation:
    catalogs = list(inputs.catalogs().values())
    if all(x.value is None for x in catalogs):
        raise InputError(f"no catalogue has values; give them with {option('value')}")
    counting = prepare_count(inputs, settings)
    if settings.estimator == "mark-correlation":
        marked = counting._replace(sets=list(map(_marked, counting.sets)))
        terms = _terms(counting, settings.estimator, [None])
        terms["WW"] = _over_all_pairs(terms["WW"], marked)
    else:
        one, two = (catalogs[k]._value_unit for k in (0, -1))
        terms = _terms(counting, settings.estimator, [one * two if one and two else one or two])
    return Correlation(terms, settings.estimator, _regions=counting.regions)


def _in_unit(catalog: Catalog, unit: Unit | None) -> Catalog:
    if (own := catalog._velocity_unit) == unit:
        return catalog
    if own is None or unit is None:
        raise UnitError(
            f"one catalogue's velocities are in {unit_label(own or unit)}, and the other's are "
            "plain numbers; give both a unit, or neither"
        )
    return replace(catalog, _velocity=catalog._velocity * own.to(unit), _velocity_unit=unit)


def mean_velocities(inputs: CountInputs, settings: Settings) -> Correlation:
    if settings.bins._angular:
        raise UnsupportedError(
            f"bins in {settings.bins.axes[0]} drop the distances that tell infall from outflow; "
            "bin velocities in s, in s and mu, or in rp and pi"
        )
    for name, catalog in (named := inputs.catalogs()).items():
        if catalog.velocity is None:
            raise InputError(
                f"{name} has no velocities; give Cartesian positions, and {option('velocity')}"
            )
    unit = named["first"]._velocity_unit
    inputs = replace(inputs, second=_in_unit(named["second"], unit) if "second" in named else None)
    counting = prepare_count(inputs, settings)
    terms = _terms(counting, settings.estimator, [unit, unit and unit**2])
    return Correlation(terms, settings.estimator, _regions=counting.regions)
