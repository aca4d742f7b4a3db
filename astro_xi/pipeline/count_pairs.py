"""The steps of ``count_pairs``, which has no window."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Number

import numpy as np

from ..backends.rules import Upweights
from ..catalog import Catalog
from ..catalog.redshift_flags import with_true_redshifts
from ..context import Context, coordinates_of, with_rules, with_variances
from ..errors import InputError, warn
from ..regions import labelling
from ..results.counts import PairCounts
from ..rules import PairRule
from ..rules.pip import bit_weights_for, catalogs_to_count
from ..windows.periodic import warn_of_many_periods
from ..windows.regions import Regions
from .fingerprints import region_mark
from .inputs import CountInputs, synchronize
from .settings import Settings, make_context


def _upweights(rule: PairRule, catalogs: list[Catalog]) -> Upweights | None:
    """Given tables by term, tell the term by which catalogues have bits."""
    table = rule.upweights
    if isinstance(table, Mapping):
        term = "".join("R" if x.bitweights is None else "D" for x in catalogs)
        if term == "RR":
            raise InputError(
                "count_pairs cannot tell which term these two catalogues make; give that term's "
                "table alone as upweights"
            )
        term = "DD" if len(catalogs) == 1 else term
        table = table.get(term, table.get(term[::-1]))
    return None if table is None else table.plain()


def _assign_regions(
    catalogs: list[Catalog], given: labelling.RegionsLike, settings: Settings, context: Context
) -> tuple[list[Catalog], str | None]:
    """Return the catalogues with regions, and a hash of those if they were drawn."""
    window = settings.period or max(catalogs, key=len)
    partition = labelling.make_partition(
        catalogs, window, coordinates_of(context), context.regions, given
    )
    drawn = given._partition if isinstance(given, Regions) else partition  # in any unit
    mark = region_mark(drawn) if isinstance(given, Number | Regions) else None
    return [labelling.label_catalog(x, partition, context) for x in catalogs], mark


def count_catalogs(inputs: CountInputs, settings: Settings) -> PairCounts:
    inputs, region_count, mark = synchronize(inputs, settings), 0, None
    named, given = inputs.catalogs(), inputs.regions
    if given is not None:
        own, region_count = labelling.parse_regions(given, named, settings.bins)
        named |= own
    context = make_context(list(named.values()), settings, region_count)
    if not context.angular:
        named = {name: with_true_redshifts(x, name) for name, x in named.items()}
    catalogs, pip = list(named.values()), bit_weights_for(settings.rule.pip, named)
    if pip is None and settings.rule.pip is not None:
        warn(
            "the PIP rule does nothing, as no catalogue has bitweights=; for randoms, leave it out"
        )
    if given is not None:
        catalogs, mark = _assign_regions(catalogs, given, settings, context)
    context = with_rules(context, upweights=_upweights(settings.rule, catalogs))
    members, context = catalogs_to_count(catalogs, pip, context)
    sets = list(map(context.points, members))
    if context.geometry.period:
        for points in sets:
            warn_of_many_periods(points.positions, np.array(context.geometry.period))
    # One made from a SkyCoord or Table need not outlive its positions.
    del inputs, named, catalogs, members
    counts = context.count(sets[0], sets[1] if len(sets) > 1 else None, "pairs")
    counts = with_variances(context, counts, sets)
    return counts if mark is None else replace(counts, _drawn=mark)
