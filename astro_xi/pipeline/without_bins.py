"""A context for the calls that place objects and count no pairs."""

from collections.abc import Sequence

import astropy.units as u

from .._util import deferred
from .._util.process_state import isolated_filters
from ..bins import Bins
from ..catalog import Catalog
from ..context import Context
from ..physics.cosmologies import Cosmology
from ..physics.units import with_unit
from ..windows import Survey, Window
from .settings import Settings, make_context


def _has_lengths(member: Catalog | Window) -> bool:
    return not (
        isinstance(member, Survey) or (isinstance(member, Catalog) and member.positions is None)
    )


def _has_depth(member: Catalog | Window) -> bool:
    if isinstance(member, Survey):
        return member.components[0].redshifts is not None
    return isinstance(member, Window) or member.redshift is not None or _has_lengths(member)


def _any_bins(members: Sequence[Catalog | Window], *, angular: bool) -> Bins:
    """Return bins that no window refuses, in the unit in which places are to be named."""
    if angular or not all(map(_has_depth, members)):
        return Bins(theta=[0, 1] * u.deg)
    for member in filter(_has_lengths, members):
        lengths = member.positions if isinstance(member, Catalog) else member
        return Bins(s=with_unit([0, 1e-30], getattr(lengths, "unit", None)))
    return Bins(s=[0, 1] * u.Mpc)


def context_without_bins(
    members: Sequence[Catalog | Window], cosmology: Cosmology | None, *, angular: bool
) -> Context:
    if cosmology is None and not any(map(_has_lengths, members)):
        # Any will do: redshifts are compared as they are.
        with isolated_filters():
            cosmology = deferred.cosmology.FlatLambdaCDM(70, 0.3)
    bins = _any_bins(members, angular=angular)
    return make_context(members, Settings(bins=bins, cosmology=cosmology, threads=1))
