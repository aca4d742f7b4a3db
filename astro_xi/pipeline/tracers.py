"""The catalogues and windows of a measurement: checked, matched up, and turned into requests."""

from collections.abc import Mapping
from typing import Any

from astropy.coordinates import BaseCoordinateFrame, SkyCoord
from astropy.table import Table

from ..catalog import Catalog, as_catalog
from ..context import Context
from ..errors import InputError
from ..methods import Request
from ..windows import PeriodicBox, Window
from .checks import check_covered
from .fingerprints import fingerprint

# By the names of the arguments: data, data2, window and window2. Absent ones are left out.
Samples = dict[str, Any]


def _converted(name: str, value: Any) -> Catalog | Window:
    if name.startswith("window") and isinstance(value, Window):
        return value
    if name.startswith("window") and not isinstance(
        value, Catalog | SkyCoord | BaseCoordinateFrame | Table
    ):
        raise InputError(
            f"{name} must be a catalogue of randoms, a PeriodicBox, Box, Ball, Survey or "
            f"Selection, not {type(value).__name__}"
        )
    return as_catalog(value, name)


def convert(**given: Any) -> Samples:
    """Convert each argument; None stays None, since another MPI rank may supply it."""
    return {
        name: None if value is None else _converted(name, value) for name, value in given.items()
    }


def require(samples: Mapping[str, Any], *names: str) -> None:
    for name in names:
        if samples.get(name) is None:
            _converted(name, None)


def _same_window(first: Catalog | Window, second: Catalog | Window | None) -> bool:
    """Two copies of one catalogue of randoms would pair each random with itself in RR."""
    if isinstance(first, Catalog) and isinstance(second, Catalog):
        return len(first) == len(second) and fingerprint(first) == fingerprint(second)
    return first == second


def matched(samples: Mapping[str, Any]) -> Samples:
    """Drop the absent arguments, and a second window that is the first over again."""
    samples = {name: value for name, value in samples.items() if value is not None}
    first, second = samples["window"], samples.get("window2")
    if _same_window(first, second):
        del samples["window2"]
    elif second is not None and PeriodicBox in (type(first), type(second)):
        raise InputError("both samples must share one PeriodicBox; leave window2 out")
    return samples


def _check_size(catalog: Catalog, name: str, fewest: int) -> None:
    if len(catalog) < fewest:
        raise InputError(f"{name} has {len(catalog)} object(s), but at least {fewest} are needed")
    if catalog.weight is not None and catalog.weight.sum() == 0:
        raise InputError(f"the weights of {name} sum to zero, so its counts cannot be normalised")


def admitted(samples: Samples, context: Context, *, fewest: int) -> Samples:
    """Return the samples once each catalogue has enough objects, and lies in its window."""
    samples = dict(samples)
    for name, value in samples.items():
        if isinstance(value, Catalog):
            if value.weight is not None and value.weight.any() and not value.weight.all():
                samples[name] = value = value[value.weight != 0]  # the same as weight 0
            _check_size(value, name, 2 if name.startswith("window") else fewest)
            context.points(value[:1])  # raises if its units or its kind do not suit the bins
    for name in (name for name in ("data", "data2") if name in samples):
        window: Any = samples.get(name.replace("data", "window"), samples["window"])
        if isinstance(window, Window):
            samples[name] = window.admit(samples[name], context)
        else:
            check_covered(samples[name], window, context)
    return samples


def requests(samples: Samples, context: Context) -> dict[str, Request]:
    """Return the request for each term besides DD. RD is left out where it equals DR."""
    window, window2 = samples["window"], samples.get("window2")
    found = {
        "DR": Request("DR", window if window2 is None else window2, context, samples["data"]),
        "RD": Request("RD", window, context, samples.get("data2", samples["data"])),
        "RR": Request("RR", window, context, window2=window2),
    }
    if "data2" not in samples and context.geometry.symmetric:
        del found["RD"]
    return found


def for_correlation(data: Any, data2: Any, window: Any, window2: Any) -> Samples:
    """Convert the arguments of a correlation. A second sample that is the first is no cross."""
    data2, window2 = None if data2 is data else data2, None if window2 is window else window2
    return convert(data=data, data2=data2, window=window, window2=window2)


def paired(samples: Mapping[str, Any]) -> Samples:
    require(samples, "data", "window")
    found = matched(samples)
    if "window2" in found and "data2" not in found:
        raise InputError("window2 belongs to a second sample; give a different catalogue as data2")
    return found
