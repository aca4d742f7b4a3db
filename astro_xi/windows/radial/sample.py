"""Reading a sample's cuts and weights term by term, for a table of n(z) to follow."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from typing import Any, Protocol

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.expressions import Expression, all_of, conditions, factors
from ..._util.spelling import option
from ...catalog import Catalog
from ...catalog.reading import Request, assign_columns, read_files
from ...catalog.redshift_flags import unflagged_rows
from ...catalog.selected_rows import Rows
from ...errors import InputError, muting_warnings, warn
from ...io.tables.detection import Paths, expand, open_source
from ..sky.footprint import Footprint
from .histograms import Histogram
from .matching import match_to_sample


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


class Sample:
    """A catalogue's files, and the options that they are read with."""

    def __init__(self, paths: Paths, request: Request, pip: PipLike | None) -> None:
        if np.ndim(request.weight) or np.ndim(request.select):
            raise InputError("an n(z) can follow weight= and select= as expressions, not as arrays")
        if request.bitweights is not None and pip is None:
            raise InputError("with bitweights=, pass the measurement's pip=, such as PIP()")
        self._files, self._request, self._pip = expand(paths), request, pip
        data = self._read()
        self._data = self._with_pip(data)[unflagged_rows(data)]
        with open_source(self._files[0], request.format, request.hdu, request.delimiter) as source:
            self._rows = Rows(source)
            roles = assign_columns(self._rows, source, request.columns or {}, with_radial=True)
        self._radial = self._rows.parse(roles.get("redshift") or roles.get("cz") or "0")
        is_plain = "redshift" in roles and self._radial.is_column
        self._redshift = {name.casefold() for name in self._radial.names} if is_plain else None

    def _read(self, **changed: Any) -> Catalog:
        with muting_warnings():  # they are given when the data are read to be measured
            return Catalog(**read_files(self._files, self._request._replace(**changed)))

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
