"""All the rules of a measurement, and the share of them that each term gets."""

from collections.abc import Mapping
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from ..backends.rules import Upweights
from ..bins import Bins
from ..errors import InputError, one_of, warn
from ..physics.cosmologies import Cosmology
from ..physics.units import (
    Length,
    Portable,
    UnitError,
    convert_length,
    split_angle,
    split_length,
    with_unit,
)
from .angular_weights import AngularWeights
from .pip import PIP

GROUPS = ("same", "different")
UPWEIGHTED_TERMS = ("DD", "DR", "RD")


@dataclass(frozen=True, kw_only=True)
class PairRule(Portable):
    """Cuts and weights that depend on both members of a pair. Pass it as ``pairs=``.

    Angles are those seen from the origin.

    Parameters
    ----------
    min_theta : Quantity, optional
        Leave out pairs at smaller angles, from every term. DESI uses 0.05 degrees.
    min_rp : length, optional
        Leave out pairs that are closer across the line of sight, from every term.
    pip : PIP, optional
        How ``bitweights`` become weights. Catalogues that have them get ``PIP()`` by default.
    upweights : AngularWeights or dict, optional
        One table for DD, DR and RD, or a table for each, such as ``{"DD": a, "DR": b}``. With one
        sample, RD follows DR. RR and the norms are never upweighted.
    groups : {"same", "different"}, optional
        Count only those pairs of the data whose ``group`` is the same, or is not. For haloes these
        give the one-halo and the two-halo term, and xi = xi_1h + xi_2h + 1. For that to hold,
        "same" takes the natural estimator in place of Landy and Szalay's. See :doc:`/values`.

    Examples
    --------
    >>> trio = SkyCoord([0, 0.01, 1], [0, 0, 0], unit="deg")
    >>> rule = ax.PairRule(min_theta=0.05 * u.deg)
    >>> ax.count_pairs(trio, bins=ax.Bins(theta=[0, 2] * u.deg), pairs=rule, backend="brute").counts
    array([4])
    """

    min_theta: u.Quantity | None = None
    min_rp: Length | None = None
    pip: PIP | None = None
    upweights: AngularWeights | Mapping[str, AngularWeights | None] | None = None
    groups: str | None = None

    def __post_init__(self) -> None:
        if self.groups is not None:
            one_of("groups", self.groups, GROUPS)
        if self.min_theta is not None:
            degrees = split_angle(self.min_theta, "min_theta")
            if degrees.ndim or not 0 <= degrees <= 180:
                raise InputError(
                    f"min_theta must be one angle from 0 to 180 deg, not {self.min_theta}"
                )
            object.__setattr__(self, "min_theta", float(degrees) * u.deg)
        if self.min_rp is not None:
            try:
                length, unit = split_length(self.min_rp, "min_rp")
            except u.UnitsError as error:
                raise UnitError(str(error)) from None
            if length.ndim or not 0 <= length < np.inf:
                raise InputError(f"min_rp must be one length of 0 or more, not {self.min_rp}")
            object.__setattr__(self, "min_rp", with_unit(float(length), unit))
        if not isinstance(self.pip, PIP | None):
            raise InputError(f"pip must be a PIP, such as PIP(), not {self.pip!r}")
        if not isinstance(self.upweights, AngularWeights | None):
            object.__setattr__(self, "upweights", _by_term(self.upweights))


def _by_term(tables: object) -> dict[str, AngularWeights | None]:
    if not isinstance(tables, Mapping) or not all(
        isinstance(x, AngularWeights | None) for x in tables.values()
    ):
        raise InputError(
            "upweights must be AngularWeights(theta, values), or a dict of those by term, such as "
            "{'DD': a, 'DR': b}"
        )
    if unknown := [term for term in tables if term not in UPWEIGHTED_TERMS]:
        raise InputError(f"upweights apply to DD, DR and RD only, not to {unknown[0]!r}")
    return dict(tables)


def min_theta(rule: PairRule) -> float:
    """Return the theta cut in radians, or 0."""
    return 0.0 if rule.min_theta is None else float(rule.min_theta.to_value(u.rad))


def min_rp(rule: PairRule, bins: Bins, cosmology: Cosmology | None) -> float:
    """Return the rp cut in the unit of the bins, or 0."""
    if rule.min_rp is None or not np.asarray(rule.min_rp):
        return 0.0
    if bins._angular:
        raise InputError(
            f"a cut in rp needs distances, which bins in {bins.axes[0]} drop; use min_theta"
        )
    try:
        return float(convert_length(rule.min_rp, bins.unit, cosmology, "min_rp"))
    except u.UnitsError as error:
        raise UnitError(str(error)) from None


def upweights_by_term(rule: PairRule, *, cross: bool) -> dict[str, Upweights]:
    """Return the table of each term that has one."""
    given = rule.upweights
    tables: dict[str, AngularWeights | None] = (
        dict(given) if isinstance(given, Mapping) else dict.fromkeys(UPWEIGHTED_TERMS, given)
    )
    if len(mixed := [term for term in ("DR", "RD") if term in tables]) == 1 and cross:
        other = mixed[0][::-1]
        warn(
            f"upweights has a table for {mixed[0]} but none for {other}, which in a "
            f"cross-correlation is that of the other sample; give it, or {{'{other}': None}}"
        )
    elif mixed and not cross:
        if tables[mixed[0]] != tables[mixed[-1]]:
            raise InputError("with one sample, DR and RD are the same pairs; give one table, as DR")
        tables["DR"] = tables["RD"] = tables[mixed[0]]
    return {term: table.plain() for term, table in tables.items() if table is not None}
