"""Make a table of n(z) follow the cuts and weights of a sample.

A table does not say which weights and cuts went into it. Each possibility predicts an n(z) for
the sample, and the sample decides between them. Only ratios of the objects' weights enter that
n(z), so unlike a histogram of the sample it absorbs none of their radial clustering.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import product
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.expressions import Expression, all_of, conditions, factors
from ..._util.spelling import option
from ...catalog import Catalog
from ...catalog.reading import Request, assign_columns, read_files
from ...catalog.redshift_flags import unflagged_rows
from ...catalog.selected_rows import Rows
from ...errors import InputError, muting_warnings, warn
from ...io.tables.detection import Paths, expand
from ..sky.footprint import Footprint
from .histograms import Histogram, default_bin_count, subdivided

Cut: TypeAlias = Callable[[Floats], Array]  # whether each redshift is kept

_SEARCH_STEPS, _HALVINGS = 4096, 50
_SAME_EDGE = 1e-8
_MISSED_OBJECTS = 15  # a table that predicts more beyond the sample's end was not cut like it
_SLICES = 10
_NOTABLE_IN_XI = 0.01
_CHI2_OF_A_TREND = 3 * _SLICES
_CLEARLY_BETTER = 0.75, 4  # chi-squared must fall by this factor, for clustering, and this much


def _fraction_below(table: Histogram, z: Floats) -> Floats:
    """Return the fraction of the table below each redshift."""
    cumulative = np.append(0, np.cumsum(table.counts))
    return np.asarray(np.interp(z, table.edges, cumulative / cumulative[-1]))


def _xi_offset(first: Floats, second: Floats) -> float:
    """Return about what is added to xi by taking one set of shares for the other."""
    return float(((first - second) ** 2 / np.maximum((first + second) / 2, 1e-12)).sum())


def _limits(keeps: Cut, grid: Floats) -> Floats:
    """Return the redshifts at which a cut changes, by bisection."""
    kept = keeps(grid)
    changes = np.flatnonzero(kept[1:] != kept[:-1])
    low, high = grid[changes], grid[changes + 1]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_as_low = keeps(middle) == kept[changes]
        low, high = np.where(is_as_low, middle, low), np.where(is_as_low, high, middle)
    return high


def _cut_both_ways(table: Histogram, keeps: Cut, z: Floats) -> list[Histogram]:
    """Return the table within a cut: as if it counted objects beyond, and as if it did not."""
    edges = table.edges
    grid = np.union1d(np.linspace(edges[0], edges[-1], _SEARCH_STEPS), z[:: len(z) // 100 + 1])
    for limit in _limits(keeps, grid):
        if edges[0] < limit < edges[-1] and np.abs(edges - limit).min() > _SAME_EDGE:
            edges = np.union1d(edges, limit)
    old = np.searchsorted(table.edges, edges[:-1], side="right") - 1
    widths = np.diff(edges) * keeps((edges[1:] + edges[:-1]) / 2)
    if not (table.counts[old] * widths).any():
        raise InputError(
            "n(z) is 0 at the redshifts of the data; check that it is the table of this sample"
        )
    kept_widths = np.bincount(old, widths)
    return [
        Histogram(edges, table.counts[old] * (widths / whole[old]))
        for whole in (np.diff(table.edges), np.where(kept_widths > 0, kept_widths, 1))
    ]


def _cut_to_sample(table: Histogram, keeps: Cut, z: Floats) -> list[Histogram]:
    """Do as `_cut_both_ways`, also where the sample was cut before it was stored."""
    z = np.sort(z)
    gaps = np.diff(_fraction_below(_cut_both_ways(table, keeps, z)[0], z), prepend=0, append=1)
    voids = np.sort(gaps[1:-1])[-3:]  # clustering leaves gaps too, but not only at the ends
    by_chance = max(_MISSED_OBJECTS * gaps[1:-1].sum() / len(z), 3 * voids.min(initial=1))
    low, high = np.where(gaps[[0, -1]] > by_chance, z[[0, -1]], [-np.inf, np.inf])
    return _cut_both_ways(table, lambda x: keeps(x) & (low <= x) & (x <= high), z)


class _Slices:
    """Weighted redshifts, placed in slices to judge a table by, and in cells to reweight it in."""

    def __init__(self, z: Floats, weight: Floats, table: Histogram) -> None:
        self._weight, own = weight, z[weight != 0]
        self._slice_edges = np.quantile(own, np.arange(1, _SLICES) / _SLICES)
        self._slice = np.searchsorted(self._slice_edges, z)
        widths, wanted = np.diff(table.edges), default_bin_count(len(own))
        filled = table.counts > 0
        parts = np.ceil(widths / widths[filled].sum() * wanted)
        self._parts = np.where(filled, parts, 1).astype(int)
        self._edges = subdivided(table.edges, self._parts)
        steps_per_cell = max(1, int(self._parts[filled].sum() / wanted))
        self._cell_of_step = np.arange(self._parts.sum()) // steps_per_cell
        self._cell = self._cell_of_step[np.searchsorted(self._edges[1:-1], z, side="right")]

    def shares(self, table: Histogram) -> Floats:
        return np.diff([0, *_fraction_below(table, self._slice_edges), 1])

    def chi_squared(self, table: Histogram) -> float:
        """Return chi-squared, for objects that do not cluster."""
        total = self._weight.sum()
        found = np.bincount(self._slice, self._weight, _SLICES) / total
        return _xi_offset(found, self.shares(table)) * float(total**2 / (self._weight**2).sum())

    def ratio_to(self, counted: Floats) -> Floats | None:
        """Return the weights over other ones in each step, or None if that has no trend."""
        if counted.sum() <= 0:
            return None
        excess = self._weight - counted * (self._weight.sum() / counted.sum())
        excess[np.abs(excess) < 1e-9 * np.abs(self._weight)] = 0
        sums, variances = (np.bincount(self._slice, excess**k) for k in (1, 2))
        if (sums[variances > 0] ** 2 / variances[variances > 0]).sum() < _CHI2_OF_A_TREND:
            return None
        top, bottom = (np.bincount(self._cell, x) for x in (self._weight, counted))
        known = np.flatnonzero(bottom > 0)
        return np.asarray(np.interp(self._cell_of_step, known, top[known] / bottom[known]).clip(0))

    def reweight(self, table: Histogram, ratio: Floats | None) -> Histogram:
        if ratio is None:
            return table
        counts = np.repeat(table.counts / self._parts, self._parts)
        return Histogram(self._edges, counts * ratio)


def match_to_sample(
    table: Histogram,
    keeps: Cut,
    z: Floats,
    weight: Floats,
    counted: Iterable[Floats],
    table_keeps: Cut | None = None,
) -> Histogram:
    """Return the n(z) of a sample, from a table that may lack its cuts and weights.

    ``weight`` is 0 for an object that a cut has removed. ``counted`` gives the weights that the
    objects may have had in the table, with the likeliest first. ``table_keeps`` is the table's own
    cut in redshift, if that is known.
    """
    if not (weight != 0).any():
        return table
    if table_keeps is None:
        tables = _cut_to_sample(table, keeps, z[weight != 0])
    else:
        _, table = _cut_both_ways(table, table_keeps, z)
        tables = _cut_to_sample(table, keeps, z[weight != 0])[:1]
    inside = tables[0].contains(z)
    if not weight[inside].sum() > 0:
        return tables[0]
    sample = _Slices(z[inside], weight[inside], tables[0])
    ratios = [sample.ratio_to(each[inside]) for each in counted]
    candidates = [sample.reweight(each, ratio) for each in tables for ratio in ratios]
    chi2 = np.array(list(map(sample.chi_squared, candidates)))
    best, (factor, step) = candidates[int(chi2.argmin())], _CLEARLY_BETTER
    if chi2.min() < min(factor * chi2[0], chi2[0] - step):
        return best
    if (offset := _xi_offset(sample.shares(best), sample.shares(candidates[0]))) > _NOTABLE_IN_XI:
        warn(
            "the data are too few or too clustered to tell whether the table of n(z) has their "
            "cuts and weights already. It is taken to lack them; if it has them, xi is too high by "
            f"about {offset:.1g}, so say what it has with {option('table_weight')} and "
            f"{option('table_select')}"
        )
    return candidates[0]


class PipLike(Protocol):
    """What is needed here of a `PIP`, which belongs to a higher layer."""

    def individual_weights(self, catalog: Catalog) -> Floats: ...


def _keeps(in_redshift: Sequence[str], z: Floats) -> Array:
    kept = np.ones(len(z), bool)
    for condition in map(Expression, in_redshift):
        kept &= np.asarray(condition(dict.fromkeys(condition.names, z)), bool)
    return kept


def _subsets(terms: Sequence[str], likeliest: Sequence[str] = ()) -> list[tuple[str, ...]]:
    """Return what a table may include of the terms: the likeliest, all, none, and all but one."""
    all_but_one = ([*terms[:k], *terms[k + 1 :]] for k in range(len(terms)))
    return list(dict.fromkeys(map(tuple, [likeliest, terms, [], *all_but_one])))


def _weight_guesses(terms: Sequence[str]) -> list[tuple[str, ...]]:
    not_fkp = [x for x in terms if "fkp" not in x.lower()]  # the tables of surveys have these
    return _subsets(terms, not_fkp if len(not_fkp) < len(terms) else [])


def _read_quietly(files: Paths, request: Request, **changed: Any) -> Catalog:
    with muting_warnings():  # they are given when the data are read to be measured
        return Catalog(**read_files(files, request._replace(**changed)))


class Sample:
    """A catalogue's files, and the options that they are read with."""

    def __init__(self, paths: Paths, request: Request, pip: PipLike | None) -> None:
        if np.ndim(request.weight) or np.ndim(request.select):
            raise InputError("an n(z) can follow weight= and select= as expressions, not as arrays")
        if request.bitweights is not None and pip is None:
            raise InputError("with bitweights=, pass the measurement's pip=, such as PIP()")
        files, self._request, self._pip = expand(paths), request, pip
        self._read = cache(partial(_read_quietly, files, request))  # once, for all masks
        data = _read_quietly(files, request)
        self._data = self._with_pip(data)[unflagged_rows(data)]
        with request.open(files[0]) as source:
            self._rows = Rows(source)
            roles = assign_columns(self._rows, source, request.columns or {}, with_radial=True)
        self._radial = self._rows.parse(roles.get("redshift") or roles.get("cz") or "0")
        is_plain = "redshift" in roles and self._radial.is_column
        self._redshift = {name.casefold() for name in self._radial.names} if is_plain else None

    def _with_pip(self, objects: Catalog) -> Catalog:
        if self._pip is None or objects.bitweights is None:
            return objects
        with muting_warnings():
            return replace(objects, _weight=self._pip.individual_weights(objects))

    def _split(self, select: str | None) -> tuple[list[str], list[str]]:
        """Return the conditions on the redshift alone, and the others."""
        texts = dict.fromkeys(conditions(self._rows.parse(str(select)).text) if select else [])
        names = {x: {name.casefold() for name in Expression(x).names} for x in texts}
        in_redshift = [x for x in texts if names[x] == self._redshift and "[" not in x]
        return in_redshift, [x for x in texts if x not in in_redshift]

    def _read_terms(self, terms: list[str], cuts: list[str]) -> dict[str, Catalog]:
        """Read the objects that pass these cuts, with each term in turn as their weight."""
        select = all_of([f"({self._radial.text}) >= 0", *cuts])
        return {x: self._read(select=select, weight=f"where(isfinite({x}), {x}, 0)") for x in terms}

    def adapt(
        self, table: Histogram, mask: Footprint, table_weight: str | None, table_select: str | None
    ) -> Histogram:
        """Return the n(z) inside a mask. What is not stated of the table is judged by the data."""
        request = self._request
        if self._data.redshift is None:
            if request.select or self._data.weight is not None:
                warn(
                    "the table of n(z) cannot follow the cuts and weights of data that have no "
                    "redshifts; make sure that it has them already"
                )
            return table
        weight = self._rows.parse(str(request.weight or 1)).text
        stated = () if table_weight is None else (self._rows.parse(str(table_weight)).text,)
        in_redshift, others = self._split(request.select)
        table_in_redshift, table_others = self._split(table_select)
        shared = [x for x in others if x in table_others]
        cuts = [f"where({x}, 1, 0)" for x in others if x not in shared]
        table_cuts = [f"where({x}, 1, 0)" for x in table_others if x not in (*shared, "True")]

        terms, by_term = factors(weight), {}
        try:
            if len(terms) > 1 or cuts or stated or table_cuts:
                wanted = [*terms, *cuts, *stated, *table_cuts]
                by_term = self._read_terms(wanted, in_redshift + shared)
        except InputError as error:
            if stated or table_cuts:
                raise InputError(f"cannot compare the data with the n(z): {error}") from error
            if cuts:
                warn(
                    f"the table of n(z) cannot follow the cut {all_of(others)}, since the rows "
                    f"that it removes cannot be read ({error}). If the cut changes n(z), give a "
                    f"table of the selected objects, and say so with {option('table_select')}"
                )
        if not by_term:
            terms, cuts, by_term = [weight], [], {weight: self._data}
        objects = by_term[terms[0]]
        rows = mask.contains(objects) & unflagged_rows(objects)

        def weights_of(catalogs: Iterable[Catalog]) -> Floats:
            given = (x.weight[rows] for x in catalogs if x.weight is not None)
            return reduce(np.multiply, given, np.ones(np.count_nonzero(rows)))

        own = [by_term[x] for x in terms + cuts]
        if stated:  # a guess takes the table to have the PIP weights, but a statement is complete
            own[0] = self._with_pip(own[0])
        guesses = product(
            [stated] if stated else _weight_guesses(terms),
            [tuple(table_cuts)] if table_select else _subsets(cuts),
        )
        counted = (weights_of(by_term[x] for x in first + second) for first, second in guesses)
        keeps = partial(_keeps, in_redshift)
        table_keeps = partial(_keeps, table_in_redshift) if table_select else None
        assert objects.redshift is not None
        z = objects.redshift[rows]
        return match_to_sample(table, keeps, z, weights_of(own), counted, table_keeps)
