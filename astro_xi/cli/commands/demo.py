"""Recover a BAO-like peak from a mock survey with holes, without any randoms."""

import argparse
import importlib.util
import itertools
import time
from pathlib import Path

import numpy as np
from astropy.cosmology import Planck18
from astropy.table import Table

from ... import mocks
from ...bins import Bins
from ...catalog.sky import unit_vectors
from ...io.paths import check_writable
from ...physics.units import mpc_h
from ...pipeline.measure import correlate
from ...windows import Footprint, RedshiftDistribution, Survey
from ...windows.sky import healpix
from .show import new_figure, save_figure, table_text

_NSIDE, _HOLES = 128, 80


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        "-o",
        metavar="IMAGE",
        help="by default, astro_xi_demo.png or the next free name",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing image")
    parser.add_argument("--seed", type=int, default=1, help="of the mock")


def mock_survey(rng: np.random.Generator) -> Survey:
    """Return a cap of uneven completeness with round holes, and a bell-shaped density."""
    directions = healpix.pixel_centres(_NSIDE, np.arange(12 * _NSIDE**2))
    centre, *holes = unit_vectors(
        np.vstack([[180, 20], rng.uniform([135, -20], [225, 60], (_HOLES, 2))])
    )
    completeness = (directions @ centre > np.cos(np.radians(42))) * (
        0.9 + 0.1 * np.sin(9 * directions[:, 1])
    )
    for hole, radius in zip(holes, rng.uniform(0.7, 2.5, _HOLES), strict=True):
        completeness[directions @ hole > np.cos(np.radians(radius))] = 0
    z = np.linspace(0.4, 0.75, 36)
    density = np.exp(-0.5 * ((z - 0.55) / 0.12) ** 2)
    return Survey(
        Footprint(completeness), RedshiftDistribution.from_tabulated(z, density, cosmology=Planck18)
    )


def _free_name() -> Path:
    names = (Path(f"astro_xi_demo{f'_{k}' if k > 1 else ''}.png") for k in itertools.count(1))
    return next(name for name in names if not name.exists())


def execute(options: argparse.Namespace) -> None:
    if options.output:
        check_writable(options.output, overwrite=options.overwrite)
    rng = np.random.default_rng(options.seed)
    survey, process = mock_survey(rng), mocks.Shell(1.5e-4, 105 * mpc_h(), 5 * mpc_h())
    galaxies = process.draw(survey, cosmology=Planck18, rng=rng)
    print(
        f"{len(galaxies)} mock galaxies in {survey.footprint.area:.0f}, paired at 105 +- 5 Mpc/h."
    )
    print("Measuring xi with no randoms (a first run also compiles the kernels) ...", flush=True)

    bins, start = Bins(s=np.linspace(50, 150, 21) * mpc_h()), time.perf_counter()
    result = correlate(galaxies, bins=bins, window=survey, cosmology=Planck18).with_poisson_errors()
    measured, truth = result.to_table(), process.binned_xi(bins)
    s = measured["s"].value
    columns = {
        "s [Mpc/h]": s,
        "measured xi": result.xi,
        "Poisson error": measured["xi_error"],
        "true xi": truth,
    }
    print(table_text(Table({name: np.round(values, 5) for name, values in columns.items()})))
    chi2 = np.sum(((result.xi - truth) / measured["xi_error"]) ** 2)
    seconds = time.perf_counter() - start
    print(f"chi2 = {chi2:.1f} for {len(s)} bins; method {result.method}; {seconds:.1f} s.")

    if importlib.util.find_spec("matplotlib") is None:
        print("Install matplotlib to get a plot as well.")
        return
    figure = new_figure(figsize=(14, 4))
    *survey_axes, axes = figure.subplots(ncols=3, width_ratios=[4, 3, 4])
    survey.plot(ax=survey_axes)
    axes.stairs(s**2 * truth, bins.values[0], baseline=None, color="0.4", label="truth")
    result.plot(ax=axes, power=2, linestyle="", label="measured")
    try:
        save_figure(figure, options.output or _free_name(), overwrite=options.overwrite)
    except PermissionError as error:
        print(f"No plot was saved: {error}.")
