"""Numbers in a column of redshifts that are not redshifts: flags, velocities, magnitudes."""

import numpy as np

from .._util.arrays import Array, Floats
from .._util.spelling import option
from ..errors import InputError, warn
from . import Catalog

_IMPOSSIBLE = 50.0  # no object has been seen at half this redshift
_MAGNITUDES = (12.0, 35.0)  # beyond every sample of galaxies, and as bright as surveys are
_EARLY, _EARLIEST = 4.0, 20.0  # chosen: a sample that reaches the one may reach the other
_NINES = 10 - 0.1 ** np.arange(7)  # 9, 9.9, 9.99, ...
_NEAR = 1.25  # a factor in 1 + z
_NEAR_ZERO = 1e-3
_FEWEST_REAL = 20  # fewer form no bulk that a flag could stand apart from
_FEWEST_IN_PILE, _FEWEST_ZEROS = 10, 3
_PILE_FRACTIONS = (1e-3, 0.3)
_SAMPLE = 10_000
_MOST_NAMED = 4


def _typical(z: Floats) -> float:
    """Return the median of the distinct values, which even a majority of flags does not move."""
    distinct = np.unique(z[:: max(1, len(z) // _SAMPLE)])
    return float(distinct[(len(distinct) - 1) // 2])


def refuse_velocities(z: Floats, name: str) -> None:
    if len(z) and (typical := _typical(z)) > _IMPOSSIBLE:
        raise InputError(
            f"the redshifts of {name} are typically {typical:.5g}, far above that of any galaxy. "
            "If they are velocities in km/s, divide them by c = 299792.458, or read their column "
            f"as one with {option('columns', cz='Z')}; if they are distances, with "
            f"{option('columns', distance='Z')}"
        )


def _is_round(z: Floats) -> Array:
    """Whether each value is a whole number, or all nines to the precision of float32."""
    found, high = z == np.rint(z), np.flatnonzero(z > _NINES[0])
    for nines in _NINES:
        found[high[np.abs(z[high] - nines) < 1e-7 * nines]] = True
    return np.asarray(found)


def _stands_out(value: float, count: int, real: Floats) -> bool:
    """Whether the objects at one round value outnumber all those at redshifts near it."""
    if value == 0:
        return count >= max(_FEWEST_ZEROS, 1 + int(np.count_nonzero(real <= _NEAR_ZERO)))
    fewest, most = np.multiply(_PILE_FRACTIONS, len(real) + count)
    if value < _NINES[0] and not max(fewest, _FEWEST_IN_PILE) <= count <= most:
        return False  # a quasar may well be listed at 7.0, and a mock may be made of shells
    low, high = (1 + value) / _NEAR - 1, (1 + value) * _NEAR - 1
    return bool(count > np.count_nonzero((real > low) & (real < high)))


def _suspects(z: Floats) -> Array | None:
    """Return the round values that stand apart from the rest, and any beyond all galaxies."""
    if len(z) <= _FEWEST_REAL:
        return None
    highest = float(z.max())
    if highest < _NINES[0] and not highest.is_integer() and z.min() > 0:
        return None  # the usual case, at the cost of two passes
    is_round, flagged = _is_round(z), z > _IMPOSSIBLE
    real = z[~(is_round | flagged)]
    if len(real) < _FEWEST_REAL or _typical(z) > _IMPOSSIBLE:
        return None
    if real.max() > _IMPOSSIBLE / _NEAR:  # a simulation of the dark ages, with no gap
        return None
    for value, count in zip(*np.unique(z[is_round & ~flagged], return_counts=True), strict=True):
        if _stands_out(value, count, real):
            flagged |= z == value
    return flagged if flagged.any() else None


def _could_be_real(z: Floats, suspects: Array) -> Array:
    """A snapshot may lie at 1, 2 or 8; and among the first galaxies, one may be listed at 10."""
    is_early = (z == np.rint(z)) & (z <= _EARLIEST) & (z[~suspects].max() > _EARLY)
    return suspects & (z > 0) & ((z < _NINES[0]) | is_early)


def unflagged_rows(data: Catalog) -> Array:
    """Return which objects a measurement in 3-D keeps, with no warning of the others."""
    if data.redshift is not None:
        refuse_velocities(data.redshift, "data")
        if (suspects := _suspects(data.redshift)) is not None:
            return ~suspects | _could_be_real(data.redshift, suspects)
    return np.ones(len(data), bool)


def _tally(flags: Floats) -> str:
    values, counts = np.unique(flags, return_counts=True)
    commonest = np.sort(np.argsort(-counts, kind="stable")[:_MOST_NAMED])
    named = [f"{counts[k]} at z = {values[k]:.6g}" for k in commonest]
    others = len(flags) - counts[commonest].sum()
    return ", ".join(named) + (f" and {others} at other values" if others else "")


def without_flags(catalog: Catalog, name: str) -> Catalog:
    """Return the objects whose redshifts are not flags, and warn of the others."""
    z = catalog.redshift
    if z is None or (suspects := _suspects(z)) is None:
        return catalog
    found = f"of the {len(z)} redshifts of {name} look like flags for a failed measurement"
    if (kept := _could_be_real(z, suspects)).any():
        warn(
            f"{np.count_nonzero(kept)} {found}: {_tally(z[kept])}. They could be real, and are "
            f"kept; if they are flags, drop them with {option('select')}"
        )
    if not (flagged := suspects & ~kept).any():
        return catalog
    warn(
        f"{np.count_nonzero(flagged)} {found}: {_tally(z[flagged])}. These objects are left out; "
        f"drop them with {option('select')} to do so quietly. To keep them, make their redshifts "
        f"less round, as with {option('columns', redshift='Z + 1e-5')}, or give distances instead"
    )
    return catalog[~flagged]


def with_true_redshifts(catalog: Catalog, name: str) -> Catalog:
    """Do as `without_flags`, but first ask whether these are redshifts at all."""
    if catalog.redshift is not None:
        refuse_velocities(catalog.redshift, name)
        if (
            len(catalog)
            and _MAGNITUDES[0] < (typical := _typical(catalog.redshift)) < _MAGNITUDES[1]
        ):
            warn(
                f"the redshifts of {name} are typically {typical:.3g}, as magnitudes in the z band "
                f"are; if so, name the redshifts with {option('columns', redshift='...')}"
            )
    return without_flags(catalog, name)
