"""Files of n(z)."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import LambdaCDM
from astropy.table import Table

import astro_xi as ax

read = ax.RedshiftDistribution.read
CURVED = LambdaCDM(70, 0.3, 0.6)
EDGES = np.linspace(0.4, 0.8, 21)
LOW, HIGH, MIDDLE = EDGES[:-1], EDGES[1:], EDGES[:-1] + 0.01
VOLUME = np.diff(CURVED.comoving_volume(EDGES).value) / 20
NBAR = 3e-4 * np.exp(-(((MIDDLE - 0.55) / 0.1) ** 2))
COUNT = NBAR * VOLUME
DESI = MIDDLE, LOW, HIGH, NBAR, COUNT, VOLUME
BOSS = MIDDLE, LOW, HIGH, NBAR, 1 / (1 + 1e4 * NBAR), VOLUME, COUNT
AREA = "# effective area (deg^2), effective volume (Mpc/h)^3: 2860.4 9.97e7\n"


@pytest.fixture
def saved(tmp_path):
    def save(header, *columns, **options):
        np.savetxt(tmp_path / "nz", np.column_stack(columns), header=header, comments="", **options)
        return tmp_path / "nz"

    return save


def assert_holds(found, edges, counts):
    """Compare the fractions of the objects below each edge."""
    below = np.interp(edges, found.edges, np.r_[0, found.counts.cumsum()]) / found.counts.sum()
    np.testing.assert_allclose(np.diff(below), counts / counts.sum(), atol=1e-7)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("#area is 5914.2square degrees\n#zmid zlow zhigh n(z) Nbin Vol_bin", DESI),
        ("#area is 59square degrees\n#effective area is 40.1 square degrees\n"
         "#zmid zlow zhigh n(z) Nbin Vol_bin", DESI),
        ("", DESI),
        (AREA + "# zcen,zlow,zhigh,nbar,wfkp,shell_vol,total weighted gals", BOSS),
        (AREA + "# zcen zlow zhigh nbar wfkp shell_vol weighted galaxies", BOSS),
        ("", BOSS),
        ("# zcen,zlow,zhigh,nbar,shell_vol,total gals", (*DESI[:4], VOLUME, COUNT)),
        ("# z_lo z_hi nbar volume", (LOW, HIGH, NBAR, VOLUME)),
        ("# z_lo z_hi count", (LOW, HIGH, COUNT * 1e-9)),
        ("count z_hi error z_lo", (COUNT, HIGH, COUNT**0.5, LOW)),
        ("# z_lo z_hi n(z)", (LOW, HIGH, COUNT)),
        ("", (LOW, HIGH, COUNT)),
        ("", (LOW[::-1], HIGH[::-1], COUNT[::-1])),
        ("", (LOW, MIDDLE, HIGH, COUNT)),
        ("", (LOW, HIGH, COUNT / COUNT.sum())),
        ("", (LOW, HIGH, COUNT / COUNT.max())),
    ],
)  # fmt: skip
def test_counts_need_no_cosmology(header, columns, saved):
    found = read(saved(header, *columns))
    np.testing.assert_allclose(found.edges, EDGES)
    assert_holds(found, EDGES, COUNT)


@pytest.mark.parametrize(
    ("name", "scale"),
    [("nbar", 1), ("NX", 1), ("NZ", 1), ("n(z)", 1), ("density", 1), ("number_density", 1e4),
     ("n(z) [h^3/Mpc^3]", 1e4), ("n(z) (h/Mpc)^3", 1e4), ("N[Gpc^-3]", 1e9)],
)  # fmt: skip
def test_a_density_is_converted_or_refused(name, scale, saved):
    for header, z, expected in (
        ("z_lo z_hi", (LOW, HIGH), ax.RedshiftDistribution(EDGES, COUNT)),
        ("z", (MIDDLE,), ax.RedshiftDistribution.from_tabulated(MIDDLE, NBAR, cosmology=CURVED)),
    ):
        path = saved(f"# {header} {name}", *z, NBAR * scale)
        assert_holds(read(path, cosmology=CURVED), expected.edges, expected.counts)
        with pytest.raises(ax.InputError, match="needs cosmology="):
            read(path)


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_the_unit_of_a_column_makes_it_a_density(suffix, tmp_path):
    columns = {
        "tracer": ["LRG"] * 20,
        "ZMIN": LOW,
        "ZMAX": HIGH,
        "y": (NBAR / u.Mpc**3).to("Gpc-3"),
    }
    Table(columns).write(path := tmp_path / f"nz.{suffix}")
    assert_holds(read(path, cosmology=CURVED), EDGES, COUNT)


def test_one_density_fills_a_wide_bin_evenly(saved):
    found = read(saved("z_lo z_hi nbar", [0.4], [0.8], [1e-3]), cosmology=CURVED)
    assert_holds(found, EDGES, VOLUME)


def test_small_values_must_be_explained(saved):
    path = saved("", LOW, HIGH, NBAR)
    with pytest.raises(ax.InputError, match="holds='density'"):
        read(path, cosmology=CURVED)
    assert_holds(read(path, cosmology=CURVED, holds="density"), EDGES, COUNT)
    assert_holds(read(path, cosmology=CURVED, holds="count"), EDGES, NBAR)


def test_dn_dz(saved):
    expected = ax.RedshiftDistribution.from_tabulated(MIDDLE, COUNT)
    for header, more in (("", ()), ("# z nz", ()), ("z dN/dz error", (COUNT**0.5,))):
        assert read(saved(header, MIDDLE, COUNT, *more), cosmology=CURVED) == expected
    uneven = read(saved("zlo,zhi,dndz", [0.1, 0.2], [0.2, 0.5], [6, 6], delimiter=","))
    assert_holds(uneven, [0.1, 0.2, 0.5], np.array([1, 3]))


def test_one_of_several_samples(saved):
    path = saved("z_lo z_hi LRG ELG", LOW, HIGH, COUNT, VOLUME)
    with pytest.raises(ax.InputError, match=r"\['LRG', 'ELG'\].*column="):
        read(path)
    assert_holds(read(path, column="elg"), EDGES, VOLUME)
    with pytest.raises(ax.InputError, match="no column 'QSO'"):
        read(path, column="QSO")


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("", (LOW,), "z_lo z_hi count"),
        ("", (LOW, HIGH), "z_lo z_hi count"),
        ("", (LOW, HIGH - 0.005, COUNT), "adjoining"),
        ("z_lo z_hi count", (LOW, HIGH + 0.005, COUNT), "adjoining"),
        ("z_lo z_hi count", (LOW, HIGH, -COUNT), "negative"),
        ("z z count", (LOW, HIGH, COUNT), "repeat a name"),
        ("z_lo z_hi count", (np.r_[np.nan, LOW[1:]], HIGH, COUNT), "z_lo is not finite in 1 of"),
        ("z density", (MIDDLE, NBAR * 1e4), "holds="),
    ],
)
def test_bad_tables(header, columns, message, saved):
    with pytest.raises(ax.InputError, match=f"nz: .*{message}"):
        read(saved(header, *columns))


def test_a_table_that_can_be_cut_in_two_ways(tmp_path):
    (tmp_path / "nz").write_text("bin 1\t0.4\t0.5\t300\nbin 2\t0.5\t0.6\t500\n")
    with pytest.warns(ax.XiWarning, match="delimiter='tab'"):
        guessed = ax.RedshiftDistribution.read(tmp_path / "nz")
    stated = ax.RedshiftDistribution.read(tmp_path / "nz", delimiter="tab")
    assert guessed == stated == ax.RedshiftDistribution([0.4, 0.5, 0.6], [300, 500])
