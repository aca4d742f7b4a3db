"""From the argument ``regions=`` to a region for every object."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..backends import Points
from ..catalog import Catalog
from ..context import Context
from ..errors import InputError, whole_number
from ..methods.qmc.pairs import quasi_random_points
from ..methods.qmc.sequences import Scramblings
from ..pipeline.tracers import Samples
from ..windows import Box, PeriodicBox, Survey, Window
from ..windows.partitions import Nearest, Partition, Patches, SubBoxes, grid_shape

MAX_REGIONS = 10_000
_MAX_BYTES = 2e9
_REFERENCE_POINTS, _REFERENCE_PER_REGION = 1 << 16, 64


def _checked_count(count: Any, context: Context) -> int:
    count = whole_number("the number of regions", count, 2, MAX_REGIONS)
    if (size := 16 * count * np.prod(context.bins.shape)) > _MAX_BYTES:
        raise InputError(
            f"{count} regions in these bins need {size / 1e9:.2g} GB a count; use fewer of either"
        )
    return count


def with_labels(inputs: Samples, regions: Any) -> tuple[Samples, int]:
    """Attach the user's own labels, numbered in sorted order, and return how many there are."""
    catalogs = [name for name, value in inputs.items() if isinstance(value, Catalog)]
    if not isinstance(regions, Mapping):
        several = (
            isinstance(regions, tuple | list) and len(regions) > 0 and np.ndim(regions[0]) == 1
        )
        if several and len(regions) > len(catalogs):
            raise InputError(
                f"regions has {len(regions)} lists of labels, for the catalogues {catalogs}"
            )
        regions = dict(zip(catalogs, regions if several else [regions], strict=False))
    if not regions or set(regions) - set(catalogs):
        raise InputError(f"regions can hold labels for {catalogs}; got {list(regions)}")
    labels = {name: np.asarray(values) for name, values in regions.items()}
    for name, values in labels.items():
        if values.shape != (len(inputs[name]),):
            raise InputError(
                f"regions must be a whole number, or one label for each of the {len(inputs[name])} "
                f"objects of {name}; got the shape {values.shape}"
            )
        if np.ma.is_masked(regions[name]) or (values != values).any():
            raise InputError(f"some region labels of {name} are NaN or masked")
    distinct, codes = np.unique(np.concatenate(list(labels.values())), return_inverse=True)
    parts = np.split(codes.astype(np.uint16), np.cumsum([len(x) for x in labels.values()])[:-1])
    labelled = {
        name: replace(inputs[name], _regions=part) for name, part in zip(labels, parts, strict=True)
    }
    return inputs | labelled, len(distinct)


def _reference(window: Catalog | Window, size: int, context: Context) -> Points:
    if isinstance(window, Catalog):
        rows = np.random.default_rng(0).choice(len(window), min(size, len(window)), replace=False)
        return context.points(window[rows])
    domain = window.domain(context.space(window))
    uniform = Scramblings("sobol", domain.dimensions, (0,)).points(0, size)
    return quasi_random_points(domain, uniform, angular=context.angular)


def _partition(inputs: Samples, count: int, context: Context) -> Partition:
    window = inputs["window"]
    on_sky = (
        context.angular
        or isinstance(window, Survey)
        or (isinstance(window, Catalog) and window.on_sky)
    )
    labelled = [x for x in inputs.values() if isinstance(x, Catalog) and x.regions is not None]
    if labelled:
        return Nearest(
            context.points(max(labelled, key=len)), context.geometry.period, on_sky=on_sky
        )
    if isinstance(window, Box | PeriodicBox) and not context.angular:
        box = window.domain(context.space(window))
        return SubBoxes(
            box.low, box.size, grid_shape(count, box.size), isinstance(window, PeriodicBox)
        )
    size = max(_REFERENCE_POINTS, _REFERENCE_PER_REGION * count)
    return Patches(_reference(window, size, context), count, on_sky=on_sky)


def divide(inputs: Samples, count: Any, context: Context) -> tuple[Samples, Partition, Context]:
    """Give every catalogue that lacks them its regions."""
    context = replace(context, regions=_checked_count(count, context))
    partition = _partition(inputs, context.regions, context)

    def labelled(catalog: Catalog) -> Catalog:
        return replace(catalog, _regions=region_codes(partition, context.points(catalog)))

    unlabelled = {k: x for k, x in inputs.items() if isinstance(x, Catalog) and x.regions is None}
    return (
        inputs | {name: labelled(catalog) for name, catalog in unlabelled.items()},
        partition,
        context,
    )


def region_codes(partition: Partition, points: Points) -> Array:
    return partition(points.positions).astype(np.uint16)  # which numpy sorts in linear time
