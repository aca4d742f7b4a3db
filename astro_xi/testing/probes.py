"""Find what a plugin supports by asking it, without counting anything."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends import Geometry, Points
from ..backends.protocol import LINES_OF_SIGHT
from ..errors import InputError
from ..methods import Request
from ..pipeline.settings import Settings, make_context
from .methods import BINS, COSMOLOGY, WINDOWS


def backend_abilities(backend: Any) -> dict[str, list[str]]:
    edges = np.linspace(0, 1, 3), np.linspace(0, 1, 2)
    positions = np.random.default_rng(0).random((8, 3))

    def accepts(*, ndim: int = 3, weights: Any = None, **changed: Any) -> bool:
        geometry = replace(Geometry("s", edges[:1]), **changed)
        return not backend.declines(geometry, Points(positions[:, :ndim], weights), None)

    def two_axes(mode: str, sights: tuple[str, ...] = LINES_OF_SIGHT, axis: Any = edges[1]) -> bool:
        return any(accepts(mode=mode, edges=(edges[0], axis), los=los) for los in sights)

    bins = {
        "s": accepts(),
        "theta": accepts(),
        "(s, mu)": two_axes("smu"),
        "(rp, pi)": two_axes("rppi"),
    }
    sights = {los: two_axes("smu", (los,)) or two_axes("rppi", (los,)) for los in LINES_OF_SIGHT}
    extras = {
        "weights": accepts(weights=np.ones(8)),
        "periodic": accepts(period=(4.0, 4.0, 4.0)),
        "2-D": accepts(ndim=2),
        "signed": two_axes("smu", axis=np.array([-1.0, 1.0])),
        "curved": accepts(curvature=0.1),
    }
    groups = {"bins": bins, "lines of sight": sights, "also": extras}
    return {
        what: [name for name, found in group.items() if found] for what, group in groups.items()
    }


def method_abilities(method: Any) -> dict[str, list[str]]:
    def accepts(window: Any, bins: Any) -> bool:
        try:
            context = make_context([window], Settings(bins=bins, cosmology=COSMOLOGY))
        except InputError:
            return False
        return not method.declines(Request("RR", window, context))

    windows = {name: make() for name, make in WINDOWS.items()}
    found = {
        name: [axes for axes, bins in BINS.items() if accepts(x, bins)]
        for name, x in windows.items()
    }
    return {name: served for name, served in found.items() if served}
