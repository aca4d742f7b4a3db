"""Tracers: each a sample in its window. A measurement has one, or two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._util.arrays import Floats
from .._util.spelling import either
from ..catalog import Catalog, as_catalog
from ..catalog.redshift_flags import with_true_redshifts
from ..context import Context, coordinates_of
from ..counting.counter import check_distances
from ..errors import InputError, warn
from ..methods import Method, Partition, Request
from ..prepared import hand_over, prepared
from ..regions import labelling
from ..regions.labelling import RegionsLike
from ..regions.spreading import SPREAD
from ..windows import Survey, Window
from ..windows.base import Converter
from ..windows.regions import Regions
from .inputs import Inputs
from .keeping import keep, place_of
from .settings import make_coordinates

LEAST_NET_WEIGHT = 0.25  # chosen: as when 3 of 8 equal weights are negative


@dataclass(frozen=True, eq=False)
class Tracer:
    """Checked, and labelled if there are regions. Tracers with one window hold the same object."""

    data: Catalog
    window: Window | Catalog
    shifted: Window | Catalog | None = None  # after reconstruction
    uses_window: bool = True  # whether any term of the estimator does

    @property
    def followed(self) -> Window | Catalog:
        """The window that the data should fit."""
        return self.window if self.shifted is None else self.shifted


def _check_total_weight(weights: Floats, name: str) -> None:
    if (total := weights.sum()) == 0:
        raise InputError(f"the weights of {name} sum to zero, so its counts cannot be normalised")
    if weights.min() < 0 and (left := abs(total) / np.abs(weights).sum()) < LEAST_NET_WEIGHT:
        warn(
            f"the weights of {name} cancel: their sum is {left:.1%} of that of their absolute "
            "values. Its counts are divided by that sum, so xi has no meaningful scale. If they "
            "are a field with a mean of 0, weight by 1 + field, or use count_pairs"
        )


def usable_objects(
    catalog: Catalog, name: str, context: Converter, *, fewest: int, is_first: bool = False
) -> Catalog:
    """Return the objects that have weight and no flag, if they are enough and suit the bins."""
    given, radial = catalog, not context.angular
    radial |= is_first and isinstance(context, Context) and context.geometry.rules.transverse
    if catalog.weight is not None and catalog.weight.any() and not catalog.weight.all():
        catalog = catalog[catalog.weight != 0]
    if radial:
        catalog = with_true_redshifts(catalog, name)
    if len(catalog) < fewest:
        raise InputError(f"{name} has {len(catalog)} object(s), but at least {fewest} are needed")
    if catalog.weight is not None:
        _check_total_weight(catalog.weight, name)
    context.points(catalog[:1])  # raises if its units or its kind do not suit the bins
    if catalog is not given:
        hand_over(prepared(given).part(("usable", not radial)), catalog)
    return catalog


def _usable_window(
    window: Window | Catalog, name: str, context: Context, *, is_first: bool
) -> Window | Catalog:
    if not isinstance(window, Catalog):
        return window
    if window.bitweights is not None:
        raise InputError(
            f"{name} has bitweights, but randoms go through no fibre assignment; read them without"
        )
    usable = partial(usable_objects, window, name, context, fewest=2, is_first=is_first)
    return keep(context, ("usable", place_of(window)), usable, window.regions)


def usable_windows(
    inputs: Inputs, context: Context, kind: str = "window"
) -> list[Window | Catalog]:
    """Return the one or two windows; or of the ``kind`` "shifted", their counterparts if any."""
    given = {name: getattr(inputs, name) for name in (kind, f"{kind}2")}
    return [
        _usable_window(x, name, context, is_first=name == kind and inputs.unknown != 0)
        for name, x in given.items()
        if x is not None
    ]


def compared_in(tracer: Tracer, context: Context, *, is_first: bool) -> Converter:
    """Return where data meet their window. In transverse bins the first's redshifts matter too."""
    if not (is_first and context.geometry.rules.transverse):
        return context
    return make_coordinates([tracer.data, tracer.followed], context.cosmology, angular=False)


def keep_data_in_window(tracer: Tracer, context: Context, *, is_first: bool = True) -> Tracer:
    """Keep the data that lie in the window. From here on they are converted once only."""
    data, window = tracer.data, tracer.followed
    coordinates_of(context).keep(data)
    if isinstance(window, Survey) and not tracer.uses_window:
        return tracer
    if isinstance(window, Window):
        inside = window.admit(data, compared_in(tracer, context, is_first=is_first))
        if inside is not data:
            coordinates_of(context).keep(data := inside)
    return replace(tracer, data=data)


def _windows_in_use(terms: Sequence[str], *, cross: bool) -> list[bool]:
    """The first letter of a term stands for the first sample, and the second for the other."""
    used = [any(term[k : k + 1] != "D" for term in terms) for k in range(2)]
    return used if cross else [any(used)]


def make_tracers(inputs: Inputs, context: Context, terms: Sequence[str]) -> list[Tracer]:
    fewest = 2 if inputs.data2 is None else 1
    catalogs = [
        usable_objects(
            as_catalog(inputs.data, "data"), "data", context, fewest=fewest, is_first=True
        )
    ]
    if inputs.data2 is not None:
        catalogs.append(usable_objects(inputs.data2, "data2", context, fewest=fewest))
    if any(x._pixel_size for x in catalogs):
        warn("correlate counts a map's pixels, and ignores their values; use correlate_values")
    windows, shifted = (usable_windows(inputs, context, kind) for kind in ("window", "shifted"))
    used = _windows_in_use(terms, cross=len(catalogs) > 1)
    tracers = [
        Tracer(data, windows[k], shifted[k] if shifted else None, used[k])
        for data, k in zip(catalogs, (0, -1), strict=False)
    ]
    if context.geometry.rules.transverse:  # before anything is counted
        first = tracers[0]
        for member in (first.data, first.window) if first.uses_window else (first.data,):
            if isinstance(member, Survey):
                member._check_redshifts(angular=False)
            elif isinstance(member, Catalog):
                check_distances(context.points(member[:1]))
    return [
        x if k == inputs.unknown else keep_data_in_window(x, context, is_first=not k)
        for k, x in enumerate(tracers)
    ]


def regions_if_few(catalog: Catalog, context: Context) -> int:
    """Return in how many regions the objects lie if that is half of them or fewer, and else 0."""
    assert catalog.regions is not None
    used = len(np.unique(catalog.regions))
    return used if 2 * used <= min(context.regions, len(catalog) // 10) else 0


def warn_of_few_regions(tracers: Sequence[Tracer], given: RegionsLike, context: Context) -> None:
    first, second = tracers[0], tracers[-1]
    if isinstance(given, Regions):
        for used in {regions_if_few(x.data, context) for x in tracers} - {0}:
            warn(
                f"the data lie in only {used} of the {context.regions} regions, so the covariance "
                "is unreliable; "
                + either(
                    "draw regions from this sample's window",
                    "draw regions for this sample alone, in a run of its own",
                )
            )
    elif first.window is not second.window and (used := regions_if_few(second.data, context)):
        warn(
            f"the regions divide the first window, and the second sample lies in only {used} of "
            f"the {context.regions}, so the covariance is unreliable; give the sample with "
            "the smaller window first"
        )


def _partition(
    catalogs: Sequence[Catalog], window: Window | Catalog, given: RegionsLike, context: Context
) -> Partition:
    followed = max((x for x in catalogs if x.regions is not None), key=len, default=None)
    how = given if isinstance(given, Regions) else isinstance(given, Mapping) and given.get(SPREAD)
    arguments = catalogs, window, coordinates_of(context), context.regions, given
    draw = partial(labelling.make_partition, *arguments)
    return keep(context, "partition", draw, context.regions, context.ndim, how, followed)


def assign_regions(
    tracers: Sequence[Tracer], given: RegionsLike, context: Context, method: Method | str
) -> tuple[list[Tracer], Partition]:
    """Draw the regions, and label each catalogue that the user did not, and that is counted."""
    members = [getattr(x, name) for name in ("data", "window", "shifted") for x in tracers]
    catalogs = list(dict.fromkeys(x for x in members if isinstance(x, Catalog)))
    partition, labelled = _partition(catalogs, tracers[0].window, given, context), {}
    for catalog in catalogs:
        label = partial(labelling.label_catalog, catalog, partition, context)
        if any(catalog is x.data for x in tracers):
            labelled[catalog] = label()
            coordinates_of(context).keep(labelled[catalog], instead_of=catalog)
        elif not getattr(method, "_needs_labels", True) and all(x.shifted is None for x in tracers):
            labelled[catalog] = catalog
        else:
            name = "labelled", place_of(catalog)
            labelled[catalog] = keep(context, name, label, catalog.regions, partition)
    found = [
        replace(x, **{k: labelled[y] for k, y in vars(x).items() if isinstance(y, Catalog)})  # type: ignore[arg-type]
        for x in tracers
    ]
    return found, partition


def requests(tracers: Sequence[Tracer], context: Context) -> dict[str, Request]:
    """Return the request for each term besides DD. RD is left out where it equals DR."""
    first, second = tracers[0], tracers[-1]
    window2 = None if second.window is first.window else second.window
    found = {
        "DR": Request("DR", second.window, context, first.data),
        "RD": Request("RD", first.window, context, second.data),
        "RR": Request("RR", first.window, context, window2=window2),
    }
    if first is second and context.geometry.symmetric:
        del found["RD"]
    return found
