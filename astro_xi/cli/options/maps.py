"""The options that make a sample of the pixels of a map."""

import argparse
from contextlib import suppress

from ...catalog import Catalog
from ...errors import InputError
from ...io.maps.seen_pixels import seen_pixels
from ...windows import Footprint
from . import parsing
from .parsing import Keep

NEEDS = {f"map_{name}": "map" for name in ("mask", "column", "frame", "order")}
OPTIONS = ("map", *NEEDS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("map", "In place of a second catalogue, for a --statistic.")
    group.add_argument(
        "--map", metavar="FILE", help="a HEALPix or healsparse map, whose pixels carry its values"
    )
    group.add_argument(
        "--map-mask", metavar="FILE", help="the weights of its pixels, as for --mask"
    )
    group.add_argument("--map-column", help="the map's column, if it has several")
    group.add_argument("--map-frame", help="icrs, galactic or ecliptic, overriding the file")
    group.add_argument("--map-order", choices=["ring", "nested"], help="overriding the file")


def _mask(path: str | None) -> Footprint | str | None:
    """A map stays a path, which gives each pixel its mean. Shapes are tested at the centres."""
    if path is None:
        return None
    with suppress(InputError), seen_pixels(path, None, None):
        return path
    return Footprint.read(path)


def _read(options: argparse.Namespace) -> Catalog:
    try:
        return Catalog.from_map(
            options.map,
            _mask(options.map_mask),
            column=options.map_column and parsing.plain_value(options.map_column),
            nest=options.map_order and options.map_order == "nested",
            frame=options.map_frame,
        )
    except InputError as error:
        raise InputError(
            f"{error} (the map has --map-column, --map-order and --map-frame; the file of its mask "
            "must state its own)"
        ) from error


def load(options: argparse.Namespace, keep: Keep) -> Catalog:
    return keep(("map", *(getattr(options, name) for name in OPTIONS)), lambda: _read(options))
