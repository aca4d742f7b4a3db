"""A window after reconstruction, which has moved both the data and a set of randoms."""

from dataclasses import dataclass

from ..catalog import CatalogLike, is_catalog_like
from ..errors import InputError
from .base import Window
from .sky.footprint import Footprint


@dataclass(frozen=True, eq=False)
class Reconstructed:
    """The window of reconstructed data, for which xi = (DD - DS - SD + SS) / RR.

    Parameters
    ----------
    window : Catalog, Window, table or path
        The window before reconstruction, which gives RR. It need not be a catalogue of randoms.
    shifted : Catalog, table or path
        The shifted randoms, S. The data are checked against these.

    Examples
    --------
    >>> box = ax.PeriodicBox(100)
    >>> data, shifted = (ax.mocks.Poisson(n).draw(box, rng=k) for k, n in enumerate([0.002, 0.01]))
    >>> result = ax.correlate(data, bins=ax.Bins(s=[5, 10]), window=ax.Reconstructed(box, shifted))
    >>> list(result.counts), result.estimator
    (['DD', 'DS', 'SS', 'RR'], 'reconstructed')
    """

    window: Window | Footprint | CatalogLike
    shifted: Window | Footprint | CatalogLike

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, Window | Footprint) or is_catalog_like(value)):
                raise InputError(
                    f"{name} of Reconstructed must be a catalogue of randoms or a window, not "
                    f"{type(value).__name__}"
                )
