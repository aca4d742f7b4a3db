"""DESI's measurement from the command line, on small synthetic files of its layout."""

import shutil
import tomllib
from itertools import product
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table, vstack
from support.helpers import ROUGH_JACKKNIFE

import astro_xi as ax
from astro_xi.cli import main
from astro_xi.cli.options import regions
from astro_xi.pipeline import time_estimate

EXAMPLE = Path(__file__).parents[2] / "docs/examples/desi.toml"
CAPS = {"NGC": 180, "SGC": -1}
H = ax.Mpc_h
COMMON = "--cosmology H0=70,Om0=0.3 --unit Mpc/h --s 0:120:4 --mu 2 --backend brute --no-check"


def catalogue(rng, size, ra, *, fibred):
    z, completeness = rng.uniform(0.4, 1.1, size), rng.uniform(0.6, 1, size)
    table = Table(
        {"RA": rng.uniform(ra, ra + 3, size) % 360, "DEC": rng.uniform(20, 23, size), "Z": z}
    )
    table["TARGETID"], table["WEIGHT_FKP"] = np.arange(size), 1 / (1 + z)
    table["WEIGHT_COMP"], table["WEIGHT_SYS"] = 1 / completeness, rng.uniform(0.9, 1.1, size)
    table["WEIGHT"] = table["WEIGHT_COMP"] * table["WEIGHT_SYS"]
    if fibred:
        table["BITWEIGHTS"] = np.packbits(
            rng.random((size, 128)) < completeness[:, None], axis=1
        ).view("i8")
    return table


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("desi"), np.random.default_rng(3)
    for cap, ra in CAPS.items():
        catalogue(rng, 450, ra, fibred=True).write(folder / f"LRG_{cap}_clustering.dat.fits")
        for k in range(5):
            for name in ("ran", "IFTrecsym.ran"):
                catalogue(rng, 300, ra, fibred=False).write(
                    folder / f"LRG_{cap}_{k}_clustering.{name}.fits"
                )
    parent = catalogue(rng, 600, 180, fibred=True)
    parent["LOCATION_ASSIGNED"] = rng.random(600) < 0.8
    parent["Z"][~parent["LOCATION_ASSIGNED"]] = np.nan
    parent.write(folder / "LRG_full_HPmapcut.dat.fits")
    return folder


@pytest.fixture
def here(survey, tmp_path, monkeypatch):
    shutil.copytree(survey, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def read(cap, select=None, kind="ran", files="[0-3]"):
    weight = "WEIGHT / WEIGHT_COMP * WEIGHT_FKP"
    data = ax.Catalog.read(
        f"LRG_{cap}_clustering.dat.fits", weight=weight, select=select, bitweights="BITWEIGHTS"
    )
    randoms = f"LRG_{cap}_{files}_clustering.{kind}.fits"
    return data, ax.Catalog.read(randoms, weight="WEIGHT * WEIGHT_FKP", select=select)


@pytest.mark.slow
@ROUGH_JACKKNIFE
@pytest.mark.filterwarnings("ignore:the covariance of .* only 4 samples")
def test_the_example_of_the_manual(here, capsys, monkeypatch):
    Path("desi.toml").write_text(EXAMPLE.read_text().replace("regions = 60", "regions = 4"))
    monkeypatch.setattr(time_estimate, "LONG_SECONDS", 1e-6)
    drawn, draw = [], regions.shared  # the files of lsstypes do not hold them
    monkeypatch.setattr(regions, "shared", lambda *x, **k: drawn.append(draw(*x, **k)) or drawn[-1])
    assert main(["run", "desi.toml"]) == 0
    assert capsys.readouterr().err.startswith("astro-xi: counting should take about")
    assert len(list(here.glob("allcounts_LRG_*.h5"))) == 9
    options = {
        "bins": ax.Bins(s=np.arange(201) * H, mu=np.linspace(-1, 1, 201)),
        "cosmology": FlatLambdaCDM(67.36, 0.3152),
        "pairs": ax.PairRule(min_theta=0.05 * u.deg),
        "method": ax.get_method("randoms", split="files", split_above=20 * H),
        "mean_separation": True,
    }
    samples = (read(cap, "0.4 <= Z < 0.6") for cap in CAPS)
    caps = [
        ax.correlate(data, window=randoms, regions=own, **options)
        for (data, randoms), own in zip(samples, drawn, strict=True)
    ]
    both = ax.Correlation.combine(caps)
    for name, expected in (("SGC", caps[1]), ("GCcomb", both)):
        found = ax.Correlation.read(f"allcounts_LRG_{name}_0.4_0.6.h5")
        np.testing.assert_allclose(
            found[::20, ::50].samples, expected[::20, ::50].samples, atol=1e-10
        )
    table = both[16:64:8].multipoles((0, 2))
    stored = ax.read_multipoles("covariance_LRG_0.4_0.6.h5")
    np.testing.assert_allclose(
        stored.meta.get("covariance"), table.meta.get("covariance"), atol=1e-10
    )
    rows, table = np.loadtxt("xipoles_LRG_0.4_0.6.txt"), both[::8].multipoles((0, 2))
    np.testing.assert_allclose(rows[:, 1:3].T, [table["s"].value, table["xi_0"]], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the covariance of .* only 2 samples")
def test_the_example_of_mocks(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    for mock, (cap, ra) in product((1, 2), CAPS.items()):
        Path(f"mock{mock}").mkdir(exist_ok=True)
        for name in ("clustering.dat", *(f"{k}_clustering.ran" for k in range(4))):
            catalogue(rng, 500, ra, fibred=False).write(f"mock{mock}/LRG_{cap}_{name}.fits")
    text = EXAMPLE.with_name("desi_mocks.toml").read_text().replace("1-1000", "1-2")
    Path("run.toml").write_text(text.replace("-1:1:200", "-1:1:20"))
    assert main(["run", "run.toml"]) == 0

    def poles(name, mock):
        result = ax.Correlation.read(f"allcounts_{name}_GCcomb_000{mock}.h5")
        table = result[48:152:4].multipoles((0, 2))
        return np.concatenate([table["xi_0"], table["xi_2"]])

    samples = np.hstack([[poles(name, mock) for mock in (1, 2)] for name in ("LRG1", "LRG2")])
    np.testing.assert_allclose(ax.DataVector.read("joint.fits").samples, samples, atol=1e-10)
    stored = ax.read_multipoles("covariance_LRG1.h5").meta
    np.testing.assert_allclose(stored["covariance"], np.cov(samples[:, :52].T), atol=1e-10)
    assert stored["samples"] == 2


def test_the_example_has_enough_regions_for_its_covariance():
    example = tomllib.loads(EXAMPLE.read_text())
    output = example["correlations"][0]["output"][1]
    low, high = map(int, output["scales"].split(":"))
    assert example["s"] == "0:200:200"
    per_length = len(output["ells"]) / output["rebin"]
    assert example["regions"] > max(4 * (high - low) * per_length + 5, 200 * per_length + 2)


READING = [
    "--bitweights", "BITWEIGHTS", "--weight", "WEIGHT / WEIGHT_COMP * WEIGHT_FKP",
    "--random-weight", "WEIGHT * WEIGHT_FKP",
]  # fmt: skip
NORTH = "LRG_NGC_clustering.dat.fits --randoms LRG_NGC_[0-1]_clustering.ran.fits"
BY_CAP = NORTH.replace("NGC", "{cap}")


def measure(words):
    return main(["measure", *words.split(), *COMMON.split(), *READING])


def correlate(data, window, cosmology, **options):
    bins = ax.Bins(s=np.linspace(0, 120, 5) * H, mu=2)
    return ax.correlate(
        data, window=window, bins=bins, cosmology=cosmology, backend="brute", check=False, **options
    )


@pytest.mark.slow
@ROUGH_JACKKNIFE
def test_rules_caps_and_reconstruction_as_options(here, cosmology):
    np.savetxt("dd.txt", [[0.1, 3], [1, 1.5]], header="theta A")
    words = (
        f"{BY_CAP} --caps NGC,SGC --shifted LRG_{{cap}}_[0-1]_clustering.IFTrecsym.ran.fits "
        "--min-theta 6arcmin --min-rp 4 --pip normalization=total --upweights DD=dd.txt "
        "--split files --split-above 60 --mean-separation --regions 4 -o xi_{cap}.fits"
    )
    assert measure(words) == 0
    table = ax.AngularWeights([0.1, 1] * u.deg, [3, 1.5])
    rule = ax.PairRule(
        min_theta=6 * u.arcmin,
        min_rp=4 * H,
        pip=ax.PIP(normalization="total"),
        upweights={"DD": table},
    )
    options = {"method": ax.get_method("randoms", split="files", split_above=60 * H), "regions": 4}
    caps = []
    for cap in CAPS:
        (data, randoms), (_, shifted) = (
            read(cap, files="[0-1]"),
            read(cap, None, "IFTrecsym.ran", "[0-1]"),
        )
        window = ax.Reconstructed(randoms, shifted)
        caps.append(correlate(data, window, cosmology, pairs=rule, mean_separation=True, **options))
        assert ax.Correlation.read(f"xi_{cap}.fits") == caps[-1]
    assert ax.Correlation.read("xi_GCcomb.fits") == ax.Correlation.combine(caps)


def test_upweights_from_parents_in_a_toml_file(here, cosmology):
    Path("run.toml").write_text("""
        cosmology = "H0=70,Om0=0.3"
        unit = "Mpc/h"
        s = "0:120:4"
        mu = 2
        backend = "brute"
        check = false
        parent_theta = "0.05:2:4:log"
        correlations = [{tracers = "LRG", select = "Z < 0.8", output = "xi.fits"}]
        [tracers.LRG]
        data = "LRG_NGC_clustering.dat.fits"
        randoms = "LRG_NGC_[0-1]_clustering.ran.fits"
        parent = "LRG_full_HPmapcut.dat.fits"
        parent_randoms = "LRG_NGC_4_clustering.ran.fits"
        bitweights = "BITWEIGHTS"
        weight = "WEIGHT / WEIGHT_COMP * WEIGHT_FKP"
        random_weight = "WEIGHT * WEIGHT_FKP"
    """)
    assert main(["run", "run.toml"]) == 0
    angles = {"columns": {"redshift": None}, "weight": 1}
    parent, randoms = (
        ax.Catalog.read(x, **angles)
        for x in ("LRG_full_HPmapcut.dat.fits", "LRG_NGC_4_clustering.ran.fits")
    )
    fibred = ax.Catalog.read(
        "LRG_full_HPmapcut.dat.fits", select="LOCATION_ASSIGNED", bitweights="BITWEIGHTS", **angles
    )
    how = {"theta": np.geomspace(0.05, 2, 5) * u.deg, "backend": "brute"}
    tables = {
        term: ax.AngularWeights.from_parent(parent, fibred, randoms=x, **how)
        for term, x in (("DD", None), ("DR", randoms))
    }
    expected = correlate(
        *read("NGC", "Z < 0.8", files="[0-1]"), cosmology, pairs=ax.PairRule(upweights=tables)
    )
    assert ax.Correlation.read("xi.fits") == expected


def pairs_by_angle(first, second, edges):
    """Return the normalised count of weighted pairs in each bin, and their mean angle."""
    a, b = (SkyCoord(x["RA"], x["DEC"], unit="deg") for x in (first, second))
    angles, weights = a[:, None].separation(b).deg, np.outer(first["W"], second["W"])
    if first is second:
        np.fill_diagonal(weights, 0)
    counts, sums = (np.histogram(angles, edges, weights=x)[0] for x in (weights, weights * angles))
    return counts / weights.sum(), sums / counts


@pytest.fixture
def parents(here, rng):
    """Write files that hold both caps. In the south, fewer targets have a fibre near the centre."""
    tables = {}
    for kind in ("dat", "ran"):
        table = vstack([catalogue(rng, 400, ra, fibred=False) for ra in CAPS.values()])
        table["CAP"], table["W"] = np.repeat(list(CAPS), 400), rng.uniform(0.2, 2, 800)
        is_crowded = (table["CAP"] == "SGC") & (np.abs(table["DEC"] - 21.5) < 0.5)
        table["LOCATION_ASSIGNED"] = rng.random(800) < np.where(is_crowded, 0.3, 0.9)
        table.write(f"parent.{kind}.fits")
        tables[kind] = table
    return tables


PARENTS = (
    "--parent parent.dat.fits --parent-randoms parent.ran.fits --parent-theta 0.1,0.5,1,3 "
    "--parent-weight W --weight 1 --theta 0.3,1,2 --backend brute --no-check"
)


@pytest.mark.parametrize("caps", ["NGC,SGC", None])
def test_the_parent_is_weighted_and_cut_to_the_cap(parents, caps):
    words = f"{BY_CAP} -o {{cap}}.fits"
    words = f"{words} --caps {caps}" if caps else words.replace("{cap}", "SGC")
    assert main(["measure", *words.split(), *PARENTS.split()]) == 0
    for cap in CAPS if caps else ["SGC"]:
        targets, randoms = (x[x["CAP"] == cap] for x in parents.values())
        fibred, tables = targets[targets["LOCATION_ASSIGNED"]], {}
        for term in ("DD", "DR"):
            (everything, nodes), (observed, _) = (
                pairs_by_angle(x, x if term == "DD" else randoms, [0.1, 0.5, 1, 3])
                for x in (targets, fibred)
            )
            tables[term] = ax.AngularWeights(nodes * u.deg, everything / observed)
        data, window = (
            ax.Catalog.read(f"LRG_{cap}_{x}.fits", weight=1)
            for x in ("clustering.dat", "[0-1]_clustering.ran")
        )
        expected = ax.correlate(
            data,
            window=window,
            bins=ax.Bins(theta=[0.3, 1, 2] * u.deg),
            pairs=ax.PairRule(upweights=tables),
            backend="brute",
            check=False,
        )
        np.testing.assert_allclose(ax.Correlation.read(f"{cap}.fits").xi, expected.xi, atol=1e-9)


@pytest.mark.filterwarnings("default:the caps")
def test_caps_that_the_galactic_plane_does_not_part(parents, here, capsys):
    for path in here.glob("LRG_NGC_*"):
        shutil.copy(path, str(path).replace("_NGC_", "_SGC_"))
    words = ["measure", *BY_CAP.split(), "--caps", "NGC,SGC", *PARENTS.split()]
    assert main(words) == 0
    assert "the caps NGC and SGC take their upweights from the same" in capsys.readouterr().err
    assert main([*words, "--parent-select", "CAP == '{cap}'"]) == 2
    assert "wholly in the other Galactic cap" in capsys.readouterr().err
    assert main([*words, "--parent-select", "(W > 1) == ('{cap}' == 'NGC')"]) == 0
    assert not capsys.readouterr().err


def test_scales_keep_whole_bins_after_merging(here):
    bins = ax.Bins(s=np.linspace(0, 1.2, 13), mu=2)  # 0.6 is rounded up
    counts = {k: ax.PairCounts(bins, np.arange(1, 25).reshape(12, 2), 99) for k in ("DD", "RR")}
    ax.Correlation.from_counts(counts, "natural").write("all.fits")
    assert main(["convert", "all.fits", "cut.fits", "--rebin", "2", "--scales", "0.1:0.6"]) == 0
    found = ax.Correlation.read("cut.fits")
    np.testing.assert_allclose(found.bins.s, [0.2, 0.4, 0.6])
    assert found.counts["DD"].counts.tolist() == [[5 + 7, 6 + 8], [9 + 11, 10 + 12]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"{NORTH} --caps NGC,SGC", "must hold {cap}"),
        (BY_CAP, "name the caps with --caps"),
        (f"{BY_CAP} --caps NGC,NGC", "different names"),
        (f"{NORTH} -o xi_{{cap}}.h5", "name the caps with --caps"),
        (f"{NORTH} -o xi.npy", "never writes"),
        (f"{NORTH} -o xi.h5 --rebin 3", "4 bins of s cannot be merged by 3"),
        (f"{NORTH} -o xi.h5 --output-format lsstypes-covariance", "has no covariance"),
        (f"{NORTH} -o xi.h5 --estimator DD/RR", "only named ones"),
        (f"{NORTH} --rebin 2", "goes with --output"),
        (f"{NORTH} -o xi.fits --scales 90:30", "takes LOW:HIGH"),
        (f"{NORTH} -o xi.fits --rebin 2 --scales 30:90", "holds no whole bin"),
        (f"{NORTH} --pip nrealizations=129", "it takes realizations"),
        (f"{NORTH} --min-theta 2Mpc", "unit of angle"),
        (f"{NORTH} --split-above 20", "needs split too"),
        (f"{NORTH} --split 4 --method factorized", "goes with the method randoms"),
        (f"{NORTH} --parent-fibred X", "goes with --parent"),
        (f"{NORTH} --parent p.fits --parent-random-weight 1", "goes with --parent-randoms"),
    ],
)
def test_a_mistake_is_named_before_any_counting(here, capsys, monkeypatch, words, message):
    monkeypatch.setattr(ax.methods.Context, "count", lambda *_: pytest.fail("it counted"))
    assert measure(words) == 2
    assert message in capsys.readouterr().err
