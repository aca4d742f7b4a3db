"""The n(z) that goes with a mask: the data's own, or a file's under the data's cuts and weights."""

import argparse
from collections.abc import Sequence
from typing import Any

from ..._util.expressions import all_of
from ..._util.spelling import spelled_as_flags
from ...catalog import Catalog
from ...errors import InputError
from ...physics.cosmologies import Cosmology
from ...rules import PIP
from ...windows import Footprint, RedshiftDistribution
from ...windows.radial.matching import Sample
from ...windows.radial.nz_files import KINDS
from . import parsing
from .catalogs import Reading
from .parsing import repeated

_OF_READING = ("column", "holds", "hdu", "delimiter")
NEEDS = {"nz": "mask"} | {f"nz_{name}": "nz" for name in (*_OF_READING, "weight", "select", "use")}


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
    group.add_argument(
        "--nz-weight", metavar="EXPRESSION", help="the weight that the table has; 1 for none"
    )
    group.add_argument("--nz-select", **repeated("EXPRESSION", "its cuts; True for none"))
    group.add_argument(
        "--nz-use", choices=["adapted", "as-is"], help="whether to apply the data's cuts and weight"
    )


def read_table(
    path: str, options: argparse.Namespace, cosmology: Cosmology | None
) -> RedshiftDistribution:
    given = {name: getattr(options, f"nz_{name}") for name in _OF_READING}
    given["hdu"] = given["hdu"] and parsing.plain_value(given["hdu"])
    with spelled_as_flags(**{name: f"--nz-{name}" for name in given}):
        return RedshiftDistribution.read(path, cosmology=cosmology, **given)


def for_masks(
    footprints: Sequence[Footprint],
    options: argparse.Namespace,
    reading: Reading,
    data: Catalog,
    cosmology: Cosmology | None,
    pip: PIP | None,
) -> Sequence[RedshiftDistribution | None]:
    """Return the n(z) of each mask, or None where the bins are in theta."""
    paths = parsing.files(options.nz)
    if options.nz_use == "as-is" and (options.nz_weight or options.nz_select):
        raise InputError("--nz-use as-is takes no --nz-weight or --nz-select")
    if paths and len(paths) != len(footprints):
        raise InputError("give one --nz for each --mask, or none")
    if reading.angular or (data.redshift is None and not paths):
        return [None] * len(footprints)
    if not paths:
        return [RedshiftDistribution.from_catalog(data[x.contains(data)]) for x in footprints]
    tables = [read_table(path, options, cosmology) for path in paths]
    if options.nz_use == "as-is":
        return tables
    sample = Sample(reading.paths, reading.request, pip or PIP())
    stated = options.nz_weight, all_of(options.nz_select)
    with spelled_as_flags(table_weight="--nz-weight", table_select="--nz-select"):
        return [x._adapt(sample, mask, *stated) for x, mask in zip(tables, footprints, strict=True)]
