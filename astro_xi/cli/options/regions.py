"""The option ``--regions``: a number, a file or a column."""

import argparse
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...catalog import Catalog
from ...context import coordinates_of
from ...errors import muting_warnings
from ...physics.units import Unit, is_length
from ...pipeline.inputs import _same_window
from ...pipeline.settings import Settings, make_context
from ...pipeline.tracers import usable_objects
from ...regions.labelling import checked_count, make_partition, shared_patches
from ...windows import Window
from ...windows.regions import Regions, drawn_in, saved_kind
from . import caps

Windows = dict[str, Catalog | Window]  # those of one correlation, by the name of the tracer

_SUFFIXES = (".fits", ".fit", ".gz", ".txt", ".dat", ".csv", ".ecsv", ".h5", ".hdf5", ".npy")


def names_file(text: str, folder: Path = Path()) -> bool:
    """A bare name is a column, whatever files there are. A missing file is known by its suffix."""
    if text.isdecimal() or text.isidentifier():
        return False
    looks_like_one = caps.MARK in text or text.lower().endswith(_SUFFIXES)
    return looks_like_one or os.path.isfile(folder / os.path.expanduser(text))


def column(options: argparse.Namespace) -> str | None:
    """Return the column or expression of labels, if that is what the option holds."""
    text = options.regions
    return None if not text or text.isdecimal() or names_file(text) else str(text)


def read(path: str, unit: Unit | None) -> Regions:
    """Read our own regions, or centres. Positions without a unit are in ``unit``."""
    if saved_kind(path):
        return Regions.read(path)
    return Regions.from_centers(path, unit=unit if unit and is_length(unit) else None)


def _distinct(windows: Sequence[Catalog | Window]) -> list[Catalog | Window]:
    found: list[Catalog | Window] = []
    for window in windows:
        if not any(window is x or _same_window(window, x) for x in found):
            found.append(window)
    return found


def shared(
    correlations: Sequence[Windows], count: int, settings: Settings, *, must_draw: bool
) -> Regions | int:
    """Return one set of regions for all; or their number, if each would draw the same from it."""
    is_one = len(_distinct([next(iter(x.values())) for x in correlations])) == 1
    if is_one and not must_draw:
        return count
    if is_one:
        correlations = [dict([next(iter(correlations[0].items()))])]
    count, found = checked_count(count, settings.bins), defaultdict(list)
    for windows in correlations:
        for name, window in windows.items():
            found[name].append(window)
    with muting_warnings():  # each correlation gives its own
        plain = replace(settings, comm=None, estimator="natural")  # windows carry no velocities
        context = make_context([x for own in found.values() for x in own], plain)
        by_tracer = [
            [
                usable_objects(x, "window", context, fewest=2) if isinstance(x, Catalog) else x
                for x in _distinct(found[name])
            ]
            for name in sorted(found)
        ]
    coordinates = coordinates_of(context)
    if is_one:  # as that window alone would be divided
        return drawn_in(coordinates, make_partition([], by_tracer[0][0], coordinates, count), count)
    return drawn_in(coordinates, shared_patches(by_tracer, coordinates, count), count)
