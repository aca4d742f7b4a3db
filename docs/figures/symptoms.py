"""The pictures of the page "My xi looks wrong": each sets a mistake beside the right result."""

import warnings

import astropy.units as u
import numpy as np
from astropy.cosmology import FlatLambdaCDM

import astro_xi as ax

COSMOLOGY = FlatLambdaCDM(H0=70, Om0=0.3)
LINEAR = ax.Bins(s=np.linspace(4, 100, 17) * ax.Mpc_h)
LOG = ax.Bins(s=np.geomspace(0.1, 10, 11) * u.Mpc)


def unwarned(data, **options):
    with warnings.catch_warnings(action="ignore", category=ax.XiWarning):
        return ax.correlate(data, **{"cosmology": COSMOLOGY} | options)


def compare(results, kind=None, **options):
    axes = None
    for label, result in results.items():
        axes = result.plot(kind, ax=axes, label=label, **options)


def survey():
    return map(ax.datasets.load, ("2dflens", "2dflens_randoms"))


def offset():
    galaxies, randoms = survey()
    near, near_randoms = (x[x.redshift < 0.6] for x in (galaxies, randoms))
    windows = {"z < 0.6 in data and randoms": near_randoms, "z < 0.6 in the data only": randoms}
    compare({k: unwarned(near, window=x, bins=LINEAR) for k, x in windows.items()}, power=2)


def box_too_large():
    subhaloes = ax.datasets.load("eagle")[::5]
    boxes = {"the box is 50 Mpc": 50 * u.Mpc, "it is given as 50 Mpc/h": 50 * ax.Mpc_h}
    compare({k: unwarned(subhaloes, window=ax.PeriodicBox(x), bins=LOG) for k, x in boxes.items()})


def small_volume():
    positions, bins = ax.datasets.load("eagle").positions, ax.Bins(s=np.arange(1, 13) * u.Mpc)
    results = {}
    for side in [50, 15] * u.Mpc:
        inside = ax.Catalog.from_cartesian(positions[(positions < side).all(axis=1)][::5])
        window = ax.Box(np.ones(3) * side)
        results[f"a cube of {side:.0f}"] = unwarned(inside, window=window, bins=bins)
    compare(results, power=1)


def few_randoms():
    galaxies, randoms = survey()
    bins = ax.Bins(s=np.linspace(2, 30, 29) * ax.Mpc_h)
    few = randoms[np.random.default_rng(1).choice(len(randoms), 3000, replace=False)]
    results = {
        f"{len(x):,} randoms": unwarned(galaxies, window=x, bins=bins) for x in (randoms, few)
    }
    compare(results, power=2)


def wrong_scale():
    box, edges = ax.PeriodicBox(1000 * ax.Mpc_h), np.linspace(60, 180, 25)
    mock = ax.mocks.Shell(5e-5, 105 * ax.Mpc_h, 8 * ax.Mpc_h).draw(box, rng=1)
    axes = unwarned(mock, window=box, bins=ax.Bins(s=edges * ax.Mpc_h)).plot(label="in Mpc/h")
    in_mpc = unwarned(mock, window=box, bins=ax.Bins(s=edges * u.Mpc))
    axes.plot(in_mpc.bins.centers["s"].value, in_mpc.xi, "s-", ms=3.5, lw=1, label="in Mpc")
    axes.set_xlabel("$s$")
    axes.legend(frameon=False)


def _moving_groups():
    box = ax.PeriodicBox(150 * u.Mpc)
    groups = ax.mocks.Thomas(0.01, 10, 0.6 * u.Mpc).draw(box, rng=1)
    velocities = np.random.default_rng(1).normal(0, 200, len(groups)) * u.km / u.s
    return box, groups, box.redshift_space(groups, velocities, redshift=0, cosmology=COSMOLOGY)


def redshift_space():
    box, real, moved = _moving_groups()
    spaces = {"real space": real, "redshift space": moved}
    compare({k: unwarned(x, window=box, bins=LOG) for k, x in spaces.items()})


def wrong_axis():
    box, _, moved = _moving_groups()
    options = {"window": box, "bins": ax.Bins(s=np.linspace(0, 15, 16) * u.Mpc, mu=50)}
    results = {f"moved along z, los={x!r}": unwarned(moved, los=x, **options) for x in "zx"}
    compare(results, ells=2)


def small_errors():
    galaxies, randoms = survey()
    jackknife = unwarned(galaxies, window=randoms, bins=LINEAR, regions=50)
    axes = jackknife.plot(power=2, label="jackknife")
    jackknife.with_poisson_errors().plot(ax=axes, power=2, label="Poisson", ls="", elinewidth=3)
