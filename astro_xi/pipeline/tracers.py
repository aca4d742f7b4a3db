"""Tracers: each a sample in its window. A measurement has one, or two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..catalog import Catalog, as_catalog
from ..context import Context
from ..errors import InputError, warn
from ..methods import Partition, Request
from ..regions import labelling
from ..windows import Window
from ..windows.redshift_flags import with_true_redshifts
from .inputs import Inputs, as_window


@dataclass(frozen=True, eq=False)
class Tracer:
    """Checked, and labelled if there are regions. Tracers with one window hold the same object."""

    data: Catalog
    window: Window | Catalog


def usable(catalog: Catalog, name: str, context: Context, *, fewest: int) -> Catalog:
    """Return the objects that have weight and no flag, if they are enough and suit the bins."""
    if catalog.weight is not None and catalog.weight.any() and not catalog.weight.all():
        catalog = catalog[catalog.weight != 0]
    if not context.angular:
        catalog = with_true_redshifts(catalog, name)
    if len(catalog) < fewest:
        raise InputError(f"{name} has {len(catalog)} object(s), but at least {fewest} are needed")
    if catalog.weight is not None and catalog.weight.sum() == 0:
        raise InputError(f"the weights of {name} sum to zero, so its counts cannot be normalised")
    context.points(catalog[:1])  # raises if its units or its kind do not suit the bins
    return catalog


def usable_windows(inputs: Inputs, context: Context) -> list[Window | Catalog]:
    """Return the one or two windows."""
    given = {"window": as_window(inputs.window, "window"), "window2": inputs.window2}
    return [
        usable(x, name, context, fewest=2) if isinstance(x, Catalog) else x
        for name, x in given.items()
        if x is not None
    ]


def admitted(data: Catalog, window: Window | Catalog, context: Context) -> Tracer:
    """Return the data that lie in the window. From here on they are converted once only."""
    context.keep(data)
    if isinstance(window, Window) and (inside := window.admit(data, context)) is not data:
        context.keep(data := inside)
    return Tracer(data, window)


def make_tracers(inputs: Inputs, context: Context) -> list[Tracer]:
    fewest = 2 if inputs.data2 is None else 1
    catalogs = [usable(as_catalog(inputs.data, "data"), "data", context, fewest=fewest)]
    if inputs.data2 is not None:
        catalogs.append(usable(inputs.data2, "data2", context, fewest=fewest))
    windows = usable_windows(inputs, context)
    pairs = zip(catalogs, (windows[0], windows[-1]), strict=False)
    return [admitted(data, window, context) for data, window in pairs]


def _warn_of_few_regions(second: Catalog, context: Context) -> None:
    regions = context.points(second).regions
    assert regions is not None
    if 2 * (used := len(np.unique(regions))) <= min(context.regions, len(second) // 10):
        warn(
            f"the regions divide the first window, and the second sample lies in only {used} of "
            f"the {context.regions}, so the covariance is unreliable; give the sample with "
            "the smaller window first"
        )


def divided(tracers: Sequence[Tracer], context: Context) -> tuple[list[Tracer], Partition]:
    """Draw the regions, and label each catalogue that the user did not."""
    members = [x.data for x in tracers] + [x.window for x in tracers]
    catalogs = list(dict.fromkeys(x for x in members if isinstance(x, Catalog)))
    partition = labelling.make_partition(catalogs, tracers[0].window, context)
    labelled = {x: labelling.labelled(x, partition, context) for x in catalogs}
    for tracer in tracers:
        context.keep(labelled[tracer.data], instead_of=tracer.data)
    if tracers[0].window is not tracers[-1].window:
        _warn_of_few_regions(labelled[tracers[-1].data], context)
    windows = [labelled[x.window] if isinstance(x.window, Catalog) else x.window for x in tracers]
    return [Tracer(labelled[x.data], w) for x, w in zip(tracers, windows, strict=True)], partition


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
