"""Angular upweights: a factor that depends on a pair's angle."""

from __future__ import annotations

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Floats, frozen
from .._util.progress import Progress, check_progress
from ..backends import Backend, Geometry, Rules
from ..backends.execution import thread_count
from ..backends.rules import Upweights
from ..bins import Bins, chord_edges
from ..catalog import Catalog, CatalogLike, as_catalog
from ..context import Context, with_rules
from ..errors import InputError
from ..physics.units import Portable, split_angle, split_unit
from ..registry import BACKENDS
from ..results.counts import PairCounts
from ..results.tables.separations import row_means
from .pip import PIP, bit_weights_for, catalogs_to_count


class AngularWeights(Portable):
    """A table of factors by angle, which makes up for close pairs that can never both get a fibre.

    It is linear in cos(theta) between the nodes, and 1 outside them. The first node is inside, and
    the last outside. Call it with angles to get the factors.

    Parameters
    ----------
    theta : Quantity
        Two or more increasing angles.
    values : array
        The factor at each.

    Examples
    --------
    >>> table = ax.AngularWeights([0, 1] * u.arcmin, [3, 1])
    >>> table([0, 0.5, 2] * u.arcmin).round(3)
    array([3. , 2.5, 1. ])
    """

    def __init__(self, theta: u.Quantity, values: ArrayLike) -> None:
        degrees, factors = split_angle(theta, "the nodes theta"), split_unit(values, "values")[0]
        if degrees.ndim != 1 or len(degrees) < 2 or factors.shape != degrees.shape:
            raise InputError(
                "AngularWeights takes two or more nodes theta, and one value for each; got the "
                f"shapes {degrees.shape} and {factors.shape}"
            )
        if not ((degrees >= 0) & (degrees <= 180)).all():
            raise InputError("the nodes theta must be finite, and lie between 0 and 180 degrees")
        if len(stuck := np.flatnonzero(np.diff(degrees) <= 0)):
            before, after = degrees[stuck[0] : stuck[0] + 2]
            raise InputError(
                f"the nodes theta must increase strictly, but {after:g} deg follows {before:g} deg"
            )
        if not ((factors >= 0) & (factors < np.inf)).all():
            raise InputError("the values of AngularWeights must be finite, and not negative")
        self._degrees, self._values = frozen(degrees), frozen(factors)

    @classmethod
    def from_parent(
        cls,
        parent: CatalogLike,
        data: CatalogLike,
        *,
        theta: u.Quantity,
        randoms: CatalogLike | None = None,
        parent2: CatalogLike | None = None,
        data2: CatalogLike | None = None,
        pip: PIP | None = None,
        backend: Backend | str = "auto",
        threads: int | None = None,
        progress: Progress = None,
    ) -> AngularWeights:
        """Derive the table for DD, or with ``randoms`` that for DR, by counting pairs in angle.

        A value is the parent's normalised count over the data's, or 1 where the data have no pairs.
        Its node is the mean angle of the parent's pairs in the bin, or else the bin's centre.

        Parameters
        ----------
        parent, data : Catalog, SkyCoord, table or path
            All the targets of one cap, and those of them that got a fibre, with their
            ``bitweights``. Every catalogue is counted with its own weights.
        theta : Quantity
            The edges of two or more bins, as angles. DESI uses ``np.logspace(-4, 0.5, 41)`` deg.
        randoms : Catalog, SkyCoord, table or path, optional
            Those of the parent. For RD of a cross-correlation, give the second sample as ``parent``
            and ``data``, and the first one's randoms.
        parent2, data2 : Catalog, SkyCoord, table or path, optional
            The second sample, for DD of a cross-correlation.
        pip : PIP, optional
            As in the measurement.
        backend, threads, progress
            As for `correlate`.

        Returns
        -------
        AngularWeights

        Examples
        --------
        3 of the targets' 6 pairs are close, but only 1 of the 3 pairs with fibres:

        >>> targets = SkyCoord([0, 0.1, 0.2, 5], [0, 0, 0, 0], unit="deg")
        >>> options = {"theta": [0, 1, 10] * u.deg, "backend": "brute"}
        >>> ax.AngularWeights.from_parent(targets, targets[1:], **options).values
        array([1.5 , 0.75])
        """
        if (parent2 is None) != (data2 is None) or not (randoms is None or parent2 is None):
            raise InputError("give parent2 and data2 together for DD, or randoms for DR")
        if not isinstance(pip, PIP | None):
            raise InputError(f"pip must be a PIP, not {pip!r}")
        check_progress(progress)
        bins = Bins(theta=theta)
        geometry = Geometry("s", (chord_edges(bins.theta),), rules=Rules(angular=True))
        resources = BACKENDS.resolve(backend), thread_count(threads), progress
        context = Context(bins, None, geometry, 3, *resources)
        given = {"parent": parent, "data": data, "parent2": parent2, "data2": data2}
        catalogs = {
            name: as_catalog(x, name, angular=True)
            for name, x in (given | {"randoms": randoms}).items()
            if x is not None or name in ("parent", "data")
        }
        _check_roles(catalogs)

        def count(name: str, context: Context) -> PairCounts:
            members = {k: x for k, x in catalogs.items() if k in (name, f"{name}2", "randoms")}
            sets, context = catalogs_to_count(
                list(members.values()), bit_weights_for(pip, members), context
            )
            first, *second = map(context.points, sets)
            return context.count(first, second[0] if second else None, f"pairs of the {name}")

        everything = count("parent", with_rules(context, mean_separation=True))
        observed = count("data", context).normalized
        ratios = np.divide(
            everything.normalized, observed, out=np.ones(bins.shape), where=observed > 0
        )
        return cls(row_means(everything), ratios)

    @property
    def theta(self) -> u.Quantity:
        """The nodes."""
        return self._degrees << u.deg

    @property
    def values(self) -> Floats:
        """The factor at each node."""
        return self._values

    def plain(self) -> Upweights:
        """Return the table as backends take it.

        :meta private:
        """
        return Upweights(np.radians(self._degrees), self._values)

    def definition(self) -> tuple[Floats, Floats]:
        """Return all that determines the table.

        :meta private:
        """
        return self._degrees, self._values

    def __call__(self, theta: u.Quantity) -> Floats:
        return self.plain()(1 - np.cos(np.radians(split_angle(theta, "theta"))))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AngularWeights):
            return NotImplemented
        return np.array_equal(self.definition(), other.definition())

    def __hash__(self) -> int:
        return hash(self._values.tobytes())

    def __repr__(self) -> str:
        low, high = self._degrees[[0, -1]]
        return f"<AngularWeights: {len(self._values)} nodes from {low:.3g} to {high:.3g} deg>"


def _check_roles(catalogs: dict[str, Catalog]) -> None:
    for name, catalog in catalogs.items():
        if len(catalog) < 2:
            raise InputError(f"{name} has {len(catalog)} object(s), but at least 2 are needed")
        if catalog.bitweights is not None and not name.startswith("data"):
            raise InputError(
                f"{name} has bitweights, which belong to the objects with a fibre; read it without "
                "them, and give the parent before the data"
            )
        if name.startswith("data") and len(catalog) > len(catalogs[name.replace("data", "parent")]):
            raise InputError(f"{name} has more objects than its parent; give the parent first")
