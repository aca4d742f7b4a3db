"""The n(z) that goes with a mask: the data's own, or a file's under the data's cuts and weights."""

import argparse
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._util import expressions
from ..._util.arrays import Array, Floats
from ..._util.expressions import Expression, all_of
from ..._util.spelling import spelled_as_flags
from ...catalog import Catalog
from ...catalog.redshift_flags import find_flags, refuse_velocities
from ...catalog.selected_rows import Rows
from ...errors import InputError, muting_warnings, warn
from ...io.tables import column_names
from ...io.tables.detection import expand, open_source
from ...physics.cosmologies import Cosmology
from ...windows import Footprint, RedshiftDistribution
from ...windows.radial.histograms import Histogram
from ...windows.radial.matching import matched
from ...windows.radial.nz_files import KINDS
from . import parsing
from .catalogs import Reading
from .parsing import repeated

_OF_READING = ("column", "holds", "hdu", "delimiter")
NEEDS = {"nz": "mask"} | {f"nz_{name}": "nz" for name in _OF_READING}


def add_arguments(group: Any) -> None:
    group.add_argument(
        "--nz",
        **repeated(
            "FILE",
            "a table of n(z) for each mask, made to follow --select and --weight; "
            "by default the data's own",
        ),
    )
    group.add_argument("--nz-column", help="the table's column, if several could be n(z)")
    group.add_argument("--nz-holds", choices=KINDS, help="overriding the column's name")
    group.add_argument("--nz-hdu", help="as --hdu, for the table")
    group.add_argument("--nz-delimiter", help="as --delimiter, for the table")


def read_table(
    path: str, options: argparse.Namespace, cosmology: Cosmology | None
) -> RedshiftDistribution:
    given = {name: getattr(options, f"nz_{name}") for name in _OF_READING}
    given["hdu"] = given["hdu"] and parsing.plain_value(given["hdu"])
    with spelled_as_flags(**{name: f"--nz-{name}" for name in given}):
        return RedshiftDistribution.read(path, cosmology=cosmology, **given)


def unflagged_rows(catalog: Catalog) -> Array:
    """Return which objects a measurement in 3-D keeps. It names the others itself."""
    if catalog.redshift is not None:
        refuse_velocities(catalog.redshift, "data")
        if (flagged := find_flags(catalog.redshift)) is not None:
            return ~flagged
    return np.ones(len(catalog), bool)


class _Parent(NamedTuple):
    """The objects before the cuts that are not in redshift, and each one's part in every term."""

    objects: Catalog
    factors: dict[str, Floats]  # of the weight
    cuts: dict[str, Floats]


def _subsets(names: Sequence[str], likeliest: Sequence[str]) -> list[tuple[str, ...]]:
    all_but_one = ([x for x in names if x != left_out] for left_out in names)
    return list(dict.fromkeys(map(tuple, [likeliest, names, [], *all_but_one])))


class _Follower:
    """Applies one sample's ``--select`` and ``--weight`` to tables of n(z)."""

    def __init__(self, reading: Reading, data: Catalog) -> None:
        self._reading, self._data = reading, data
        with open_source(
            expand(reading.paths)[0], reading.request.format, reading.request.hdu
        ) as source:
            rows, has_skycoord = Rows(source), source.skycoord is not None
        assigned = column_names.assign_roles(
            rows.names, reading.request.columns, has_skycoord=has_skycoord, with_radial=True
        )
        self._radial = rows.parse(assigned.get("redshift") or assigned.get("cz") or "0")
        is_plain = "redshift" in assigned and self._radial.is_column
        redshift = [name.casefold() for name in self._radial.names] if is_plain else None
        self._in_redshift: list[Expression] = []
        self._other_cuts: list[str] = []
        for text in (
            expressions.conditions(rows.parse(reading.request.select).text)
            if reading.request.select
            else ()
        ):
            condition = Expression(text)
            if "[" not in text and list({x.casefold() for x in condition.names}) == redshift:
                self._in_redshift.append(condition)
            else:
                self._other_cuts.append(text)
        self._weight = rows.parse(reading.request.weight or "1").text

    def _keeps(self, z: Floats) -> Array:
        kept = np.ones(len(z), bool)
        for condition in self._in_redshift:
            kept &= np.asarray(condition(dict.fromkeys(condition.names, z)), bool)
        return kept

    def _read_parent(self, factors: Sequence[str]) -> _Parent:
        select = all_of([f"({self._radial.text}) >= 0", *(x.text for x in self._in_redshift)])
        cuts = [f"where({text}, 1, 0)" for text in self._other_cuts]
        values = []
        with muting_warnings():  # they were given when the data were read
            for text in (*factors, *cuts):
                weight = f"where(isfinite({text}), {text}, 0)"
                objects = self._reading.catalog(select=select, weight=weight)
                values.append(_weights_of(objects))
        return _Parent(
            objects,
            {f"{k} {text}": values[k] for k, text in enumerate(factors)},
            dict(zip(cuts, values[len(factors) :], strict=True)),
        )

    @cached_property
    def _parent(self) -> _Parent:
        factors = expressions.factors(self._weight)
        if len(factors) > 1 or self._other_cuts:
            try:
                return self._read_parent(factors)
            except InputError as error:
                if self._other_cuts:
                    warn(
                        f"--nz cannot follow the cut {all_of(self._other_cuts)}, since the rows "
                        f"that it removes cannot be read ({error}). If the cut changes n(z), give "
                        "a table of the selected objects, or leave --nz out"
                    )
        return _Parent(self._data, {self._weight: _weights_of(self._data)}, {})

    def follow(self, table: RedshiftDistribution, footprint: Footprint) -> RedshiftDistribution:
        objects, factors, cuts = self._parent
        rows, values = footprint.contains(objects) & unflagged_rows(objects), factors | cuts

        def weighted(names: Sequence[str]) -> Floats:
            weight = np.ones(np.count_nonzero(rows))
            for name in names:
                weight *= values[name][rows]
            return weight

        # The tables of surveys have every weight but FKP.
        not_fkp = [name for name in factors if "fkp" not in name.lower()]
        likeliest = not_fkp if len(not_fkp) < len(factors) else []
        guesses = product(_subsets(list(factors), likeliest), _subsets(list(cuts), []))
        counted = (weighted(weights + cut) for weights, cut in guesses)
        assert objects.redshift is not None
        z, plain = objects.redshift[rows], Histogram(table.edges, table.counts)
        return RedshiftDistribution(
            *matched(plain, self._keeps, z, weighted(list(values)), counted)
        )


def _weights_of(catalog: Catalog) -> Floats:
    return np.ones(len(catalog)) if catalog.weight is None else catalog.weight


def for_masks(
    footprints: Sequence[Footprint],
    options: argparse.Namespace,
    reading: Reading,
    data: Catalog,
    cosmology: Cosmology | None,
) -> Sequence[RedshiftDistribution | None]:
    """Return the n(z) of each mask, or None where the bins are in theta."""
    paths = parsing.files(options.nz)
    if paths and len(paths) != len(footprints):
        raise InputError("give one --nz for each --mask, or none")
    if reading.angular or (data.redshift is None and not paths):
        return [None] * len(footprints)
    if not paths:
        return [RedshiftDistribution.from_catalog(data[x.contains(data)]) for x in footprints]
    tables = [read_table(path, options, cosmology) for path in paths]
    if data.redshift is not None:
        return list(map(_Follower(reading, data).follow, tables, footprints))
    if reading.request.select or data.weight is not None:
        warn(
            "--nz cannot follow the cuts and weights of data that have no redshifts; make sure "
            "that the table has them already"
        )
    return tables
