"""The calls that average over pairs what the objects carry."""

from __future__ import annotations

from typing import Any

from ..._util.progress import Progress
from ...backends import Backend
from ...backends.mpi import Communicator
from ...bins import Bins
from ...catalog import CatalogLike
from ...errors import InputError, UnsupportedError, one_of
from ...physics.cosmologies import Cosmology
from ...physics.units import Lengths
from ...regions.labelling import RegionsLike
from ...results.correlation import Correlation
from ...results.tables.columns import ViewTable
from ...rules import PairRule
from ...windows import PeriodicBox
from ..inputs import CountInputs, fails_on_all_ranks, synchronize
from ..settings import Settings
from .lensing import excess_surface_density
from .means import mean_values, mean_velocities

_STEPS = {
    "value-correlation": mean_values,
    "mark-correlation": mean_values,
    "radial-velocity": mean_velocities,
    "los-velocity": mean_velocities,
    "delta-sigma": excess_surface_density,
}


def measure_statistic(inputs: CountInputs, settings: Settings) -> Correlation:
    """Measure the statistic that ``settings.estimator`` names."""
    return _STEPS[settings.estimator](synchronize(inputs, settings), settings)._with_warnings()


def _measured(statistic: str, arguments: dict[str, Any]) -> Correlation:
    """Take the arguments of a call, by the names that ``count_pairs`` gives them."""
    first, second = arguments["first"], arguments["second"]
    settings = Settings.from_arguments(arguments | {"estimator": statistic})
    if statistic != "delta-sigma" and second is first:  # or each object would pair with itself
        second = None
    inputs = CountInputs.from_arguments(first, second, arguments["regions"], bins=settings.bins)
    return measure_statistic(inputs, settings)


@fails_on_all_ranks
def correlate_values(
    first: CatalogLike | None,
    second: CatalogLike | None = None,
    *,
    bins: Bins,
    normalize: bool = False,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    period: Lengths | PeriodicBox | None = None,
    pairs: PairRule | None = None,
    mean_separation: bool = False,
    regions: RegionsLike | None = None,
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: Progress = None,
) -> Correlation:
    """Average the product of two objects' values over the pairs in each bin.

    xi = sum(w1 w2 v1 v2) / sum(w1 w2), with v = 1 for a catalogue that has no ``value``. So it is
    the correlation of two fields, or the mean of a value around objects. No mean is removed, and
    no window is needed. See :doc:`/values`.

    Parameters
    ----------
    first, second : Catalog
        As for `count_pairs`. One or both have a ``value``; see also `Catalog.from_map`.
    normalize : bool
        Whether to divide by the mean of v1 v2 over all pairs, at any separation. That gives the
        marked correlation function, which is 1 for marks that do not depend on position.
    period : length, sequence of lengths or PeriodicBox, optional
        The side, or sides, of a periodic box.
    bins, cosmology, los, pairs, mean_separation, regions, backend, threads, comm, progress
        As for `count_pairs`. ``regions`` adds the jackknife covariance.

    Returns
    -------
    Correlation
        Its ``xi`` is plain numbers, in the product of the values' units.

    Examples
    --------
    >>> line = ax.Catalog.from_cartesian([[0, 0], [1, 0], [3, 0]], value=[2, -1, 5])
    >>> ax.correlate_values(line, bins=ax.Bins(s=[0, 1.5, 4])).xi
    array([-2. ,  2.5])
    """
    if normalize not in (True, False):
        raise InputError(f"normalize must be True or False, not {normalize!r}")
    return _measured("mark-correlation" if normalize else "value-correlation", locals())


@fails_on_all_ranks
def pair_velocities(
    first: CatalogLike | None,
    second: CatalogLike | None = None,
    *,
    bins: Bins,
    component: str | None = None,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    period: Lengths | PeriodicBox | None = None,
    pairs: PairRule | None = None,
    mean_separation: bool = False,
    regions: RegionsLike | None = None,
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: Progress = None,
) -> ViewTable:
    """Return the mean and the dispersion of the pairs' relative velocity in each bin.

    The radial velocity is (v2 - v1) . r / s, for the offset r from the first object to the second.
    That along the line of sight l is (v2 - v1) . l sign(pi). Infall is negative in both, and no
    Hubble flow is added. Each pair has the weight w1 w2. See :doc:`/values`.

    Parameters
    ----------
    first, second : Catalog
        As for `count_pairs`, with Cartesian positions and a ``velocity``.
    component : {"radial", "los"}, optional
        The default is "los" for bins in (rp, pi), and otherwise "radial".
    period : length, sequence of lengths or PeriodicBox, optional
        The side, or sides, of a periodic box.
    bins, cosmology, los, pairs, mean_separation, regions, backend, threads, comm, progress
        As for `count_pairs`. ``regions`` adds jackknife errors.

    Returns
    -------
    astropy.table.QTable
        A row for each bin, with "mean" and "dispersion" in the unit of the first velocities, and
        the pairs' weight as "DD". Errors are as for `Correlation.multipoles`.

    Examples
    --------
    >>> positions, velocities = [[0, 0, 0], [3, 4, 0]] * u.Mpc, [[50, 0, 0], [0, 0, 9]] * u.km / u.s
    >>> pair = ax.Catalog.from_cartesian(positions, velocity=velocities)
    >>> ax.pair_velocities(pair, bins=ax.Bins(s=[1, 10] * u.Mpc))["mean"]
    <Quantity [-30.] km / s>
    """
    if component is None:
        component = "radial" if getattr(bins, "pi", None) is None else "los"
    one_of("component", component, ("radial", "los"))
    return _measured(f"{component}-velocity", locals()).to_table()


@fails_on_all_ranks
def delta_sigma(
    lenses: CatalogLike | None,
    particles: CatalogLike | None,
    *,
    bins: Bins,
    window: PeriodicBox,
    cosmology: Cosmology | None = None,
    los: str | None = None,
    pairs: PairRule | None = None,
    regions: RegionsLike | None = None,
    backend: Backend | str = "auto",
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: Progress = None,
) -> ViewTable:
    """Return the lensing signal of galaxies in a periodic box, from the particles around them.

    Delta Sigma is the mean surface density within a radius, less that at the radius. It is averaged
    exactly over each annulus, and over the lenses by their weights. See :doc:`/values`.

    Parameters
    ----------
    lenses, particles : Catalog
        With Cartesian positions. The particles' weights are their masses, with any unit. If they
        are a fraction of the simulation's, divide the masses by it.
    bins : Bins
        The projected radii, from above 0. As ``s``, the whole box is projected. As ``rp``, only
        the range of ``pi`` around each lens is.
    window : PeriodicBox
        The box.
    los : {"x", "y", "z"}, optional
        The axis to project along; by default z.
    pairs : PairRule, optional
        ``PairRule(groups="same")`` gives the signal of each lens's own halo.
    regions : int, Regions or labels, optional
        Adds the errors of a jackknife over the lenses. A number gives columns through the box.
    cosmology, backend, threads, comm, progress
        As for `correlate`.

    Returns
    -------
    astropy.table.QTable
        A row for each annulus. "delta_sigma" is comoving, in the unit of the masses over the square
        of that of the bins. "DD" is the sum of w m over the pairs. Errors are as for
        `Correlation.multipoles`.

    Examples
    --------
    >>> lens = ax.Catalog.from_cartesian([[5, 5, 5]] * u.Mpc)
    >>> mass = ax.Catalog.from_cartesian([[5, 5, 9]] * u.Mpc, weight=1e14 * u.Msun)
    >>> bins, box = ax.Bins(s=[0.99, 1.01] * u.Mpc), ax.PeriodicBox(10 * u.Mpc)
    >>> signal = ax.delta_sigma(lens, mass, bins=bins, window=box)["delta_sigma"]
    >>> signal.to("Msun / pc2").round(1)  # M / (pi R^2)
    <Quantity [31.8] solMass / pc2>
    """
    if not isinstance(window, PeriodicBox):
        raise UnsupportedError(f"window must be a PeriodicBox, not {type(window).__name__}")
    if isinstance(bins, Bins) and bins.transverse is not None and not bins.physical:
        bins = Bins(s=bins.transverse)
    names = {"first": lenses, "second": particles, "period": window}
    return _measured("delta-sigma", locals() | names).to_table()
