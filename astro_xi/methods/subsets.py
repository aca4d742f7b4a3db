"""Splitting randoms into subsets, within which alone RR is counted, and joining the ranges."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..bins import Bins
from ..catalog import Catalog
from ..context import Context
from ..errors import InputError, warn
from ..results.channels import apply
from ..results.counts import PairCounts
from ..results.region_counts import RegionCounts, for_each_bin

_SAMPLE_PER_FILE, _STEPS = 20_000, 4
_NOTABLE_EXCESS, _SIGMAS = 2e-3, 6


def _sizes_of_files(catalog: Catalog) -> list[int]:
    sizes = [len(catalog)] if catalog.files is None else np.bincount(catalog.files).tolist()
    return list(filter(None, sizes))


def subset_count(catalogs: list[Catalog], split: int | str) -> int:
    """Return the number of subsets, or raise if the catalogues cannot be split so."""
    if isinstance(split, int):
        if split > 1 and 2 * split > min(map(len, catalogs)):
            raise InputError(f"split={split} leaves fewer than two randoms in a subset")
        return split
    first, second = (_sizes_of_files(catalogs[k]) for k in (0, -1))
    if len(first) != len(second):
        raise InputError(
            f"split='files' pairs the files of the two samples' randoms one to one, but they have "
            f"{len(first)} and {len(second)}; give each as many, or give split a number"
        )
    return len(first)


def _warn_if_files_differ(catalog: Catalog, context: Context) -> None:
    """Pairs within files stand for all pairs only if each file fills the whole window."""
    size = min(len(catalog), _SAMPLE_PER_FILE * len(_sizes_of_files(catalog)))
    sample = catalog[np.random.default_rng(0).choice(len(catalog), size, replace=False)]
    positions, cells = context.points(sample).positions, np.zeros(size, np.intp)
    distances = (
        [np.linalg.norm(positions, axis=1)] if catalog.on_sky and not context.angular else []
    )
    directions = positions / np.maximum(distances[0], 1e-300)[:, None] if distances else positions
    for values in (*directions.T, *distances):
        cuts = np.quantile(values, np.linspace(0, 1, _STEPS + 1)[1:-1])
        cells = cells * _STEPS + np.searchsorted(cuts, values)
    assert sample.files is not None
    rows, columns = (np.unique(x, return_inverse=True)[1] for x in (sample.files, cells))
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / size
    freedom = (len(table) - 1) * (table.shape[1] - 1)
    excess = np.sum((table - expected) ** 2 / expected) - freedom
    if excess > max(_SIGMAS * np.sqrt(2 * freedom) + _SIGMAS, _NOTABLE_EXCESS * size):
        warn(
            f"the files of randoms do not each fill the whole window, so split='files' makes RR "
            f"too large by about {excess / size:.1%}. If they are of different caps, measure each "
            "cap and use Correlation.combine; or give split a number"
        )


def subsets(
    catalogs: list[Catalog], split: int | str, seed: int, context: Context
) -> Iterator[list[Catalog]]:
    """Yield the catalogues' parts that are paired with each other."""
    if isinstance(split, int):
        # Files are often sorted, so consecutive or strided subsets would not be fair samples.
        rng = np.random.default_rng(seed)
        orders = [rng.permutation(len(catalog)) for catalog in catalogs]
        for k in range(split):
            yield [x[order[k::split]] for x, order in zip(catalogs, orders, strict=True)]
        return
    for catalog in catalogs:
        _warn_if_files_differ(catalog, context)
    numbers = [np.flatnonzero(np.bincount(np.asarray(x.files))) for x in catalogs]
    for own in zip(*numbers, strict=True):
        yield [x[x.files == number] for x, number in zip(catalogs, own, strict=True)]


def join_ranges(inner: PairCounts, outer: PairCounts, bins: Bins) -> PairCounts:
    """Return exact counts in ``bins``, whose first rows are those of ``inner``."""
    axis = -len(bins.shape)

    def joined(first: Any, second: Any) -> Array:
        return np.concatenate([first, second], axis)

    def by_region(counts: PairCounts) -> list[Array]:
        assert counts.regions is not None
        within = counts.regions.within
        return [np.broadcast_to(for_each_bin(x, within), within.shape) for x in counts.regions]

    parts = inner, outer
    return replace(
        inner,
        bins=bins,
        counts=joined(inner.counts, outer.counts),
        norm=joined(*(np.full(x.bins.shape, float(x.norm)) for x in parts)),
        regions=inner.regions and RegionCounts(*map(joined, *map(by_region, parts))),
        _channels={k: apply(joined, x, outer._channels[k]) for k, x in inner._channels.items()},
        _parts=None,
    )
