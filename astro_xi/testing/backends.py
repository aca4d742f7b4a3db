"""The contract of a backend: whatever it accepts, it counts as the brute-force backend does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import LambdaCDM

from .._util.arrays import Array
from ..backends import Backend
from ..backends.protocol import LINES_OF_SIGHT
from ..bins import Bins
from ..catalog import Catalog
from ..errors import UnsupportedError, one_of
from ..pipeline.count_pairs import count_catalogs
from ..pipeline.inputs import CountInputs
from ..pipeline.settings import Settings
from ..registry import BACKENDS
from ..results.channels import SEPARATION, VARIANCES
from ..results.counts import PairCounts
from ..rules import AngularWeights, PairRule

_SIDE = 20.0
_LINEAR, _UNEVEN = np.linspace(0, 8, 9), np.array([0.5, 0.6, 2, 2.5, 7])
_SMU, _RPPI = Bins(s=_LINEAR, mu=5), Bins(rp=_UNEVEN, pi=np.linspace(0, 6, 7))
_RPPI_FROM_ZERO = Bins(rp=_LINEAR, pi=[0, 1, 2, 6])
_UPWEIGHTS = AngularWeights([0, 1, 5, 20] * u.deg, [4, 2, 0.5, 1.5])

# Each case: how the points are laid out, and the arguments of count_pairs, or a statistic's name.
_CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "s": ("cloud", {"bins": Bins(s=_LINEAR)}),
    "s, logarithmic": ("cloud", {"bins": Bins(s=np.geomspace(0.01, 9, 12))}),
    "s, uneven": ("cloud", {"bins": Bins(s=_UNEVEN)}),
    "s, periodic": ("cloud", {"bins": Bins(s=_LINEAR), "period": _SIDE}),
    "s, half the period": ("cloud", {"bins": Bins(s=[1, 5, 10]), "period": [_SIDE, 25, 30]}),
    "s, two dimensions": ("plane", {"bins": Bins(s=_LINEAR)}),
    "s, lattice on the edges": ("lattice", {"bins": Bins(s=_LINEAR), "period": _SIDE}),
    "s, roots on the edges": ("lattice", {"bins": Bins(s=np.sqrt(np.arange(1, 40, 4)))}),
    "s, two points": ("pair", {"bins": Bins(s=[0, 100])}),
    "s, columns": ("columns", {"bins": Bins(s=[0, 1e-9, 1, 5])}),
    "smu, columns": ("columns", {"bins": _SMU, "los": "z"}),
    "smu, periodic": ("cloud", {"bins": _SMU, "period": _SIDE}),
    "smu, lattice on the edges": ("lattice", {"bins": _SMU, "los": "z"}),
    "smu, signed": ("cloud", {"bins": Bins(s=_LINEAR, mu=np.linspace(-1, 1, 7))}),
    **{f"smu, {los}": ("cloud", {"bins": _SMU, "los": los}) for los in LINES_OF_SIGHT},
    "rppi": ("cloud", {"bins": _RPPI}),
    "rppi, periodic": ("cloud", {"bins": _RPPI, "period": _SIDE}),
    "rppi, lattice on the edges": ("lattice", {"bins": _RPPI, "los": "z"}),
    "rppi, columns": ("columns", {"bins": _RPPI, "los": "z"}),
    "rppi, columns from zero": ("columns", {"bins": _RPPI_FROM_ZERO, "los": "z"}),
    "rppi, periodic from zero": ("columns", {"bins": _RPPI_FROM_ZERO, "period": _SIDE}),
    "rppi, signed": ("cloud", {"bins": Bins(rp=_LINEAR, pi=[-6, -1, 0, 4]), "los": "x"}),
    "theta": ("cloud", {"bins": Bins(theta=[0, 1, 5, 20, 180] * u.deg)}),
    "curved": (
        "sky",
        {"bins": Bins(s=_LINEAR * 50 * u.Mpc, mu=4), "cosmology": LambdaCDM(70, 0.3, 0.2)},
    ),
    "rules, min_theta": ("cloud", {"bins": _SMU, "pairs": PairRule(min_theta=8 * u.deg)}),
    "rules, min_rp": ("lattice", {"bins": _SMU, "period": _SIDE, "pairs": PairRule(min_rp=3)}),
    "rules, upweights": ("cloud", {"bins": _SMU, "pairs": PairRule(upweights=_UPWEIGHTS)}),
    "rules, pip": ("bits", {"bins": _SMU}),
    "rules, mean_separation": ("cloud", {"bins": _SMU, "mean_separation": True}),
    **{
        f"rules, groups: {x}": ("cloud", {"bins": _SMU, "pairs": PairRule(groups=x)})
        for x in ("same", "different")
    },
    "rules, transverse": ("cloud", {"bins": Bins(transverse=_LINEAR)}),
    **{
        f"rules, {name}": ("lattice", {"bins": _SMU, "period": _SIDE, "estimator": statistic})
        for name, statistic in (
            ("values", "value-correlation"),
            ("radial_velocity", "radial-velocity"),
            ("los_velocity", "los-velocity"),
            ("log_separation", "delta-sigma"),
        )
    },
}
BACKEND_CASES = tuple(_CASES)


def _catalog(layout: str, rng: np.random.Generator, *, weighted: bool) -> Catalog:
    size = 2 if layout == "pair" else 400
    weight = rng.uniform(-0.5, 2, size) if weighted else None
    positions = rng.uniform(1, _SIDE + 1, (size, 2 if layout == "plane" else 3))
    positions[-size // 10 :] = positions[: size // 10] if size > 2 else positions[-1]  # repeats
    if layout == "columns":  # pairs at rp = 0 and s = 0, within a catalogue and between two
        shared = np.random.default_rng(0).uniform(1, _SIDE + 1, (size // 4, 3))
        positions[:, :2] = np.tile(shared[:, :2], (4, 1))
        positions[: size // 8] = positions[-size // 8 :] = shared[: size // 8]
    if layout == "bits":
        bits = rng.integers(0, 256, (2, size, 16), np.uint8)
        return Catalog.from_cartesian(positions, weight=weight, bitweights=bits[0] & bits[1])
    if layout == "sky":
        coords = SkyCoord(positions[:, 0], positions[:, 1], unit="deg")
        return Catalog.from_sky(coords, redshift=0.5 + positions[:, 2] / 100, weight=weight)
    return Catalog.from_cartesian(
        np.ceil(positions / 2) if layout == "lattice" else positions,
        weight=weight,
        value=rng.normal(size=size),
        velocity=rng.normal(size=positions.shape),
        group=2**62 + rng.integers(0, 5, size),
    )


def _count(catalogs: list[Catalog], regions: Any = None, **options: Any) -> PairCounts:
    """Do as ``count_pairs``, which sums no statistic's channels."""
    inputs = CountInputs(catalogs[0], (*catalogs, None)[1], regions)
    return count_catalogs(inputs, Settings(**options))


def _by_region(backend: Backend | str, catalogs: list[Catalog], arguments: dict[str, Any]) -> Array:
    """Count in scattered regions of unequal size, one of which holds a single object."""
    regions = [np.resize([0, 3, 1, 0], len(x)) for x in catalogs]
    regions[0][0] = 2
    found = _count(catalogs, regions, backend=backend, threads=2, **arguments)
    assert found.regions is not None
    sums = [x.by_region for k, x in found._channels.items() if k not in (SEPARATION, *VARIANCES)]
    return np.array([found.regions[:2], *sums])


def _sums(counts: PairCounts) -> Array:
    channels = (x.total for name, x in counts._channels.items() if name not in VARIANCES)
    return np.array([counts.counts, *channels])


def check_backend(backend: Backend | str, *, only: str | None = None) -> list[str]:
    """Check that a backend counts exactly. A wrong count raises `AssertionError`.

    Every case is counted as auto and cross, with and without weights, on one thread and on two. A
    backend that has ``count_regions`` is checked with regions too, and so is each pair rule among
    its ``abilities``.

    Parameters
    ----------
    backend : str or backend
        Its name, or the object itself.
    only : str, optional
        One of ``BACKEND_CASES``. By default all are tried.

    Returns
    -------
    list of str
        The cases that the backend did not decline.

    Examples
    --------
    >>> from astro_xi.testing import check_backend
    >>> check_backend("kdtree", only="s")
    ['s']
    """
    backend = BACKENDS.resolve(backend)

    def check(case: str) -> None:
        (layout, arguments), rng = _CASES[case], np.random.default_rng(1)
        for weights in ([False], [False, False], [True], [True, False]):
            catalogs = [_catalog(layout, rng, weighted=weighted) for weighted in weights]
            expected = _sums(_count(catalogs, backend="brute", **arguments))
            for threads in (1, 2):
                found = _sums(_count(catalogs, backend=backend, threads=threads, **arguments))
                np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-10)
            if hasattr(backend, "count_regions") or case.startswith("rules"):
                found, expected = (_by_region(x, catalogs, arguments) for x in (backend, "brute"))
                np.testing.assert_allclose(
                    found, expected, rtol=1e-11, atol=1e-10, err_msg="in count_regions"
                )

    return run_cases(BACKEND_CASES, only, check)


def run_cases(cases: Sequence[str], only: str | None, check: Callable[[str], None]) -> list[str]:
    """Return the cases that passed. One that is declined is left out; one that fails raises."""
    passed = []
    for case in cases if only is None else [one_of("only", only, tuple(cases))]:
        try:
            check(case)
        except UnsupportedError:
            continue
        except AssertionError as error:
            raise AssertionError(f"the case {case!r} failed: {error}") from error
        passed.append(case)
    if only is None and not passed:
        raise AssertionError("every case was declined, so nothing was checked")
    return passed
