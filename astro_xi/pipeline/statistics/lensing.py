"""The steps from lenses and particles in a periodic box to their excess surface density."""

from dataclasses import replace
from numbers import Number

import numpy as np

from ..._util.arrays import Floats
from ..._util.spelling import option
from ...backends import Geometry, Points
from ...bins import Bins
from ...catalog import Catalog
from ...context import coordinates_of
from ...counting.norms import region_weights
from ...errors import InputError, UnsupportedError, muting_warnings
from ...physics.lensing import integrated_excess
from ...physics.units import Unit, with_unit
from ...regions.labelling import checked_count
from ...results.correlation import Correlation
from ...results.counts import PairCounts
from ...results.covariance.likeness import centroid_sums
from ...results.region_counts import RegionCounts
from ...rules import PairRule
from ...windows import PeriodicBox
from ...windows.partitions import SubBoxes, grid_shape
from ...windows.regions import Regions, drawn_in
from ..count_pairs import Counting, prepare_count
from ..inputs import CountInputs
from ..settings import Settings, make_context
from .uniform_lenses import around_uniform_lenses


def _check(catalogs: list[Catalog], settings: Settings) -> None:
    bins = settings.bins
    if not isinstance(settings.period, PeriodicBox):
        raise UnsupportedError("the lensing signal needs a PeriodicBox as its window")
    if bins.theta is not None or bins.mu is not None or bins.physical:
        raise UnsupportedError(
            "the lensing signal is binned in the comoving projected radius: give it as s, or as rp "
            "with a range of pi to project over"
        )
    if not bins.values[0][0]:
        raise InputError("the lensing signal of a particle diverges at 0; raise the first edge")
    if settings.rule != PairRule(groups=settings.rule.groups) or settings.mean_separation:
        raise UnsupportedError(
            f"the lensing signal takes no pair rule but {option('groups')}, and no mean separation"
        )
    if len(catalogs) < 2:
        raise InputError("the lensing signal needs lenses, and particles as a second catalogue")
    if catalogs[0].ndim == 2 and bins.pi is not None:
        raise InputError("two-dimensional positions are projected already; give the radii as s")
    if any(x.bitweights is not None for x in catalogs):
        raise UnsupportedError("the lensing signal takes no bitweights")


def _counted_bins(bins: Bins, ndim: int) -> Bins:
    """Return bins from 0. Those in rp settle the line of sight, even if pi is then dropped."""
    radii = with_unit(np.append(0, bins.values[0]), bins.unit)
    if ndim == 2:
        return Bins(s=radii)
    depth = [0, np.finfo(float).tiny] if bins.pi is None else bins.values[1][[0, -1]]
    return Bins(rp=radii, pi=with_unit(np.array(depth), bins.unit))


def _columns(catalogs: list[Catalog], settings: Settings, count: object) -> Regions:
    """Return regions that run through the box, since lenses in a line see the same particles."""
    with muting_warnings():
        context = make_context(catalogs, settings)
    sides, axis = np.array(context.geometry.period), context.geometry.los_axis
    assert axis is not None
    count = checked_count(count, settings.bins)
    shape = np.insert(grid_shape(count, np.delete(sides, axis)), axis, 1).tolist()
    return drawn_in(coordinates_of(context), SubBoxes(0 * sides, sides, tuple(shape), True), count)


def _projected(counting: Counting) -> Counting:
    context, geometry = counting.context, counting.context.geometry
    across = [k for k in range(3) if k != geometry.los_axis]
    period = tuple(np.array(geometry.period)[across].tolist())
    flat = Geometry("s", geometry.edges[:1], None, period, rules=geometry.rules)
    return counting._replace(
        context=replace(context, bins=Bins(s=context.bins.rp), geometry=flat, ndim=2),
        sets=[x._replace(positions=x.positions[:, across]) for x in counting.sets],
    )


def _sums_by_lens_region(counting: Counting) -> tuple[PairCounts, Floats]:
    """Return the count, and by region of the lens the sums of w m and of w m ln R.

    A resample keeps every particle: without some, the mean density would no longer cancel. So the
    particles get one more region, and every pair crosses from that of its lens.
    """
    (lenses, particles), count = counting.sets, counting.context.regions
    if count:
        particles = particles._replace(regions=np.full(len(particles.positions), count, np.uint16))
        context = replace(counting.context, regions=count + 1)
        counting = counting._replace(context=context, sets=[lenses, particles])
    counts = counting.run()
    logarithms = counts._channels["log_separation"]
    if counts.regions is None or logarithms.by_region is None:
        return counts, np.reshape([counts.counts, logarithms.total], (2, 1, -1))
    return counts, np.reshape(
        [counts.regions.across[:-1], logarithms.by_region[1, :-1]], (2, count, -1)
    )


def _lens_weights(lenses: Points, region_count: int) -> Floats:
    if not region_count:
        lenses = lenses._replace(regions=np.zeros(len(lenses.positions), np.uint16))
    return region_weights(lenses, region_count or 1)


def excess_surface_density(inputs: CountInputs, settings: Settings) -> Correlation:
    catalogs, bins = list(inputs.catalogs().values()), settings.bins
    _check(catalogs, settings)
    projects = bins.pi is None and catalogs[0].ndim == 3
    settings = replace(settings, bins=_counted_bins(bins, catalogs[0].ndim))
    if projects and isinstance(inputs.regions, Number):
        inputs = replace(inputs, regions=_columns(catalogs, settings, inputs.regions))
    counting = prepare_count(inputs, settings, labelled=1)
    lenses, region_count = counting.sets[0], counting.context.regions
    counts, (masses, logarithms) = _sums_by_lens_region(
        _projected(counting) if projects else counting
    )

    edges, weights = bins.values[0], _lens_weights(lenses, region_count)
    excess = integrated_excess(edges, masses, logarithms)
    if region_count and settings.rule.groups != "same":  # a lens that is anywhere has no halo
        excess -= weights.sum() * around_uniform_lenses(counting, projects=projects)
    bins = bins if bins.pi is None else bins._with_edges(pi=bins.pi[[0, -1]])
    details = {
        "bins": bins,
        "norm": float(weights.sum()),
        "los": counting.context.geometry.los,
        "_channels": {},
        "_centroids": centroid_sums(lenses, region_count) if region_count else None,
    }

    def term(by_region: Floats, unit: Unit | None) -> PairCounts:
        sums = by_region.reshape(-1, *bins.shape)
        regions = RegionCounts(sums, 0 * sums, weights, 0 * weights) if region_count else None
        return replace(counts, counts=sums.sum(axis=0), regions=regions, _unit=unit, **details)  # type: ignore[arg-type]

    mass = catalogs[1]._weight_unit
    terms = {
        "DD": term(masses[:, 1:], mass),
        "KK": term(excess, mass),
        "RR": term(np.outer(weights, np.pi * np.diff(edges**2)), bins.unit and bins.unit**2),
    }
    return Correlation(terms, "delta-sigma", _regions=counting.regions)
