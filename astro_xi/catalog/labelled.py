"""A catalogue with jackknife regions, and the one that it was made from."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from .._util.arrays import Array
from . import Catalog

_ORIGINALS: WeakKeyDictionary[Catalog, Catalog] = WeakKeyDictionary()


def with_labels(catalog: Catalog, regions: Array) -> Catalog:
    found = replace(catalog, _regions=regions)
    _ORIGINALS[found] = catalog
    return found


def original(catalog: Catalog) -> Catalog:
    """Return the catalogue that the user holds, which outlives one measurement."""
    return _ORIGINALS.get(catalog, catalog)
