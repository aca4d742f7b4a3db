"""Pair counts that carry their normalisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any

import astropy.units as u
import numpy as np

from .._util.arrays import Array, Floats
from .._util.fields import IF_PRESENT
from .._util.summaries import as_html, span
from ..bins import Bins
from ..errors import InputError
from ..io.paths import AnyPath
from ..io.saved import records
from ..physics.cosmologies import AnyCosmology, label
from ..physics.portable import Portable
from ..physics.units import with_unit
from . import roles
from .cuts import Cuts
from .rebinning import rebinner, slicer
from .region_counts import RegionCounts
from .unlike_windows import Parts, counting_noise


@dataclass(frozen=True, eq=False, repr=False)
class PairCounts(Portable):
    """A histogram of pairs, with its normalisation.

    Counts can be cut (``counts[2:10]``), rebinned (``counts[::4]``) and added. ``a + b`` pools the
    pairs and the norms, which suits mocks or random files of one window. Join caps with
    `Correlation.combine`.

    Attributes
    ----------
    bins : Bins
        The bins of separation.
    counts : ndarray
        The sum of w1 w2 over ordered pairs: int64 without weights, float64 with.
    norm : float or ndarray
        The same sum over all pairs. It is 1 for methods that give probabilities directly. It has
        the shape of the bins if it differs between them, as with ``split_above``.
    error : ndarray or None
        The numerical standard error of `normalized`; None when it is exact.
    cosmology, los, method
        How the counts were made.
    replicates : ndarray or None
        Independent estimates of `normalized`, which carry the correlations of ``error``.
    regions : RegionCounts or None
        The pairs within, and across the border of, each jackknife region.
    cross : bool
        Whether two different catalogues were counted.
    pair_weight : float
        The typical w1 w2 of all pairs, near or far.
    period : ndarray, Quantity or None
        The sides of the periodic box. NaN for a sum over boxes of different sizes, and in a file
        that did not record them.

    Examples
    --------
    >>> square = ax.Catalog.from_cartesian([[0, 0], [0, 1], [1, 0], [1, 1]])
    >>> pairs = ax.count_pairs(square, bins=ax.Bins(s=[0, 1.2, 2]))
    >>> pairs.counts, pairs.norm
    (array([8, 4]), 12)
    """

    bins: Annotated[Bins, roles.TheBins()]
    counts: Annotated[Array, roles.SummedByBin()]
    norm: Annotated[float | Floats, roles.TheNorm()]
    error: Annotated[Floats | None, roles.Error()] = None
    _: KW_ONLY
    cosmology: Annotated[AnyCosmology | None, roles.TheCosmology()] = None
    los: Annotated[str | None, roles.LineOfSight()] = None
    method: Annotated[str | None, roles.IfCommon()] = None
    replicates: Annotated[Floats | None, roles.Replicates()] = None
    regions: Annotated[RegionCounts | None, roles.SummedByRegion()] = None
    cross: Annotated[bool, roles.IfEither()] = False
    pair_weight: Annotated[float, roles.Averaged()] = 1.0
    period: Annotated[Floats | u.Quantity | None, roles.Period()] = None
    # The sum of (w1 w2)^2, if `pair_weight` does not give it. In a cross count, the part of it from
    # pairs of two shared objects, which are there in both orders.
    _squares: Annotated[Array | None, roles.Variance()] = field(default=None, metadata=IF_PRESENT)
    _twins: Annotated[Array | None, roles.Variance()] = field(default=None, metadata=IF_PRESENT)
    _parts: Annotated[Parts | None, roles.Listed()] = field(default=None, metadata=IF_PRESENT)
    # The sum of weight times separation.
    _separations: Annotated[Floats | u.Quantity | None, roles.SummedLengths()] = field(
        default=None, metadata=IF_PRESENT
    )
    _cuts: Annotated[Cuts | None, roles.TheCuts()] = field(default=None, metadata=IF_PRESENT)
    # The numbers of objects in the two catalogues, which other packages' files state.
    _sizes: Annotated[tuple[int, ...] | None, roles.Sizes()] = field(
        default=None, metadata=IF_PRESENT
    )
    # A hash of the regions that `count_pairs` drew, since each call may draw others.
    _drawn: Annotated[str | None, roles.Remark()] = field(default=None, metadata=IF_PRESENT)

    def __post_init__(self) -> None:
        for name, role, value in self._present():
            object.__setattr__(self, name, role.checked(name, value, self.bins))

    def _present(self) -> list[tuple[str, roles.Role, Any]]:
        return [(k, role, x) for k, role in _ROLES.items() if (x := getattr(self, k)) is not None]

    def _beside(self, other: PairCounts) -> list[tuple[str, roles.Role, Any, Any]]:
        return [(k, role, getattr(self, k), getattr(other, k)) for k, role in _ROLES.items()]

    @property
    def normalized(self) -> Floats:
        """The probability that a pair falls in each bin; NaN if there is no pair at all."""
        return self.counts / self.norm if np.all(self.norm) else np.full(self.bins.shape, np.nan)

    @property
    def mean_separation(self) -> Floats | u.Quantity | None:
        """The weighted mean of s, rp or theta in each bin, in the unit of the edges.

        It is NaN in an empty bin, and None unless it was asked for with ``mean_separation=True``.
        """
        if self._separations is None:
            return None
        pairs = np.where(self.counts != 0, self.counts, np.nan)
        return with_unit(np.asarray(self._separations) / pairs, self.bins.unit)

    def check_compatible(self, other: PairCounts) -> None:
        """Raise unless both were counted in the same bins, cosmology and line of sight.

        Parameters
        ----------
        other : PairCounts
            The counts that are to be combined with these.

        Raises
        ------
        InputError
            It says what differs.

        Examples
        --------
        >>> square = ax.Catalog.from_cartesian([[0, 0], [0, 1], [1, 0], [1, 1]])
        >>> pairs = ax.count_pairs(square, bins=ax.Bins(s=[0, 1.2, 2]))
        >>> pairs.check_compatible(pairs + pairs)
        """
        for _, role, own, others in self._beside(other):
            if own is not None and others is not None and (reason := role.conflict(own, others)):
                raise InputError(f"cannot combine {reason}")

    def rebin(self, bins: Bins) -> PairCounts:
        """Return the counts in wider or fewer bins.

        Where the norm differs from bin to bin, normalised counts are added and norms are averaged.

        Parameters
        ----------
        bins : Bins
            Their edges must be among the present ones, in any equivalent unit. Signed mu or pi
            may be folded, and (s, mu) may be summed to s.

        Returns
        -------
        PairCounts

        Examples
        --------
        >>> square = ax.Catalog.from_cartesian([[0, 0], [0, 1], [1, 0], [1, 1]])
        >>> ax.count_pairs(square, bins=ax.Bins(s=[0, 1.2, 2])).rebin(ax.Bins(s=[0, 2])).counts
        array([12])
        """
        return self._mapped(bins, rebinner(self.bins, bins))

    def __getitem__(self, slices: slice | tuple[slice, ...]) -> PairCounts:
        return self._mapped(*slicer(self.bins, slices))

    def _mapped(self, bins: Bins, merge: Callable[[Array], Array]) -> PairCounts:
        if isinstance(self.norm, np.ndarray):
            mean_norm = merge(self.norm) / merge(np.ones(self.bins.shape))
            return self._with_norm(1.0)._mapped(bins, merge)._with_norm(mean_norm)
        to = roles.Rebinning(bins, merge, self.replicates)
        return replace(self, **{name: role.rebinned(x, to) for name, role, x in self._present()})

    def _with_norm(self, norm: float | Floats) -> PairCounts:
        if np.all(norm == self.norm):
            return self
        scaled = {name: role.scaled(x, norm / self.norm) for name, role, x in self._present()}
        scaled["norm"] = norm
        return replace(self, **scaled)

    def __add__(self, other: PairCounts) -> PairCounts:
        if not isinstance(other, PairCounts):
            return NotImplemented
        self.check_compatible(other)
        norms = self.norm, other.norm
        own, others = self._as_summand(), other._as_summand()
        return PairCounts(**{k: x.added(own[k], others[k], norms) for k, x in _ROLES.items()})

    def _as_summand(self) -> dict[str, Any]:
        """Return the fields, with what is implied by one that is None written out."""
        implied = {"_squares": self._summed_squares(), "_parts": self._as_parts()}
        return {name: getattr(self, name) for name in _ROLES} | implied

    def _summed_squares(self) -> Array:
        return np.abs(self.counts * self.pair_weight) if self._squares is None else self._squares

    def _as_parts(self) -> Parts:
        if isinstance(self.norm, np.ndarray):
            return self._with_norm(float(self.norm.mean()))._as_parts()
        pairs = float(self.counts.sum())
        if self._parts is not None:
            return self._parts.holding(pairs)
        noise = counting_noise(pairs, self.norm, self.pair_weight)
        if self.error is not None and pairs:
            noise = float(self.error.sum()) * abs(self.norm / pairs)
        return Parts(*np.array([[pairs], [self.norm], [noise], [self.cross]], np.float64))

    def __radd__(self, other: int) -> PairCounts:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PairCounts):
            return NotImplemented
        return all(role.equal(own, others) for _, role, own, others in self._beside(other))

    def write(self, path: AnyPath, *, overwrite: bool = False) -> None:
        """Save as FITS. The file appears whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool
            Whether an existing file may be replaced.

        Examples
        --------
        >>> square = ax.Catalog.from_cartesian([[0, 0], [0, 1], [1, 0], [1, 1]])
        >>> ax.count_pairs(square, bins=ax.Bins(s=[0, 1.2, 2])).write("dd.fits")
        """
        records.write(path, PairCounts, self, overwrite=overwrite)

    @classmethod
    def read(cls, path: AnyPath) -> PairCounts:
        """Load what `write` saved.

        Parameters
        ----------
        path : str or path-like
            The file to read.

        Returns
        -------
        PairCounts

        Examples
        --------
        >>> ax.PairCounts(ax.Bins(s=[0, 1, 2]), np.array([8, 4]), 12).write("dd.fits")
        >>> ax.PairCounts.read("dd.fits").counts
        array([8, 4])
        """
        return records.read(path, PairCounts)

    def __repr__(self) -> str:
        by = f" by {self.method}" if self.method else ""
        error = "exact" if self.error is None else "with errors"
        norm = "a norm for each bin" if np.ndim(self.norm) else f"{self.norm:.6g}"
        return f"<PairCounts{by}: {self.counts.sum():.6g} of {norm}, {error}, in {self.bins}>"

    def _repr_html_(self) -> str:
        facts = {
            "bins": self.bins._in_words(),
            "pairs in all bins": f"{self.counts.sum():.6g}",
            "norm": span(np.asarray(self.norm)) if np.ndim(self.norm) else f"{self.norm:.6g}",
            "method": self.method,
            "line of sight": self.los,
            "cosmology": self.cosmology and label(self.cosmology),
            "regions": self.regions and len(self.regions.within),
        }
        axis, by_row = self.bins.axes[0], self.counts.reshape(self.bins.shape[0], -1).sum(axis=1)
        columns = {axis: np.asarray(self.bins.centers[axis]), "pairs": by_row}
        return as_html("PairCounts", facts, columns)


_ROLES = roles.roles_of(PairCounts)
