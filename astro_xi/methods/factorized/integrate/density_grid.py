"""The density of pairs on a grid of separations, for when the bins are far finer than it varies."""

from collections.abc import Callable

import numpy as np

from ...._util.arrays import Floats, slices
from ...._util.deferred import interpolate
from ....backends import Execution, Geometry
from ..blocks import chord_nodes
from .depths import PairDensity

Evaluate = Callable[[Floats, Floats], Floats]
Precision = Callable[[Floats], Floats]  # at each sigma

_SEPARATIONS_PER_TASK = 256
_MOST_NODES, _MOST_HALVINGS = 400, 9
_GAIN = 4  # by which halving a step lowers its error, even at a kink
_FAINT = 0.02  # of the highest density; below it, interpolation is not trusted


def exact_density(density: PairDensity, execution: Execution, sigma: Floats, pi: Floats) -> Floats:
    """Return the density and its error, each in the shape of the separations."""
    across, along = sigma.ravel(), pi.ravel()
    tasks = slices(sigma.size, _SEPARATIONS_PER_TASK)
    found = execution.gather(lambda rows: density(across[rows], along[rows]), tasks)
    return np.concatenate(found, axis=1).reshape(2, *sigma.shape)


def _refine_nodes(
    nodes: Floats, lines: Callable[[Floats], Floats], allowed: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Halve steps until a spline follows a few lines. Return the nodes and the steps' errors.

    The errors are in units of what is ``allowed`` on each line.
    """
    values, errors = lines(nodes), np.full(len(nodes) - 1, np.inf)
    for _ in range(_MOST_HALVINGS):
        rough = np.flatnonzero(errors > 1)
        worst_first = rough[np.argsort(-errors[rough], kind="stable")]
        rough = np.sort(worst_first[: _MOST_NODES - len(nodes)])
        if not len(rough):
            break
        middles = (nodes[rough] + nodes[rough + 1]) / 2
        found = lines(middles)
        scale = np.maximum(np.abs(found), _FAINT * np.abs(values).max() + 1e-300)
        misses = np.abs(interpolate.CubicSpline(nodes, values)(middles) - found)
        misses = misses / (scale * allowed(middles))
        errors[rough] = np.sqrt(np.mean(misses**2, axis=1)) / _GAIN
        errors = np.insert(errors, rough + 1, errors[rough])
        nodes, values = np.insert(nodes, rough + 1, middles), np.insert(values, rough + 1, found, 0)
    return nodes, errors


class _Side:
    """The grid for one sign of pi. The density has a kink between the two."""

    def __init__(
        self, exact: Evaluate, widest: float, longest: float, precision: Precision
    ) -> None:
        def on_grid(sigma: Floats, pi: Floats) -> Floats:
            return exact(*np.meshgrid(sigma, np.copysign(pi, longest), indexing="ij"))[0]

        sigma = chord_nodes(widest / 500, 0.3, widest) + 1e-7 * widest
        pi = chord_nodes(abs(longest) / 100, 0.2, abs(longest))
        some_sigma, some_pi = sigma[[2, -8, -4, -2]], pi[[0, 4, -4]]
        sigma, self._errors_across = _refine_nodes(
            sigma, lambda x: on_grid(x, some_pi), lambda x: precision(x)[:, None]
        )
        pi, self._errors_along = _refine_nodes(
            pi, lambda x: on_grid(some_sigma, x).T, lambda _: precision(some_sigma)
        )
        self._allowed = precision((sigma[1:] + sigma[:-1]) / 2)
        self._sigma, self._pi, values = sigma, pi, on_grid(sigma, pi)
        self._spline = interpolate.RectBivariateSpline(sigma, pi, values)
        corners = np.abs([values[1:, 1:], values[1:, :-1], values[:-1, 1:], values[:-1, :-1]])
        self._is_empty = corners.max(axis=0) == 0
        self._is_faint = ~self._is_empty & (corners.min(axis=0) < _FAINT * corners.max())

    def __call__(self, exact: Evaluate, sigma: Floats, pi: Floats) -> Floats:
        i, j = np.searchsorted(self._sigma[1:-1], sigma), np.searchsorted(self._pi[1:-1], abs(pi))
        values = np.where(self._is_empty[i, j], 0, self._spline.ev(sigma, abs(pi)))
        errors = self._allowed[i] * np.hypot(self._errors_across[i], self._errors_along[j])
        found = np.stack([values, values * errors])
        if (faint := self._is_faint[i, j]).any():
            found[:, faint] = exact(sigma[faint], pi[faint])
        return found


class DensityGrid:
    """Interpolates a density. An ``even`` one is the same for both signs of pi."""

    def __init__(
        self, exact: Evaluate, geometry: Geometry, precision: Precision, *, even: bool
    ) -> None:
        widest = longest = float(geometry.edges[0][-1])
        if geometry.mode == "rppi":
            longest = float(np.abs(geometry.edges[1]).max())
        self._ahead = _Side(exact, widest, longest, precision)
        self._behind = self._ahead if even else _Side(exact, widest, -longest, precision)

    def __call__(self, exact: Evaluate, sigma: Floats, pi: Floats) -> Floats:
        found = np.empty((2, *sigma.shape))
        for side, rows in ((self._ahead, pi >= 0), (self._behind, pi < 0)):
            found[:, rows] = side(exact, sigma[rows], pi[rows])
        return found
