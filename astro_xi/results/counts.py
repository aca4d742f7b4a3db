"""Pair counts that carry their normalisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from operator import add
from typing import Any

import astropy.units as u
import numpy as np

from .._util.arrays import Array, Floats, frozen
from .._util.fields import same
from .._util.summaries import as_html, span
from ..bins import Bins
from ..errors import InputError
from ..io.paths import AnyPath
from ..io.saved import container, schema
from ..io.saved.schema import ARRAY, BOOLEAN, NUMBER, TEXT, or_none
from ..physics.cosmologies import AnyCosmology, label, same_cosmology
from ..physics.units import Lengths, Portable, Unit, split_unit, unit_label, with_unit
from . import channels
from .channels import SEPARATION, SQUARES, VARIANCES, Channel, Channels
from .cuts import Cuts, same_cuts, unlike_cuts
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

    bins: Bins
    counts: Array
    norm: float | Floats
    error: Floats | None = None
    _: KW_ONLY
    cosmology: AnyCosmology | None = None
    los: str | None = None
    method: str | None = None
    replicates: Floats | None = None
    regions: RegionCounts | None = None
    cross: bool = False
    pair_weight: float = 1.0
    period: Floats | u.Quantity | None = None
    _channels: Channels = field(default_factory=dict)
    _cuts: Cuts | None = None
    _unit: Unit | None = None  # of what each pair adds, if that is more than its weight
    # The rest tell how the counts were made, and do not make two counts unequal.
    _parts: Parts | None = None  # of a sum
    _sizes: tuple[int, ...] | None = None  # of the catalogues, which other packages' files state
    _drawn: str | None = None  # a hash of the regions, unless they are labels; in a sum, "a+b"
    _centroids: Floats | None = None  # sums that say where each region lies

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"counts": self._by_bin("counts", self.counts)}
        if np.ndim(self.norm):
            norms = self._by_bin("norm", np.asarray(self.norm, np.float64))
            if np.ptp(norms) and not (np.isfinite(norms).all() and norms.all()):
                raise InputError("a norm that differs from bin to bin must be finite, and not 0")
            checked["norm"] = norms if np.ptp(norms) else float(norms.flat[0])
        for name, leading_axes in (("error", 0), ("replicates", 1)):
            if (values := getattr(self, name)) is not None:
                checked[name] = self._by_bin(name, np.asarray(values, np.float64), leading_axes)
        if self.period is not None:
            sides, unit = split_unit(self.period, "period")
            checked["period"] = with_unit(frozen(np.atleast_1d(sides)), unit)
        checked["_channels"] = {
            name: Channel(self._by_bin(name, x.total), x.by_region if self.regions else None)
            for name, x in self._channels.items()
        }
        vars(self).update(checked)

    def _by_bin(self, name: str, values: Any, leading_axes: int = 0) -> Array:
        """Return a read-only copy. Whole numbers stay whole."""
        values = np.asarray(values)
        if values.shape[leading_axes:] != self.bins.shape:
            raise InputError(f"{name} has shape {values.shape}, but the bins {self.bins.shape}")
        return frozen(values.astype(np.int64 if values.dtype.kind in "iu" else np.float64))

    @property
    def normalized(self) -> Floats:
        """The probability that a pair falls in each bin; NaN if there is no pair at all."""
        return self.counts / self.norm if np.all(self.norm) else np.full(self.bins.shape, np.nan)

    @property
    def mean_separation(self) -> Floats | u.Quantity | None:
        """The weighted mean of the first axis in each bin, in the unit of the edges.

        It is NaN in an empty bin, and None unless it was asked for with ``mean_separation=True``.
        """
        if SEPARATION not in self._channels:
            return None
        pairs = np.where(self.counts != 0, self.counts, np.nan)
        return with_unit(self._channels[SEPARATION].total / pairs, self.bins.unit)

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
        if self.bins != other.bins:
            raise InputError(f"cannot combine counts in different bins: {self.bins}, {other.bins}")
        if self.cosmology and other.cosmology and not _same_cosmology(self, other):
            raise InputError("cannot combine counts made in different cosmologies")
        if self.los and other.los and self.los != other.los:
            raise InputError(f"cannot combine the lines of sight {self.los!r} and {other.los!r}")

    def rebin(self, bins: Bins) -> PairCounts:
        """Return the counts in wider or fewer bins.

        Where the norm differs from bin to bin, normalised counts are added and norms are averaged.

        Parameters
        ----------
        bins : Bins
            Their edges must be among the present ones, in any equivalent unit. Signed mu or pi
            may be folded, and (s, mu) may be summed to s.
        """
        return self._mapped(bins, rebinner(self.bins, bins))

    def __getitem__(self, slices: slice | tuple[slice, ...]) -> PairCounts:
        return self._mapped(*slicer(self.bins, slices))

    def _mapped(self, bins: Bins, merge: Callable[[Array], Array]) -> PairCounts:
        if isinstance(self.norm, np.ndarray):
            mean_norm = merge(self.norm) / merge(np.ones(self.bins.shape))
            return self._with_norm(1.0)._mapped(bins, merge)._with_norm(mean_norm)
        error, replicates = self.error, self.replicates
        merged = None if replicates is None else merge(replicates)
        if error is not None and replicates is not None and merged is not None:
            unseen = np.maximum(error**2 - standard_error(replicates) ** 2, 0)
            error = np.sqrt(standard_error(merged) ** 2 + merge(unseen))
        elif error is not None:
            error = merge(error)  # as if fully correlated, which is the safe side
        return replace(
            self,
            bins=bins,
            counts=merge(self.counts),
            error=error,
            replicates=merged,
            los=self.los if len(bins.axes) == 2 else None,
            regions=self.regions and self.regions._mapped(merge),
            _channels={k: channels.apply(merge, x) for k, x in self._channels_in(bins).items()},
        )

    def _channels_in(self, bins: Bins) -> Channels:
        """Return the channels in the unit of other bins, which may be equal and yet in kpc."""
        own, unit = self.bins.unit, bins.unit
        if own is None or unit is None or own == unit:
            return self._channels
        return channels.scaled(self._channels, {SEPARATION: own.to(unit)})

    def _with_norm(self, norm: float | Floats) -> PairCounts:
        """Return the counts as if the weight of every pair were scaled to give this norm."""
        if np.all(norm == self.norm):
            return self
        factor = norm / self.norm
        factors = {k: factor**2 if k in VARIANCES else factor for k in self._channels}
        return replace(
            self,
            counts=self.counts * factor,
            norm=norm,
            regions=self.regions and self.regions._scaled(factor),
            pair_weight=self.pair_weight * float(np.mean(factor)),
            _channels=channels.scaled(self._channels, factors),
        )

    def __add__(self, other: PairCounts) -> PairCounts:
        if not isinstance(other, PairCounts):
            return NotImplemented
        self.check_compatible(other)
        both, norm = (self, other), self.norm + other.norm
        if len({x.regions and len(x.regions.within) for x in both}) > 1:
            raise InputError(
                "cannot add counts that have different numbers of jackknife regions; join caps or "
                "fields with Correlation.combine"
            )
        if not same_cuts(self._cuts, other._cuts):
            raise InputError(f"cannot add counts made with {unlike_cuts(self._cuts, other._cuts)}")
        check_same_unit(self, other)
        errors = [x.error * x.norm for x in both if x.error is not None]
        one, two = (float(np.mean(x.norm)) for x in both)
        sums = ({**x._channels_in(self.bins), SQUARES: Channel(x._summed_squares())} for x in both)
        centroids = [x._centroids for x in both if x._centroids is not None]
        # It has no replicates, since those of the two parts may come from one seed.
        return PairCounts(
            self.bins,
            self.counts + other.counts,
            norm,
            np.sum(errors, axis=0) / norm if errors else None,
            cosmology=self.cosmology or other.cosmology,
            los=self.los or other.los,
            method=self.method if self.method == other.method else None,
            regions=self.regions and other.regions and self.regions._plus(other.regions),
            cross=self.cross or other.cross,
            pair_weight=(self.pair_weight * one + other.pair_weight * two) / (one + two or 1),
            period=_common_period(self.period, other.period),
            _channels=channels.added(*sums),
            _cuts=other._cuts if self._cuts and not self._cuts.known else self._cuts,
            _unit=self._unit,
            _parts=Parts(*map(np.append, self._as_parts(), other._as_parts())),
            _sizes=self._sizes and other._sizes and tuple(map(add, self._sizes, other._sizes)),
            _drawn=self._drawn and other._drawn and _all_marks(self._drawn, other._drawn),
            _centroids=np.add(*centroids) if len(centroids) == 2 else None,
        )

    def _summed_squares(self) -> Array:
        if SQUARES in self._channels:
            return self._channels[SQUARES].total
        return np.abs(self.counts * self.pair_weight)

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
        return (
            all(same(getattr(self, name), getattr(other, name)) for name in _COMPARED_EXACTLY)
            and _same_cosmology(self, other)
            and same_period(self.period, other.period)
            and same_cuts(self._cuts, other._cuts)
            and same(*(_exact_sums(x._channels_in(self.bins)) for x in (self, other)))
        )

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
        record = schema.CONVENTIONS | SCHEMA.encode(self)
        container.write(path, "PairCounts", record, overwrite=overwrite)

    @classmethod
    def read(cls, path: AnyPath) -> PairCounts:
        """Load what `write` saved.

        Parameters
        ----------
        path : str or path-like
            The file to read.
        """
        return container.read(path, "PairCounts", SCHEMA.decode)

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


_COMPARED_EXACTLY = (
    "bins", "counts", "norm", "error", "los", "method", "replicates", "regions", "cross",
    "pair_weight", "_unit",
)  # fmt: skip


def standard_error(replicates: Floats) -> Floats:
    """Return the error of the mean of independent estimates."""
    return np.asarray(replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates)))


def check_same_unit(left: PairCounts, right: PairCounts) -> None:
    if left._unit != right._unit:
        one, two = (unit_label(x._unit) or "plain numbers" for x in (left, right))
        raise InputError(f"cannot combine sums in {one} and in {two}; measure both in one unit")


def _all_marks(left: str, right: str) -> str:
    return "+".join(sorted({*left.split("+"), *right.split("+")}))


def _exact_sums(found: Channels) -> dict[str, Array]:
    return {name: x.total for name, x in found.items() if name not in VARIANCES}


def _same_cosmology(left: PairCounts, right: PairCounts) -> bool:
    one, two = left.cosmology, right.cosmology
    return one is two if one is None or two is None else same_cosmology(one, two)


def same_period(left: Lengths | None, right: Lengths | None) -> bool:
    """Sides that are not known agree with any. The margin admits a side read in float32."""
    if left is None or right is None:
        return True
    same_unit = getattr(left, "unit", None) == getattr(right, "unit", None)
    if same_unit and np.asarray(left).tolist() == np.asarray(right).tolist():  # far quicker
        return True
    one, two = u.Quantity(left), u.Quantity(right)
    if np.isnan(one).any() or np.isnan(two).any():
        return True
    alike = one.shape == two.shape and one.unit.is_equivalent(two.unit)
    return bool(alike and u.allclose(one, two, rtol=1e-6))


def _common_period(left: Lengths | None, right: Lengths | None) -> Lengths | None:
    """Boxes of different sizes may be pooled, or serve as each other's mocks."""
    known = [x for x in (left, right) if x is not None]
    if not same_period(left, right) or any(np.isnan(x).any() for x in known):
        return np.full(1, np.nan)
    return known[0] if known else None


CUTS_SCHEMA = or_none(
    schema.record(
        Cuts, min_theta=NUMBER, min_rp=schema.LENGTHS, known=BOOLEAN, groups=or_none(TEXT)
    )
)
SCHEMA = schema.record(
    PairCounts,
    bins=schema.BINS,
    counts=ARRAY,
    norm=schema.NUMBERS,
    error=or_none(ARRAY),
    cosmology=schema.COSMOLOGY,
    los=or_none(TEXT),
    method=or_none(TEXT),
    replicates=or_none(ARRAY),
    regions=or_none(
        schema.record(
            RegionCounts, within=ARRAY, across=ARRAY, within_norm=ARRAY, across_norm=ARRAY
        )
    ),
    cross=BOOLEAN,
    pair_weight=NUMBER,
    period=or_none(schema.LENGTHS),
    channels=schema.by_name(schema.record(Channel, total=ARRAY, by_region=or_none(ARRAY))),
    cuts=CUTS_SCHEMA,
    unit=schema.UNIT,
    parts=or_none(schema.record(Parts, pairs=ARRAY, norms=ARRAY, noise=ARRAY, cross=ARRAY)),
    sizes=or_none(schema.list_of(NUMBER, tuple)),
    drawn=or_none(TEXT),
    centroids=or_none(ARRAY),
)
