"""Merging and cutting bins. The functions returned act on an array's last axes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..bins import Bins, locate_edges
from ..errors import InputError


def _merge(values: Array, edges: Array, axis: int) -> Array:
    kept = np.take(values, range(edges[0], edges[-1]), axis)
    return np.add.reduceat(kept, edges[:-1] - edges[0], axis)


def _second_axis(old: Any, new: Any, name: str) -> Callable[[Array], Array]:
    ahead = locate_edges(new, old, name)
    if old[0] >= 0 or new[0] < 0:
        return lambda values: _merge(values, ahead, -1)
    behind = locate_edges(-new[::-1], old, name)
    return lambda values: _merge(values, ahead, -1) + _merge(values, behind, -1)[..., ::-1]


def rebinner(old: Bins, new: Bins) -> Callable[[Array], Array]:
    """Return the function that sums an array in the ``old`` bins into the ``new``."""
    if not isinstance(new, Bins):
        raise InputError(f"rebin takes a Bins, not {type(new).__name__}")
    if new.axes != old.axes and (old.axes, new.axes) != (("s", "mu"), ("s",)):
        raise InputError(f"bins in {old.axes} cannot become bins in {new.axes}")
    if new.physical != old.physical:
        raise InputError(f"the new bins must have physical={old.physical}, as those measured do")
    name = old.axes[0]
    rows = locate_edges(new.edges[name], old.edges[name], name)
    if len(old.axes) == 1:
        return lambda values: _merge(values, rows, -1)
    if len(new.axes) == 1:
        check_whole_mu(old, "summing over mu")
        return lambda values: _merge(values.sum(axis=-1), rows, -1)
    name = old.axes[1]
    columns = _second_axis(old.edges[name], new.edges[name], name)
    return lambda values: columns(_merge(values, rows, -2))


def check_whole_mu(bins: Bins, purpose: str) -> None:
    if bins.mu is None or bins.mu[0] not in (0, -1) or bins.mu[-1] != 1:
        raise InputError(
            f"{purpose} needs (s, mu) bins that cover mu from 0 or -1 to 1; got {bins}"
        )


def slicer(old: Bins, slices: Any) -> tuple[Bins, Callable[[Array], Array]]:
    """Return the bins that these slices leave, and the function that takes an array to them.

    A step merges that many bins into one.
    """
    slices = slices if isinstance(slices, tuple) else (slices,)
    if len(slices) > len(old.axes) or not all(
        isinstance(x, slice) and (x.step is None or x.step > 0) for x in slices
    ):
        raise IndexError("use one slice per axis, such as [2:10] to cut, or [::4] to merge by four")
    slices += (slice(None),) * (len(old.axes) - len(slices))
    edges, kept = {}, []
    for name, cut, size in zip(old.axes, slices, old.shape, strict=True):
        start, stop, step = cut.indices(size)
        if spare := max(stop - start, 0) % step:
            raise InputError(
                f"{stop - start} bins of {name} cannot be merged by {step}; leave out the last "
                f"{spare} with [{start or ''}:{stop - spare}:{step}]"
            )
        kept.append(np.arange(start, stop + 1, step))
        edges[name] = old.edges[name][kept[-1]]
        if old.edges[name][0] < 0 <= old.edges[name][start]:
            raise InputError(
                f"{name} edges that start at 0 or above mean |{name}|; fold with rebin"
            )

    def merge(values: Array) -> Array:
        for axis, places in enumerate(kept, -len(kept)):
            values = _merge(values, places, axis)
        return values

    return old._with_edges(**edges), merge
