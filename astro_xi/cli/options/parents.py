"""Angular upweights from the parent catalogues of a sample."""

import argparse
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u

from ..._util.expressions import all_of
from ..._util.spelling import spelled_as_flags
from ...catalog import Catalog
from ...catalog.reading import Request
from ...errors import InputError
from ...rules import PIP, AngularWeights
from . import parsing
from .catalogs import Reading, bit_columns
from .parsing import repeated

DESI_EDGES = f"0.0001:{10**0.5}:40:log"
NEEDS = dict.fromkeys(["parent_randoms", "parent_fibred", "parent_select"], "parent")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("parent catalogues", "To derive angular upweights.")
    group.add_argument("--parent", **repeated("FILE", "all the targets"))
    group.add_argument("--parent-randoms", **repeated("FILE", "their randoms, for DR"))
    group.add_argument(
        "--parent-fibred",
        metavar="EXPRESSION",
        help="which targets got a fibre; by default LOCATION_ASSIGNED",
    )
    group.add_argument("--parent-select", metavar="EXPRESSION", help="which rows of both to keep")


@dataclass(frozen=True)
class Parent:
    """The files of a parent sample. Equal ones, as in bins of redshift, share their upweights."""

    paths: tuple[str, ...]
    random_paths: tuple[str, ...]
    fibred: str
    select: str | None
    bitweights: tuple[str, ...]
    delimiter: str | None

    @classmethod
    def of(cls, options: argparse.Namespace) -> "Parent | None":
        if not options.parent:
            return None
        paths, randoms = (tuple(parsing.files(x)) for x in (options.parent, options.parent_randoms))
        fibred, select = options.parent_fibred or "LOCATION_ASSIGNED", options.parent_select
        return cls(paths, randoms, fibred, select, bit_columns(options), options.delimiter)

    def _read(self, paths: tuple[str, ...], select: str | None, bits: Any = None) -> Catalog:
        request = Request({"redshift": None}, None, 1, select, bits, delimiter=self.delimiter)
        with spelled_as_flags(select="--parent-select"):
            return Reading(paths, request, angular=True).catalog()

    @cached_property
    def catalogs(self) -> tuple[Catalog, Catalog]:
        """All the targets, and those with a fibre."""
        select, bits = all_of([self.select, self.fibred]), self.bitweights or None
        return self._read(self.paths, self.select), self._read(self.paths, select, bits)

    def randoms(self) -> Catalog:
        return self._read(self.random_paths, self.select)


def terms(first: Parent | None, second: Parent | None, *, cross: bool) -> list[str]:
    """Return the terms that these parents give a table for. ``second`` is the other sample's."""
    if cross and (first is None) != (second is None):
        raise InputError("in a cross-correlation, give both samples a --parent, or neither")
    if first is None:
        return []
    if second and bool(first.random_paths) != bool(second.random_paths):
        raise InputError("in a cross-correlation, give both samples --parent-randoms, or neither")
    if not first.random_paths:
        return ["DD"]
    return ["DD", "DR", "RD"] if cross else ["DD", "DR"]


def derive_upweights(
    first: Parent, second: Parent | None, edges: str, pip: PIP | None, **resources: Any
) -> dict[str, AngularWeights]:
    options = {"theta": parsing.edges(edges, "--parent-theta") * u.deg, "pip": pip, **resources}
    parent2, data2 = (None, None) if second is None else second.catalogs
    dd = AngularWeights.from_parent(*first.catalogs, parent2=parent2, data2=data2, **options)
    tables = {"DD": dd}
    second = second or first
    mixed = {"DR": (first, second), "RD": (second, first)}
    for term in terms(first, second, cross=parent2 is not None)[1:]:
        sample, partner = mixed[term]
        tables[term] = AngularWeights.from_parent(
            *sample.catalogs, randoms=partner.randoms(), **options
        )
    return tables
