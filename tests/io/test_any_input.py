"""Any text file and any expression give a result or an InputError, and never hang."""

import contextlib
import csv
import gzip
import io
import warnings

import astropy.units as u
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import astro_xi as ax
from astro_xi._util.expressions import Expression

MANY = settings(max_examples=150)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "catalog"


def read_or_refuse(path, content, **options):
    path.write_bytes(content)
    with warnings.catch_warnings(), contextlib.suppress(ax.InputError):
        warnings.simplefilter("ignore", ax.XiWarning)
        catalog = ax.Catalog.read(path, **options)
        assert np.isfinite(
            catalog.directions() if catalog.coords is not None else catalog.positions
        ).all()


NUMBERS = [
    "1", "-2.5", "1,5", "1e308", "1e999", "nan", "", "9" * 30, "1D3", "12:30:00", "1 2 3", "−1",
    "٣", "²", "1_0", "#N/A", "1,234",
]  # fmt: skip
WORDS = [
    "ra", "dec", "z", "x", "y", "l", "b", "cz", "dist", "pos", "RA[rad]", "ra (h)", "z[km/s]",
    "x[1e999]", "y[m**(1/0)]", "cz[m]", "dec[mag(AB)]", "deg", "NGC 10", '"', '"a\nb"', "#", "# ",
    "sep=", "----", "EQUINOX=1950", "[", "(", "\0", "\x0c", "\ufeff",
]  # fmt: skip
DELIMITERS = [",", ";", "\t", "|", " ", "   "]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp037", "shift_jis"]
OPTIONS = st.sampled_from(
    [{}, {"columns": {"ra": "col1", "dec": "col2"}}, {"select": "z > 0", "weight": "z"}]
    + [{"format": name} for name in ("tsv", "aligned", "whitespace", "ecsv")]
)


@st.composite
def nearly_tables(draw):
    width, delimiter = draw(st.integers(1, 4)), draw(st.sampled_from(DELIMITERS))

    def lines(pieces, most):
        row = st.lists(st.sampled_from(pieces), min_size=width, max_size=width)
        return draw(st.lists(row.map(delimiter.join), max_size=most))

    usual = [delimiter.join(draw(st.sampled_from([WORDS[:4], WORDS[3:7]]))[:width])]
    text = "\n".join((lines(WORDS, 2) or usual) + lines(NUMBERS, 4))
    for place, piece in draw(
        st.lists(
            st.tuples(st.integers(0, len(text)), st.sampled_from(WORDS + DELIMITERS)), max_size=2
        )
    ):
        text = text[:place] + piece + text[place:]
    return text.encode(draw(st.sampled_from(["utf-8"] * 8 + ENCODINGS)), "replace")


@pytest.mark.slow
@MANY
@given(nearly_tables(), OPTIONS)
def test_text_that_is_nearly_a_table(path, content, options):
    read_or_refuse(path, content, **options)


STARTS = [
    b"",
    b"ra,dec\n",
    b"\xff\xfe",
    gzip.compress(b"ra,dec\n1,2\n", mtime=0)[:-9],
    b"# %ECSV 1.0\n# ---\n# ",
]


@MANY
@given(st.sampled_from(STARTS), st.binary(max_size=60) | st.text(max_size=60).map(str.encode))
def test_junk(path, start, rest):
    read_or_refuse(path, start + rest)


@pytest.mark.slow
@pytest.mark.parametrize("piece", [" ", "-", "1", '"', ' "', "[", " (", "#", "a"])
def test_huge_lines(piece, path):
    """A step that is quadratic in the length of a line would take many minutes here."""
    line = piece * (300_000 // len(piece) ** 4) + "x"
    for text in (f"{line}\n1,2\n", f"ra,dec\n1,20\n1,{line}\n", piece * 2**21):
        read_or_refuse(path, text.encode())


LABELS = st.text("ab 1.,;|\t\"'é\n", max_size=8).map("N{}x".format)


@pytest.mark.slow
@MANY
@given(
    st.lists(
        st.tuples(LABELS, st.floats(30, 359), st.floats(-90, 90), LABELS), min_size=1, max_size=4
    ),
    st.sampled_from(",;|\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.sampled_from(ENCODINGS[:6]),
)
def test_what_the_csv_module_writes_is_read_back(path, rows, delimiter, quoting, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
        [["name", "ra", "dec", "a note"], *rows]
    )
    path.write_bytes(text.getvalue().encode(encoding))
    coords = ax.Catalog.read(path).coords
    assert list(zip(coords.ra.deg, coords.dec.deg, strict=True)) == [row[1:3] for row in rows]


TABLE = {
    "x": [1.0, -2, np.nan],
    "y": [0.0, 1, 2] * u.one,
    "n": np.ma.array([0, -(2**63), 5], mask=[0, 0, 1]),
    "big": np.array([0, 1, 2**64 - 1], np.uint64),
    "ok": [True, False, True],
    "kind": ["a", "", "true"],
    "v": np.ones((3, 2)),
}
ATOMS = [*TABLE, "0", "9", "-1", "1e308", "9" * 25, "9" * 400, "True", "'a'", "''", "v[1]", "v[9]"]
METHODS = {
    "+": "add", "-": "sub", "*": "mul", "/": "truediv", "**": "pow", "%": "mod", "//": "floordiv",
    "&": "and", "|": "or", "<<": "lshift", ">>": "rshift", "<": "lt", "==": "eq", "!=": "ne",
}  # fmt: skip
OPERATORS = [*METHODS, "and", "or"]


def _compounds(parts):
    return (
        st.builds("({} {} {})".format, parts, st.sampled_from(OPERATORS), parts)
        | st.builds(
            str.format, st.sampled_from(["-{}", "~{}", "(not {})", "{}[0]", "log({})"]), parts
        )
        | st.builds("where({}, {}, {})".format, parts, parts, parts)
    )


EXPRESSIONS = st.recursive(st.sampled_from(ATOMS), _compounds, max_leaves=6)
SCRAPS = st.lists(st.sampled_from([*ATOMS, *OPERATORS, *"()[]`'\"\\,.:=@ \n\0jé", "if", "is"]))


@pytest.mark.slow
@settings(max_examples=300)
@given(EXPRESSIONS | SCRAPS.map("".join) | st.text(max_size=20))
@example("9**9**9**9")
@example("1 << 9**99")
@example("1 << " + "9" * 25)
@example("'a' * 9999999999")
@example("(" * 999 + "x" + ")" * 999)
@example("-" * 1999 + "x")
@example("x" + "+x" * 999)
@example("x" + "<x" * 999)
@example("`" * 1999)
@example("'\\d' == 1if x")
@example("\ud800")
def test_any_expression(text):
    for use in ({"select": text}, {"weight": text}, {"columns": {"x": "y", "y": text}}):
        with contextlib.suppress(ax.InputError):
            catalog = ax.Catalog.from_table(TABLE, **{"columns": {"x": "y", "y": "y"}} | use)
            assert np.isfinite(catalog.positions).all()
            assert catalog.weight is None or np.isfinite(catalog.weight).all()


@given(st.integers(-99, 99), st.integers(1, 9), st.sampled_from(list(METHODS)))
def test_integers_behave_as_in_python(a, b, sign):
    found = Expression(f"a {sign} {b}")({"a": np.array([a])})[0]
    assert found == pytest.approx(getattr(a, f"__{METHODS[sign]}__")(b), rel=1e-14)
