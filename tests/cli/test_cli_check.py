import numpy as np
import pytest
from astropy.table import Table
from support.helpers import cap_survey

import astro_xi as ax
from astro_xi.cli import main

CUT = ["--select", "z < 0.2", "--random-select", "z > 0"]
BINS = ["--s", "5,10", "--unit", "Mpc", "--cosmology", "Planck18"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, size in (("data", 3000), ("randoms", 9000)):
        drawn = cap_survey().draw_randoms(size, rng=size)
        Table([*drawn.angles().T, drawn.redshift], names=["ra", "dec", "z"]).write(f"{name}.fits")


def test_the_status_tells_whether_the_data_fit(capsys):
    words = ["check", "data.fits", "--randoms", "randoms.fits"]
    assert main(words) == main([*words, *BINS]) == main([*words, *CUT, "--angular"]) == 0
    assert capsys.readouterr().out == 3 * "No mismatch was found.\n"
    assert main([*words, *CUT]) == 1
    assert "a cut in redshift" in capsys.readouterr().out
    assert main(words[:2]) == 2


def test_a_box_and_its_plot(tmp_path, capsys, rng):
    pytest.importorskip("matplotlib")
    np.save("points.npy", rng.uniform(0, 70, (900, 3)))
    words = ["check", "points.npy", "--periodic", "100", "--plot", "check.png"]
    assert main(words) == 1
    assert "h = 0.70" in capsys.readouterr().out
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")
    assert main(words) == 2  # the image exists


@pytest.mark.filterwarnings("always::astro_xi.XiWarning")
def test_a_measurement_warns_unless_told_not_to(capsys):
    words = ["measure", "data.fits", "--randoms", "randoms.fits", *CUT, *BINS]
    assert main(words) == 0
    checked = capsys.readouterr()
    assert main([*words, "--no-check"]) == 0
    assert "warning: the data do not fit their window" in checked.err
    assert capsys.readouterr() == (checked.out, "")


@pytest.mark.filterwarnings("always::astro_xi.XiWarning")
@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("", 0, "do not fit"),
        ("check = true", 0, "do not fit"),
        ("check = false", 0, ""),
        ("no_check = true", 0, ""),
        ("check = 'no'", 2, "true or false"),
    ],
)
def test_the_switch_in_a_toml_file(line, status, said, tmp_path, capsys):
    (tmp_path / "run.toml").write_text(f"""{line}
        s = [5, 10]
        unit = "Mpc"
        cosmology = "Planck18"
        randoms = "randoms.fits"
        tracers.A = {{data = "data.fits", select = "z < 0.2", random_select = "z > 0"}}
        correlations = [{{tracers = "A", output = "xi.fits"}}]
    """)
    assert main(["run", "run.toml"]) == status
    errors = capsys.readouterr().err
    assert said in errors if said else not errors
    assert status or ax.Correlation.read("xi.fits").xi > 0.1
