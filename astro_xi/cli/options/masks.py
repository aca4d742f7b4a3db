"""The options that describe a mask: its file, or the data to infer it from, and its vetoes."""

import argparse
import sys
from typing import Any

from ...catalog import Catalog
from ...errors import InputError
from ...windows import Footprint
from . import parsing
from .parsing import Keep, make_anew, repeated

INFER = "infer"
NEEDS = {"veto": "mask"} | {
    f"mask_{name}": "mask" for name in ("frame", "column", "order", "weights", "nside")
}


def add_mask(group: Any) -> None:
    group.add_argument(
        "--mask",
        "--footprint",
        **repeated(
            f"FILE|{INFER}",
            "a HEALPix, mangle, MOC or healsparse file, repeated for several caps; or infer it "
            "from the data",
        ),
    )


def add_details(group: Any) -> None:
    group.add_argument("--veto", **repeated("FILE", "a mask of holes to cut; may be repeated"))
    group.add_argument("--mask-frame", help="icrs, galactic or ecliptic, overriding the file")
    group.add_argument("--mask-order", choices=["ring", "nested"], help="overriding the file")
    group.add_argument("--mask-column", help="the map's column, if it has several")
    group.add_argument(
        "--mask-weights", choices=["use", "ignore"], help="whether the mask's values are weights"
    )
    group.add_argument("--mask-nside", type=int, help="of the map that is made of exact shapes")


def _read(path: str, options: argparse.Namespace) -> Footprint:
    return Footprint.read(
        path,
        column=options.mask_column and parsing.plain_value(options.mask_column),
        nest=options.mask_order and options.mask_order == "nested",
        frame=options.mask_frame,
        weighted=options.mask_weights and options.mask_weights == "use",
        nside=options.mask_nside,
    )


def _infer(options: argparse.Namespace, data: Catalog | None) -> Footprint:
    if data is None:
        raise InputError(f"--mask {INFER} needs a catalogue; give it with --data")
    if given := [x for x in NEEDS if getattr(options, x) and x not in ("veto", "mask_nside")]:
        raise InputError(f"{parsing.flag(given[0])} goes with a file, not with --mask {INFER}")
    if len(options.mask) > 1:
        raise InputError(f"--mask {INFER} finds all the caps at once; give no other --mask")
    footprint = Footprint.infer(data, nside=options.mask_nside, threads=options.threads)
    print(
        f"The mask of {footprint.area.value:.4g} deg2 was {footprint.assumptions}.", file=sys.stderr
    )
    return footprint


def _named(options: argparse.Namespace, data: Catalog | None) -> list[tuple[str, Footprint]]:
    if INFER in options.mask:
        named = [(INFER, _infer(options, data))]
    else:
        named = [(path, _read(path, options)) for path in parsing.files(options.mask)]
    for veto in (Footprint.read(path, weighted=True) for path in parsing.files(options.veto)):
        named = [(name, mask.without(veto)) for name, mask in named]
    return named


def load(
    options: argparse.Namespace, data: Catalog | None, keep: Keep = make_anew
) -> list[Footprint]:
    """Return each mask, less the vetoes."""
    key = repr([getattr(options, name) for name in ("mask", *NEEDS)])
    named = (make_anew if INFER in options.mask else keep)(key, lambda: _named(options, data))
    for name, mask in named:
        if data is not None and not mask.contains(data).any():
            vetoed = " or in a veto" if options.veto else ""
            raise InputError(
                f"100% of the data lie outside {name}{vetoed}; check its frame and ordering"
            )
    return [mask for _, mask in named]
