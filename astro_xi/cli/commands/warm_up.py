"""Compile the usual kernels now, so that later runs start at once."""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import astropy.units as u
import numpy as np

from ..._util import deferred, jit
from ...bins import Bins
from ...catalog import Catalog
from ...errors import UnsupportedError
from ...pipeline.checks import check
from ...pipeline.measure import correlate, count_pairs
from ...pipeline.statistics.calls import correlate_values, delta_sigma, pair_velocities
from ...rules import PairRule
from ...windows import Box, Footprint, PeriodicBox, RedshiftDistribution, Survey

Step = tuple[str, Callable[[], object]]

_LINEAR, _MANY_LOG, _FEW_LOG = np.linspace(0, 30, 31), *(np.geomspace(1, 30, n) for n in (61, 11))
_ANGLES = Bins(theta=np.geomspace(0.1, 2, 8) * u.deg)
_WEDGES = Bins(s=_LINEAR * u.Mpc, mu=4)
_BINS = {
    "few bins of s or theta": Bins(s=_FEW_LOG * u.Mpc),
    "linear s": Bins(s=_LINEAR * u.Mpc),
    "log s": Bins(s=_MANY_LOG * u.Mpc),
    "linear s, mu": _WEDGES,
    "log s, mu": Bins(s=_FEW_LOG * u.Mpc, mu=4),
    "linear rp, pi": Bins(rp=_LINEAR * u.Mpc, pi=_LINEAR * u.Mpc),
    "log rp, pi": Bins(rp=_FEW_LOG * u.Mpc, pi=_LINEAR * u.Mpc),
    "log rp, one bin of pi": Bins(rp=_FEW_LOG * u.Mpc, pi=[0, 30] * u.Mpc),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only", choices=["box", "sky"], help="compile for simulation boxes or for surveys alone"
    )


def _counts(place: str, catalogs: list[Catalog], **options: Any) -> Iterator[Step]:
    for (name, bins), catalog in product(_BINS.items(), catalogs):
        weights = "" if catalog.weight is None else ", weighted"
        yield f"{place}: {name}{weights}", partial(count_pairs, catalog, bins=bins, **options)


def _box_steps() -> Iterator[Step]:
    size = [100, 100, 100] * u.Mpc
    positions = np.random.default_rng(1).random((2000, 3)) * size
    plain, weighted = (Catalog.from_cartesian(positions, weight=x) for x in (None, np.ones(2000)))
    yield from _counts("box", [plain, weighted], period=size)
    along_a_line = Catalog.from_cartesian(np.linspace(0, size, 50_000))  # it is dense, yet quick
    yield "box: wide bins", partial(count_pairs, along_a_line, bins=_BINS["few bins of s or theta"])
    for window, bins in product([PeriodicBox(size), Box(size)], [_BINS["linear s"], _WEDGES]):
        name = f"box: {type(window).__name__}, {', '.join(bins.axes)}"
        yield name, partial(correlate, plain, bins=bins, window=window, regions=8)
    laden = Catalog.from_cartesian(positions, value=np.ones(2000), velocity=positions / u.s)
    bins = _BINS["few bins of s or theta"]
    yield "box: values", partial(correlate_values, laden, bins=bins, period=size)
    yield "box: velocities", partial(pair_velocities, laden, bins=bins, period=size)
    yield "box: lensing", partial(delta_sigma, plain, weighted, bins=bins, window=PeriodicBox(size))


def _sky_steps() -> Iterator[Step]:
    footprint = Footprint(np.arange(12 * 32**2) < 180)
    survey = Survey(footprint, RedshiftDistribution([0.04, 0.06], [1]))
    plain, randoms = (survey.draw_randoms(size, rng=size) for size in (2000, 10_000))
    weighted, with_bits = (
        Catalog.from_sky(plain.coords, redshift=plain.redshift, weight=np.ones(2000), bitweights=x)
        for x in (None, np.full((2000, 2), -1))
    )
    options: dict[str, Any] = {"cosmology": deferred.cosmology.Planck18, "progress": False}
    yield from _counts("sky", [plain, weighted], **options)
    count, cut = partial(count_pairs, bins=_WEDGES, **options), PairRule(min_theta=0.05 * u.deg)
    yield "sky: theta cut", partial(count, weighted, pairs=cut)
    yield "sky: mean separation", partial(count, weighted, mean_separation=True)
    yield "sky: PIP weights", partial(count, with_bits)
    yield "sky: transverse", partial(count, weighted, bins=Bins(transverse=_FEW_LOG * u.Mpc))
    measure = partial(correlate, weighted, bins=_WEDGES, **options)
    yield "sky: randoms", partial(measure, window=randoms, regions=8)
    yield "sky: factorized", partial(measure, window=survey)
    yield "sky: factorized, regions", partial(measure, window=survey, regions=8)
    yield "sky: factorized, theta", partial(measure, window=footprint, bins=_ANGLES)
    yield "sky: check", partial(check, weighted, survey)


def execute(options: argparse.Namespace) -> None:
    if jit.INTERPRETED:
        raise UnsupportedError(f"nothing can be compiled while {jit.INTERPRETED}")
    jit.SAVED.clear()
    by_place = {"box": _box_steps, "sky": _sky_steps}
    for place in [options.only] if options.only else by_place:
        for name, step in by_place[place]():
            start = time.perf_counter()
            step()
            if failed := [folder for folder, saved in jit.SAVED.items() if not saved]:
                raise OSError(
                    f"compiled code cannot be saved in {failed[0]}; set NUMBA_CACHE_DIR to a "
                    "writable folder with room"
                )
            print(f"{name:42}{time.perf_counter() - start:5.1f} s", flush=True)
    saved = os.path.commonpath(list(jit.SAVED)) if jit.SAVED else None
    where = f"are saved under {saved}" if saved else "were all compiled already"
    print(f"The kernels for {jit.target()[1] or 'generic'} processors {where}.")
