"""From the argument ``regions=`` to a region for every object."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Array, slices
from ..backends import Execution, Points
from ..bins import Bins
from ..catalog import Catalog
from ..context import Context
from ..errors import InputError, whole_number
from ..methods.qmc.pairs import quasi_random_points
from ..methods.qmc.sequences import Scramblings
from ..prepared import hand_over, prepared
from ..windows import Box, PeriodicBox, Survey, Window
from ..windows.coordinates import Coordinates
from ..windows.partitions import MAX_REGIONS as MAX_REGIONS
from ..windows.partitions import Partition, Patches, SubBoxes, equal_patches, grid_shape
from ..windows.regions import Regions
from .spreading import SPREAD, SpreadLabels, ways_to_spread

RegionsLike: TypeAlias = Regions | int | ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]

_MAX_BYTES = 2e9
_ROWS = 1 << 17
_REFERENCE_POINTS, _REFERENCE_PER_REGION = 1 << 16, 64


def with_labels(catalog: Catalog, regions: Array) -> Catalog:
    labelled = replace(catalog, _regions=regions)
    hand_over(prepared(catalog), labelled)
    return labelled


def _user_labels(regions: RegionsLike, catalogs: Mapping[str, Catalog]) -> dict[str, Array]:
    """Return the labels by the name of their catalogue."""
    given: Any = regions
    if not isinstance(given, Mapping):
        several = isinstance(given, tuple | list) and len(given) > 0 and np.ndim(given[0]) == 1
        if several and len(given) > len(catalogs):
            raise InputError(
                f"regions has {len(given)} lists of labels, for the catalogues {list(catalogs)}"
            )
        given = dict(zip(catalogs, given if several else [given], strict=False))
    given = {name: labels for name, labels in given.items() if name != SPREAD}
    if not given or set(given) - set(catalogs):
        raise InputError(f"regions can hold labels for {list(catalogs)}; got {list(given)}")
    labels = {name: np.asarray(values) for name, values in given.items()}
    for name, values in labels.items():
        if values.shape != (len(catalogs[name]),):
            raise InputError(
                "regions must be a whole number, or one label for each of the "
                f"{len(catalogs[name])} objects of {name}; got the shape {values.shape}"
            )
        if np.ma.is_masked(given[name]) or (values != values).any():
            raise InputError(f"some region labels of {name} are NaN or masked")
    return labels


def checked_count(count: object, bins: Bins) -> int:
    region_count = whole_number("the number of regions", count, 2, MAX_REGIONS)
    if (size := 16 * region_count * np.prod(bins.shape)) > _MAX_BYTES:
        raise InputError(
            f"{count} regions in these bins need {size / 1e9:.2g} GB a count; use fewer of either"
        )
    return region_count


def parse_regions(
    regions: RegionsLike, catalogs: Mapping[str, Catalog], bins: Bins
) -> tuple[dict[str, Catalog], int]:
    """Return the catalogues that the user labelled, numbered in sorted order, and the count."""
    if isinstance(regions, Number | Regions):
        return {}, checked_count(len(regions) if isinstance(regions, Regions) else regions, bins)
    labels = _user_labels(regions, catalogs)
    distinct, numbers = np.unique(np.concatenate(list(labels.values())), return_inverse=True)
    parts = np.split(numbers.astype(np.uint16), np.cumsum([len(x) for x in labels.values()])[:-1])
    own = {k: with_labels(catalogs[k], part) for k, part in zip(labels, parts, strict=True)}
    return own, checked_count(len(distinct), bins)


def _reference(window: Catalog | Window, size: int, coordinates: Coordinates) -> Points:
    if isinstance(window, Catalog):
        rows = np.random.default_rng(0).choice(len(window), min(size, len(window)), replace=False)
        return coordinates.points(window[rows])
    domain = window.domain(coordinates.space(window))
    uniform = Scramblings("sobol", domain.dimensions, (0,)).points(0, size)
    return quasi_random_points(domain, uniform, angular=coordinates.angular)


def _reference_size(region_count: int) -> int:
    return max(_REFERENCE_POINTS, _REFERENCE_PER_REGION * region_count)


def _is_on_sky(window: Catalog | Window) -> bool:
    return isinstance(window, Survey) or (isinstance(window, Catalog) and window.on_sky)


def shared_patches(
    by_tracer: Sequence[Sequence[Catalog | Window]], coordinates: Coordinates, region_count: int
) -> Patches:
    """Divide several windows together. Each tracer has the same weight, however small or sparse."""
    positions, weights = [], []
    for windows in by_tracer:
        for window in windows:
            points = _reference(window, _reference_size(region_count), coordinates)
            own = np.ones(len(points.positions)) if points.weights is None else abs(points.weights)
            positions.append(points.positions)
            weights.append(own / own.sum() / len(windows))
    on_sky = coordinates.angular or any(_is_on_sky(x) for windows in by_tracer for x in windows)
    pooled = Points(np.concatenate(positions), np.concatenate(weights))
    return equal_patches(pooled, region_count, on_sky=on_sky)


def make_partition(
    catalogs: Sequence[Catalog],
    window: Catalog | Window,
    coordinates: Coordinates,
    region_count: int,
    given: RegionsLike | None = None,
) -> Partition:
    """Follow the given regions or the largest labelled catalogue; or else divide the window."""
    if isinstance(given, Regions):
        return given._partition_in(coordinates)
    on_sky = coordinates.angular or _is_on_sky(window)
    if known := [x for x in catalogs if x.regions is not None]:
        chosen = given.get(SPREAD) if isinstance(given, Mapping) else None
        ways = ways_to_spread(coordinates, chosen, on_sky=on_sky)
        points = coordinates.points(max(known, key=len))
        return SpreadLabels(points, coordinates.period, ways, is_chosen=chosen is not None)
    if isinstance(window, Box | PeriodicBox) and not coordinates.angular:
        box = window.domain(coordinates.space(window))
        shape = grid_shape(region_count, box.size)
        return SubBoxes(box.low, box.size, shape, isinstance(window, PeriodicBox))
    reference = _reference(window, _reference_size(region_count), coordinates)
    return equal_patches(reference, region_count, on_sky=on_sky)


def label_catalog(catalog: Catalog, partition: Partition, context: Context) -> Catalog:
    if catalog.regions is not None:
        return catalog
    points = context.points(catalog)
    # A piece stays in the processor's cache through all the halvings.
    pieces = [points.take(rows) for rows in slices(len(catalog), _ROWS)] or [points]
    first = labels_of(partition, pieces[0])  # alone, as a partition may prepare itself on first use
    others = Execution(context.threads).map_briefly(partial(labels_of, partition), pieces[1:])
    return with_labels(catalog, np.concatenate([first, *others]))


def labels_of(partition: Partition, points: Points) -> Array:
    return partition(points.positions).astype(np.uint16)  # which numpy sorts in linear time
