"""Spherical polygons as mangle defines them (Hamilton & Tegmark 2004): intersections of caps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._util.arrays import Array, Floats, frozen, kernel_input
from ...._util.progress import Progress, reporter
from . import polygon_tree
from .shape import Shape


@dataclass(frozen=True, eq=False)
class Polygons(Shape):
    """Where polygons overlap, the last gives the weight. `polygon_tree` describes the arrays."""

    caps: Floats
    starts: Array
    weights: Floats
    tree: polygon_tree.Tree

    @classmethod
    def indexed(
        cls, caps: Floats, starts: Array, weights: Floats, progress: Progress = None
    ) -> Polygons:
        caps, starts = kernel_input(caps), frozen(starts.astype(np.int64))
        with reporter(progress, "indexing polygons") as report:
            return cls(caps, starts, kernel_input(weights), polygon_tree.grow(caps, starts, report))

    @classmethod
    def of_caps(
        cls, caps: Floats, owners: Array, weights: Floats, progress: Progress = None
    ) -> Polygons:
        """Take rows (x, y, z, cm), and the number of the polygon that each belongs to."""
        is_kept = np.ones(len(weights), bool)
        is_kept[owners[(caps[:, 3] == 0) | (caps[:, 3] <= -2)]] = False
        rows = np.flatnonzero(is_kept[owners] & (caps[:, 3] < 2))
        rows = rows[np.argsort(owners[rows], kind="stable")]
        axes, cm = caps[rows, :3], caps[rows, 3]
        sines = np.sqrt(np.abs(cm) * (2 - np.abs(cm)))
        caps = np.column_stack([axes / np.linalg.norm(axes, axis=1, keepdims=True), cm, sines])
        counts = np.bincount(owners[rows], minlength=len(weights))[is_kept]
        return cls.indexed(caps, np.append(0, np.cumsum(counts)), weights[is_kept], progress)

    @cached_property
    def peak(self) -> float:
        return float(self.weights.max(initial=0))

    def at(self, vectors: Floats) -> Floats:
        return polygon_tree.weights_at(self.caps, self.starts, self.weights, self.tree, vectors)

    def constant(self, order: int, pixels: Array) -> Floats:
        return polygon_tree.constant_weights(
            self.caps, self.starts, self.weights, self.tree, order, pixels
        )

    def as_veto(self) -> Polygons:
        """A published veto keeps the weights of the survey beneath it, and some of those are 0."""
        return replace(self, weights=frozen(np.ones(len(self.weights))))

    def followed_by(self, other: Polygons) -> Polygons:
        return self.indexed(
            np.concatenate([self.caps, other.caps]),
            np.concatenate([self.starts[:-1], other.starts + len(self.caps)]),
            np.concatenate([self.weights, other.weights]),
        )
