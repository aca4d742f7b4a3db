"""What results, catalogues and windows show in a notebook."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from bs4 import BeautifulSoup
from support.helpers import FEW_BINS_OF_MU, cap_survey, cartesian

import astro_xi as ax

pytestmark = FEW_BINS_OF_MU


def shown(value):
    """Return the text of each row."""
    page = BeautifulSoup(value._repr_html_(), "html.parser")
    assert {tag.name for tag in page.find_all()} <= {"div", "b", "table", "tr", "th", "td"}
    return [[cell.text for cell in row] for row in page.find_all("tr")]


def test_a_catalogue_across_ra_0():
    table = {"ra": [350, 355, 10], "dec": [-5, 0, 20], "z": [0.1, 0.1, 0.4], "w": [3, 4, 1]}
    catalog = ax.Catalog.from_table(table, weight="w")
    assert dict(shown(catalog)) == {
        "RA": "350 to 10 deg",
        "Dec": "-5 to 20 deg",
        "redshift": f"0.1 to 0.4  █{'▁' * 22}▂",
        "weights": "1 to 4, with a sum of 8",
    }
    assert dict(shown(catalog[:1]))["redshift"] == "0.1"
    assert dict(shown(catalog[:0])) == {"weights": "none"}
    assert dict(shown(cartesian([[0, 1], [2, 5]] * ax.Mpc_h)))["y"] == "1 to 5 Mpc/h"


def test_a_result_shows_its_numbers_and_keeps_a_name_as_text():
    bins, cosmology = ax.Bins(s=np.arange(21) * ax.Mpc_h, mu=4), FlatLambdaCDM(70, 0.3, name="<i>")
    counts = {
        name: ax.PairCounts(bins, np.full(bins.shape, x), 100.0, cosmology=cosmology)
        for name, x in {"DD": 3.0, "RR": 2.0}.items()
    }
    result = ax.Correlation.from_counts(counts, "natural")
    rows = shown(result)
    assert ["cosmology", "<i>"] in rows
    assert rows[-14][:2] == ["s [Mpc/h]", "xi_0"]
    assert [row[:2] for row in rows[-8:-5]] == [["5.5", "0.5"], ["…", "…"], ["14.5", "0.5"]]
    assert shown(result[:, :2])[-1] == ["19.5", "0.375", "0.5"]  # too little of mu for multipoles
    assert shown(counts["DD"])[-1] == ["19.5", "12"]


@pytest.mark.parametrize(
    ("window", "row"),
    [
        (ax.PeriodicBox(500 * ax.Mpc_h), ["sides", "500 Mpc/h"]),
        (ax.Box([4, 2] * u.Mpc), ["sides", "4 x 2 Mpc"]),
        (ax.Ball(3, [1, 2]), ["centre", "1, 2"]),
        (ax.Footprint(np.arange(48) < 12), ["area", "10313 deg², 25.0% of the sky"]),
        (cap_survey(), ["bins of z", "3"]),
        (ax.Survey.combine([cap_survey()] * 2, [1, 3]), ["share of the objects", "75.0%"]),
        (ax.RedshiftDistribution([0, 1, 2], [7, 1]), ["n(z)", f"0 to 2  {'█' * 12}{'▂' * 12}"]),
    ],
)
def test_windows(window, row):
    assert row in shown(window)


def test_a_window_without_facts_of_its_own_shows_its_definition():
    (row,) = shown(ax.Selection(lambda x: x[:, 0], ax.Box([1, 1])))
    assert row[1].startswith("Selection(<lambda>, Box(")
