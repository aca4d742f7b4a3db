"""Pairwise inverse probability weights: their settings, and fitting those to catalogues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from .._util.arrays import Array, Floats
from ..backends.bits import NORMALIZATIONS, BitWeights, bits_set
from ..catalog import Catalog
from ..catalog.bitweights import bits_stored, check_equal_lengths
from ..context import Context, coordinates_of, with_rules
from ..errors import InputError, one_of, warn, whole_number

_MOST_BITS = 2048  # the table of g takes a time that grows as their cube
_ENOUGH_TO_SEE_PADDING = 50


@dataclass(frozen=True)
class PIP:
    """How ``bitweights`` become weights (Bianchi and Verde 2020). The defaults are DESI's.

    With c bits set, the weight is f(c) = ``realizations`` / (``offset`` + c). A pair of two objects
    with bits takes f of the bits that they have in common. Paired with a random, an object takes f
    of its own bits. :doc:`/pair_rules` has the formulas.

    Parameters
    ----------
    realizations : int, optional
        The number of runs of the fibre assignment. The default is 1 + the bits stored.
    offset : int
        1 if the real survey is not among the bits, and 0 if it is.
    always : int
        How many bits are set in every object.
    default : float
        f where ``offset`` + c is 0.
    normalization : {"counter", "total", "brute_force"}
        How the sum over all pairs is found. pycorr's default is "total". "brute_force" visits every
        pair, near or far.

    Examples
    --------
    >>> bits = np.uint8([0b111, 0b110])
    >>> pair = ax.Catalog.from_cartesian([[9, 0, 0], [9, 1, 0]], bitweights=bits)
    >>> rule = ax.PairRule(pip=ax.PIP(normalization="total"))
    >>> counted = ax.count_pairs(pair, bins=ax.Bins(s=[0, 2]), pairs=rule, backend="brute")
    >>> counted.counts  # 9 / (1 + 2), in both orders
    array([6.])
    """

    realizations: int | None = None
    offset: int = 1
    always: int = 0
    default: float = 0.0
    normalization: str = "counter"

    def __post_init__(self) -> None:
        one_of("normalization", self.normalization, NORMALIZATIONS)
        if not isinstance(self.default, Real) or not 0 <= self.default < np.inf:
            raise InputError(f"default must be a weight of 0 or more, not {self.default!r}")
        object.__setattr__(self, "default", float(self.default))
        for name in ("offset", "always"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 0))
        if self.realizations is not None:
            fewest = max(self.offset + self.always, 1)
            object.__setattr__(
                self, "realizations", whole_number("realizations", self.realizations, fewest)
            )

    def individual_weights(self, catalog: Catalog) -> Floats:
        """Return each object's weight times f of its own bits, as for a map or an n(z).

        Parameters
        ----------
        catalog : Catalog
            It must have ``bitweights``.

        Returns
        -------
        ndarray of shape (N,)

        Examples
        --------
        >>> pair = ax.Catalog.from_cartesian([[9, 0], [9, 1]], bitweights=np.uint8([255, 0b11]))
        >>> ax.PIP().individual_weights(pair)  # 9 runs, over 1 + the bits set
        array([1., 3.])
        """
        if not isinstance(catalog, Catalog) or catalog.bitweights is None:
            raise InputError("individual weights need a Catalog with bitweights")
        pip = bit_weights_for(self, {"the catalogue": catalog})
        return np.array(with_individual_weights(catalog, pip).weight)


def _has_padding(words: Array) -> bool:
    """Whether 64-bit words hold 32 bits or fewer, as all do that come from a text file."""
    if words.itemsize < 8 or len(words) < _ENOUGH_TO_SEE_PADDING:
        return False
    signed = words.view(np.int64)
    return bool(signed.min() >= -(2**31) and signed.max() < 2**32 and np.ptp(signed) > 1)


def _warn_of_misfits(name: str, words: Array, given: PIP, pip: BitWeights) -> None:
    if given.realizations is None and _has_padding(words):
        warn(
            f"the bitweights of {name} are 64-bit words, but none uses more than 32 bits, so they "
            f"may hold fewer than {bits_stored(words)} runs. Give them in their own type, or give "
            "the number of runs as PIP(realizations=)"
        )
    counts = bits_set(words)
    if misfits := np.count_nonzero(~pip.is_possible(counts)):
        warn(
            f"{misfits} objects of {name} have a number of bits set that cannot be: from "
            f"{counts.min()} to {counts.max()}, where always={pip.always} and realizations - "
            f"offset = {pip.realizations - pip.offset}. Check the arguments of PIP, and the "
            "integer type"
        )


def bit_weights_for(given: PIP | None, catalogs: Mapping[str, Catalog]) -> BitWeights | None:
    """Return the numbers for these catalogues, or None if none has bits."""
    found = {name: x.bitweights for name, x in catalogs.items() if x.bitweights is not None}
    if not found:
        return None
    check_equal_lengths(list(found.values()), list(found))
    given, stored = given or PIP(), bits_stored(next(iter(found.values())))
    if stored > _MOST_BITS and given.normalization != "brute_force":
        raise InputError(
            f"the bitweights have {stored} bits in a row, and the limit is {_MOST_BITS}; each word "
            "must pack the bits of 8 to 64 runs. Only normalization='brute_force' takes more"
        )
    runs = given.realizations or 1 + stored
    pip = BitWeights(runs, given.offset, given.always, given.default, given.normalization)
    for name, words in found.items():
        _warn_of_misfits(name, words, given, pip)
    return pip


def with_individual_weights(
    catalog: Catalog, pip: BitWeights | None, context: Context | None = None
) -> Catalog:
    """Return the catalogue as it pairs with objects that have no bits."""
    if pip is None or catalog.bitweights is None:
        return catalog
    weights = pip.inverse_probability(bits_set(catalog.bitweights))
    weights = weights if catalog.weight is None else weights * catalog.weight
    weighted = replace(catalog, _weight=weights, _bits=None)
    if context is not None:
        coordinates_of(context).keep(weighted, instead_of=catalog)
    return weighted


def fold_pip_weights(data: Catalog, given: PIP | None) -> Catalog:
    """Do as `with_individual_weights`, for data that are the only catalogue with bits."""
    return with_individual_weights(data, bit_weights_for(given, {"data": data}))


def catalogs_to_count(
    catalogs: Sequence[Catalog], pip: BitWeights | None, context: Context
) -> tuple[tuple[Catalog, ...], Context]:
    """Return one catalogue or two, and the context in which their pairs get the right weights."""
    if all(x.bitweights is not None for x in catalogs):
        return tuple(catalogs), with_rules(context, pip=pip)
    return tuple(with_individual_weights(x, pip) for x in catalogs), context
