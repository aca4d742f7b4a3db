"""The options that describe one sample: its catalogue and its window."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.expressions import Expression
from ..._util.spelling import spelled_as_flags
from ...catalog import Catalog
from ...catalog.redshift_flags import unflagged_rows
from ...errors import InputError
from ...io.tables.column_names import CARTESIAN
from ...physics.units import Unit, is_length, with_unit
from ...pipeline.fingerprints import fingerprint
from ...pipeline.inputs import UNKNOWN, Unknown
from ...rules.pip import fold_pip_weights
from ...windows import Ball, Box, PeriodicBox, Reconstructed, Selection, Survey, Window
from . import catalogs, masks, mocks, nz, pairs, parents, parsing, regions
from .catalogs import Reading
from .parents import Parent
from .parsing import Keep, make_anew, repeated

_WINDOWS = ("randoms", "periodic", "box", "ball", "mask", "survey")
_NEEDS = {"origin": "box", "selection": "box", "center": "ball", "ball": "center"}
_NEEDS |= masks.NEEDS | nz.NEEDS
_NEEDS |= {f"random_{name}": "randoms" for name in catalogs.OPTIONS}
OF_WINDOWS = (*_WINDOWS, "shifted", "outside", *_NEEDS)
_NEEDS |= parents.NEEDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    catalogs.add_arguments(parser)
    window = parser.add_argument_group("window", "Give one of the first six.")
    window.add_argument(
        "--randoms",
        **repeated("FILE", "randoms; repeat it, or quote a pattern, to join several files"),
    )
    window.add_argument("--periodic", "--period", metavar="L[,L,L]", help="a periodic box")
    window.add_argument("--box", metavar="LX,LY[,LZ]", help="an open rectangle or cuboid")
    window.add_argument("--ball", metavar="RADIUS", help="a disc or sphere")
    masks.add_mask(window)
    window.add_argument("--survey", metavar="FILE", help="a saved Survey, such as a fit to randoms")
    window.add_argument(
        "--shifted",
        **repeated("FILE", "the shifted randoms of reconstructed data, read as the randoms are"),
    )
    window.add_argument("--origin", metavar="X,Y[,Z]", help="the box's lowest corner")
    window.add_argument(
        "--selection", metavar="EXPRESSION", help="a probability in x, y and z, in the box"
    )
    window.add_argument("--center", metavar="X,Y[,Z]", help="the ball's centre")
    nz.add_arguments(window)
    masks.add_details(window)
    window.add_argument(
        "--outside",
        choices=["warn", "drop"],
        help="drop the objects outside a mask or a saved survey quietly, however many they are",
    )
    parents.add_arguments(parser)
    # What the command, or the correlation, says of a sample.
    parser.set_defaults(is_second=False, suffix=None)


class TracerInput(NamedTuple):
    data: Catalog
    window: Catalog | Window | None
    labels: dict[str, Array]  # the user's regions, for "data", "window" and "shifted"
    shifted: Catalog | None
    parent: Parent | None

    @property
    def whole_window(self) -> Catalog | Window | Reconstructed | Unknown:
        if self.window is None:
            return UNKNOWN
        return self.window if self.shifted is None else Reconstructed(self.window, self.shifted)


class _Formula:
    """A selection function that, unlike a closure, can be hashed and sent to other ranks."""

    def __init__(self, text: str, ndim: int) -> None:
        if unknown := set(Expression(text).names) - set(CARTESIAN[:ndim]):
            raise InputError(
                f"--selection may use {', '.join(CARTESIAN[:ndim])}, not {sorted(unknown)}"
            )
        self.__name__ = text

    def __call__(self, positions: Floats) -> Any:
        values = Expression(self.__name__)(dict(zip(CARTESIAN, positions.T, strict=False)))
        return np.broadcast_to(values, len(positions))

    def definition(self) -> tuple[str]:
        return (self.__name__,)


def survey_of(
    options: argparse.Namespace,
    source: Reading,
    data: Catalog,
    cosmology: Any,
    keep: Keep = make_anew,
) -> Survey:
    """Return the window of ``--mask``, with an n(z) and shares of the caps that suit the data."""
    pip = pairs.pip(options)
    data = fold_pip_weights(data, pip)
    footprints = masks.load(options, data, keep)
    if not source.angular:
        data = data[unflagged_rows(data)]
    radials = nz.for_masks(footprints, options, source, data, cosmology, pip)
    parts = list(map(Survey, footprints, radials))
    if len(parts) == 1:
        return parts[0]
    members = (data[part.contains(data)] for part in parts)
    return Survey.combine(parts, [len(x) if x.weight is None else x.weight.sum() for x in members])


def _shape(options: argparse.Namespace, ndim: int, unit: Unit | None) -> Window:
    def lengths(name: str) -> Any:
        text = getattr(options, name)
        return None if text is None else with_unit(parsing.numbers(text, f"--{name}"), unit)

    if options.periodic:
        return PeriodicBox(lengths("periodic").squeeze())
    if options.ball:
        return Ball(lengths("ball").squeeze(), lengths("center"))
    sides = lengths("box")
    box = Box(sides.repeat(ndim) if len(sides) == 1 else sides, lengths("origin"))
    return Selection(_Formula(options.selection, box.ndim), box) if options.selection else box


def check_needs(options: argparse.Namespace, needs: dict[str, str]) -> None:
    """Raise if an option comes without the one that it needs."""
    for name, needed in needs.items():
        stands_in = needed == "randoms" and options.shifted
        if getattr(options, name) and not (getattr(options, needed) or stands_in):
            raise InputError(f"{parsing.flag(name)} goes with {parsing.flag(needed)}")


def check_options(options: argparse.Namespace, *, needs_window: bool = True) -> None:
    if not needs_window <= sum(bool(getattr(options, name)) for name in _WINDOWS) <= 1:
        raise InputError(f"give exactly one window: {', '.join(map(parsing.flag, _WINDOWS))}")
    check_needs(options, _NEEDS)


def _randoms(source: Reading) -> Catalog:
    try:
        return source.catalog()
    except InputError as error:
        raise InputError(
            f"{error} (the randoms have their own options, such as --random-weight)"
        ) from error


def _data(source: Reading, suffix: str | None) -> Catalog:
    """For the two catalogues of one command, ``suffix`` is that of each one's flags."""
    if suffix is None:
        return source.catalog()
    try:
        with spelled_as_flags(**{name: f"--{name}{suffix}" for name in catalogs.OF_DATA}):
            return source.catalog()
    except InputError as error:
        raise InputError(
            f"{error} (both catalogues are read alike, unless --weight2, --value2, --select2 or "
            "the like gives the second its own; 1 and True mean none)"
        ) from error


def _region_labels(source: Reading, column: str) -> Array:
    return np.asarray(source.catalog(weight=column).weight)


def load(
    paths: Sequence[str],
    options: argparse.Namespace,
    unit: Unit | None,
    cosmology: Any,
    keep: Keep = make_anew,
) -> TracerInput:
    """Read a sample. Lengths without a unit are in ``unit``. Equal windows are one object."""
    unit = unit if unit is not None and is_length(unit) else None
    source, column = Reading.of(paths, options, "", unit), regions.column(options)
    data = _data(source, options.suffix)
    mocks.warn_if_joined(paths, data)
    randoms, labels = {}, {"data": _region_labels(source, column)} if column else {}
    for name, files in {"window": options.randoms, "shifted": options.shifted}.items():
        if files:
            own = Reading.of(files, options, "random_", unit)
            randoms[name] = keep(repr(own), partial(_randoms, own))
            if column:
                labels[name] = keep((repr(own), column), partial(_region_labels, own, column))
    window: Catalog | Window | None
    if options.randoms or not any(getattr(options, name) for name in _WINDOWS):
        window = randoms.get("window")
    elif options.survey:
        window = keep(options.survey, lambda: Survey.read(options.survey))
    else:  # these may depend on the data
        made = (
            survey_of(options, source, data, cosmology, keep)
            if options.mask
            else _shape(options, data.ndim, unit)
        )
        window = keep(fingerprint(made), lambda: made)
    if options.outside == "drop":
        if not isinstance(window, Survey):
            raise InputError("--outside goes with --mask or --survey")
        inside = window.contains(Catalog(_angles=data.angles()) if source.angular else data)
        data, labels = data[inside], {k: x[inside] if k == "data" else x for k, x in labels.items()}
    return TracerInput(data, window, labels, randoms.get("shifted"), Parent.of(options, data))
