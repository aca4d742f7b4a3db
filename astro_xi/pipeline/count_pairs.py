"""The steps of ``count_pairs``, which has no window."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Number
from typing import NamedTuple

import numpy as np

from ..backends import Points
from ..backends.rules import Upweights
from ..catalog import Catalog
from ..catalog.redshift_flags import with_true_redshifts
from ..context import Context, coordinates_of, with_rules, with_variances
from ..errors import InputError, warn
from ..regions import labelling
from ..results.counts import PairCounts
from ..rules import PairRule
from ..rules.groups import with_groups
from ..rules.pip import bit_weights_for, catalogs_to_count
from ..windows.partitions import Partition
from ..windows.periodic import warn_of_little_h, warn_of_many_periods
from ..windows.regions import Regions, drawn_in
from .fingerprints import region_mark
from .inputs import CountInputs, synchronize
from .settings import Settings, make_context
from .tracers import regions_if_few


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
) -> tuple[list[Catalog], Partition, Regions | None]:
    """Return the labelled catalogues, the partition, and its `Regions` if those were drawn."""
    # A map may cover far more of the sky than the objects do.
    largest = max(catalogs, key=lambda x: (x._pixel_size is None, len(x)))
    window, coordinates = settings.period or largest, coordinates_of(context)
    partition = labelling.make_partition(catalogs, window, coordinates, context.regions, given)
    drawn = drawn_in(coordinates, partition, context.regions) if isinstance(given, Number) else None
    labelled = [labelling.label_catalog(x, partition, context) for x in catalogs]
    for used in {regions_if_few(x, context) for x in labelled if context.geometry.rules.sums} - {0}:
        warn(
            f"a catalogue lies in only {used} of the {context.regions} regions, so the covariance "
            "is unreliable; draw them with make_regions from the part that holds the pairs"
        )
    return labelled, partition, given if isinstance(given, Regions) else drawn


class Counting(NamedTuple):
    """One or two sets of points, checked and ready to be counted."""

    context: Context
    sets: list[Points]
    partition: Partition | None
    regions: Regions | None

    @property
    def members(self) -> tuple[Points, Points | None]:
        return self.sets[0], self.sets[1] if len(self.sets) > 1 else None

    def run(self) -> PairCounts:
        counts = self.context.count(*self.members, "pairs")
        if self.regions is None:
            return counts
        return replace(counts, _drawn=region_mark(self.regions._partition))


def prepare_count(inputs: CountInputs, settings: Settings, labelled: int = 2) -> Counting:
    """Take inputs that all ranks have. So many of the catalogues are given any regions."""
    named, given = inputs.catalogs(), inputs.regions
    region_count, partition, regions = 0, None, None
    if given is not None:
        own, region_count = labelling.parse_regions(given, named, settings.bins)
        named |= own
    context = make_context(list(named.values()), settings, region_count)
    for name in named:
        if not context.angular or (name == "first" and context.geometry.rules.transverse):
            named[name] = with_true_redshifts(named[name], name)
    catalogs, pip = list(named.values()), bit_weights_for(settings.rule.pip, named)
    if pip is None and settings.rule.pip is not None:
        warn(
            "the PIP rule does nothing, as no catalogue has bitweights=; for randoms, leave it out"
        )
    if given is not None:
        catalogs[:labelled], partition, regions = _assign_regions(
            catalogs[:labelled], given, settings, context
        )
    context = with_rules(context, upweights=_upweights(settings.rule, catalogs))
    context = with_groups(context, settings.rule.groups, named)
    members, context = catalogs_to_count(catalogs, pip, context)
    sets = list(map(context.points, members))
    if context.geometry.period:
        for points in sets:
            warn_of_many_periods(points.positions, np.array(context.geometry.period))
        if context.geometry.rules.sums:
            warn_of_little_h(sets[-1].positions, np.array(context.geometry.period))
    return Counting(context, sets, partition, regions)


def count_catalogs(inputs: CountInputs, settings: Settings) -> PairCounts:
    counting = prepare_count(synchronize(inputs, settings), settings)
    del inputs  # a catalogue made from a SkyCoord or Table need not outlive its positions
    return with_variances(counting.context, counting.run(), counting.sets)
