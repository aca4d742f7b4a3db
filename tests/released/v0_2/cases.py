"""A measurement for each thing that version 0.2.0 added, and what a result or a file holds."""

import astropy.units as u
import numpy as np
from astropy.cosmology import Planck18
from astropy.io import fits

import astro_xi as ax

from ..v0_1 import cases as old
from ..v0_1.cases import BOX, FLAT, PERIODIC, SKY, THETA, S, _plain, in_box, on_sky, survey
from . import third_party

RADIAL = {"bins": ax.Bins(s=[20, 40, 60] * ax.Mpc_h), "cosmology": FLAT}
UPWEIGHTS = ax.AngularWeights([0, 2, 6] * u.deg, [3, 2, 1])
CUTS = ax.PairRule(min_theta=2 * u.deg, min_rp=10 * ax.Mpc_h)
RANDOMS = on_sky(2, 6000)


def with_bits(seed, size=1500):
    bits = np.random.default_rng(seed).integers(0, 2**16, (2, size), np.uint16)
    data = on_sky(seed, size)
    return ax.Catalog.from_sky(
        data.coords, redshift=data.redshift, weight=data.weight, bitweights=bits[0] | bits[1]
    )


def shapes():
    field = ax.Footprint.from_rectangle([-20, 20], [-15, 15])
    return field.without(ax.Footprint.from_circles([[0, 0], [10, 5]], 2))


def _on_sky(data=None, **options):
    given = SKY | {"window": RANDOMS, "regions": 4, "check": False} | options
    return lambda: ax.correlate(on_sky(1) if data is None else data, **given)


def _boxed(window, **options):
    given = {"bins": S, "window": window, "regions": 8, "check": False} | options
    return lambda: ax.correlate(in_box(1), **given)


def _pip(normalization, **options):
    rule = ax.PairRule(pip=ax.PIP(normalization=normalization), upweights=UPWEIGHTS)
    return _on_sky(with_bits(1), **RADIAL | {"pairs": rule} | options)


def _fitted(**options):
    return _on_sky(window=ax.Survey.from_randoms(on_sky(2, 20_000)), **options)()


def _from_histograms(**options):
    options = {"bins": SKY["bins"], "window": survey(), "cosmologies": [FLAT, Planck18]} | options
    return ax.Histograms.build(on_sky(1, 300), check=False, oversampling=1, **options)


def _from_counts():
    regions, data = ax.make_regions(RANDOMS, 4), on_sky(1)
    members = {"DD": [data], "DR": [data, RANDOMS], "RR": [RANDOMS]}
    counts = {k: ax.count_pairs(*x, regions=regions, **RADIAL) for k, x in members.items()}
    return ax.Correlation.from_counts(counts)


def _added():
    first, second = (_on_sky(on_sky(x), mean_separation=True)().counts for x in (1, 5))
    return ax.Correlation.from_counts({k: x + second[k] for k, x in first.items()})


_NZ = ax.RedshiftDistribution([0.1, 0.2], [1])
_SPLIT = ax.get_method("randoms", split=3, split_above=30 * ax.Mpc_h)
_QMC = ax.get_method("qmc", points=256)
_OVERLAPPING = {"data2": on_sky(1)[::2], "regions": None}
_EVERY_RULE = ax.PairRule(min_theta=2 * u.deg, upweights=UPWEIGHTS)
_FEW = RADIAL | {"window": on_sky(2, 900), "mean_separation": True, "pairs": _EVERY_RULE}

MEASUREMENTS = {
    "randoms, cuts": _on_sky(pairs=CUTS),
    "randoms, mean separation": _on_sky(mean_separation=True),
    "randoms, mean angle": _on_sky(bins=THETA, mean_separation=True),
    "randoms, PIP": _pip("counter"),
    "randoms, PIP, total": _pip("total", data2=with_bits(3)),
    "randoms, PIP, brute force": _pip("brute_force", mean_separation=True),
    "randoms, PIP, Poisson": lambda: _pip("counter", regions=None)().with_poisson_errors(),
    "randoms, split above": _on_sky(method=_SPLIT, mean_separation=True),
    "randoms, split above, rebinned": lambda: _on_sky(method=_SPLIT)()[::2, ::2],
    "randoms, reconstructed": _on_sky(window=ax.Reconstructed(RANDOMS, on_sky(4, 5000))),
    "randoms, shared objects": lambda: _on_sky(**_OVERLAPPING)().with_poisson_errors(),
    "randoms, Poisson": lambda: _on_sky(on_sky(1, 30_000), regions=None)().with_poisson_errors(),
    "randoms, labels": _on_sky(regions=on_sky(1).redshift // 0.025),
    "randoms, from counts": _from_counts,
    "randoms, added": _added,
    "randoms, combined": lambda: ax.Correlation.combine(
        _on_sky(on_sky(n), regions=n, mean_separation=True)() for n in (3, 4)
    ),
    "randoms, bootstrap": lambda: _on_sky()().with_bootstrap(20),
    "randoms, leave one out": lambda: _on_sky()().with_jackknife(1),
    "analytic, cut": _boxed(PERIODIC, pairs=ax.PairRule(min_rp=0.5), mean_separation=True),
    "analytic, mean separation": _boxed(BOX, mean_separation=True),
    "analytic, reconstructed": _boxed(ax.Reconstructed(PERIODIC, in_box(3, 2000))),
    "qmc, cuts": _on_sky(window=survey(), method=_QMC, pairs=CUTS, mean_separation=True),
    "factorized, Survey": _on_sky(window=survey()),
    "factorized, cuts": _on_sky(window=survey(), pairs=CUTS, mean_separation=True),
    "factorized, shapes": lambda: _on_sky(window=ax.Survey(shapes(), _NZ))(),
    "factorized, shapes, theta": lambda: _on_sky(window=shapes(), bins=THETA)(),
    "factorized, randoms": _on_sky(window=on_sky(2, 20_000), method="factorized"),
    "factorized, fit": _fitted,
    "factorized, histograms": lambda: _from_histograms().correlate(FLAT).with_poisson_errors(),
    "plugin, backend with abilities": _on_sky(
        with_bits(1, 600), backend=third_party.EveryRule(), **_FEW
    ),
    "plugin, forwarding backend": _on_sky(
        with_bits(1, 600), backend=third_party.Forwarding(), **_FEW
    ),
    "plugin, subclassed tree": _boxed(PERIODIC, backend=third_party.Doubling()),
    "plugin, method with abilities": _boxed(
        BOX,
        method=third_party.SampledUnderRules(),
        pairs=ax.PairRule(min_rp=0.5),
        mean_separation=True,
    ),
    "plugin, method with by_region": _on_sky(
        window=survey(), method=third_party.SampledUnderRules()
    ),
    "plugin, method on threads": _on_sky(method=third_party.InParts()),
    "plugin, subclassed factorized": _on_sky(window=survey(), method=third_party.Tightened()),
}

# Beside the files of format 2 that were made as it was designed.
STORED = {
    "combined": MEASUREMENTS["randoms, combined"],
    "bootstrap": MEASUREMENTS["randoms, bootstrap"],
    "shared_objects": MEASUREMENTS["randoms, shared objects"],
    "mocks": old.STORED["mocks"],
    "counts_added": lambda: _added().counts["DD"],
    "counts_by_region": lambda: _from_counts().counts["DD"],
    "histograms_cross": lambda: _from_histograms(
        data2=on_sky(1, 300)[::2], bins=RADIAL["bins"], samples=1024
    ),
    "map_of_randoms": lambda: ax.Footprint.from_catalog(RANDOMS, nside=16),
}


def numbers(result):
    terms = {
        name: {"normalized": _plain(x.normalized), "mean_separation": _plain(x.mean_separation)}
        for name, x in result.counts.items()
    }
    return old.numbers(result) | {"mean_separation": _plain(result.mean_separation)} | terms


def _counts_content(counts):
    alone = ax.Correlation.from_counts({"DD": counts}, "DD").with_poisson_errors()
    return old._counts_content(counts) | {
        "norm": _plain(counts.norm),
        "period": str(counts.period),
        "mean_separation": _plain(counts.mean_separation),
        "variance": _plain(np.diag(alone.covariance)),
    }


def _result_content(result):
    counts = {name: _counts_content(x) for name, x in result.counts.items()}
    return numbers(result) | {"summary": repr(result), "counts": counts}


def _window_content(window):
    drawn = window.draw_randoms(5, rng=1)
    return {
        "summary": repr(window),
        "directions": _plain(drawn.directions()),
        "redshift": _plain(drawn.redshift),
        "RR": _plain(ax.expected_pairs(window, bins=THETA, method=_QMC).normalized),
    }


def content(path):
    """Return all that a stored file gives, as plain values."""
    stored = getattr(ax, fits.getval(path, "XIKIND")).read(path)
    if isinstance(stored, ax.Histograms):
        cosmology = Planck18 if "fit." in path.name else FLAT
        return {
            name: _result_content(stored.correlate(cosmology, exact=exact))
            for name, exact in (("binned", False), ("exact", True))
        }
    if isinstance(stored, ax.Footprint | ax.Survey):
        return _window_content(stored)
    return (_counts_content if isinstance(stored, ax.PairCounts) else _result_content)(stored)
