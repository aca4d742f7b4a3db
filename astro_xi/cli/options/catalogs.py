"""The options that say how a catalogue's files are read."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..._util.expressions import all_of
from ...catalog import Catalog
from ...catalog.reading import Request, read_files
from ...physics.units import Unit
from . import parsing
from .parsing import repeated

OPTIONS: dict[str, dict[str, Any]] = {
    "columns": repeated("ROLE=COLUMN", "a column or expression for a role"),
    "units": repeated("ROLE=UNIT", "the unit of a column that has none"),
    "weight": {"metavar": "EXPRESSION", "help": "the weight; 1 for none"},
    "select": repeated("EXPRESSION", "which rows to keep; repeat for several conditions"),
    "hdu": {"help": "the FITS extension or HDF5 path"},
    "format": {"help": "the file format, if its content does not tell"},
    "delimiter": {"help": "of a text file: , ; | tab, whitespace, gaps or aligned"},
}
_CARRIED: dict[str, dict[str, Any]] = {  # randoms carry none of these
    "value": {"metavar": "EXPRESSION", "help": "for a --statistic of values; 1 for none"},
    "velocity": {"metavar": "VX,VY,VZ", "help": "for one of velocities; or a column of vectors"},
    "group": {"metavar": "EXPRESSION", "help": "the id of each object's halo, for --groups"},
}
OF_DATA = OPTIONS | _CARRIED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "--random-weight and the like default to these.")
    for name, settings in OF_DATA.items():
        group.add_argument(f"--{name}", **settings)
    for name, settings in OPTIONS.items():
        same: dict[str, Any] = settings | {"help": "the same, for the randoms"}
        group.add_argument(f"--random-{name}", **same)
    group.add_argument(
        "--bitweights", metavar="COLUMN[,COLUMN]", help="the data's bits, for PIP weights"
    )


def bit_columns(options: argparse.Namespace) -> tuple[str, ...]:
    return tuple(x.strip() for x in options.bitweights.split(",")) if options.bitweights else ()


def _components(text: str) -> list[str]:
    """Split at the commas that are not within a call, such as where(a, b, c)."""
    found: list[str] = []
    for piece in text.split(","):
        if found and found[-1].count("(") > found[-1].count(")"):
            piece = f"{found.pop()},{piece}"
        found.append(piece.strip())
    return found


def is_angular(options: argparse.Namespace) -> bool:
    """Whether a sample needs only directions."""
    return bool(options.theta or (options.is_second and options.transverse))


class Reading(NamedTuple):
    """One catalogue's files, and how to read them."""

    paths: Sequence[str]
    request: Request
    angular: bool
    unit: Unit | None = None  # of positions that have none

    @classmethod
    def of(
        cls, paths: Sequence[str], options: argparse.Namespace, prefix: str, unit: Unit | None
    ) -> "Reading":
        """Take the options that start with ``prefix``, or else the plain ones."""
        given = {k: getattr(options, prefix + k) or getattr(options, k) for k in OPTIONS}
        given |= {k: parsing.assignments(given[k], f"--{k}") for k in ("columns", "units")}
        given["columns"] = {k: None if x == "None" else x for k, x in given["columns"].items()}
        given["select"] = all_of(given["select"]) or all_of(options.select)
        given["hdu"] = given["hdu"] and parsing.plain_value(given["hdu"])
        if not prefix:
            given |= {k: getattr(options, k, None) for k in _CARRIED}
            given["velocity"] = given["velocity"] and _components(given["velocity"])
            given["bitweights"] = bit_columns(options) or None
        return cls(paths, Request(**given), is_angular(options), unit)

    def catalog(self, **changed: Any) -> Catalog:
        request = self.request._replace(**changed)
        catalog = Catalog(**read_files(self.paths, request, angular=self.angular))
        is_plain = catalog.positions is not None and not hasattr(catalog.positions, "unit")
        return replace(catalog, _unit=self.unit) if is_plain else catalog
