"""Check a call's settings, and settle its line of sight, period, curvature and cuts."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import astropy.units as u
import numpy as np

from .._util import deferred
from .._util.fields import RESOURCE
from .._util.process_state import isolated_filters
from .._util.progress import Progress, check_progress
from .._util.spelling import option
from ..backends import Backend, Geometry, Rules
from ..backends.execution import thread_count
from ..backends.mpi import Communicator
from ..backends.protocol import AXES, LINES_OF_SIGHT
from ..bins import Bins, chord_edges
from ..catalog import Catalog
from ..context import Context, coordinates_of
from ..errors import InputError, one_of, warn
from ..io.paths import AnyPath
from ..methods import Method
from ..physics import distances
from ..physics.cosmologies import Cosmology
from ..physics.units import Unit, convert_length, unit_label
from ..prepared import PreparedWindow
from ..registry import BACKENDS, METHODS
from ..results.estimators import Estimator
from ..rules import PairRule, pair_rule
from ..windows import PeriodicBox, Survey, Window
from ..windows.coordinates import Coordinates

Members = Sequence[Catalog | Window]

COVARIANCES = "analytic", "jackknife", "bootstrap", "poisson"

_NO_RULE = PairRule()


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The arguments of a call besides its catalogues and windows, checked.

    MPI ranks must agree on every field that is not marked as a resource.
    """

    bins: Bins
    cosmology: Cosmology | None = None
    los: str | None = None
    period: PeriodicBox | None = None
    method: Method | str = "auto"
    estimator: str = "landy-szalay"
    pairs: PairRule | None = None
    mean_separation: bool = False
    covariance: str | None = None
    cached: bool = field(init=False)  # only rank 0 needs the folder, but all wait for it to look
    backend_class: str = field(init=False)  # each deals the work to ranks in its own way
    check: bool = field(default=True, metadata=RESOURCE)
    cache: AnyPath | None = field(default=None, metadata=RESOURCE)
    backend: Backend | str = field(default="auto", metadata=RESOURCE)
    threads: int | None = field(default=None, metadata=RESOURCE)
    progress: Progress = field(default=None, metadata=RESOURCE)
    comm: Communicator | None = field(default=None, metadata=RESOURCE)

    def __post_init__(self) -> None:
        if not isinstance(self.period, PeriodicBox | None):  # calls also take its sides
            object.__setattr__(self, "period", PeriodicBox(self.period))
        if not isinstance(self.bins, Bins):
            raise InputError(
                f"bins must be a Bins, such as Bins(s=edges), not {type(self.bins).__name__}"
            )
        if self.los is not None:
            one_of("los", self.los, LINES_OF_SIGHT)
        if self.covariance is not None:
            one_of("covariance", self.covariance, COVARIANCES)
        if not isinstance(self.cache, str | os.PathLike | None):
            raise InputError(f"cache must be the path of a folder, not {self.cache!r}")
        for name in ("check", "mean_separation"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}")
        if not isinstance(self.pairs, PairRule | None):
            raise InputError(
                "pairs must be a PairRule, such as PairRule(min_theta=0.05 * u.deg, pip=PIP()), "
                f"not {type(self.pairs).__name__}"
            )
        distances.check_cosmology(self.cosmology)
        check_progress(self.progress)
        object.__setattr__(self, "method", METHODS.resolve(self.method))
        object.__setattr__(self, "backend", BACKENDS.resolve(self.backend))
        object.__setattr__(self, "backend_class", type(self.backend).__name__)
        object.__setattr__(self, "cached", self.cache is not None)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Settings":
        """Take every setting that is among a call's arguments, so that none is forgotten."""
        return cls(**{x.name: arguments[x.name] for x in fields(cls) if x.name in arguments})

    @property
    def rule(self) -> PairRule:
        return self.pairs or _NO_RULE


def _dimensions(members: Members) -> int:
    found = {member.ndim for member in members} - {None}
    if len(found) > 1:
        raise InputError("the catalogues and the window mix two and three dimensions")
    return max(filter(None, found), default=3)


def _asked_or_moved_along(los: str | None, members: Members) -> str | None:
    moved = sorted({x.moved_along for x in members if isinstance(x, Catalog) and x.moved_along})
    if los is None and len(moved) > 1:
        raise InputError(
            f"the catalogues are in redshift space along {' and '.join(moved)}; use one axis"
        )
    if los is not None and set(moved) - {los}:
        warn(
            f"{option('los', los)}, but the objects are in redshift space along "
            f"{' and '.join(moved)}"
        )
    return moved[0] if moved and los is None else los


def _line_of_sight(los: str | None, ndim: int, *, boxed: bool, periodic: bool, curved: bool) -> str:
    if los is None:
        return AXES[ndim - 1] if boxed else "bisector" if curved else "midpoint"
    if los == "z" and ndim == 2:
        raise InputError(
            "two-dimensional positions have no z; pass "
            f"{option('los', 'x')} or {option('los', 'y')}"
        )
    if periodic and los not in AXES:
        raise InputError(
            f"{option('los', los)} has no meaning in a periodic box; pass 'x', 'y' or 'z'"
        )
    if curved and los in AXES:
        raise InputError(f"{option('los', los)} has no meaning in curved space; pass 'bisector'")
    return str(los)


def _check_half_period(geometry: Geometry) -> None:
    for axis, side in enumerate(geometry.period or ()):
        along = geometry.mode == "rppi" and axis == geometry.los_axis
        largest = np.abs(geometry.edges[1 if along else 0]).max()
        if largest > side / 2 * (1 + 1e-12):
            raise InputError(
                f"separations up to {largest:g} exceed half the period along {AXES[axis]}, "
                f"{side / 2:g}; lower the last bin edge"
            )


def _common_rules(settings: Settings) -> Rules:
    """Return the rules that hold for every term."""
    rule, bins, mean = settings.rule, settings.bins, bool(settings.mean_separation)
    cuts = pair_rule.min_theta(rule), pair_rule.min_rp(rule, bins, settings.cosmology)
    statistic = Estimator(settings.estimator).statistic
    return Rules(
        *cuts,
        mean_separation=mean,
        angular=bins.theta is not None,
        transverse=bins.transverse is not None,
        sums=tuple(statistic.channels.values()) if statistic else (),
    )


def _check_observer(geometry: Geometry, rule: PairRule, ndim: int) -> None:
    if not (geometry.rules.min_theta or rule.upweights):
        return
    what = "a theta cut needs" if geometry.rules.min_theta else "angular upweights need"
    if geometry.period is not None or ndim == 2:
        where = "a periodic box has" if geometry.period else "two-dimensional positions have"
        cure = "; cut in rp instead, with min_rp" if geometry.rules.min_theta else ""
        raise InputError(f"{what} an observer, and {where} none{cure}")
    if geometry.los_axis is not None:
        warn(
            f"{what} an observer, who is taken to be at the origin, though the line of sight is "
            f"the axis {geometry.los}. If the observer is there, pass {option('los', 'midpoint')}; "
            "if far away, cut in rp with min_rp"
        )


def _has_redshifts(members: Members) -> bool:
    return any(x.in_redshift if isinstance(x, Window) else x.redshift is not None for x in members)


def _period(
    members: Members, ndim: int, unit: Unit | None, cosmology: Cosmology | None, *, angular: bool
) -> tuple[float, ...] | None:
    if (box := next((x for x in members if isinstance(x, PeriodicBox)), None)) is None:
        return None
    if angular or _has_redshifts(members):
        raise InputError(
            "a periodic box needs Cartesian positions and bins of length: in s, or in rp and pi"
        )
    sides = convert_length(box.size, unit, cosmology, "the period")
    return tuple(np.broadcast_to(sides, ndim).tolist())


def _geometry(members: Members, ndim: int, settings: Settings) -> Geometry:
    bins, cosmology, rules = settings.bins, settings.cosmology, _common_rules(settings)
    windows = [member for member in members if isinstance(member, Window)]
    period = _period(members, ndim, bins.unit, cosmology, angular=bins._angular)
    if bins.theta is not None:
        return Geometry("s", (chord_edges(bins.theta),), rules=rules)
    if bins.transverse is not None:
        if cosmology is None and _has_redshifts(members):
            raise InputError(
                "a transverse scale needs a cosmology, to turn redshifts into distances: pass "
                + option("cosmology")
            )
        return Geometry("s", bins.values, rules=rules)

    curvature = distances.curvature(cosmology, bins.unit) if _has_redshifts(members) else 0.0
    los = None
    if len(bins.axes) == 2 or rules.min_rp or "los_velocity" in rules.sums:
        boxed = any(window.has_axes for window in windows)
        asked = _asked_or_moved_along(settings.los, members)
        los = _line_of_sight(asked, ndim, boxed=boxed, periodic=bool(period), curved=curvature != 0)
    geometry = Geometry("".join(bins.axes), bins.values, los, period, curvature, rules)
    _check_half_period(geometry)
    _check_observer(geometry, settings.rule, ndim)
    return geometry


def _warn_of_large_pixels(members: Members, context: Context) -> None:
    """The value of a map is the mean over a pixel, and is placed at its centre."""
    catalogs, bins = [x for x in members if isinstance(x, Catalog)], context.bins
    if not (degrees := max((x._pixel_size or 0 for x in catalogs), default=0)) or not bins._angular:
        return
    if bins.theta is not None:
        size = u.deg.to(bins.unit, degrees)
    else:
        found = coordinates_of(context).transverse_distances(catalogs[0], bins)
        size = 0 if found is None or not len(found) else np.radians(degrees) * np.median(found)
    if narrow := np.count_nonzero(np.diff(bins.values[0]) < size):
        warn(
            f"{narrow} of the bins are narrower than the map's pixels, which span {size:.3g} "
            f"{unit_label(bins.unit)}. The map is smoothed on that scale, and pairs go by the "
            "pixels' centres; use wider bins or a finer map"
        )


def make_context(
    members: Members, settings: Settings, region_count: int = 0, kept: PreparedWindow | None = None
) -> Context:
    """Settle the geometry in which these catalogues and windows are measured together."""
    members = [*members] if settings.period is None else [*members, settings.period]
    ndim = _dimensions(members)
    context = Context(
        settings.bins,
        settings.cosmology,
        _geometry(members, ndim, settings),
        ndim,
        settings.backend,
        thread_count(settings.threads),
        settings.progress,
        settings.comm,
        region_count,
        _kept=kept,
    )
    _make_maps(members, coordinates_of(context))
    _warn_of_large_pixels(members, context)
    return context


def with_line_of_sight(context: Context, members: Members) -> Context:
    """Return the context with the usual line of sight in a volume, even if the bins need none."""
    geometry, los = context.geometry, None
    if context.ndim == 3 and not context.angular:
        moved = (x.moved_along for x in members if isinstance(x, Catalog))
        los = geometry.los or _line_of_sight(
            next(filter(None, moved), None),
            3,
            boxed=any(isinstance(x, Window) and x.has_axes for x in members),
            periodic=bool(geometry.period),
            curved=False,
        )
    return replace(context, geometry=replace(geometry, los=los))


def _make_maps(members: Members, coordinates: Coordinates) -> None:
    for survey in (x for x in members if isinstance(x, Survey)):
        survey.make_maps(coordinates.threads, coordinates.progress)


def _has_lengths(member: Catalog | Window) -> bool:
    if isinstance(member, Catalog):
        return member.positions is not None
    return not isinstance(member, Survey)


def _has_depth(member: Catalog | Window) -> bool:
    if isinstance(member, Survey):
        return member.components[0].redshifts is not None
    return isinstance(member, Window) or member.redshift is not None or _has_lengths(member)


def make_coordinates(
    members: Members, cosmology: Cosmology | None, *, angular: bool
) -> Coordinates:
    """Settle where these lie, for a call that counts no pairs: in the unit of the first length."""
    distances.check_cosmology(cosmology)
    lengths = [x.positions if isinstance(x, Catalog) else x for x in filter(_has_lengths, members)]
    if cosmology is None and not lengths:
        with isolated_filters():  # any will do, since redshifts are compared as they are
            cosmology = deferred.cosmology.FlatLambdaCDM(70, 0.3)
    ndim, angular = _dimensions(members), angular or not all(map(_has_depth, members))
    unit = None if angular else getattr(lengths[0], "unit", None) if lengths else u.Mpc
    period = _period(members, ndim, unit, cosmology, angular=angular)
    coordinates = Coordinates(unit, cosmology, ndim, angular, period, progress=None)
    _make_maps(members, coordinates)
    return coordinates
