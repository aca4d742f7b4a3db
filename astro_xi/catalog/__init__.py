"""Catalogues, and reading them from tables and files."""

from .catalog import Catalog, as_catalog

__all__ = ["Catalog", "as_catalog"]
