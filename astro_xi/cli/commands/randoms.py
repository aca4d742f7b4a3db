"""Write a catalogue of randoms for a mask and an n(z)."""

import argparse
import secrets
from functools import partial
from pathlib import Path

import astropy.units as u
from astropy.table import Table

from ..._util.version import __version__
from ...catalog.redshift_flags import refuse_velocities
from ...errors import InputError, whole_number
from ...io.paths import check_writable, write_atomically
from ...windows import Survey
from ..options import catalogs, masks, nz, parsing, tracers
from ..options.catalogs import Reading
from ..options.outputs import TABLE_FORMATS, Output
from ..options.parsing import repeated

_FORMATS = {".fits": "fits", ".fit": "fits"} | TABLE_FORMATS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The columns are RA and DEC in ICRS degrees, and Z if there is an n(z)."
    parser.add_argument(
        "--size", "-n", required=True, metavar="COUNT", help="how many, such as 1000000 or 1e6"
    )
    parser.add_argument(
        "--output", "-o", required=True, metavar="FILE", help=f"ending in {', '.join(_FORMATS)}"
    )
    parser.add_argument(
        "--seed", type=int, help="to get the same points again; by default a new one"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")
    parser.add_argument("--cosmology", help="for an n(z) that is a density in space")
    window = parser.add_argument_group("window")
    masks.add_mask(window)
    masks.add_details(window)
    nz.add_arguments(window)
    group = parser.add_argument_group("data", "For their own n(z), several caps, or --mask infer.")
    group.add_argument("--data", **repeated("FILE", "the catalogue"))
    for name, settings in catalogs.OPTIONS.items():
        group.add_argument(f"--{name}", **settings)
    parser.set_defaults(theta=None, is_second=False, bitweights=None, pip=None, threads=None)


def _size(text: str) -> int:
    size = parsing.plain_value(text)
    return whole_number("--size", int(size) if isinstance(size, float) and size % 1 == 0 else size)


def _survey(options: argparse.Namespace) -> Survey:
    if not options.mask:
        raise InputError("give the footprint with --mask")
    tracers.check_needs(options, nz.NEEDS | dict.fromkeys(catalogs.OPTIONS, "data"))
    tracers.check_needs(options, {"nz_weight": "data", "nz_select": "data"})
    cosmology = parsing.cosmology(options.cosmology)
    if options.data:
        source = Reading.of(options.data, options, "", None)
        return tracers.survey_of(options, source, source.catalog(), cosmology)
    (footprint, *others), tables = masks.load(options, None), parsing.files(options.nz)
    if others or len(tables) > 1:
        raise InputError("several masks are caps, and their shares of the randoms need --data")
    return Survey(footprint, nz.read_table(tables[0], options, cosmology) if tables else None)


def execute(options: argparse.Namespace) -> None:
    if (format := _FORMATS.get(Path(options.output).suffix.lower())) is None:
        raise InputError(f"the output must end in {', '.join(_FORMATS)}")
    check_writable(options.output, overwrite=options.overwrite)
    size = _size(options.size)
    seed = secrets.randbits(31) if options.seed is None else whole_number("--seed", options.seed, 0)
    survey = _survey(options)
    randoms = survey.draw_randoms(size, rng=seed)
    table = Table(randoms.angles(), names=["RA", "DEC"], units=[u.deg, u.deg])
    if randoms.redshift is not None:
        refuse_velocities(randoms.redshift, "the n(z)")
        table["Z"] = randoms.redshift
    if format in ("fits", "ascii.ecsv"):
        table.meta.update(CREATOR=f"astro_xi {__version__}", SEED=seed)
    path, overwrite = options.output, options.overwrite
    if format == "fits":
        write_atomically(path, partial(table.write, format=format), overwrite=overwrite)
    else:
        Output.of(path, "table").write_table(table, overwrite=overwrite)
    print(f"wrote {options.output}: {size} rows of {', '.join(table.colnames)}, with --seed {seed}")
