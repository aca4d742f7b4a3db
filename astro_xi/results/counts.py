"""Pair counts that carry their normalisation."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .._util.arrays import Array, Floats, frozen
from ..bins import Bins
from ..errors import InputError
from ..physics.cosmologies import same_cosmology
from .rebinning import rebinner, slicer
from .regions import RegionCounts


def standard_error(replicates: Floats) -> Floats:
    """Return the error of the mean of independent estimates."""
    return np.asarray(replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates)))


@dataclass(frozen=True, eq=False, repr=False)
class PairCounts:
    """A histogram of pairs, with its normalisation.

    Counts can be added (``a + b`` pools the pairs and the norms), cut (``counts[2:10]``) and
    rebinned.

    Attributes
    ----------
    bins : Bins
    counts : ndarray
        The sum of w1 w2 over ordered pairs: int64 without weights, float64 with.
    norm : float
        The same sum over all pairs. It is 1 for methods that give probabilities directly.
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
        The typical w1 w2, which sets the Poisson noise.

    Examples
    --------
    >>> square = ax.Catalog.from_cartesian([[0, 0], [0, 1], [1, 0], [1, 1]])
    >>> pairs = ax.count_pairs(square, bins=ax.Bins(s=[0, 1.2, 2]))
    >>> pairs.counts, pairs.norm
    (array([8, 4]), 12)
    """

    bins: Bins
    counts: Array
    norm: float
    error: Floats | None = None
    _: KW_ONLY
    cosmology: Any = None
    los: str | None = None
    method: str | None = None
    replicates: Floats | None = None
    regions: RegionCounts | None = None
    cross: bool = False
    pair_weight: float = 1.0

    def __post_init__(self) -> None:
        for name, leading_axes in (("counts", 0), ("error", 0), ("replicates", 1)):
            if getattr(self, name) is None:
                continue
            values = np.asarray(getattr(self, name))
            if values.shape[leading_axes:] != self.bins.shape:
                raise InputError(f"{name} has shape {values.shape}, but the bins {self.bins.shape}")
            whole = name == "counts" and values.dtype.kind in "iu"
            object.__setattr__(self, name, frozen(values.astype(np.int64 if whole else np.float64)))

    @property
    def normalized(self) -> Floats:
        """The probability that a pair falls in each bin; NaN if there is no pair at all."""
        return self.counts / self.norm if self.norm else np.full(self.bins.shape, np.nan)

    def check_compatible(self, other: PairCounts) -> None:
        """Raise unless both were counted in the same bins, cosmology and line of sight."""
        if self.bins != other.bins:
            raise InputError(f"cannot combine counts in different bins: {self.bins}, {other.bins}")
        if not same_cosmology(self.cosmology, other.cosmology):
            raise InputError("cannot combine counts made in different cosmologies")
        if len({self.los, other.los} - {None}) > 1:
            raise InputError(f"cannot combine the lines of sight {self.los!r} and {other.los!r}")

    def rebin(self, bins: Bins) -> PairCounts:
        """Return the counts in wider or fewer bins, whose edges are among the present ones.

        Signed mu or pi may be folded, and (s, mu) may be summed to s.
        """
        return self._mapped(bins, rebinner(self.bins, bins))

    def __getitem__(self, slices: Any) -> PairCounts:
        return self._mapped(*slicer(self.bins, slices))

    def _mapped(self, bins: Bins, merge: Callable[[Array], Array]) -> PairCounts:
        error = replicates = None
        if self.error is not None and self.replicates is not None:
            replicates = merge(self.replicates)
            unseen = np.maximum(self.error**2 - standard_error(self.replicates) ** 2, 0)
            error = np.sqrt(standard_error(replicates) ** 2 + merge(unseen))
        elif self.error is not None:
            error = merge(self.error)  # as if fully correlated, which errs on the safe side
        los = self.los if len(bins.axes) == 2 else None
        return replace(
            self,
            bins=bins,
            counts=merge(self.counts),
            error=error,
            replicates=replicates,
            los=los,
            regions=self.regions and self.regions.mapped(merge),
        )

    def __add__(self, other: PairCounts) -> PairCounts:
        if not isinstance(other, PairCounts):
            return NotImplemented
        self.check_compatible(other)
        if len({x.regions and len(x.regions.within) for x in (self, other)}) > 1:
            raise InputError("cannot add counts that have different numbers of jackknife regions")
        norm = self.norm + other.norm
        errors = [x.error * x.norm for x in (self, other) if x.error is not None]
        return PairCounts(
            self.bins,
            self.counts + other.counts,
            norm,
            np.sum(errors, axis=0) / norm if errors else None,
            cosmology=other.cosmology if self.cosmology is None else self.cosmology,
            los=self.los or other.los,
            method=self.method if self.method == other.method else None,
            regions=self.regions and other.regions and self.regions.plus(other.regions),
            cross=self.cross or other.cross,
            pair_weight=(self.pair_weight * self.norm + other.pair_weight * other.norm)
            / (norm or 1),
        )

    def __radd__(self, other: int) -> PairCounts:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PairCounts):
            return NotImplemented
        labels = [
            (
                x.bins,
                x.norm,
                x.los,
                x.method,
                x.cross,
                x.pair_weight,
                x.cosmology is None,
                x.regions is None,
            )
            for x in (self, other)
        ]
        return (
            labels[0] == labels[1]
            and same_cosmology(self.cosmology, other.cosmology)
            and all(map(same_array, self.regions or (), other.regions or ()))
            and all(
                same_array(getattr(self, x), getattr(other, x))
                for x in ("counts", "error", "replicates")
            )
        )

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save as FITS. The write is atomic, and replaces a file only if ``overwrite``."""
        from . import records

        records.write_counts(self, path, overwrite=overwrite)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> PairCounts:
        """Load what `write` saved."""
        from . import records

        return records.read_counts(path)

    def __repr__(self) -> str:
        by = f" by {self.method}" if self.method else ""
        error = "exact" if self.error is None else "with errors"
        return (
            f"<PairCounts{by}: {self.counts.sum():.6g} of {self.norm:.6g}, {error}, in {self.bins}>"
        )


def same_array(left: Array | None, right: Array | None) -> bool:
    if left is None or right is None:
        return left is right
    return np.array_equal(left, right, equal_nan=True)
