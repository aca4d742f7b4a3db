"""The kinds of plot of a result, and the one that suits its bins."""

from typing import Any

from ...errors import InputError, one_of
from ..measured import Measured
from ..tables.columns import has_own_table
from .curves import draw_curves
from .images import plot_correlation_matrix, plot_map, plot_plane
from .legends import place_legend
from .quantities import CURVES, Curves
from .style import one_axes

_IMAGES: dict[str, Any] = {
    "plane": plot_plane,
    "map": plot_map,
    "correlation": plot_correlation_matrix,
}
PLOTS = (*CURVES, *_IMAGES)
_DEFAULTS: dict[tuple[str, ...], str] = {("s", "mu"): "multipoles", ("rp", "pi"): "wp"}
# The option that chooses the curves of a kind.
_SELECTORS = {"multipoles": "ells", "wedges": "mu_edges", "wp": "pi_max"}
_KINDS_THAT_TAKE = {
    "ells": ("multipoles", "correlation"),
    "mu_edges": ("wedges",),
    "pi_max": ("wp", "correlation"),
} | dict.fromkeys(("model", "residuals", "mocks", "shift", "legend"), tuple(CURVES))


def default_kind(result: Measured, options: dict[str, Any]) -> str:
    kind = "xi" if has_own_table(result) else _DEFAULTS.get(result.bins.axes, "xi")
    return "wedges" if kind == "multipoles" and "mu_edges" in options else kind


def curves_of(result: Measured, kind: str, options: dict[str, Any]) -> Curves:
    chosen = {k: x for k, x in options.items() if k == _SELECTORS.get(kind)}
    return CURVES[kind](result, **chosen)._replace(has_mocks=result.covariance_kind == "mocks")


def drawing_options(options: dict[str, Any]) -> dict[str, Any]:
    return {k: x for k, x in options.items() if k not in (*_SELECTORS.values(), "legend")}


def plot_result(result: Measured, kind: str | None, ax: Any, options: dict[str, Any]) -> Any:
    kind = one_of("kind", default_kind(result, options) if kind is None else kind, PLOTS)
    for name in options:
        if kind not in (kinds := _KINDS_THAT_TAKE.get(name, PLOTS)):
            raise InputError(f"{name}= is not for the kind {kind!r}; use {' or '.join(kinds)}")
    if kind in _IMAGES:
        _IMAGES[kind](result, ax := one_axes(ax), **options)
        return ax
    curves = curves_of(result, kind, options)
    ax = one_axes(ax, tall=bool(options.get("residuals")))
    draw_curves(ax, curves, **drawing_options(options))
    if options.get("legend", True):
        place_legend(ax)
    return ax
