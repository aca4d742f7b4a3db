"""Public catalogues and masks, by name. Each is downloaded once, and checked on every use."""

from .access import available, describe, fetch, load
from .collection import Dataset

__all__ = ["Dataset", "available", "describe", "fetch", "load"]
