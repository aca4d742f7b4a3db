"""The two-point correlation function of galaxies: exact, fast, and without randoms."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import datasets, mocks
from ._util.version import __version__ as __version__
from .bins import Bins
from .catalog import Catalog
from .checking.report import WindowCheck
from .errors import InputError, PluginError, UnsupportedError, XiWarning
from .pipeline.campaigns import correlate_all
from .pipeline.checks import check
from .pipeline.forecast import forecast
from .pipeline.inputs import UNKNOWN
from .pipeline.measure import correlate, count_pairs, expected_pairs, make_regions
from .pipeline.measurement import Measurement
from .pipeline.statistics.calls import correlate_values, delta_sigma, pair_velocities
from .registry import available_backends, available_methods, get_backend, get_method
from .results.correlation import Correlation
from .results.counts import PairCounts
from .results.interop.importing import read_multipoles
from .results.vectors.data_vector import DataVector
from .rules import PIP, AngularWeights, PairRule
from .windows import (
    Ball,
    Box,
    Domain,
    Footprint,
    PeriodicBox,
    Reconstructed,
    RedshiftDistribution,
    Selection,
    Space,
    Survey,
    Window,
)
from .windows.regions import Regions

if _TYPE_CHECKING:
    from astropy.units import UnitBase

    from .pipeline.histograms import Histograms

    Mpc_h: UnitBase
    """The unit Mpc/h. The string ``"Mpc/h"`` means megaparsec per hour to astropy."""
else:

    def __getattr__(name: str) -> object:
        """These two need imports that would double the time to a first result in a box."""
        if name == "Mpc_h":
            from .physics.units import mpc_h

            return mpc_h()
        if name == "Histograms":
            from .pipeline.histograms import Histograms

            return Histograms
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "PIP",
    "UNKNOWN",
    "AngularWeights",
    "Ball",
    "Bins",
    "Box",
    "Catalog",
    "Correlation",
    "DataVector",
    "Domain",
    "Footprint",
    "Histograms",
    "InputError",
    "Measurement",
    "Mpc_h",
    "PairCounts",
    "PairRule",
    "PeriodicBox",
    "PluginError",
    "Reconstructed",
    "RedshiftDistribution",
    "Regions",
    "Selection",
    "Space",
    "Survey",
    "UnsupportedError",
    "Window",
    "WindowCheck",
    "XiWarning",
    "available_backends",
    "available_methods",
    "check",
    "correlate",
    "correlate_all",
    "correlate_values",
    "count_pairs",
    "datasets",
    "delta_sigma",
    "expected_pairs",
    "forecast",
    "get_backend",
    "get_method",
    "make_regions",
    "mocks",
    "pair_velocities",
    "read_multipoles",
]
