"""What the tests and the examples in docstrings and in the manual take for granted."""

import os

import astropy.units as u
import matplotlib
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from matplotlib import pyplot

import astro_xi as ax

matplotlib.use("Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """With a folder of the datasets nothing is downloaded, so their tests can always run."""
    if os.environ.get("ASTRO_XI_TEST_DATA"):
        config.option.remote_data = "any"


@pytest.fixture(autouse=True)
def _examples(doctest_namespace, request, monkeypatch, tmp_path_factory):
    doctest_namespace.update(ax=ax, np=np, u=u, SkyCoord=SkyCoord)
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(tmp_path_factory.mktemp("example"))
    yield
    pyplot.close("all")
