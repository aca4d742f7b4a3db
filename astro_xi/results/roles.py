"""What each field of `PairCounts` does when counts are checked, changed, added or compared."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple, get_type_hints

import astropy.units as u
import numpy as np

from .._util.arrays import Array, Floats, frozen
from .._util.fields import same
from ..bins import Bins
from ..errors import InputError
from ..physics.cosmologies import same_cosmology
from ..physics.units import Lengths, split_unit, with_unit
from .cuts import Cuts, same_cuts, unlike_cuts
from .region_counts import RegionCounts
from .unlike_windows import Parts

Norm = float | Floats  # an array if it differs from bin to bin
Norms = tuple[Norm, Norm]


def standard_error(replicates: Floats) -> Floats:
    """Return the error of the mean of independent estimates."""
    return np.asarray(replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates)))


class Rebinning(NamedTuple):
    bins: Bins
    merge: Callable[[Array], Array]
    replicates: Floats | None  # in the old bins


class Role(ABC):
    """A value of None is neither checked, rebinned nor in conflict with any other."""

    def checked(self, name: str, value: Any, bins: Bins) -> Any:
        return value

    def rebinned(self, value: Any, to: Rebinning) -> Any:
        return value

    def scaled(self, value: Any, factor: Norm) -> Any:
        """Return the value if the weight of every pair were ``factor`` times as large."""
        return value

    def conflict(self, left: Any, right: Any) -> str | None:
        """Return why counts with these two values cannot be combined, or None if they can."""
        return None

    @abstractmethod
    def added(self, left: Any, right: Any, norms: Norms) -> Any: ...

    def equal(self, left: Any, right: Any) -> bool:
        return same(left, right)


def roles_of(kind: type) -> dict[str, Role]:
    """Return the role in each field's ``Annotated`` type. A field without one is an error."""
    hints = get_type_hints(kind, include_extras=True)
    roles = {x.name: getattr(hints[x.name], "__metadata__", [None])[0] for x in fields(kind)}
    if missing := [name for name, role in roles.items() if not isinstance(role, Role)]:
        raise TypeError(f"the fields {missing} of {kind.__name__} need a Role")
    return roles  # type: ignore[return-value]


def _in_bins(name: str, values: Array, bins: Bins, leading_axes: int = 0) -> Array:
    if values.shape[leading_axes:] != bins.shape:
        raise InputError(f"{name} has shape {values.shape}, but the bins {bins.shape}")
    return frozen(values)


class Summed(Role):
    """One number for all bins."""

    def scaled(self, value: Any, factor: Norm) -> Any:
        return value * factor

    def added(self, left: Any, right: Any, norms: Norms) -> Any:
        return left + right


class TheNorm(Summed):
    """An array only while its values differ."""

    def checked(self, name: str, value: Any, bins: Bins) -> Any:
        if not np.ndim(value):
            return value
        norms = _in_bins(name, np.array(value, np.float64), bins)
        if not np.ptp(norms):
            return float(norms.flat[0])
        if not (np.isfinite(norms).all() and norms.all()):
            raise InputError("a norm that differs from bin to bin must be finite, and not 0")
        return norms

    def equal(self, left: Any, right: Any) -> bool:
        return np.array_equal(left, right)


class SummedByBin(Summed):
    """Whole numbers stay whole."""

    def checked(self, name: str, value: Any, bins: Bins) -> Array:
        values = np.asarray(value)
        dtype = np.int64 if values.dtype.kind in "iu" else np.float64
        return _in_bins(name, values.astype(dtype), bins)

    def rebinned(self, value: Array, to: Rebinning) -> Array:
        return to.merge(value)


class SummedLengths(Summed):
    """By bin, with the unit of the edges. A sum has it only if both parts do."""

    def checked(self, name: str, value: Lengths, bins: Bins) -> Lengths:
        values, unit = split_unit(value, name)
        if unit is not None and bins.unit is not None and unit != bins.unit:
            values = values * unit.to(bins.unit)
        return with_unit(_in_bins(name, values, bins), bins.unit)

    def rebinned(self, value: Any, to: Rebinning) -> Lengths:
        return with_unit(to.merge(np.asarray(value)), getattr(value, "unit", None))

    def added(self, left: Any, right: Any, norms: Norms) -> Any:
        return None if left is None or right is None else left + right


class SummedByRegion(Role):
    def rebinned(self, value: RegionCounts, to: Rebinning) -> RegionCounts:
        return value.mapped(to.merge)

    def scaled(self, value: RegionCounts, factor: Norm) -> RegionCounts:
        return value.scaled(factor)

    def added(self, left: Any, right: Any, norms: Norms) -> RegionCounts | None:
        if len({x and len(x.within) for x in (left, right)}) > 1:
            raise InputError(
                "cannot add counts that have different numbers of jackknife regions; join caps or "
                "fields with Correlation.combine"
            )
        return left and left.plus(right)


class Error(Role):
    """Of the normalised counts. Errors add as if fully correlated, which is the safe side."""

    def checked(self, name: str, value: Any, bins: Bins) -> Floats:
        return _in_bins(name, np.array(value, np.float64), bins)

    def rebinned(self, value: Floats, to: Rebinning) -> Floats:
        if to.replicates is None:
            return to.merge(value)
        unseen = np.maximum(value**2 - standard_error(to.replicates) ** 2, 0)
        return np.sqrt(standard_error(to.merge(to.replicates)) ** 2 + to.merge(unseen))

    def added(self, left: Any, right: Any, norms: Norms) -> Floats | None:
        errors = [x * norm for x, norm in zip((left, right), norms, strict=True) if x is not None]
        return np.sum(errors, axis=0) / sum(norms) if errors else None


class Replicates(Role):
    """A sum has none: those of its two parts may come from one seed."""

    def checked(self, name: str, value: Any, bins: Bins) -> Floats:
        return _in_bins(name, np.array(value, np.float64), bins, leading_axes=1)

    def rebinned(self, value: Floats, to: Rebinning) -> Floats:
        return to.merge(value)

    def added(self, left: Any, right: Any, norms: Norms) -> None:
        return None


class Label(Role):
    """It must match. ``mismatch`` says so, and may hold the two values as {0} and {1}."""

    def __init__(self, mismatch: str, agree: Callable[[Any, Any], bool] = same) -> None:
        self._mismatch, self._agree = mismatch, agree

    def conflict(self, left: Any, right: Any) -> str | None:
        return None if self._agree(left, right) else self._mismatch.format(left, right)

    def added(self, left: Any, right: Any, norms: Norms) -> Any:
        return right if left is None else left

    def equal(self, left: Any, right: Any) -> bool:
        return left is right if left is None or right is None else self._agree(left, right)


class TheBins(Label):
    def __init__(self) -> None:
        super().__init__("counts in different bins: {0}, {1}")

    def rebinned(self, value: Bins, to: Rebinning) -> Bins:
        return to.bins


class TheCosmology(Label):
    def __init__(self) -> None:
        super().__init__("counts made in different cosmologies", same_cosmology)


class LineOfSight(Label):
    def __init__(self) -> None:
        super().__init__("the lines of sight {0!r} and {1!r}")

    def rebinned(self, value: str, to: Rebinning) -> str | None:
        return value if len(to.bins.axes) == 2 else None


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


class Period(Role):
    """Boxes of different sizes may be pooled, or serve as each other's mocks."""

    def checked(self, name: str, value: Lengths, bins: Bins) -> Lengths:
        sides, unit = split_unit(value, name)
        return with_unit(frozen(np.atleast_1d(sides)), unit)

    def added(self, left: Any, right: Any, norms: Norms) -> Lengths | None:
        known = [x for x in (left, right) if x is not None]
        if not same_period(left, right) or any(np.isnan(x).any() for x in known):
            return np.full(1, np.nan)
        return known[0] if known else None

    def equal(self, left: Any, right: Any) -> bool:
        return same_period(left, right)  # so that a file of format 1 equals the same count today


class TheCuts(Role):
    def added(self, left: Cuts | None, right: Cuts | None, norms: Norms) -> Cuts | None:
        if not same_cuts(left, right):
            raise InputError(f"cannot add counts made with {unlike_cuts(left, right)}")
        return right if left is not None and not left.known else left

    def equal(self, left: Any, right: Any) -> bool:
        return same_cuts(left, right)


class IfCommon(Role):
    """A sum keeps it only if both parts have the same."""

    def added(self, left: Any, right: Any, norms: Norms) -> Any:
        return left if left == right else None


class Remark(IfCommon):
    """It tells how the counts were made, and does not make two counts unequal."""

    def equal(self, left: Any, right: Any) -> bool:
        return True


class Sizes(Remark):
    def added(self, left: Any, right: Any, norms: Norms) -> tuple[int, ...] | None:
        return left and right and (left[0] + right[0], left[1] + right[1])


class IfEither(Role):
    def added(self, left: bool, right: bool, norms: Norms) -> bool:
        return left or right


class Averaged(Role):
    """A mean over all pairs."""

    def scaled(self, value: float, factor: Norm) -> float:
        return value * float(np.mean(factor))

    def added(self, left: float, right: float, norms: Norms) -> float:
        one, two = (float(np.mean(x)) for x in norms)
        return (left * one + right * two) / (one + two or 1)


class Listed(Role):
    """The parts of a sum. They are its history, and so do not make two counts unequal."""

    def added(self, left: Parts, right: Parts, norms: Norms) -> Parts:
        return Parts(*map(np.append, left, right))

    def equal(self, left: Any, right: Any) -> bool:
        return True


class Variance(SummedByBin):
    """A sum of products of two pair weights. It may be estimated, and so is never compared."""

    def scaled(self, value: Array, factor: Norm) -> Array:
        return value * factor**2

    def added(self, left: Any, right: Any, norms: Norms) -> Any:
        return right if left is None else left if right is None else left + right

    def equal(self, left: Any, right: Any) -> bool:
        return True
