"""An astro_xi backend that wraps Corrfunc (Sinha and Garrison 2020), in astro_xi's conventions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from Corrfunc import theory
from numpy.typing import NDArray

from astro_xi.backends import Execution, Geometry, Points

Counts = NDArray[Any]

_JUST_ABOVE_ZERO = 1e-100
# Given an edge of 0, Corrfunc adds self pairs, and in (rp, pi) leaves out their weights. Given this
# one it adds none, yet still counts coincident points, since it compares with the edge's square.
_SQUARES_TO_ZERO = 1e-200


def _matching_edges(edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """Corrfunc compares d^2 with edge^2. Step down each edge whose square rounds too high."""
    edges = np.where(np.sqrt(np.nextafter(edges**2, 0)) >= edges, np.nextafter(edges, 0), edges)
    return np.maximum(edges, _SQUARES_TO_ZERO)


def _arguments(geometry: Geometry, points: Points, number: int) -> dict[str, Any]:
    """Return one catalogue as Corrfunc's keywords, with the line of sight along its z."""
    positions = points.positions
    if geometry.period is not None:
        positions = positions % geometry.period % geometry.period  # -1e-20 % L is L
    columns = [*np.array(positions.T, order="C"), np.zeros(len(positions))]
    arguments = {
        f"{name}{number}": columns[k] for name, k in zip("XYZ", _order(geometry), strict=True)
    }
    return arguments | (
        {} if points.weights is None else {f"weights{number}": points.weights.copy()}
    )


def _order(geometry: Geometry) -> list[int]:
    return sorted(range(3), key=lambda axis: axis == geometry.los_axis)


def _pi_is_whole(geometry: Geometry) -> bool:
    edges = geometry.edges[1]
    return bool(edges[0] >= 0 and (edges == np.round(edges)).all() and edges[-1] <= 10_000)


def _is_rounded(points: Points) -> bool:
    """On a coarse lattice, pairs can fall exactly on an edge of mu."""
    scaled = (points.positions * scale for scale in (1000, 1024))
    return any(np.allclose(x, np.round(x), rtol=0, atol=1e-6) for x in scaled)


def _declines_second_axis(geometry: Geometry, first: Points, second: Points | None) -> str | None:
    if geometry.los_axis is None:
        return "only its routines for a line of sight along an axis are wrapped"
    if geometry.mode == "rppi":
        return None if _pi_is_whole(geometry) else "Corrfunc's pi is unsigned and in steps of 1"
    if not np.array_equal(geometry.edges[1], np.linspace(0, 1, geometry.shape[1] + 1)):
        return "Corrfunc's mu bins are equal steps from 0 to 1"
    if _is_rounded(first) and _is_rounded(second or first):
        return "the positions are on a lattice, and Corrfunc rounds differently on an edge of mu"
    return None


def _run(function: Callable[..., Any], edges: NDArray[np.float64], **arguments: Any) -> Counts:
    """Return the number of pairs in each bin, stacked on the sum of their weights."""
    found = function(binfile=edges, **arguments).reshape(len(edges) - 1, -1)
    pairs = found["npairs"].astype(np.int64)
    return np.stack([pairs, pairs * found["weightavg"] if "weight_type" in arguments else pairs])


def _in_s_and_mu(edges: NDArray[np.float64], columns: int, **arguments: Any) -> Counts:
    """Corrfunc drops mu = 1 and has no mu at s = 0. Both are restored from a count in s."""
    apart = np.maximum(edges, _JUST_ABOVE_ZERO)
    found = _run(theory.DDsmu, apart, mu_max=1.0, nmu_bins=columns, **arguments)
    in_s = _run(theory.DD, np.append(_SQUARES_TO_ZERO, apart), **arguments)[..., 0]
    dropped, their_weight = in_s[:, 1:] - found.sum(axis=2)
    counts = found[1]
    counts[:, -1] += their_weight * (dropped != 0)  # no rounding error in an empty bin
    counts[0, 0] += in_s[1, 0] * (edges[0] == _SQUARES_TO_ZERO)
    return counts


class CorrfuncBackend:
    """Counts with Corrfunc: s and theta, and (s, mu) and (rp, pi) along an axis."""

    def declines(self, geometry: Geometry, first: Points, second: Points | None) -> str | None:
        if geometry.curvature:
            return "Corrfunc knows flat space only"
        if geometry.period is not None and len(geometry.period) == 2:
            return "Corrfunc's periodic boxes are three-dimensional"
        largest = (
            geometry.edges[0][-1] if geometry.mode == "smu" else max(x[-1] for x in geometry.edges)
        )
        if geometry.period is not None and 2 * largest >= min(geometry.period):
            return "Corrfunc needs separations strictly below half of the shortest period"
        return None if geometry.mode == "s" else _declines_second_axis(geometry, first, second)

    def count(
        self, geometry: Geometry, first: Points, second: Points | None, execution: Execution
    ) -> Counts:
        arguments = _arguments(geometry, first, 1) | (
            {} if second is None else _arguments(geometry, second, 2)
        )
        arguments |= {
            "autocorr": int(second is None),
            "nthreads": execution.threads,
            "periodic": geometry.period is not None,
        }
        if geometry.period is not None:
            arguments["boxsize"] = tuple(geometry.period[k] for k in _order(geometry))
        if first.weights is not None:
            arguments["weight_type"] = "pair_product"
        edges = _matching_edges(geometry.edges[0])
        if geometry.mode == "s":
            counts = _run(theory.DD, edges, **arguments)[1]
        elif geometry.mode == "smu":
            counts = _in_s_and_mu(edges, geometry.shape[1], **arguments)
        else:
            if _is_rounded(first) and _is_rounded(second or first):
                arguments["isa"] = "fallback"  # its vector code rounds a pi just below an edge up
            counts = _run(theory.DDrppi, edges, pimax=geometry.edges[1][-1], **arguments)[1]
            counts = np.add.reduceat(counts, geometry.edges[1][:-1].astype(int), axis=1)
        return counts.reshape(geometry.shape)
