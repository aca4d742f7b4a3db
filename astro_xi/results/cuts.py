"""The record of the cuts under which pairs were counted."""

from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np

from ..physics.units import Portable, unit_label


@dataclass(frozen=True, eq=False)
class Cuts(Portable):
    """``min_theta`` is in degrees. The cuts of another package's file may not be ``known``.

    ``groups`` cuts the pairs of the data alone, and the others those of every term.
    """

    min_theta: float = 0.0
    min_rp: float | u.Quantity = 0.0
    known: bool = True
    groups: str | None = None

    def __str__(self) -> str:
        rp = u.Quantity(self.min_rp)
        found = [f"theta >= {self.min_theta:g} deg"] if self.min_theta else []
        found += [f"rp >= {rp.value:g} {unit_label(rp.unit)}".strip()] if rp.value else []
        found += [f"groups: {self.groups}"] if self.groups else []
        return ", ".join(found) or "none"


_NO_CUTS = Cuts()


def of_every_term(cuts: Cuts | None) -> Cuts | None:
    if cuts is None or not cuts.groups:
        return cuts
    return replace(cuts, groups=None) if cuts.min_theta or np.asarray(cuts.min_rp) else None


def same_cuts(left: Cuts | None, right: Cuts | None) -> bool:
    """None is no cut. Cuts that are not known agree with any."""
    left, right = left or _NO_CUTS, right or _NO_CUTS
    if left.groups != right.groups:
        return False
    if left is right or not (left.known and right.known):
        return True
    one, two = u.Quantity(left.min_rp), u.Quantity(right.min_rp)
    rp = two.to_value(one.unit) if one.unit.is_equivalent(two.unit) else two.value
    return np.allclose([left.min_theta, one.value], [right.min_theta, rp], rtol=1e-9, atol=0)


def unlike_cuts(left: Cuts | None, right: Cuts | None) -> str:
    return f"different cuts ({left or Cuts()}; {right or Cuts()})"
