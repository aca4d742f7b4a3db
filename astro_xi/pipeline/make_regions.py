"""Drawing jackknife regions without measuring anything."""

from ..catalog import Catalog
from ..errors import whole_number
from ..physics.cosmologies import Cosmology
from ..regions import labelling
from ..regions.drawn import Regions, drawn_in
from ..windows import Footprint, Reconstructed
from .inputs import WindowLike, as_window
from .settings import make_coordinates
from .tracers import usable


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
    coordinates = make_coordinates([found], cosmology, angular=False)
    count = whole_number("count", count, 2, labelling.MAX_REGIONS)
    if isinstance(found, Catalog):
        found = usable(found, "window", coordinates, fewest=2)
    return drawn_in(coordinates, labelling.make_partition([], found, coordinates, count), count)
