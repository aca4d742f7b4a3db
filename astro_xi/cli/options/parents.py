"""Angular upweights from the parent catalogues of a sample."""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import astropy.units as u
import numpy as np

from ..._util.arrays import Array
from ..._util.expressions import all_of
from ..._util.spelling import spelled_as_flags
from ...catalog import Catalog
from ...catalog.reading import Request
from ...errors import InputError, warn
from ...rules import PIP, AngularWeights
from ...windows.sky.healpix import rotation_into
from . import parsing
from .catalogs import Reading, bit_columns
from .parsing import repeated

DESI_EDGES = f"0.0001:{10**0.5}:40:log"
NEEDS = {f"parent_{x}": "parent" for x in ("randoms", "fibred", "select", "weight")}
NEEDS["parent_random_weight"] = "parent_randoms"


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
    group.add_argument("--parent-weight", metavar="EXPRESSION", help="of both; by default 1")
    group.add_argument("--parent-random-weight", metavar="EXPRESSION", help="if theirs differs")


def _is_northern(catalog: Catalog) -> Array:
    return np.asarray(catalog.directions() @ rotation_into("galactic")[:, 2] > 0)


@dataclass(frozen=True)
class Parent:
    """The files of a parent sample. Equal ones, as in bins of redshift, share their upweights.

    DESI's files hold both Galactic caps. Only those are kept in which the data lie.
    """

    paths: tuple[str, ...]
    random_paths: tuple[str, ...]
    fibred: str
    select: str | None
    bitweights: tuple[str, ...]
    delimiter: str | None
    weight: str
    random_weight: str
    hemispheres: frozenset[bool]  # True for the northern one

    @classmethod
    def of(cls, options: argparse.Namespace, data: Catalog) -> "Parent | None":
        if not options.parent:
            return None
        paths, randoms = (tuple(parsing.files(x)) for x in (options.parent, options.parent_randoms))
        fibred, select = options.parent_fibred or "LOCATION_ASSIGNED", options.parent_select
        weight, bits = options.parent_weight or "1", bit_columns(options)
        weights = weight, options.parent_random_weight or weight
        sides = frozenset(np.unique(_is_northern(data)).tolist())
        return cls(paths, randoms, fibred, select, bits, options.delimiter, *weights, sides)

    def _read(
        self, paths: tuple[str, ...], weight: str, select: str | None, bits: Any = None
    ) -> Catalog:
        request = Request({"redshift": None}, None, weight, select, bits, delimiter=self.delimiter)
        with spelled_as_flags(select="--parent-select", weight="--parent-weight"):
            catalog = Reading(paths, request, angular=True).catalog()
        is_kept = np.isin(_is_northern(catalog), list(self.hemispheres))
        if len(catalog) and not is_kept.any():
            raise InputError(f"{paths[0]} lies wholly in the other Galactic cap from the data")
        return catalog if is_kept.all() else catalog[is_kept]

    @cached_property
    def catalogs(self) -> tuple[Catalog, Catalog]:
        """All the targets, and those with a fibre."""
        select, bits = all_of([self.select, self.fibred]), self.bitweights or None
        targets = self._read(self.paths, self.weight, self.select)
        return targets, self._read(self.paths, self.weight, select, bits)

    def randoms(self) -> Catalog:
        return self._read(self.random_paths, self.random_weight, self.select)


def warn_of_shared_targets(by_cap: Mapping[str, Parent | None]) -> None:
    for (name, one), (other, two) in combinations(by_cap.items(), 2):
        if not (one and two and one.hemispheres & two.hemispheres):
            continue
        if (one.paths, one.select) == (two.paths, two.select):
            warn(
                f"the caps {name} and {other} take their upweights from the same targets. Cut the "
                "parent to each, with {cap} in the name of its file or in --parent-select, as in "
                "\"PHOTSYS == '{cap}'\""
            )
            return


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
