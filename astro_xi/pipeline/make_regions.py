"""Drawing jackknife regions without measuring anything."""

from dataclasses import replace

from ..catalog import Catalog
from ..errors import whole_number
from ..physics.cosmologies import Cosmology
from ..regions import labelling
from ..regions.drawn import Regions
from ..windows import Footprint, Reconstructed
from .inputs import WindowLike, as_window
from .tracers import usable
from .without_bins import context_without_bins


def make_regions(
    window: WindowLike | Reconstructed, count: int, *, cosmology: Cosmology | None = None
) -> Regions:
    """Divide a window into jackknife regions, as ``correlate(..., regions=count)`` does.

    The same window and count always give the same regions.

    Parameters
    ----------
    window
        As for `correlate`.
    count : int
        The number of regions. They are sub-boxes in a box, and elsewhere compact patches of equal
        weight.
    cosmology : astropy cosmology, optional
        Needed only to label objects with redshifts in a window of lengths.

    Returns
    -------
    Regions

    Examples
    --------
    >>> ax.make_regions(ax.Footprint(np.arange(12 * 8**2) < 200), 10)
    <Regions: 10 on the sky>
    """
    window = window.window if isinstance(window, Reconstructed) else window
    found = as_window(window, "window", angular=isinstance(window, Footprint))
    context = context_without_bins([found], cosmology, angular=False)
    context = replace(context, regions=whole_number("count", count, 2, labelling.MAX_REGIONS))
    if isinstance(found, Catalog):
        found = usable(found, "window", context, fewest=2)
    return Regions._drawn_in(context, labelling.make_partition([], found, context))
