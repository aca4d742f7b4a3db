"""Axes to draw on. matplotlib is imported on demand."""

from typing import Any

from .deferred import optional


def axes_or_new(ax: Any, **layout: Any) -> Any:
    if ax is not None:
        return ax
    return optional("matplotlib.pyplot", "plot").subplots(layout="constrained", **layout)[1]
