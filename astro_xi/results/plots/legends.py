"""A legend that hides nothing. matplotlib's "best" place takes no notice of error bars."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .style import is_ours

_PLACES = [
    *(f"{y} {x}" for y in ("upper", "lower") for x in ("right", "left", "center")),
    *("center right", "center left"),
]
_LOOK = {"frameon": False, "fontsize": "small", "columnspacing": 1.2, "labelspacing": 0.35}
_HEADROOM = 0, 0.1, 0.2, 0.35, 0.5, 0.7  # times the range of y; more would flatten the curves
_CLEARANCE = 3 / 72  # inches, for the width of a marker
_TAG = "_astro_xi_widened"


def _outlines(ax: Any) -> Iterator[tuple[Any, bool]]:
    """Yield all that is drawn as paths in pixels, each with whether it is filled."""
    from matplotlib.collections import LineCollection, PathCollection
    from matplotlib.path import Path

    def dots(points: Any) -> Any:
        codes = np.tile([Path.MOVETO, Path.LINETO], len(points))
        return Path(np.repeat(points, 2, axis=0), codes)

    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        yield path, False  # the way from point to point, even if no line is drawn along it
        yield dots(path.vertices), False  # a point between two NaNs is on no segment
    for patch in ax.patches:
        yield patch.get_transform().transform_path(patch.get_path()), patch.get_fill()
    for x in ax.collections:
        if isinstance(x, PathCollection):
            yield dots(x.get_offset_transform().transform(x.get_offsets())), False
            continue
        for path in x.get_paths():
            yield x.get_transform().transform_path(path), not isinstance(x, LineCollection)


def _is_free(box: Any, outlines: list[tuple[Any, bool]]) -> bool:
    return not any(path.intersects_bbox(box, filled) for path, filled in outlines)


def _legend(ax: Any, **place: Any) -> Any:
    """List the data first. matplotlib would put all that has error bars last."""
    listed = zip(*ax.get_legend_handles_labels(), strict=True)
    ordered = sorted(listed, key=lambda x: not isinstance(x[0], tuple))
    return ax.legend(*zip(*ordered, strict=True), **place, **_LOOK)


def _inside(ax: Any, entries: int) -> bool:
    """Look for a free place, and raise the top of the axes if their limits are not the user's."""
    boxes = {}
    for columns in range(1, min(entries, 3) + 1):
        legend = _legend(ax, ncols=columns)
        for place in _PLACES:
            legend.set_loc(place)
            box = legend.get_window_extent()
            if ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max):
                boxes[columns, place] = box.padded(_CLEARANCE * ax.figure.dpi)
    limits, scale = ax.get_ylim(), ax.yaxis.get_transform()
    low, high = scale.transform(limits)
    for room in _HEADROOM if ax.get_autoscaley_on() else [0]:
        if room:
            top = scale.inverted().transform([high + room * (high - low)])[0]
            ax.set_ylim(limits[0], top, auto=None)
        outlines = [x for x in _outlines(ax) if len(x[0].vertices)]
        for (columns, place), box in boxes.items():
            if _is_free(box, outlines):
                _legend(ax, ncols=columns, loc=place)
                return True
    ax.set_ylim(limits, auto=None)
    return False


def _widen(ax: Any, inches: float) -> None:
    """Keep this much beside the axes, if the figure is ours to resize."""
    if is_ours(ax.figure):
        ax.figure.set_figwidth(ax.figure.get_figwidth() + inches - getattr(ax, _TAG, 0))
        setattr(ax, _TAG, inches)


def place_legend(ax: Any) -> None:
    if not (entries := len(ax.get_legend_handles_labels()[0])):
        return
    if ax.get_legend() is not None:
        ax.get_legend().remove()
    _widen(ax, 0)
    figure = ax.figure.figure  # the whole, of a subfigure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)  # the legend's size is fixed, but that of the axes is not
    if _inside(ax, entries):
        return
    for columns in range(1, entries + 1):
        legend = _legend(ax, ncols=columns, loc="upper left", bbox_to_anchor=(1, 1))
        if (box := legend.get_window_extent()).y0 >= ax.bbox.y0:
            break
    _widen(ax, (box.x1 - ax.bbox.x1) / figure.dpi)
