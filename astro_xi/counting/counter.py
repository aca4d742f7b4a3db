"""Plain points in, `PairCounts` out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Array, Floats, extent
from ..backends import Backend, Execution, Geometry, Points, Sums, dispatch
from ..backends.protocol import over_all_regions
from ..backends.rules import lacks_abilities
from ..bins import Bins
from ..errors import InputError, UnsupportedError
from ..physics.cosmologies import Cosmology
from ..physics.units import with_unit
from ..registry import BACKENDS
from ..results import channels
from ..results.channels import SEPARATION, SHARED_SQUARES, SQUARES, Channel, Channels
from ..results.counts import PairCounts
from ..results.covariance.likeness import centroid_sums
from ..results.cuts import Cuts
from ..results.region_counts import RegionCounts
from .both_orders import each_order, with_slivers
from .norms import norms_of, typical_weight, with_individual_weights
from .self_pairs import SelfPairs
from .squares import summed_squares, with_squared_factors
from .within_groups import occupied_rows, with_empty_rows


@dataclass(frozen=True, eq=False)
class Counter:
    """The half of a `Context` that counts. It knows no catalogue."""

    bins: Bins
    cosmology: Cosmology | None
    geometry: Geometry
    backend: Backend | str
    region_count: int

    @property
    def cuts(self) -> Cuts | None:
        rules = self.geometry.rules
        if not (rules.min_theta or rules.min_rp or rules.groups):
            return None
        min_rp = with_unit(rules.min_rp, self.bins.unit)
        return Cuts(float(np.degrees(rules.min_theta)), min_rp, groups=rules.groups)

    def result(self, counts: Array, norm: float, sums: Channels, **details: Any) -> PairCounts:
        """Label counts. ``sums`` are as a backend gives them, with angles in radians."""
        period, is_angular = self.geometry.period, self.bins.axes == ("theta",)
        if is_angular and sums:
            sums = channels.scaled(sums, {SEPARATION: u.rad.to(self.bins.unit)})
        return PairCounts(
            self.bins,
            counts,
            norm,
            cosmology=None if is_angular else self.cosmology,
            los=self.geometry.los if len(self.bins.axes) == 2 else None,
            period=period and with_unit(np.array(period), self.bins.unit),
            _cuts=self.cuts,
            _channels=sums,
            **details,
        )

    def count(self, first: Points, second: Points | None, execution: Execution) -> PairCounts:
        """Count with norms, and by region if all the points have one."""
        first, second = _with_like_regions(first, second)
        sums = self._sums(self.geometry, first, second, self._regions_of(first), execution)
        return self._with_norms(sums, first, second, execution)

    def count_both_orders(
        self, first: Points, second: Points, execution: Execution
    ) -> list[PairCounts]:
        """Do as `count`, and add the count with the two sets swapped if that comes for nothing."""
        fine, (one, two) = with_slivers(self.geometry), _with_like_regions(first, second)
        assert two is not None
        try:
            choose_backend(self.backend, fine, one, two)
        except UnsupportedError:
            return [self.count(first, second, execution)]
        sums = each_order(
            self._sums(fine, one, two, self._regions_of(one), execution), self.geometry
        )
        orders = zip(sums, (one, two), (two, one), strict=True)
        return [self._with_norms(*x, execution) for x in orders]

    def _regions_of(self, points: Points) -> int:
        return 1 if points.regions is None else self.region_count

    def _with_norms(
        self, sums: Sums, first: Points, second: Points | None, execution: Execution
    ) -> PairCounts:
        pip, region_count = self.geometry.rules.pip, self._regions_of(first)
        norm, norms = norms_of(pip, first, second, region_count, execution)
        if pip is not None:
            first = with_individual_weights(first, pip)
            second = second and with_individual_weights(second, pip)
        regions = RegionCounts(sums.within, sums.across, *norms) if norms else None
        found = {name: Channel(over_all_regions(x), x) for name, x in sums.channels.items()}
        if sums.separation is not None:  # a backend need not give it by region
            found[SEPARATION] = Channel(sums.separation, sums.channels.get(SEPARATION))
        return self.result(
            sums.within[0] if regions is None else regions.total(),
            norm,
            found,
            cross=second is not None,
            pair_weight=typical_weight(first) * typical_weight(second or first),
            regions=regions,
            _centroids=centroid_sums(first, region_count) if first.regions is not None else None,
            _sizes=(len(first.positions), len((second or first).positions)),
        )

    def count_array(
        self, geometry: Geometry, first: Points, second: Points | None, execution: Execution
    ) -> Array:
        """Return the sum of w1 w2 alone."""
        first, second = first._replace(regions=None), second and second._replace(regions=None)
        if geometry.rules.channels:
            geometry = replace(
                geometry, rules=replace(geometry.rules, mean_separation=False, sums=())
            )
        return self._sums(geometry, first, second, 1, execution).within[0]

    def with_variances(
        self,
        counts: PairCounts,
        sets: Sequence[Points],
        shared: SelfPairs | None,
        execution: Execution,
    ) -> PairCounts:
        """Add what Poisson errors need. ``shared`` are the self pairs left out of the counts."""
        found = dict(counts._channels)
        if shared is not None and shared.size:
            weights = None if all(x.weights is None for x in shared) else shared.weights
            both, geometry = shared.first._replace(weights=weights), self.geometry
            squares = self.count_array(with_squared_factors(geometry), both, None, execution)
            found[SHARED_SQUARES] = Channel(squares)

        def count(geometry: Geometry, samples: Sequence[Points]) -> Array:
            first, second = samples[0], samples[1] if len(samples) > 1 else None
            pairs = self.count_array(geometry, first, second, execution)
            if SHARED_SQUARES not in found or second is None:
                return pairs
            return SelfPairs.between(first, second).taken_from(pairs, geometry)

        if (summed := summed_squares(counts, self.geometry, sets, count)) is not None:
            found[SQUARES] = Channel(summed)
        return counts if len(found) == len(counts._channels) else replace(counts, _channels=found)

    def _sums(
        self,
        geometry: Geometry,
        first: Points,
        second: Points | None,
        region_count: int,
        execution: Execution,
    ) -> Sums:
        sets = _in_one_period(
            _with_like_weights([first] if second is None else [first, second]), geometry
        )
        first, second, rules = sets[0], None if second is None else sets[1], geometry.rules
        if rules.min_theta or rules.upweights:
            for points in sets:
                _check_directions(points.positions)
        if rules.transverse:
            check_distances(first)
            if second is not None:
                second = second._replace(
                    extras={k: x for k, x in second.extras.items() if k != "distance"}
                )

        counted = occupied_rows(geometry, sets)
        backend = choose_backend(self.backend, counted, first, second)
        sums = dispatch.count(backend, counted, first, second, region_count, execution)
        return sums if counted is geometry else with_empty_rows(sums, geometry.shape)


def _check_directions(positions: Floats) -> None:
    if at_origin := np.count_nonzero(~positions[positions[:, 0] == 0].any(axis=1)):
        raise InputError(
            f"{at_origin} object(s) lie at the observer, at redshift 0 or at the origin, and have "
            "no angle for a theta cut or upweights; drop them"
        )


def choose_backend(
    backend: Backend | str, geometry: Geometry, first: Points, second: Points | None
) -> Backend:
    return BACKENDS.choose(
        backend, lambda x: lacks_abilities(x, geometry.rules) or x.declines(geometry, first, second)
    )


def check_distances(first: Points) -> None:
    if "distance" not in first.extras:
        raise InputError(
            "transverse bins need the redshifts of the first sample, and of its randoms; give "
            "those, or put the sample that has them first"
        )
    if at_origin := np.count_nonzero(first.extras["distance"] == 0):
        raise InputError(
            f"{at_origin} object(s) of the first sample or its randoms are at redshift 0, where "
            "every angle is a transverse separation of 0; drop them"
        )


def _with_like_regions(first: Points, second: Points | None) -> tuple[Points, Points | None]:
    if first.regions is not None and (second is None or second.regions is not None):
        return first, second
    return first._replace(regions=None), second and second._replace(regions=None)


def _with_like_weights(sets: list[Points]) -> list[Points]:
    if all(points.weights is None for points in sets):
        return sets
    return [x._replace(weights=np.ones(len(x.positions))) if x.weights is None else x for x in sets]


def _in_one_period(sets: list[Points], geometry: Geometry) -> list[Points]:
    """Bring the points within one period. If they already are, leave every bit as it is."""
    if geometry.period is None or not all(len(points.positions) for points in sets):
        return sets
    period = np.array(geometry.period)
    lows, highs = zip(*(extent(points.positions) for points in sets), strict=True)
    if (np.max(highs, axis=0) - np.min(lows, axis=0) <= period).all():
        return sets
    return [points._replace(positions=np.mod(points.positions, period)) for points in sets]
