"""The kinds of plot of a result, and the one that suits its bins."""

from typing import Any

from ..._util.deferred import axes_or_new
from ...errors import InputError, one_of
from ..measured import Measured
from .curves import plot_multipoles, plot_wp, plot_xi
from .images import plot_correlation_matrix, plot_map, plot_plane
from .style import PAPER_INCHES, with_paper_ticks

PLOTS: dict[str, Any] = {
    "xi": plot_xi,
    "multipoles": plot_multipoles,
    "wp": plot_wp,
    "plane": plot_plane,
    "map": plot_map,
    "correlation": plot_correlation_matrix,
}
_DEFAULTS = {("s", "mu"): "multipoles", ("rp", "pi"): "wp"}


def plot_result(result: Measured, kind: str | None, ax: Any, options: dict[str, Any]) -> Any:
    kind = _DEFAULTS.get(result.bins.axes, "xi") if kind is None else kind  # type: ignore[arg-type]
    draw = PLOTS[one_of("kind", kind, tuple(PLOTS))]
    if ax is None:  # the user's own axes keep their style
        ax = with_paper_ticks(axes_or_new(None, figsize=PAPER_INCHES))
    elif not hasattr(ax, "errorbar"):
        raise InputError(f"ax must be one set of matplotlib axes; got a {type(ax).__name__}")
    draw(result, ax, **options)
    return ax
