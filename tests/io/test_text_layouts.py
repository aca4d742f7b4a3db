"""A text file has one delimiter. Where two readings fit, the reader says so."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import astro_xi as ax

WANTED = [[50.1, 2.2, 0.5], [50.5, -11.4, 0.25]]
NUMBERED = {"ra": "col2", "dec": "col3", "redshift": "col4"}
TABLE = Table(
    [["NGC 10", "Abell 2218 A"], *np.transpose(WANTED), ["a b", "c"]],
    names=["id", "ra", "dec", "z", "note"],
)


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, **options):
        (tmp_path / "a").write_text(text)
        catalog = ax.Catalog.read(tmp_path / "a", **options)
        found = catalog.coords.ra.deg, catalog.coords.dec.deg, catalog.redshift
        return np.transpose(found).round(9).tolist()

    return save_and_read


def table(header, first, second, delimiter="\t"):
    """Join the fields, with the numbers in the place of each *."""
    rows = [
        x.replace("*", "/".join(map(str, y))) for x, y in zip((first, second), WANTED, strict=True)
    ]
    return "\n".join([header, *rows, ""]).replace("/", delimiter)


@pytest.mark.parametrize("delimiter", ["\t", ",", ";", "|", " , ", " | "])
@pytest.mark.parametrize(
    "parts",
    [
        ("name/ra/dec/z", "NGC 10/*", "NGC 20/*"),
        ("name/ra/dec/z", "NGC 10/*", "M31/*"),
        ("# name/ra/dec/z/r mag", "NGC 10/*/17", "NGC 20/*/18"),
        ("name/ra/dec/z/note", "NGC 10/*/", "NGC 20/*/"),
        ("name/flag/ra/dec/z", "3C 273//*", "3C 48//*"),
        ("id/ra/dec/z/r mag", "12 345/*/17", "12 346/*/18"),
        ("object name/ra/dec/z", "SDSS 12.5/*", "SDSS 13.5/*"),
        ("name/ra/dec/z", "Field #3/*", "Field #4/* # a remark"),
        ("name ra dec z", "NGC 10/*", "NGC 20/*"),
        ("note/ra/dec/z", '"a\n\n# b, ""c"""/*', '"d\n1"/*'),
        ('ra/dec/z/"two\nlines"', '*/"a\nb"', '*/5" off'),
        ("ra/dec/z/note", '*/"stray', "*/b"),
    ],
)
def test_spaces_in_fields(parts, delimiter, read):
    assert read(table(*parts, delimiter)) == WANTED


@pytest.mark.parametrize(
    "text",
    [
        "name      ra     dec   z\nNGC 10    50.1   2.2   0.5\nNGC 20    50.5 -11.4   0.25\n",
        "#    id   ra   dec    z\n NGC 10 50.1   2.2  0.5\n NGC 20 50.5 -11.4 0.25\n",
        "id     ra   dec   z\nNGC 10 50.1 2.2   0.5\nNGC 20 50.5 -11.4 0.25\n",
        "m   ra    dec    z\n    50.1  2.2    0.5\n17  50.5  -11.4  0.25\n",
        "ra          dec        z\n03 20 24.0  +02 12 00  0.5\n03 22 00.0  -11 24 00  0.25\n",
        "name\t\tra\tdec\tz\nNGC 10\t\t50.1\t2.2\t0.5\nAbell 2218 A\t50.5\t-11.4\t0.25\n",
        "ra dec\tz\n50.1 2.2\t0.5\n50.5 -11.4\t0.25\n",
        "ra\tdec\tz\n50.1  2.2\t0.5\n50.5\t\t-11.4 0.25\n",
        "# ra, dec, z\n50.1 2.2 0.5\n50.5 -11.4 0.25\n",
        "\n".join(TABLE.pformat(max_width=-1)),
        pd.DataFrame(TABLE.as_array()).to_string(index=False),
    ],
)
def test_columns_that_are_laid_out(text, read):
    assert read(text) == WANTED


def test_two_readings(read):
    tabbed = table("", "NGC 10/*", "NGC 20/*")
    gapped = tabbed.replace("\t", "   ")
    headed = "name     ra     dec     z     r mag\n" + (
        "NGC 10   50.1   2.2     0.5   17\nNGC 20   50.5   -11.4   0.25  18\n"
    )
    shifted = {"ra": "col3", "dec": "col4", "redshift": "col5"}
    for text, columns, format, delimiter in [
        (tabbed, NUMBERED, "tsv", "tab"),
        (headed, None, "aligned", "(gaps|aligned)"),
    ]:
        with pytest.warns(ax.XiWarning, match=f"could also be cut.*delimiter='{delimiter}'"):
            assert read(text, columns=columns) == WANTED
        assert read(text, columns=columns, format=format) == WANTED
    assert read(tabbed, columns=shifted, format="whitespace") == WANTED
    assert (
        read(gapped, columns=shifted) == read(gapped, columns=NUMBERED, format="aligned") == WANTED
    )
    spaced_header = table("name ra dec z r mag", "NGC 10/*/17", "NGC 20/*/18")
    for text, columns in [(gapped, NUMBERED), (spaced_header, None)]:
        with pytest.warns(ax.XiWarning, match="could also be cut"):
            read(text.replace("-", ""), columns=columns)


@pytest.mark.parametrize(
    ("between", "delimiter"),
    [(",", ","), (";", ";"), (" | ", "|"), ("\t", "\t"), ("\t", "tab"), ("   ", "gaps")],
)
def test_a_stated_delimiter_leaves_no_choice(between, delimiter, read):
    text = table("", "NGC 10/*", "NGC 20/*", between)
    assert read(text, columns=NUMBERED, delimiter=delimiter, format="whitespace") == WANTED


def test_a_stated_delimiter_is_used_even_if_another_fits(read):
    spaced = table("ra/dec/z", "*", "*", " ")
    assert read(spaced, delimiter="whitespace") == read(spaced, delimiter=" ") == WANTED
    assert read("\n".join(TABLE.pformat(max_width=-1)), delimiter="aligned") == WANTED
    for delimiter, message in [(",", "no coordinates"), ("aligned", "'gaps'"), (":", "one of")]:
        with pytest.raises(ax.InputError, match=message):
            read(spaced, delimiter=delimiter)


def test_readings_that_agree_draw_no_warning(read):
    columns = {"ra": "col1", "dec": "col2", "redshift": "col3"}
    for delimiter in ("\t", ", ", "   "):
        assert read(table("", "*/NGC 10", "*/NGC 20", delimiter), columns=columns) == WANTED


@pytest.mark.parametrize("title", ["", "A title of words", "# by A, B, C, D"])
@pytest.mark.parametrize(("delimiter", "label"), [(";", "NGC 8"), (", ", "a b"), (" ", "a,b")])
def test_numbered_columns(title, delimiter, label, read):
    assert read(table(title, f"{label}/*", f"{label}/*", delimiter), columns=NUMBERED) == WANTED


def test_a_first_row_with_another_delimiter_is_not_a_title(read):
    with pytest.raises(ax.InputError, match="line 1 has 1 fields"):
        read(table("1 2 3 4", "1/*", "2/*", ","), columns=NUMBERED)


def test_stray_quotes_that_hide_a_row(read):
    with pytest.warns(ax.XiWarning, match="quote that opens in line 2"):
        read(table("ra/dec/z/note", '*/"', '*/"', ","))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("name/ra/dec/z/note", "NGC 10/*", "NGC 20/*"), "5 names, but the rows have 4"),
        (table("name/ra/dec/z/note", "M31/*/a", "M32/*/b") + "NGC 1\t1\t2\t3", "line 4 has 4"),
        (table("name ra dec z", "NGC 10/*", "NGC 20/*", " "), "4 names, but the rows have 5"),
        ("ra   dec  z    m\n1.0  2.0  3.0  4.0\n1.0  3.0  4.0\n1.0  2.0  3.0  4.0", "line 3 has 3"),
        ("ra   dec  z\n1.0  2.0  3.0  4.0\n1.0  2.0  3.0  4.0", "3 names"),
        ('ra,dec,z,n\n1,20,3,"a\nb"\n1,20,3,c\n1,20\n1,20,3,c', "line 5 has 2"),
        ("id   ra dec z\n" + "A 1  10 20  3\n" * 200 + "A 1 10 20 3\n", "line 202"),
    ],
)
def test_no_other_delimiter_rescues_a_broken_row(text, message, read):
    with pytest.raises(ax.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("fields", "select"),
    [
        ((2**60 + 1, "", 2**60), f"k == {2**60}"),
        ((5, "NA", 4), "k & 1 == 0"),
        ((1, 2**63 + 1, 2**63 + 2), f"k == {2**63 + 2}"),
        (("1_23", "123_0", "12_3"), "k == '12_3'"),
        (("True", "", "False"), "not k"),
        (("false", "", "TRUE"), "k"),
    ],
)
def test_a_column_keeps_its_type(fields, select, read):
    text = "ra,dec,z,k\n" + "".join(f"10,20,{z},{k}\n" for z, k in enumerate(fields))
    assert read(text, select=select) == [[10, 20, 2]]
