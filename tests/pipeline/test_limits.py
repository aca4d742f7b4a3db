"""Absurd options are refused at once, under the limits of docs/limits.rst."""

import numpy as np
import pytest
from astropy.cosmology import Planck18
from support.helpers import cap_survey

import astro_xi as ax
from astro_xi._util import memory

BOX, BINS = ax.PeriodicBox(100), ax.Bins(s=[5, 10] * ax.Mpc_h)
POINTS, GALAXIES = ax.mocks.Poisson(1e-3).draw(BOX, rng=1), cap_survey().draw_randoms(500, rng=1)


def in_box(rows=2, **options):
    bins = ax.Bins(s=np.linspace(1, 20, rows + 1), mu=40)
    return ax.correlate(POINTS, bins=bins, window=BOX, **options)


def n_of_z(bins):
    return ax.RedshiftDistribution.from_catalog(GALAXIES, bins=bins)


ABSURD = {
    "threads must": lambda: in_box(threads=10**6),
    "bins must be an integer from 1 to 1048576, not 1000000000": lambda: n_of_z(10**9),
    "bins must be .* not -1": lambda: n_of_z(-1),
    "bins must be .* not 0.01": lambda: n_of_z(0.01),
    "samples must": lambda: ax.get_method("factorized", samples=10**12),
    "no window reaches": lambda: ax.get_method("factorized", tolerance=1e-12),
    "oversampling must": lambda: ax.Histograms.build(
        GALAXIES, bins=BINS, window=cap_survey(), cosmologies=[Planck18], oversampling=10**9
    ),
    "21000 values is too large": lambda: in_box(7000).with_poisson_errors().multipoles(),
    "15000 values would not fit": lambda: in_box(5000).with_poisson_errors().multipoles(),
    "bootstrap samples would not": lambda: in_box(regions=27).with_bootstrap(10**6),
    "points would not .* lower size": lambda: ax.mocks.TiledSurvey().draw(10**9),
    "points would not .* lower the density": lambda: ax.mocks.Poisson(100).draw(BOX),
    "centres of groups": lambda: ax.mocks.Thomas(1e-3, 1e-12, 2.0).draw(BOX),
    "members must": lambda: ax.mocks.Thomas(1e-3, 1e30, 2.0),
}


@pytest.mark.parametrize("message", ABSURD)
def test_an_absurd_option_is_refused(message, monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e9)
    with pytest.raises(ax.InputError, match=message):
        ABSURD[message]()


def test_a_huge_value_is_taken_where_it_only_lifts_a_cap():
    assert ax.get_method("factorized", tolerance=1e-3, samples=10**12).samples == 10**12
    assert ax.get_method("factorized", tolerance=1e-12, samples=2048).tolerance == 1e-12
    assert len(n_of_z("sturges").counts) == len(n_of_z(np.int32(10)).counts) == 10
