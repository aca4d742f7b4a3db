"""The options that say how a catalogue's files are read."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..._util.expressions import Expression
from ...catalog import Catalog, read_for
from ...physics.units import Unit
from . import parsing

OPTIONS: dict[str, dict[str, Any]] = {
    "columns": {
        "action": "append",
        "metavar": "ROLE=COLUMN",
        "help": "a column or expression for a role",
    },
    "units": {
        "action": "append",
        "metavar": "ROLE=UNIT",
        "help": "the unit of a column that has none",
    },
    "weight": {"metavar": "EXPRESSION", "help": "the weight; 1 for none"},
    "select": {
        "action": "append",
        "metavar": "EXPRESSION",
        "help": "which rows to keep; repeat for several conditions",
    },
    "hdu": {"help": "the FITS extension or HDF5 path"},
    "format": {"help": "the file format, if its content does not tell"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "--random-weight and the like default to these.")
    for name, settings in OPTIONS.items():
        group.add_argument(f"--{name}", **settings)
    for name, settings in OPTIONS.items():
        same: dict[str, Any] = settings | {"help": "the same, for the randoms"}
        group.add_argument(f"--random-{name}", **same)
    group.add_argument(
        "--bitweights", metavar="COLUMN[,COLUMN]", help="the data's bits, for PIP weights"
    )


def bit_columns(options: argparse.Namespace) -> tuple[str, ...]:
    return tuple(x.strip() for x in options.bitweights.split(",")) if options.bitweights else ()


def all_of(conditions: Sequence[str] | None) -> str | None:
    conditions = list(filter(None, conditions or ()))
    if len(conditions) < 2:
        return conditions[0] if conditions else None
    return " and ".join(f"({Expression(text).text})" for text in conditions)


@dataclass(frozen=True)
class Reading:
    """One catalogue's files, and how to read them."""

    paths: Sequence[str]
    columns: dict[str, str]
    units: dict[str, str]
    weight: str | None
    select: str | None
    hdu: int | str | None
    format: str | None
    unit: Unit | None  # of positions that have none
    angular: bool
    bitweights: Sequence[str] | None

    @classmethod
    def of(
        cls, paths: Sequence[str], options: argparse.Namespace, prefix: str, unit: Unit | None
    ) -> "Reading":
        """The options that start with ``prefix`` override the plain ones."""
        given = {k: getattr(options, prefix + k) or getattr(options, k) for k in OPTIONS}
        return cls(
            paths,
            parsing.assignments(given["columns"], "--columns"),
            parsing.assignments(given["units"], "--units"),
            given["weight"],
            all_of(given["select"]) or all_of(options.select),
            given["hdu"] and parsing.plain_value(given["hdu"]),
            given["format"],
            unit,
            bool(options.theta),
            None if prefix else list(bit_columns(options)) or None,
        )

    def catalog(self, **changed: Any) -> Catalog:
        settings = {name: getattr(self, name) for name in (*OPTIONS, "bitweights")} | changed
        catalog = read_for(self.paths, angular=self.angular, **settings)
        is_plain = catalog.positions is not None and not hasattr(catalog.positions, "unit")
        return replace(catalog, _unit=self.unit) if is_plain else catalog
