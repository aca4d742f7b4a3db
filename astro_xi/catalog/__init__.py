"""Catalogues, and reading them from tables and files."""

from .catalog import Catalog, CatalogLike, as_catalog

__all__ = ["Catalog", "CatalogLike", "as_catalog"]
