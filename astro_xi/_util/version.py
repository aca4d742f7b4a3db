"""The version of the installed package."""

from importlib.metadata import PackageNotFoundError, version

try:
    __version__ = version("astro_xi")
except PackageNotFoundError:
    __version__ = "unknown"
