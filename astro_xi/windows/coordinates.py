"""The boundary between catalogues with units and the plain positions that are counted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.arrays import Floats, frozen, slices
from .._util.fields import Content
from .._util.progress import Progress
from ..backends import Execution, Points
from ..bins import Bins
from ..catalog import Catalog
from ..errors import InputError
from ..physics.cosmologies import Cosmology
from ..physics.distances import DistanceSpline
from ..physics.units import Unit, convert_length
from ..prepared import PreparedWindow
from .base import Space, Window

_ROWS = 1 << 15


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The half of a `Context` that places objects. It needs no bins."""

    unit: Unit | None  # of length
    cosmology: Cosmology | None
    ndim: int
    angular: bool  # positions are then unit vectors
    period: tuple[float, ...] | None = None
    threads: int = 1
    progress: Progress = False
    _kept: dict[Catalog, Floats | None] = field(default_factory=dict)
    _owners: dict[Catalog, PreparedWindow] = field(default_factory=dict)
    is_root = True

    def has_settings_of(self, other: "Coordinates") -> bool:
        """Whether all settings are the very same objects, as after `dataclasses.replace`."""
        return all(x is vars(other)[name] for name, x in vars(self).items() if name[0] != "_")

    def space(self, window: Window) -> Space:
        unit = window.unit if self.angular else self.unit
        return Space(unit, self.cosmology, self.ndim, self.angular)

    def keep(self, catalog: Catalog, instead_of: Catalog | None = None) -> None:
        """Convert this catalogue once only. ``instead_of`` is a kept one at the same positions."""
        self._kept[catalog] = None if instead_of is None else self._kept.get(instead_of)

    def keep_in(self, owner: PreparedWindow, catalog: Catalog) -> None:
        """Leave its positions and their index to an owner, for later calls in these coordinates."""
        self._owners[catalog] = owner
        self._kept.setdefault(catalog)

    def index(self, positions: Floats, settings: Any, build: Callable[[], Any]) -> Any:
        """Return a backend's index of the positions, which their owner may have kept."""
        for catalog, owner in self._owners.items():
            if self._kept[catalog] is positions:
                return owner.get("index", build, settings=Content(settings))
        return build()

    def points(self, catalog: Catalog) -> Points:
        positions = self._kept.get(catalog)
        if positions is None:
            owner = self._owners.get(catalog) or PreparedWindow()
            positions = owner.get("positions", lambda: frozen(self._positions(catalog)))
        if catalog in self._kept:
            self._kept[catalog] = positions
        return Points(positions, catalog.weight, catalog.regions)

    def transverse_distances_at(self, redshift: Floats, bins: Bins) -> Floats:
        spline = DistanceSpline(self.cosmology, bins.unit, redshift.max(initial=0))
        distances = np.empty(len(redshift))

        def convert(rows: slice) -> None:
            z = redshift[rows]
            distances[rows] = spline.transverse(z) / (1 + z if bins.physical else 1)

        Execution(self.threads).map_briefly(convert, slices(len(redshift), _ROWS))
        return distances

    def transverse_distances(self, catalog: Catalog, bins: Bins) -> Floats | None:
        """Return what turns angles into the lengths of the bins; None without a redshift."""
        if catalog.redshift is not None:
            return self.transverse_distances_at(catalog.redshift, bins)
        if catalog.positions is None or bins.physical:
            return None
        positions = convert_length(catalog.positions, bins.unit, self.cosmology, "the positions")
        return np.linalg.norm(positions, axis=1)

    def _positions(self, catalog: Catalog) -> Floats:
        if catalog.positions is not None and not self.angular:
            return convert_length(catalog.positions, self.unit, self.cosmology, "the positions")
        if catalog.redshift is None and not self.angular:
            raise InputError(
                "the catalogue has no redshifts or distances; give some, or bin in theta"
            )
        distance = None
        if catalog.redshift is not None and not self.angular:
            distance = DistanceSpline(self.cosmology, self.unit, catalog.redshift.max(initial=0))
        positions = np.empty((len(catalog), 3))

        def convert(rows: slice) -> None:
            part = catalog[rows]
            positions[rows] = part.directions()
            if distance is not None and part.redshift is not None:
                positions[rows] *= distance(part.redshift)[:, None]

        Execution(self.threads).map_briefly(convert, slices(len(catalog), _ROWS))
        return positions
