"""The panel of residuals, which takes the foot of the place of its axes."""

from typing import Any

from .style import with_paper_ticks

_SHARE = 0.25  # of the height
_TAG = "_astro_xi_residuals"


def existing_panel(ax: Any) -> Any:
    return getattr(ax, _TAG, None)


def _split(ax: Any) -> Any:
    if ax.get_axes_locator() is not None:  # an inset, which cannot be moved
        return ax.inset_axes([0, -_SHARE, 1, _SHARE], sharex=ax)
    if (place := ax.get_subplotspec()) is None:
        foot, rest = ax.get_position().splity(_SHARE)
        ax.set_position(rest)
        return ax.figure.add_axes(foot.bounds, sharex=ax)
    rest, foot = place.subgridspec(2, 1, height_ratios=[1 - _SHARE, _SHARE], hspace=0)
    ax.set_subplotspec(rest)
    panel = ax.figure.add_subplot(foot, sharex=ax)
    ax.figure.align_ylabels([ax, panel])
    return panel


def panel_below(ax: Any) -> Any:
    """Return the panel of these axes, and make it if they have none."""
    if (panel := existing_panel(ax)) is not None:
        return panel
    panel = _split(ax)
    setattr(ax, _TAG, panel)
    if ax.xaxis.get_tick_params().get("direction") == "in":
        with_paper_ticks(panel)
    ax.tick_params(which="both", labelbottom=False)
    panel.axhspan(-1, 1, color="0.9", linewidth=0, zorder=0)
    panel.axhline(0, color="0.5", linewidth=0.8, zorder=0.5)
    panel.set(ylabel=r"$\Delta / \sigma$", ymargin=0.15)
    panel.locator_params(axis="y", nbins=4, integer=True)
    return panel
