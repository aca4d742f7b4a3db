"""The parts of astropy that are slow to import, each imported when it is first used.

Coordinates, tables, FITS and cosmology take about a second, and a box needs none of them.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


class _Class(type):
    """It can be called, and used in annotations and in ``isinstance``, but not inherited from."""

    def _real(cls) -> Any:
        return getattr(import_module(cls.__module__), cls.__name__)

    def __instancecheck__(cls, value: object) -> bool:
        return cls.__module__ in sys.modules and isinstance(value, cls._real())

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        return cls._real()(*arguments, **options)


def deferred_class(module: str, name: str) -> Any:
    return _Class(name, (), {"__module__": module})


if TYPE_CHECKING:
    from astropy import constants, coordinates, cosmology, table
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord
    from astropy.cosmology import FLRW
    from astropy.cosmology import units as cu
    from astropy.io import fits, registry, votable
    from astropy.table import QTable, Table
    from astropy.utils import data
else:
    constants, coordinates = _Module("astropy.constants"), _Module("astropy.coordinates")
    cosmology, cu = _Module("astropy.cosmology"), _Module("astropy.cosmology.units")
    fits, votable = _Module("astropy.io.fits"), _Module("astropy.io.votable")
    registry, table = _Module("astropy.io.registry"), _Module("astropy.table")
    data = _Module("astropy.utils.data")
    BaseCoordinateFrame = deferred_class("astropy.coordinates", "BaseCoordinateFrame")
    SkyCoord = deferred_class("astropy.coordinates", "SkyCoord")
    FLRW = deferred_class("astropy.cosmology", "FLRW")
    QTable, Table = (deferred_class("astropy.table", name) for name in ("QTable", "Table"))

__all__ = [
    "FLRW",
    "BaseCoordinateFrame",
    "QTable",
    "SkyCoord",
    "Table",
    "constants",
    "coordinates",
    "cosmology",
    "cu",
    "data",
    "fits",
    "registry",
    "table",
    "votable",
]
