"""A measurement with jackknife regions for each method and window, and what a result holds."""

import astropy.units as u
import healpy
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM, LambdaCDM

import astro_xi as ax

from . import third_party

FLAT = FlatLambdaCDM(70, 0.3)
S, SIGNED = ax.Bins(s=[1, 2, 4]), ax.Bins(s=[1, 2, 4], mu=[-1, 0, 1])
SKY = {"bins": ax.Bins(s=[20, 40, 60] * ax.Mpc_h, mu=[-1, 0, 1]), "cosmology": FLAT}
THETA = ax.Bins(theta=[2, 4, 8] * u.deg)
BOX, PERIODIC, BALL = ax.Box([12, 10, 10]), ax.PeriodicBox([12, 10, 10]), ax.Ball(9.5, [6, 5, 5])


def in_box(seed, size=600, ndim=3):
    rng = np.random.default_rng(seed)
    centres = rng.random((size // 2, ndim)).repeat(2, axis=0)
    positions = (centres + 0.1 * rng.random((size, ndim))) % 1 * BOX.size[:ndim]
    return ax.Catalog.from_cartesian(positions, weight=0.5 + rng.random(size))


def on_sky(seed, size=1500):
    a, b, c, d = np.random.default_rng(seed).random((4, size))
    coords = SkyCoord(40 * a - 20, 30 * b - 15, unit="deg")
    return ax.Catalog.from_sky(coords, redshift=0.1 + 0.1 * c, weight=0.5 + d)


def survey(top=0.2):
    x, y, _ = healpy.pix2vec(16, np.arange(3072))
    footprint = ax.Footprint((x > 0.85) * (1 + y))
    return ax.Survey(footprint, ax.RedshiftDistribution([0.1, 0.15, top], [2, 3]))


def _boxed(window, method, **options):
    return lambda: ax.correlate(
        in_box(1, ndim=window.ndim),
        **{"bins": S, "window": window, "method": method, "regions": 8} | options,
    )


def _surveyed(window, method, **options):
    return lambda: ax.correlate(
        on_sky(1), **SKY | {"window": window, "method": method, "regions": 4} | options
    )


_QMC, _FACTORIZED = ax.get_method("qmc", points=256), ax.get_method("factorized", samples=1 << 18)
_SLOPE = ax.Selection(lambda x: 1 + x[:, 0], BOX)
_TWO_PARTS = ax.Survey.combine([survey(), survey(0.22)], [2, 1])
_RANDOMS, _SECOND = on_sky(2, 20_000), {"data2": on_sky(3), "window2": on_sky(4, 5000)}

MEASUREMENTS = {
    "analytic, PeriodicBox": _boxed(PERIODIC, "analytic", bins=SIGNED),
    "analytic, PeriodicBox, natural": _boxed(PERIODIC, "auto", estimator="natural"),
    "analytic, Box": _boxed(BOX, "analytic", bins=SIGNED),
    "analytic, Box, cross": _boxed(BOX, "analytic", data2=in_box(2)),
    "analytic, Box, labels": _boxed(BOX, "analytic", regions=in_box(1).positions[:, 0] // 3),
    "analytic, Box (2-D)": _boxed(ax.Box([12, 10]), "analytic", regions=6),
    "analytic, Ball": _boxed(BALL, "analytic"),
    "qmc, PeriodicBox": _boxed(PERIODIC, _QMC),
    "qmc, Box": _boxed(BOX, _QMC, bins=SIGNED),
    "qmc, Ball": _boxed(BALL, _QMC),
    "qmc, Selection": _boxed(_SLOPE, _QMC),
    "qmc, Box and Ball": _boxed(BOX, _QMC, data2=in_box(2), window2=BALL),
    "qmc, Survey": _surveyed(survey(), _QMC),
    "randoms, in a box": _boxed(in_box(3, 2000), "randoms"),
    "randoms, on the sky": _surveyed(_RANDOMS, "randoms"),
    "randoms, split": _surveyed(_RANDOMS, ax.get_method("randoms", split=3)),
    "randoms, cross": _surveyed(_RANDOMS, "auto", **_SECOND),
    "randoms, theta": _surveyed(_RANDOMS, "randoms", bins=THETA),
    "factorized, Survey": _surveyed(survey(), _FACTORIZED),
    "factorized, Survey, theta": _surveyed(survey(), _FACTORIZED, bins=THETA),
    "factorized, Survey, curved": _surveyed(survey(), "auto", cosmology=LambdaCDM(70, 0.3, 0.5)),
    "factorized, two parts": _surveyed(survey(), _FACTORIZED, data2=on_sky(3), window2=_TWO_PARTS),
    "factorized, randoms": _surveyed(_RANDOMS, _FACTORIZED),
    "auto, Survey and randoms": _surveyed(survey(), "auto", **_SECOND),
    "plugin, least backend": _boxed(PERIODIC, "auto", backend=third_party.RowByRow()),
    "plugin, full backend": _boxed(in_box(3), "auto", backend=third_party.WithEveryOption()),
    "plugin, subclassed backend": _boxed(BOX, "auto", backend=third_party.Subclassed()),
    "plugin, method in a Box": _boxed(BOX, third_party.Sampled(), bins=SIGNED),
    "plugin, method in a Selection": _boxed(_SLOPE, third_party.Sampled()),
    "plugin, method in a Survey": _surveyed(survey(), third_party.Sampled(size=5000)),
    "plugin, subclassed method": _surveyed(_RANDOMS, third_party.ByPosition(split=2)),
}

# The files of format 1 that are not named after their class.
STORED = {
    "periodic": MEASUREMENTS["analytic, PeriodicBox, natural"],
    "qmc_bootstrap": lambda: MEASUREMENTS["qmc, Box"]().with_bootstrap(10),
    "cross_poisson": lambda: _surveyed(
        _RANDOMS, "auto", regions=None, **_SECOND
    )().with_poisson_errors(),
    "mocks": lambda: _boxed(BOX, "auto", regions=None)().with_mock_covariance(
        ax.correlate(in_box(seed), bins=S, window=BOX) for seed in (2, 3, 4)
    ),
}


def _plain(values):
    return None if values is None else np.asarray(values).tolist()


def numbers(result):
    return {name: _plain(getattr(result, name)) for name in ("xi", "covariance", "error")}


def _counts_content(counts):
    arrays = {name: _plain(getattr(counts, name)) for name in ("counts", "error", "replicates")}
    labels = {x: getattr(counts, x) for x in ("norm", "los", "method", "cross", "pair_weight")}
    return (
        arrays
        | labels
        | {
            "edges": [_plain(x) for x in counts.bins.values],
            "bins": repr(counts.bins),
            "dtype": str(counts.counts.dtype),
            "cosmology": counts.cosmology and [counts.cosmology.H0.value, counts.cosmology.Om0],
            "regions": counts.regions and [_plain(x) for x in counts.regions],
        }
    )


def content(path):
    """Return all that a stored file gives, as plain values."""
    if path.name.startswith("counts"):
        return _counts_content(ax.PairCounts.read(path))
    if path.name.startswith("histograms"):
        from astropy.cosmology import Planck18

        histograms = ax.Histograms.read(path)
        return {
            name: _result_content(histograms.correlate(Planck18, exact=exact))
            for name, exact in (("binned", False), ("exact", True))
        }
    return _result_content(ax.Correlation.read(path))


def _result_content(result):
    return numbers(result) | {
        "estimator": result.estimator,
        "covariance_kind": result.covariance_kind,
        "counts": {name: _counts_content(x) for name, x in result.counts.items()},
    }
