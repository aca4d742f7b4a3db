"""A fitted window: W = n(z) sum_k A_k(direction) u_k(z).

A random of weight w adds w u_k(z) to the map A_k at its own position. So the fit keeps each
random's direction, weight and bin of redshift, and a map of any resolution can be made from them.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...._util.arrays import Array, Floats, frozen, run_starts, slices, sums_and_squares
from ...._util.deferred import sparse, spatial
from ....backends import Execution, mpi
from ....catalog import Catalog
from ....errors import InputError
from ....physics.units import Portable
from ...radial.distribution import RedshiftDistribution, noisy_histogram
from ...sky import healpix
from ...sky.footprint import Footprint
from ...sky.healpix import rotated
from ...sky.random_maps import map_of_randoms
from . import misfit, modes, moments, ordering, radial
from .misfit import Misfit
from .ordering import Occupancy, fill_in_parallel, pixels_of

_PER_PATCH_AND_MODE = 50  # randoms, where redshifts are drawn


def _tilt() -> Floats:
    """Return a frame whose pixels line up with no mask's edges, which would bias their blur."""
    return spatial.transform.Rotation.from_rotvec([0.61, -0.83, 0.37]).as_matrix().round(15)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Portable):
    rotation: Floats  # takes rows of ICRS vectors into the frame of the keys
    keys: Array  # the randoms' finest NESTED pixels, in order
    weights: Array
    bins: Array
    edges: Floats | None = None  # of redshift
    modes: Floats  # u_k by (bin, k)
    misfit: Misfit | None = None
    variances: Floats | None = None  # over the sky, of each mode but the first; 0 if in doubt
    nside: int | None = None  # of `footprint`

    def __getstate__(self) -> dict[str, Any]:
        return {x.name: getattr(self, x.name) for x in fields(self)}

    @property
    def variation(self) -> float:
        """The variance of n(z) over the sky."""
        return 0.0 if self.variances is None else float(self.variances.sum())

    @cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum(dtype=float))

    @cached_property
    def distinct(self) -> float:
        """The fraction of all pairs that are of distinct positions."""
        weights = self.weights
        if self.occupancy.positions < len(weights):
            weights = np.add.reduceat(weights, run_starts(self.keys))
        return 1 - float((weights**2).sum(dtype=float)) / self.total_weight**2

    def is_the_same_as(self, other: Fit) -> bool:
        return self is other or (len(self.keys) == len(other.keys) and self.digest == other.digest)

    @cached_property
    def occupancy(self) -> Occupancy:
        return Occupancy(self.keys)

    @property
    def is_in_order(self) -> bool:
        return bool((np.diff(pixels_of(self.keys, healpix.MAX_ORDER)) >= 0).all())

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.nside, self.modes.shape)).encode())
        for values in (self.rotation, self.keys, self.weights, self.bins, self.edges, self.modes):
            digest.update(b"" if values is None else np.ascontiguousarray(values).data)
        return digest.hexdigest()

    @cached_property
    def redshifts(self) -> RedshiftDistribution | None:
        """The mean n(z)."""
        if self.edges is None:
            return None
        sums = sums_and_squares(self.bins, self.weights, len(self.edges) - 1)
        return noisy_histogram(self.edges, *sums)

    @cached_property
    def footprint(self) -> Footprint:
        """The map of all redshifts together, in ICRS."""

        def icrs_keys(rows: slice) -> Array:
            return healpix.keys_of(rotated(self.vectors(rows), self.rotation.T))

        keys = fill_in_parallel(np.empty_like(self.keys), icrs_keys, Execution())
        # The weights' mean at each redshift is divided out, since it only adds noise to the map.
        means = np.bincount(self.bins, self.weights) / np.maximum(np.bincount(self.bins), 1)
        return Footprint(map_of_randoms(keys, self.weights / means[self.bins], self.nside))

    def vectors(self, rows: slice | Array) -> Floats:
        """Return the directions of some randoms, in the frame of the keys."""
        return healpix.pixel_centres(1 << healpix.FINEST_ORDER, self.keys[rows], nest=True)

    @cached_property
    def patches(self) -> tuple[int, Array, Floats]:
        """An order whose pixels are full enough to have an n(z), those pixels, and their A_k."""
        order = self.occupancy.finest_order(_PER_PATCH_AND_MODE * self.modes.shape[1])
        pixels, starts = self.occupancy.runs(order)
        shape = len(pixels), len(self.modes)
        return (
            order,
            pixels,
            sparse.csr_array((self.weights, self.bins, starts), shape=shape) @ self.modes,
        )

    def local_counts(self, amplitudes: Floats) -> Floats:
        """Return the n(z) of some patches, by (patch, bin)."""
        assert self.redshifts is not None
        return np.maximum(amplitudes @ (self.modes * self.redshifts.counts[:, None]).T, 0)

    def draw_redshifts(self, directions: Floats, uniform: Floats) -> Floats:
        """Map uniform numbers to redshifts that follow the n(z) of each ICRS direction."""
        assert self.edges is not None
        order, pixels, amplitudes = self.patches
        wanted = healpix.pixel_of(1 << order, rotated(directions, self.rotation), nest=True)
        patch = np.minimum(np.searchsorted(pixels, wanted), len(pixels) - 1)
        by_patch, redshift = np.argsort(patch, kind="stable"), np.empty(len(uniform))
        for rows in (by_patch[x] for x in slices(len(patch), 4096)):
            some, index = np.unique(patch[rows], return_inverse=True)
            sums = np.pad(np.cumsum(self.local_counts(amplitudes[some]), axis=1), ((0, 0), (1, 0)))
            ladder = (sums / sums[:, -1:] + 2 * np.arange(len(some))[:, None]).ravel()
            redshift[rows] = np.interp(
                2 * index + uniform[rows], ladder, np.tile(self.edges, len(some))
            )
        return redshift


def _weights(randoms: Catalog) -> Floats:
    weights = np.ones(len(randoms)) if randoms.weight is None else randoms.weight
    if not len(weights):
        raise InputError("the catalogue is empty, so 100% of the map would be")
    if weights.min() < 0 or not weights.any():
        raise InputError("the weights of randoms must be positive or 0, and not all 0")
    return weights / weights.max()


def _merge_copies(keys: Array, bins: Array, weights: Array) -> tuple[Array | slice, Array]:
    """Return the rows to keep and their weights. Copies of a random would pass for structure."""
    is_copy = (keys[1:] == keys[:-1]) & (bins[1:] == bins[:-1])
    if not is_copy.any():
        return slice(None), weights
    firsts = np.flatnonzero(np.append(True, ~is_copy))
    return firsts, np.add.reduceat(weights, firsts)


def _with_modes(fit: Fit, sub_bins: radial.SubBins, labels: Array | None) -> dict[str, object]:
    assert fit.edges is not None
    squares = sums_and_squares(fit.bins, fit.weights, len(fit.edges) - 1)[1]
    # Merged copies have more w^2 than the sub-bins know of.
    known = sub_bins.squares.sum(axis=1, keepdims=True)
    sub_bins = sub_bins._replace(squares=sub_bins.squares * squares[:, None] / (known + 1e-300))
    waves = modes.CosineBasis(sub_bins.weights.sum(axis=1), squares)
    found = moments.by_scale(fit.bins, fit.weights, squares, fit.occupancy)
    scales = [(x, waves.variance(x)) for x in found]
    classes = None if labels is None else moments.by_label(labels, fit.bins, fit.weights, squares)
    searched = scales if classes is None else [(classes, waves.variance(classes)), *scales]
    chosen, variances = modes.find(waves, searched, len(fit.keys))
    values = np.pad(waves.values @ chosen, ((0, 0), (0, -chosen.shape[1] % modes.MODES_AT_ONCE)))
    values[:, 0] = 1
    return {
        "modes": frozen(values),
        "misfit": misfit.measure(fit.edges, sub_bins, waves, chosen, scales) if scales else None,
        "variances": frozen(variances),
    }


def fit_randoms(
    randoms: Catalog,
    execution: Execution,
    *,
    angular: bool = False,
    labels: Array | None = None,
    nside: int | None = None,
) -> Fit:
    """With ``angular``, take the directions alone, whatever the redshifts hold."""
    if randoms.positions is not None:
        raise InputError(
            "a Survey needs randoms on the sky with redshifts, not positions or distances"
        )
    weights, rotation = _weights(randoms), _tilt()
    if not (kept := weights.astype(np.float32) > 0).all():
        randoms, weights = randoms[kept], weights[kept]
        labels = None if labels is None else labels[kept]
    edges, bins, sub_bins = None, np.zeros(len(randoms), np.uint16), None
    if randoms.redshift is not None and not angular:
        edges, bins, sub_bins = radial.bin_redshifts(randoms, weights, execution)

    def keys_of(rows: slice) -> Array:
        return healpix.keys_of(rotated(randoms[rows].directions(), rotation))

    keys = fill_in_parallel(np.empty(len(randoms), np.int64), keys_of, execution)
    order = ordering.sorting_order(keys)
    keys, bins, weights = (
        fill_in_parallel(np.empty_like(x), lambda rows, x=x: x[order[rows]], execution)  # type: ignore[misc]
        for x in (keys, bins, weights.astype(np.float32))
    )
    rows, weights = _merge_copies(keys, bins, weights)
    fit = Fit(
        rotation=frozen(rotation),
        keys=frozen(keys[rows]),
        weights=frozen(weights),
        bins=frozen(bins[rows]),
        edges=edges,
        modes=frozen(np.ones((1, 1))),
        nside=nside,
    )
    if sub_bins is None:
        return fit
    found = _with_modes(fit, sub_bins, None if labels is None else labels[order[rows]])
    # Linear algebra may round differently on each rank, and all must use the same modes.
    found = found if execution.comm is None else mpi.broadcast(execution.comm, found)
    complete = replace(fit, **found)  # type: ignore[arg-type]
    vars(complete)["occupancy"] = fit.occupancy
    return complete
