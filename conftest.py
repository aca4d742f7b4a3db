"""Names that the examples in docstrings and in the manual take for granted."""

import astropy.units as u
import matplotlib
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import astro_xi as ax

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _examples(doctest_namespace, request, monkeypatch, tmp_path_factory):
    doctest_namespace.update(ax=ax, np=np, u=u, SkyCoord=SkyCoord)
    if request.node.path.suffix == ".rst":
        monkeypatch.chdir(tmp_path_factory.mktemp("manual"))
