"""Plots of several named results and tables: a panel for each, and their joint correlations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.deferred import QTable, Table
from ...errors import InputError
from ..measured import Measured
from ..names import Name, label
from .curves import draw_curves
from .images import draw_matrix
from .kinds import curves_of, default_kind, drawing_options
from .legends import place_legend
from .quantities import Curves, of_table
from .style import new_axes, one_axes


def _by_name(option: str, value: Any, names: list[Name]) -> Mapping[Name, Any]:
    if value is None or (option == "mocks" and isinstance(value, bool)):
        return dict.fromkeys(names, value)
    if not isinstance(value, Mapping) or not set(value) <= set(names):
        found = list(value) if isinstance(value, Mapping) else f"a {type(value).__name__}"
        raise InputError(f"{option} must be a dict with keys among {names}; got {found}")
    return value


def _curves(part: Any, options: dict[str, Any]) -> Curves:
    if isinstance(part, Table):
        return of_table(part)._replace(has_mocks="mocks" in part.meta.get("errors", ""))
    return curves_of(part, default_kind(part, options), options)


def plot_panels(parts: Mapping[Name, Measured | QTable], ax: Any, options: dict[str, Any]) -> Array:
    """Draw each part in a panel with its name. Parts that have no model get no residuals."""
    models, mocks = (_by_name(x, options.get(x), list(parts)) for x in ("model", "mocks"))
    has_models = any(x is not None for x in models.values())
    curves = [_curves(part, options) for part in parts.values()]
    axes = new_axes(len(parts), bool(options.get("residuals"))) if ax is None else np.ravel(ax)
    if len(axes) != len(parts) or not all(hasattr(x, "errorbar") for x in axes):
        raise InputError(f"ax must be {len(parts)} matplotlib axes, one for each of {list(parts)}")
    for name, part, panel in zip(parts, curves, axes, strict=True):
        own: dict[str, Any] = {"model": models.get(name), "mocks": mocks.get(name)}
        own |= {"residuals": False} if has_models and own["model"] is None else {}
        try:
            draw_curves(panel, part, **drawing_options(options) | own)
        except InputError as error:
            raise InputError(f"{label(name)}: {error}") from None
        panel.set_title(label(name), parse_math=False)
    for panel in axes if options.get("legend", True) else ():  # now that their sizes are settled
        place_legend(panel)
    return axes


def plot_blocks(
    covariance: Floats, sizes: Mapping[Name, int], ax: Any, options: dict[str, Any]
) -> Any:
    """Draw the correlation matrix of parts that lie end to end, with their names on the axes."""
    counts = np.array(list(sizes.values()))
    if np.shape(covariance) != (counts.sum(),) * 2:
        raise InputError(
            f"the covariance has the shape {np.shape(covariance)}, but the parts have "
            f"{counts.sum()} values; give it a row and a column for each"
        )
    is_new, ax, middles = ax is None, one_axes(ax), counts.cumsum() - (counts + 1) / 2
    if is_new:  # any other layout cuts long names off beside a square
        ax.figure.set_layout_engine("compressed")
    draw_matrix(ax, np.asarray(covariance), counts, "correlation coefficient", options)
    slanted = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(middles, list(map(label, sizes)), parse_math=False, **slanted)
    ax.set_yticks(middles, list(map(label, sizes)), parse_math=False)
    ax.tick_params(length=0)
    return ax
