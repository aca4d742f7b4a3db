"""The files of lsstypes and pycorr."""

import datetime
import io
import pickle
import shutil
import sys

import astropy.units as u
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import FEW_BINS_OF_MU, NOISY_EXPORTS, SAMPLES, cap_survey

import astro_xi as ax
from astro_xi.cli import main
from astro_xi.results.interop.inert_pickle import decode, resolved

pytestmark = [FEW_BINS_OF_MU, NOISY_EXPORTS]

H = ax.Mpc_h
BINS = ax.Bins(s=np.linspace(0, 60, 5) * H, mu=np.linspace(-1, 1, 5))


@pytest.fixture(scope="module")
def catalogs():
    data, shifted, *files = (cap_survey().draw_randoms(n, rng=n) for n in (400, 900, 600, 601))
    return data, shifted, ax.Catalog.concatenate(files)


@pytest.fixture(scope="module")
def measure(catalogs, cosmology):
    data, shifted, randoms = catalogs
    usual = {"bins": BINS, "cosmology": cosmology, "backend": "brute", "check": False}
    usual |= {"pairs": ax.PairRule(min_theta=1 * u.deg), "mean_separation": True}

    def run(*, reconstructed=False, **options):
        window = ax.Reconstructed(randoms, shifted) if reconstructed else randoms
        return ax.correlate(data, window=window, **usual | options)

    return run


@pytest.fixture(scope="module")
def result(measure):
    return measure(regions=12, method=ax.get_method("randoms", split="files", split_above=30 * H))


def layout(path):
    """Return every dataset of a file."""
    found = {}

    def add(group):
        for item in group.values():
            if isinstance(item, h5py.Group):
                add(item)
            else:
                found[item.name] = item.asstr()[()] if item.dtype == object else item[()]

    with h5py.File(path) as file:
        add(file)
    return found


@pytest.fixture
def folder():
    """Files that lsstypes and pycorr wrote."""
    return SAMPLES / "formats"


def test_the_shared_files_agree_with_each_other(folder):
    text, poles, matrix = (
        ax.read_multipoles(folder / x)
        for x in ("pycorr_multipoles.txt", "lsstypes_multipoles.h5", "lsstypes_covariance.h5")
    )
    for name in ("lsstypes_counts.h5", "pycorr_counts.npy"):
        table = ax.Correlation.read(folder / name).multipoles((0, 2))
        for column in table.colnames:
            np.testing.assert_allclose(table[column], poles[column], rtol=1e-12)
            np.testing.assert_allclose(table[column], text[column], rtol=1e-11)
    for name in ("lsstypes_jackknife.h5", "pycorr_jackknife.npy"):
        table = ax.Correlation.read(folder / name, unit="Mpc/h").multipoles((0, 2))
        np.testing.assert_allclose(
            table.meta.get("covariance"), matrix.meta["covariance"], rtol=1e-10
        )
        assert table["s"].unit == H


@pytest.mark.parametrize(
    ("source", "target", "options"),
    [
        ("pycorr_counts.npy", "lsstypes_counts.h5", {"format": "lsstypes"}),
        (
            "pycorr_counts.npy",
            "lsstypes_multipoles.h5",
            {"format": "lsstypes-multipoles", "ells": (0, 2)},
        ),
        ("pycorr_jackknife.npy", "lsstypes_jackknife.h5", {"format": "lsstypes"}),
        (
            "pycorr_jackknife.npy",
            "lsstypes_covariance.h5",
            {"format": "lsstypes-covariance", "ells": (0, 2)},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the covariance of .* so it is singular")
def test_we_write_what_lsstypes_wrote(folder, tmp_path, source, target, options):
    ax.Correlation.read(folder / source).write(tmp_path / "ours.h5", **options)
    ours, theirs = layout(tmp_path / "ours.h5"), layout(folder / target)
    assert set(ours) == set(theirs)
    for name, expected in theirs.items():
        assert np.shape(ours[name]) == np.shape(expected), name
        # We hold only the sum of ij and ji, and give the measured poles for the resamples' mean.
        differs = "/ij-" in name or "/ji-" in name or "/observable/" in name
        if np.asarray(expected).dtype.kind in "OU":
            np.testing.assert_array_equal(ours[name], expected, name)
        elif not (differs and name.endswith(("normalized_counts", "norm", "value", "RR0"))):
            np.testing.assert_allclose(ours[name], expected, rtol=1e-10, err_msg=name)


def test_we_write_what_pycorr_wrote(folder, tmp_path):
    ax.Correlation.read(folder / "pycorr_counts.npy").write(
        tmp_path / "xi.txt", format="pycorr", ells=(0, 2)
    )
    assert (tmp_path / "xi.txt").read_text().split() == (
        folder / "pycorr_multipoles.txt"
    ).read_text().split()


CASES = {
    "reconstructed": {"reconstructed": True, "bins": ax.Bins(s=BINS.s, mu=3), "regions": 4},
    "natural": {"estimator": "natural", "bins": ax.Bins(s=BINS.s)},
    "hamilton": {"estimator": "hamilton", "bins": ax.Bins(rp=BINS.s, pi=[-30, 0, 30] * H)},
    "theta": {"bins": ax.Bins(theta=[30, 120, 300] * u.arcmin), "regions": 3},
}


@pytest.mark.parametrize("case", [*CASES, "split"])
def test_a_result_comes_back_from_lsstypes(case, measure, result, tmp_path):
    result = measure(**CASES[case]) if case in CASES else result
    result.write(tmp_path / "any name", format="lsstypes")
    back = ax.Correlation.read(tmp_path / "any name")
    assert (back.bins, back.estimator, back.los, back.method) == (
        result.bins,
        result.estimator,
        result.los,
        "randoms",
    )
    assert (back.cosmology, set(back.counts)) == (result.cosmology, set(result.counts))
    np.testing.assert_allclose(back.xi, result.xi, atol=1e-13)
    assert back.covariance_kind == result.covariance_kind
    if result.covariance_kind:
        np.testing.assert_allclose(back.samples, result.samples, atol=1e-12)
    whole = (
        ax.Bins(**{result.bins.axes[0]: result.bins.edges[result.bins.axes[0]]})
        if result.bins.pi is None
        else None
    )
    ours, theirs = (
        (x.rebin(whole) if whole else x[:, ::2]).mean_separation for x in (result, back)
    )
    assert u.allclose(ours, theirs, rtol=1e-12, equal_nan=True)
    assert "theta >= 1 deg" in repr(back)
    with pytest.raises(ax.InputError, match="squares of the weights"):
        back.with_poisson_errors()


def test_a_jackknife_file_follows_the_rule_of_lsstypes(result, tmp_path):
    """Its total is the sum of ii and ij, and a resample takes off ii + alpha (ij + ji)."""
    result.write(tmp_path / "xi.h5", format="lsstypes")
    found, alpha, terms = layout(tmp_path / "xi.h5"), 12 / (2 + 11 * np.sqrt(2)), {}

    def leaf(path):
        return found[f"{path}/normalized_counts"] * found[f"{path}/norm"], found[f"{path}/norm"]

    for name in found["/labels_values"]:
        ii, ij, ji = (
            np.array([leaf(f"/{name}/{x}-{k}") for k in range(12)]) for x in ("ii", "ij", "ji")
        )
        left = (ii + ij).sum(axis=0) - ii - alpha * (ij + ji)
        terms[name] = left[:, 0] / left[:, 1]
    xi = (terms["DD"] - terms["DR"] - terms["RD"]) / terms["RR"] + 1
    np.testing.assert_allclose(xi, result.with_jackknife(convention="pycorr").samples, atol=1e-12)


def test_tables_hold_the_multipoles_and_their_errors(result, tmp_path):
    expected = result.multipoles((0, 2))
    for format in ("lsstypes-covariance", "lsstypes-multipoles", "pycorr"):
        result.write(tmp_path / format, format=format, ells=(0, 2))
        table = ax.read_multipoles(tmp_path / format, unit=H)
        for name in expected.colnames[: 3 if format == "lsstypes-multipoles" else 5]:
            assert u.allclose(table[name], expected[name], rtol=1e-11)
        with pytest.raises(ax.InputError, match="read_multipoles"):
            ax.Correlation.read(tmp_path / format)
    stored = ax.read_multipoles(tmp_path / "lsstypes-covariance")
    np.testing.assert_allclose(stored[1:].inverse_covariance(), expected[1:].inverse_covariance())


def test_pycorrs_other_tables(result, measure, tmp_path):
    def written(result, **options):
        result.write(tmp_path / "xi.txt", overwrite=True, **options)
        lines = (tmp_path / "xi.txt").read_text().splitlines()
        return [x for x in lines if x.startswith("#")][-1].split()[1:], np.loadtxt(lines)

    names, rows = written(result, format="pycorr-bins")
    assert names == ["smid", "savg", "mumid", "muavg", "corr(s,mu)", "std(s,mu)"]
    np.testing.assert_allclose(rows[:, 4], result.xi.ravel())
    names, rows = written(result, format="pycorr", wedges=[0, 0.5, 1])
    assert names[2:4] == ["corr(s,[0.00,0.50])", "corr(s,[0.50,1.00])"]
    np.testing.assert_allclose(rows[:, 3], result.xi[:, 3])
    cylinders = measure(**CASES["hamilton"])
    names, rows = written(cylinders, format="pycorr")
    assert names == ["rpmid", "rpavg", "corr(rp)"]
    np.testing.assert_allclose(rows[:, 2], 30 * cylinders.xi.sum(axis=1))
    names, rows = written(measure(**CASES["theta"]), format="pycorr")
    assert (names[0], rows[0, 0]) == ("thetamid", 1.25)


def test_what_cannot_be_written_is_said(result, measure, tmp_path):
    path = tmp_path / "xi.h5"
    for message, own, options in (
        ("only named ones", result.with_estimator("DD / RR"), {"format": "lsstypes"}),
        ("has no covariance", measure(), {"format": "lsstypes-covariance"}),
        ("takes no ells", result, {"format": "lsstypes", "ells": 0}),
        ("format must be one of", result, {"format": "hdf5"}),
    ):
        with pytest.raises(ax.InputError, match=message):
            own.write(path, **options)
    with pytest.raises(ax.InputError, match="never writes"):
        result.write(tmp_path / "xi.npy", format="pycorr")
    assert not list(tmp_path.iterdir())
    with pytest.warns(ax.XiWarning, match="written as FITS"):
        result.write(path)
    assert ax.Correlation.read(path) == result
    with pytest.raises(FileExistsError):
        result.write(path, format="lsstypes")
    with pytest.warns(ax.XiWarning, match="not the covariance from bootstrap"):
        result.with_bootstrap(20).write(path, format="lsstypes", overwrite=True)
    with pytest.warns(ax.XiWarning, match="half the true one"):
        measure(bins=ax.Bins(rp=BINS.s, pi=[0, 30] * H)).write(
            path, format="lsstypes", overwrite=True
        )


def pycorr_state(result):
    """Lay a result out as pycorr does."""

    def count(counts, values, norm):
        return {
            "name": "corrfunc", "mode": "smu", "edges": list(counts.bins.values), "wcounts": values,
            "wnorm": norm, "size1": 400, "size2": np.int64(400), "autocorr": not counts.cross,
            "seps": [counts.mean_separation.value] * 2, "compute_sepsavg": [True, False],
            "los_type": "midpoint", "boxsize": None, "dtype": np.dtype("f8"),
            "selection_attrs": {"theta": (1.0, 180.0)}, "ncounts": np.asfortranarray(values, ">i8"),
        }  # fmt: skip

    state = {"name": "jackknife-landyszalay"}
    for name, counts in result.counts.items():
        own = state[f"{name[0]}1{name[1]}2"] = count(counts, counts.counts, counts.norm)
        for kind, share in {"auto": 1, "cross12": 0.3, "cross21": 0.7}.items():
            parts = counts.regions[kind != "auto" :: 2]
            pairs = list(enumerate(zip(*parts, strict=True)))[::-1]
            own[kind] = {
                np.int64(5 * k): count(counts, share * x, share * n) for k, (x, n) in pairs
            }
    return state


def npy(value, protocol=4):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "|O", "fortran_order": False, "shape": ()}
    )
    body = value if isinstance(value, bytes) else pickle.dumps(np.array(value, object), protocol)
    return stream.getvalue() + body


@pytest.mark.parametrize("protocol", [3, 4])
def test_a_pycorr_result_with_split_randoms_and_a_cut(result, protocol, tmp_path):
    content = npy(pycorr_state(result), protocol)
    if protocol == 3:  # as numpy 1 spells it
        content = content.replace(b"numpy._core.", b"numpy.core.")
    (tmp_path / "allcounts").write_bytes(content)
    back = ax.Correlation.read(tmp_path / "allcounts", unit=H)
    result = result.with_jackknife(convention="pycorr")
    np.testing.assert_allclose(back.samples, result.samples, atol=1e-12)
    np.testing.assert_array_equal(back.counts["RR"].norm, result.counts["RR"].norm)
    np.testing.assert_allclose(back.mean_separation.value, result.mean_separation.value)
    np.testing.assert_allclose(ax.Correlation.combine([back, result]).xi, result.xi, atol=1e-13)
    assert "theta >= 1 deg" in repr(back)


def small_count(counts, norm=100.0, **more):
    state = {"mode": "s", "edges": [np.arange(len(counts) + 1.0)], "autocorr": True}
    return state | {"wcounts": np.array(counts, float), "wnorm": norm} | more


def by_region(within, across, labels):
    """Each region has a norm of 10 within it, and of 20 in each direction across its border."""
    state = small_count(np.sum(within, axis=0) + np.sum(across, axis=0), 30.0 * len(labels))
    for kind, rows, norm in ("auto", within, 10), ("cross12", across, 20), ("cross21", across, 20):
        state[kind] = {k: small_count(x, norm) for k, x in zip(labels, rows, strict=True)}
    return state


@pytest.fixture
def from_pycorr(tmp_path):
    def save_and_read(name, dd, rr):
        (tmp_path / "xi.npy").write_bytes(npy({"name": name, "D1D2": dd, "R1R2": rr}))
        return ax.Correlation.read(tmp_path / "xi.npy")

    return save_and_read


def test_pycorrs_upweight_is_1_without_pairs(from_pycorr):
    assert from_pycorr("weight", small_count([0, 2]), small_count([1, 3])).xi.tolist() == [1, 1.5]


def test_pycorrs_edges_of_mu_just_beyond_1(from_pycorr):
    bins = {"mode": "smu", "edges": [np.array([1.0, 2]), np.array([-1.001, 0, 1.001])]}
    found = from_pycorr("natural", small_count([[4, 6]], **bins), small_count([[2, 2]], **bins))
    assert (found.bins.mu.tolist(), found.xi.tolist()) == ([-1, 0, 1], [[1, 2]])


def test_each_count_of_pycorr_has_its_own_cut(from_pycorr):
    cut = small_count([4, 6], selection_attrs={"theta": (0.05, np.inf)})
    counts = from_pycorr("natural", cut, small_count([2, 4], selection_attrs={})).counts
    with pytest.warns(ax.XiWarning, match=r"different cuts \(theta >= 0.05 deg; none\)"):
        ax.Correlation.from_counts(counts, "natural")


def test_pycorrs_jackknife_leaves_an_analytic_count_alone(from_pycorr):
    within, across = np.array([[[3.0], [5], [9]], [[1], [2], [1]]])
    dd, rr = by_region(within, across, range(3)), small_count([7.0])
    alpha = 3 / (2 + 2 * np.sqrt(2))
    left = (21 - within - 2 * alpha * across) / (90 - 10 - 40 * alpha)
    np.testing.assert_allclose(from_pycorr("jackknife-natural", dd, rr).samples, left / 0.07 - 1)


def test_a_region_without_data_leaves_xi_but_no_covariance(from_pycorr):
    dd, rr = by_region([[3], [5]], [[2], [2]], [0, 2]), by_region([[2]] * 3, [[1]] * 3, range(3))
    with pytest.warns(ax.XiWarning, match=r"\(2 in DD, 3 in RR\).* no covariance"):
        found = from_pycorr("jackknife-natural", dd, rr)
    assert (found.xi.tolist(), found.covariance_kind) == ([1], None)


def test_pycorrs_text_with_commas(folder, tmp_path):
    lines = (folder / "pycorr_multipoles.txt").read_text().splitlines()
    rows = (x if x.startswith("#") else ",".join(x.split()) for x in lines)
    (tmp_path / "xi.txt").write_text("\n".join(rows))
    found = ax.read_multipoles(tmp_path / "xi.txt")
    np.testing.assert_array_equal(found["xi_2"], np.loadtxt(lines)[:, 3])


def with_early_names(file):
    def rename(path, group):
        if isinstance(group, h5py.Group) and "name" in group:
            replacing("name", group["name"].asstr()[()].replace("_", ""))(group)

    rename("", file)
    file.visititems(rename)


def as_likelihood(file):
    """Its observable is a list of one. The multipoles have no edges, and a single norm."""
    file.move("value", "covariance/value")
    file.move("observable", "poles")
    file.move("poles", "observable/xi")
    file["observable/name"], file["observable/labels_values"] = "tree_base", ["xi"]
    replacing("name", "gaussian_likelihood")(file)
    for pole in (file["observable/xi/0"], file["observable/xi/2"]):
        del pole["meta"], pole["s_edges"]
        replacing("norm", 1.0)(pole)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("jackknife", with_early_names),
        ("covariance", with_early_names),
        ("covariance", as_likelihood),
    ],
)
def test_other_layouts_of_lsstypes(folder, tmp_path, name, change):
    with h5py.File(path := shutil.copy(folder / f"lsstypes_{name}.h5", tmp_path), "a") as file:
        change(file)
    is_counts, stored = name == "jackknife", layout(folder / "lsstypes_covariance.h5")
    table = ax.Correlation.read(path).multipoles((0, 2)) if is_counts else ax.read_multipoles(path)
    np.testing.assert_allclose(table.meta.get("covariance"), stored["/value"], rtol=1e-10)
    if not is_counts:
        np.testing.assert_array_equal(table["xi_2"], stored["/observable/2/value"])


def test_nothing_that_a_pickle_names_is_imported_or_called(tmp_path, monkeypatch):
    (tmp_path / "bystander.py").write_text("def greet(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    folder = str(tmp_path / "made").encode()
    programs = {
        "bystander.greet": b"\x80\x03cbystander\ngreet\n)R.",
        "os.mkdir": b"\x80\x03cos\nmkdir\nX"
        + len(folder).to_bytes(4, "little")
        + folder
        + b"\x85R.",
        "datetime.date": {"D1D2": datetime.date(2020, 1, 1)},
        "numpy.load": b"\x80\x04\x8c\x05numpy\x8c\x04load\x93.",
        "the step EXT1": b"\x80\x04\x82\x01.",
        "a key is neither": b"\x80\x04})" + b"\x85" * 200_000 + b"Ns.",
        "damaged": b"\x80\x04Nr\xff\xff\xff\x7f\x8e" + (2**50).to_bytes(8, "little"),
    }
    for message, program in programs.items():
        (tmp_path / "xi.npy").write_bytes(npy(program))
        with pytest.raises(ax.InputError, match=message):
            ax.Correlation.read(tmp_path / "xi.npy")
    assert "bystander" not in sys.modules
    assert not (tmp_path / "made").exists()


PLAIN = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text()
    | st.binary(),
    lambda x: (
        st.lists(x)
        | st.tuples(x, x)
        | st.tuples(x, x, x, x)
        | st.dictionaries(st.text() | st.integers(), x)
    ),
)


@given(
    PLAIN,
    st.sampled_from(["f4", ">f8", "<i2", "u8", "?"]),
    st.sampled_from("CF"),
    st.integers(3, 4),
)
def test_the_decoder_gives_what_was_pickled(value, dtype, order, protocol):
    array = np.arange(6).reshape(2, 3).astype(dtype, order)
    found = decode(io.BytesIO(pickle.dumps([value, array, array[1, 1], array], protocol)))
    assert (found[0], found[2]) == (value, array[1, 1])
    np.testing.assert_array_equal(resolved(found[1]), array)
    np.testing.assert_array_equal(resolved(found[3]), array)


@pytest.fixture(scope="module")
def sound_files(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    small = result[:2]
    small.write(folder / "xi.h5", format="lsstypes")
    return folder, {"npy": npy(pycorr_state(small)), "h5": (folder / "xi.h5").read_bytes()}


@given(st.sampled_from(["npy", "h5"]), st.floats(0, 0.999))
def test_a_truncated_file_is_an_error(sound_files, kind, share):
    folder, contents = sound_files
    (folder / "cut").write_bytes(contents[kind][: int(share * len(contents[kind]))])
    with pytest.raises(ax.InputError, match="cut: it"):
        ax.Correlation.read(folder / "cut")


def replacing(name, value):
    def change(file):
        del file[name]
        if value is not None:
            file[name] = value

    return change


DAMAGE = {
    "neither a known name nor arithmetic": replacing("meta/estimator", "DD.tolist()"),
    "has no 'RD'": replacing("RD", None),
    "has no 'DR' of its own": replacing("DR", h5py.SoftLink("/DD")),
    r"has the shape \(3,\)": replacing("RR/ii-3/norm", np.ones(3)),
    "holds NaN": replacing("DD/ii-0/normalized_counts", np.full((2, 4), np.nan)),
    "have gaps": replacing("DD/ii-0/s_edges", [[0.0, 10], [15, 30]]),
    "'mesh2_spectrum_poles' of lsstypes": replacing("name", "mesh2_spectrum_poles"),
    "not one of lsstypes": replacing("name", None),
    "upgrade astro_xi": lambda file: file.attrs.update(astro_xi='{"format": 99}'),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_or_foreign_hdf5_file_is_named(message, sound_files, tmp_path):
    (tmp_path / "xi.h5").write_bytes(sound_files[1]["h5"])
    with h5py.File(tmp_path / "xi.h5", "a") as file:
        DAMAGE[message](file)
    with pytest.raises(ax.InputError, match=message):
        ax.Correlation.read(tmp_path / "xi.h5")


def test_other_numpy_files_are_named(tmp_path):
    np.save(tmp_path / "array.npy", np.ones(3))
    (tmp_path / "count.npy").write_bytes(npy({"wcounts": np.ones(3)}))
    for name, message in (("array", "a numpy array"), ("count", "one pair count")):
        with pytest.raises(ax.InputError, match=message):
            ax.Correlation.read(tmp_path / f"{name}.npy")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the covariance of .* so it is singular")
def test_convert_goes_round_and_says_what_is_lost(result, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = result.with_jackknife(convention="pycorr")  # as a file of pycorr's has it
    (tmp_path / "a.npy").write_bytes(npy(pycorr_state(result)))
    steps = {
        "a.npy b.fits --unit Mpc/h": None,
        "b.fits c.h5": "mean separation of each bin",
        "c.h5 d.fits": None,
        "d.fits e.txt --rebin 2 --ells 0,2": "the pair counts",
        "d.fits f.h5 --format lsstypes-covariance": "the pair counts",
        "f.h5 g.txt": "but for its diagonal",
        "f.h5 h.ecsv": None,
    }
    for words, lost in steps.items():
        assert main(["convert", *words.split()]) == 0
        printed = capsys.readouterr().out
        assert lost in printed if lost else "does not hold" not in printed
    np.testing.assert_allclose(ax.Correlation.read("d.fits").samples, result.samples, atol=1e-12)
    np.testing.assert_allclose(
        np.loadtxt("e.txt")[:, 3], result[::2].multipoles(2)["xi_2"], rtol=1e-11
    )
    np.testing.assert_allclose(
        np.loadtxt("g.txt")[:, 5], result.multipoles()["xi_0_error"], rtol=1e-11
    )
    mistakes = {
        "c.h5 z.npy": "never writes",
        "f.h5 z.fits": "no pair counts",
        "c.h5 d.fits": "exists",
        "c.h5 z.fits --rebin 3": "cannot be merged by 3",
        "c.h5 z.fits --unit kpc": "says that its lengths are in Mpc/h",
    }
    for words, message in mistakes.items():
        assert main(["convert", *words.split()]) == 2
        assert message in capsys.readouterr().err
    assert main(["show", "f.h5"]) == main(["show", "a.npy"]) == 0
    assert capsys.readouterr().out.count("xi_4_error") == 2
