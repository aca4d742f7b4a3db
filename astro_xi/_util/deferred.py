"""Libraries that are slow to import, or optional, each imported when it is first used.

astropy's coordinates, tables, FITS and cosmology take about a second, and a box needs none of them.
"""

import sys
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .process_state import isolated_filters


@cache
def _imported(module: str) -> Any:
    with isolated_filters():
        return import_module(module)


def optional(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        if module not in sys.modules:
            _imported(module)
        return import_module(module)
    except ImportError as error:
        needed = module.partition(".")[0]
        raise ImportError(
            f"this needs {needed}, which the extra [{extra}] brings: pip install {needed}"
        ) from error


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(_imported(self._name), attribute)


class _Class(type):
    """It can be called, and used in annotations and in ``isinstance``, but not inherited from."""

    def _real(cls) -> Any:
        return getattr(_imported(cls.__module__), cls.__name__)

    def __instancecheck__(cls, value: object) -> bool:
        return cls.__module__ in sys.modules and isinstance(value, cls._real())

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        return cls._real()(*arguments, **options)


def deferred_class(module: str, name: str) -> Any:
    return _Class(name, (), {"__module__": module})


def _modules(package: str, *names: str) -> list[Any]:
    return [_Module(f"{package}.{name}") for name in names]


constants, coordinates, table = _modules("astropy", "constants", "coordinates", "table")
cosmology, cu, data = _modules("astropy", "cosmology", "cosmology.units", "utils.data")
io_ascii, registry, votable = _modules("astropy.io", "ascii", "registry", "votable")
interpolate, linalg, ndimage = _modules("scipy", "interpolate", "linalg", "ndimage")
sparse, spatial, special = _modules("scipy", "sparse", "spatial", "special")
fft, optimize, qmc, scipy_io = _modules("scipy", "fft", "optimize", "stats.qmc", "io")
csgraph: Any = _Module("scipy.sparse.csgraph")
healpy: Any = _Module("healpy")

if TYPE_CHECKING:
    from astropy.coordinates import BaseCoordinateFrame as BaseCoordinateFrame
    from astropy.coordinates import SkyCoord as SkyCoord
    from astropy.cosmology import FLRW as FLRW
    from astropy.io import fits as fits
    from astropy.table import QTable as QTable
    from astropy.table import Table as Table
else:
    fits = _Module("astropy.io.fits")
    BaseCoordinateFrame = deferred_class("astropy.coordinates", "BaseCoordinateFrame")
    SkyCoord = deferred_class("astropy.coordinates", "SkyCoord")
    FLRW = deferred_class("astropy.cosmology", "FLRW")
    QTable, Table = (deferred_class("astropy.table", name) for name in ("QTable", "Table"))


def axes_or_new(ax: Any, **layout: Any) -> Any:
    if ax is not None:
        return ax
    return optional("matplotlib.pyplot", "plot").subplots(layout="constrained", **layout)[1]
