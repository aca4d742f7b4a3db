"""Counting only the pairs within groups, or only the others."""

from collections.abc import Mapping

import numpy as np

from .._util.spelling import option
from ..catalog import Catalog
from ..catalog.groups import common_groups
from ..context import Context, with_rules
from ..errors import InputError, warn

_FLAG_EXCESS = 5  # chosen: a group this many times larger than the next is no halo


def _warn_of_flag(name: str, ids: np.ndarray) -> None:
    """Halo finders give -1, or 0, to all that is in no halo."""
    if ids.min(initial=0) < -1 or not (flagged := ids[ids <= 0]).size:
        return
    flag = flagged.min()
    size, others = np.count_nonzero(flagged == flag), ids[ids != flag]
    if (
        size > 100
        and others.size
        and size > _FLAG_EXCESS * np.unique(others, return_counts=True)[1].max()
    ):
        warn(
            f"{size} objects of {name} have the group {flag}, so they count as one group. If that "
            "means 'in no group', give each an id of its own, as by where(UPID == -1, ID, UPID)"
        )


def with_groups(context: Context, groups: str | None, catalogs: Mapping[str, Catalog]) -> Context:
    """Return the context in which the pairs of these catalogues are chosen by their groups."""
    if groups is None:
        return context
    found = {name: x.group for name, x in catalogs.items() if x.group is not None}
    if lacking := [name for name in catalogs if name not in found]:
        raise InputError(
            f"{option('groups', groups)} needs the group of each object, and {lacking[0]} has "
            f"none; give it {option('group')}"
        )
    for name, ids in zip(found, common_groups(list(found.values())), strict=True):
        _warn_of_flag(name, ids)
    return with_rules(context, groups=groups)
