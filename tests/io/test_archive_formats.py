"""Tables as archives, journals and halo finders write them."""

import gzip

import astropy.units as u
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import FK4, SkyCoord
from astropy.table import QTable, Table
from hypothesis import given
from hypothesis import strategies as st

import astro_xi as ax

TRUTH = SkyCoord([17.625, 35.0625, 346.4375], [-0.51, 14.09, -41.985], unit="deg")
REDSHIFT = [0.125, 0.5, 0.75]
RULE = "-" * 80


def assert_true_positions(catalog, truth=TRUTH):
    assert catalog.coords.separation(truth).arcsec.max() < 0.05


def written(folder, text, name="table.txt"):
    (path := folder / name).write_text(text)
    return path


def rows(template, coords=TRUTH):
    found = zip(coords.ra.deg, coords.dec.deg, REDSHIFT, strict=True)
    return "".join(template.format(*x) + "\n" for x in found)


def described(*columns, name="table.txt"):
    top = [f"Byte-by-byte Description of file: {name}", RULE, " Bytes Format Units Label", RULE]
    return "\n".join(["Title: Three galaxies", "=" * 80, *top, *columns, RULE, ""])


DECIMAL = (
    "  1-10 F10.6 deg RAdeg Right Ascension (J2000)",
    " 11-20 F10.6 deg DEdeg Declination (J2000)",
    " 22-26 F5.3  --- z     Redshift",
    " 28-28 I1    furlongs q ? Quality",
)
FIXED = "{:10.6f}{:+10.6f} {:5.3f}"
BARS = "|         ra|        dec|    z|\n"
IPAC = " {:11.6f} {:11.6f} {:5.3f}"
NUMBERED = "# 1 ALPHAWIN_J2000 Along the equator [deg]\n# 2 DELTAWIN_J2000 [deg]\n# 3 Z Redshift\n"
ARCHIVES = {
    "ipac": "\\fixlen = T\n\\ a remark\n" + BARS + "|     double|     double| real|\n"
    "|        deg|        deg|     |\n|       null|       null| null|\n" + rows(IPAC),
    "ipac with names alone": BARS + rows(IPAC),
    "ipac after a long header": "\\ a column's meaning\n" * 3000 + BARS + rows(IPAC),
    "journal": described(*DECIMAL) + rows(FIXED),
    "sextractor": NUMBERED + rows("{} {} {}"),
    "numbered remarks": "# ra dec z\n# 1 Right ascension\n# 2 Declination\n" + rows("{} {} {}"),
    "VizieR": "#Title: three\nRAJ2000\tDEJ2000\tz\tF\ndeg\tdeg\t \t10-17mW/m2\n---\t---\t---\t-\n"
    + rows("{}\t{}\t{}\t1.5"),
    "markdown": "| ra | dec | z |\n|----|----|----|\n" + rows("| {} | {} | {} |"),
}


@pytest.mark.parametrize("name", ARCHIVES)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda x: x.replace("\n", "\r").encode(),
        lambda x: x.replace("\n", "\r\n").encode("utf-16"),
        lambda x: gzip.compress(x.encode()),
    ],
)
def test_a_format_is_known_by_its_header(name, save, tmp_path):
    (path := tmp_path / "table").write_bytes(save(ARCHIVES[name]))
    assert_true_positions(catalog := ax.Catalog.read(path))
    assert catalog.redshift.tolist() == REDSHIFT


@pytest.mark.parametrize("format", ["ipac", "mrt", "ascii.mrt"])
def test_astropys_own_files_are_read_with_and_without_format(format, tmp_path):
    table = Table({"RAdeg": TRUTH.ra.deg * u.deg, "DEdeg": TRUTH.dec.deg * u.deg, "z": REDSHIFT})
    table.write(path := tmp_path / "table", format=f"ascii.{format.removeprefix('ascii.')}")
    for named in (None, format):
        assert_true_positions(ax.Catalog.read(path, format=named))


def test_a_table_of_the_cds_is_read_by_the_readme_beside_it(tmp_path):
    other = described("  1-5 F5.3 mag V Magnitude", name="stars.dat")
    written(tmp_path, other + described(*DECIMAL, name="gal*.dat, more.dat"), "ReadMe")
    (path := tmp_path / "gal1.dat.gz").write_bytes(gzip.compress(rows(FIXED).encode()))
    assert_true_positions(ax.Catalog.read(path))
    own = written(tmp_path, "dec ra\n" + rows("{1} {0}"), "gal_mine.dat")
    assert_true_positions(ax.Catalog.read(own))


def test_columns_by_number_count_the_fields(tmp_path):
    path = written(tmp_path, NUMBERED + rows("{} {} {} 1 2 3 4 5 6"))
    assert_true_positions(ax.Catalog.read(path, columns={"ra": "col1", "dec": "col2"}))


@pytest.mark.parametrize(
    "text",
    [
        "\\EQUINOX = 'B1950'\n" + BARS + rows(IPAC, TRUTH.fk4),
        described(*DECIMAL).replace("J2000", "1950") + rows(FIXED, TRUTH.fk4),
        described(*DECIMAL).replace("J2000", "J2000, from B1950") + rows(FIXED),
    ],
    ids=["ipac", "journal", "converted"],
)
def test_an_archives_equinox_is_followed(text, tmp_path):
    assert_true_positions(ax.Catalog.read(written(tmp_path, text)))


@pytest.mark.parametrize("text", ["a b\n1 2\n", "ra dec\n1 2 3\n", "ra dec\n1 2\nx 3\n", ""])
def test_a_refusal_of_text_mentions_format(text, tmp_path):
    with pytest.raises(ax.InputError, match="name it with format="):
        ax.Catalog.read(written(tmp_path, text))


def vo_table(fields, columns, attributes=""):
    heads = "".join(f'<FIELD datatype="double" {x}/>' for x in fields)
    cells = ("".join(f"<TD>{x}</TD>" for x in row) for row in zip(*columns, strict=True))
    body = "".join(f"<TR>{x}</TR>" for x in cells)
    return f"<TABLE {attributes}>{heads}<DATA><TABLEDATA>{body}</TABLEDATA></DATA></TABLE>"


def vo_file(folder, *elements):
    start = '<?xml version="1.0"?><!--' + "x" * 2000 + '--><VOTABLE version="1.3"><RESOURCE>'
    return written(folder, start + "".join(elements) + "</RESOURCE></VOTABLE>", "table.xml")


ANGLES = TRUTH.ra.deg, TRUTH.dec.deg


@pytest.mark.parametrize(
    "fields",
    [
        ['ID="a" name="RA(deg)"', 'ID="b" name="DEC(deg)"', 'ID="c" name="Redshift"', 'name="n"'],
        ['ID="ra" name="Lon"', 'ID="dec" name="Lat"', 'ID="z" name="How far"', 'name="n"'],
        ['name="RA"', 'name="Dec"', 'ID="c3" name="Redshift (z)" unit="redshift"',
         'ID="n" name="Redshift" ucd="meta.number"'],
        ['name="s_ra" ucd="pos.eq.ra;meta.main"', 'name="s_dec" ucd="POS_EQ_DEC_MAIN"',
         'name="zsp" ucd="src.redshift"', 'name="host" ucd="pos.eq.ra"'],
        ['name="_RAJ2000"', 'name="_DEJ2000"', 'name="z"', 'name="e" ucd="stat.error;pos.eq.ra"'],
    ],
    ids=["names", "IDs", "a count of redshifts", "UCDs", "VizieR"],
)  # fmt: skip
def test_a_votables_fields_are_known_by_name_id_or_ucd(fields, tmp_path):
    catalog = ax.Catalog.read(vo_file(tmp_path, vo_table(fields, [*ANGLES, REDSHIFT, [3, 1, 4]])))
    assert_true_positions(catalog)
    assert catalog.redshift.tolist() == REDSHIFT


def test_both_a_fields_name_and_its_id_can_be_given(tmp_path):
    fields = ['ID="c1" name="a b"', 'ID="c2" name="same"', 'ID="c3" name="same"']
    path = vo_file(tmp_path, vo_table(fields, [*ANGLES, REDSHIFT]))
    for ra in ("a b", "c1", "C1", "1 * c1"):
        assert_true_positions(ax.Catalog.read(path, columns={"ra": ra, "dec": "c2"}))
    with pytest.raises(ax.InputError, match="several columns are called 'same'"):
        ax.Catalog.read(path, columns={"ra": "c1", "dec": "same"})


def test_a_coosys_holds_for_the_fields_that_refer_to_it(tmp_path):
    system = '<COOSYS ID="old" system="eq_FK4" equinox="B1950"/>'
    old = TRUTH.fk4.ra.deg, TRUTH.fk4.dec.deg
    fields = ['name="RA"', 'name="DEC"', 'name="a" ref="old"', 'name="d" ref="old"']
    path = vo_file(tmp_path, system, vo_table(fields, [*ANGLES, *old]))
    assert_true_positions(ax.Catalog.read(path))
    assert_true_positions(ax.Catalog.read(path, columns={"ra": "a", "dec": "d"}))
    assert_true_positions(ax.Catalog.read(vo_file(tmp_path, system, vo_table(fields[:2], old))))


def test_one_of_a_votables_tables_is_chosen(tmp_path):
    notes, fields = vo_table(['name="n"'], [[1]]), ['name="ra"', 'name="dec"']
    galaxies = vo_table(fields, ANGLES, 'name="J/1/galaxies"')
    assert_true_positions(ax.Catalog.read(vo_file(tmp_path, notes, galaxies)))
    path = vo_file(tmp_path, vo_table(fields, [[1], [2]]), galaxies)
    with pytest.raises(ax.InputError, match="choose one with hdu="):
        ax.Catalog.read(path)
    for hdu in (1, "J/1/galaxies"):
        assert_true_positions(ax.Catalog.read(path, hdu=hdu))


@pytest.mark.parametrize("suffix", ["fits", "h5", "parquet", "ecsv"])
@pytest.mark.parametrize(
    "frame", ["icrs", "galactic", FK4(equinox="B1900"), "supergalactic", "barycentrictrueecliptic"]
)
def test_a_saved_skycoord_keeps_its_frame(frame, suffix, tmp_path):
    options = {"path": "t", "serialize_meta": True} if suffix == "h5" else {}
    if suffix == "parquet":
        pytest.importorskip("pandas")  # for astropy to write it
    table = QTable({"where": TRUTH.transform_to(frame), "z": REDSHIFT})
    table.write(path := tmp_path / f"saved.{suffix}", **options)
    assert_true_positions(catalog := ax.Catalog.read(path))
    assert catalog.redshift.tolist() == REDSHIFT


def test_one_of_two_saved_skycoords_is_chosen_with_its_frame(tmp_path):
    far = SkyCoord(TRUTH.fk4.ra, TRUTH.fk4.dec, [1, 2, 3] * u.Mpc, frame="fk4")
    QTable({"host": TRUTH[::-1], "far": far}).write(path := tmp_path / "saved.fits")
    with pytest.raises(ax.InputError, match="could each be the ra"):
        ax.Catalog.read(path)
    columns = {role: f"far.{role}" for role in ("ra", "dec", "distance")}
    positions = ax.Catalog.read(path, columns=columns).positions
    assert u.allclose(positions, TRUTH.cartesian.xyz.T * far.distance[:, None], atol=1 * u.pc)


def test_little_h_in_astropys_header_draws_no_warning(tmp_path):
    table = QTable({axis: [1.0, 2] * ax.Mpc_h for axis in "xyz"})
    table.write(path := tmp_path / "box.h5", path="t", serialize_meta=True)
    assert ax.Catalog.read(path).positions.unit == ax.Mpc_h


SPLIT = "01 10 30.0 -00 30 36\n02 20 15.0 +14 05 24\n23 05 45.0 -41 59 06\n"
SIGNS_APART = SPLIT.replace("-", "- ").replace("+", "+ ")
VIZIER = '#Title: three\nNo\tRAJ2000\tDEJ2000\n \t"h:m:s"\t"d:m:s"\n--\t--------\t--------\n'
JOURNAL_ANGLES = (
    "  1-  2 I2 h RAh Hours", "  4-  5 I2 min RAm Minutes", "  7- 10 F4.1 s RAs Seconds",
    "     12 A1 --- DE- Sign", " 13- 14 I2 deg DEd Degrees", " 16- 17 I2 arcmin DEm Minutes",
    " 19- 20 I2 arcsec DEs Seconds",
)  # fmt: skip
SPLIT_ANGLES = {
    "journal": described(*JOURNAL_ANGLES) + SPLIT,
    "journal with blank lines": described(*JOURNAL_ANGLES) + SPLIT + "\n  \n",
    "names with spaces": "RA h,RA m,RA s,Dec deg,Dec m,Dec s\n" + SPLIT.replace(" ", ","),
    "journal with blank plus signs": described(*JOURNAL_ANGLES) + SPLIT.replace("+", " "),
    "minus zero": "RAh RAm RAs DEd DEm DEs\n" + SPLIT,
    "sign on the minutes": "RAh RAm RAs DEd DEm DEs\n" + SPLIT.replace("-00 30", "0.0 -30"),
    "column of signs": "ra_hr ra_min ra_sec dec_sign dec_deg dec_min dec_sec\n" + SIGNS_APART,
    "only minus signs": "RAh,RAm,RAs,DE-,DEd,DEm,DEs\n"
    + SIGNS_APART.replace("+", "").replace(" ", ","),
    "numeric signs": "RAH RAM RAS DECSIGN DECD DECM DECS\n"
    + SPLIT.replace("-", "-1 ").replace("+", "1 "),
    "tenths": "RAh RAdm DEd DEdm\n1 105 -00 306\n2 202.5 14 54\n23 57.5 -41 591\n",
    "degrees beside the parts": "RA_deg,DEC_deg,RA_h,RA_m,DEC_d,DEC_m\n" + rows("{},{},1,2,3,4"),
    "decimal minutes": VIZIER
    + "1\t01 10.5\t-00 30.6\n2\t02 20 15\t+14 05.4\n3\t23 05.75\t-41 59.1\n",
    "decimal minutes alone": "RA,DEC\n01 10.5,-00 30.6\n02 20.25,+14 05.4\n23 05.75,-41 59.1\n",
}


@pytest.mark.parametrize("name", SPLIT_ANGLES)
def test_an_angle_in_parts_is_read_whole(name, tmp_path):
    assert_true_positions(ax.Catalog.read(written(tmp_path, SPLIT_ANGLES[name])))


def test_naming_an_angles_first_part_reads_all_of_it_and_an_expression_does_not(tmp_path):
    path = written(tmp_path, SPLIT_ANGLES["minus zero"])
    assert_true_positions(ax.Catalog.read(path, columns={"ra": "rah", "dec": "DEd"}))
    summed = {"ra": "15 * (RAh + RAm / 60 + RAs / 3600)", "dec": "DEd"}
    assert_true_positions(ax.Catalog.read(path, columns=summed))


def test_a_sign_that_integers_may_have_lost_is_warned_of():
    table = Table.read(SPLIT_ANGLES["minus zero"], format="ascii.basic")
    with pytest.warns(ax.XiWarning, match="DEd holds integers"):
        ax.Catalog.from_table(table)


def test_minutes_beyond_60_are_refused(tmp_path):
    with pytest.raises(ax.InputError, match="DEm is too large for a part of DEd in 1 of 3"):
        ax.Catalog.read(written(tmp_path, SPLIT_ANGLES["minus zero"].replace(" 59 ", " 95 ")))


HALOES = [[1.5, 20.25, 3.0], [70.0, 0.5, 41.125]]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#scale(0) id(1) mmp?(2) x(3) y(4) z(5) A[x](500c)(6) T/|U|(7)\n#Omega_M = 0.3; h0 = 0.7\n"
         "#X/Y/Z: Halo position (Mpc/h comoving).\n", "1.0 7 1 {} {} {} 0.1 0.5\n"),
        ("#ID(1)\thostHalo(2)\tXc(3)\tYc(4)\tZc(5)\tb(6)\t\n", "  7\t-1\t{}\t{}\t{}\t0.9\n"),
    ],
    ids=["consistent-trees", "AHF"],
)  # fmt: skip
def test_halo_lists_with_numbered_headings(header, row, tmp_path):
    path = written(tmp_path, header + "".join(row.format(*x) for x in HALOES))
    assert ax.Catalog.read(path).positions.tolist() == HALOES
    assert ax.Catalog.read(path, units=dict.fromkeys("xyz", "Mpc/h")).positions.unit == ax.Mpc_h


def test_a_packed_netcdf_column_is_unpacked_after_its_nulls(tmp_path):
    with h5py.File(path := tmp_path / "table.nc", "w") as file:
        file["ra"], file["dec"], file["w"] = *ANGLES, np.int16([0, 30_000, -1])
        file["w"].attrs.update(scale_factor=[np.float32(0.25)], add_offset=0.5, missing_value=-1)
    assert ax.Catalog.read(path, weight="w", select="isfinite(w)").weight.tolist() == [0.5, 7500.5]


def test_a_folders_copies_of_rows_are_skipped_or_named(tmp_path):
    table = pa.table({"ra": ANGLES[0], "dec": ANGLES[1]})
    (inner := tmp_path / "dataset" / "Norder=2").mkdir(parents=True)
    for k in range(3):
        pq.write_table(table.slice(k, 1), inner / f"Npix={k}.parquet")
    pq.write_table(table, tmp_path / "dataset" / "data_thumbnail.parquet")
    pq.write_table(pa.table({"rows": [3]}), tmp_path / "per_partition_statistics.parquet")
    assert_true_positions(ax.Catalog.read(tmp_path))
    pq.write_table(table, tmp_path / "whole.parquet")
    with pytest.warns(ax.XiWarning, match="2 of the 4 .* repeat .*whole.parquet share"):
        ax.Catalog.read(tmp_path, select="dec < 0")
    written(tmp_path, "all_margins=margin", "collection.properties")
    with pytest.raises(ax.InputError, match="HATS collection"):
        ax.Catalog.read(tmp_path)


def test_a_row_of_dashes_is_one_of_units(tmp_path):
    path = written(tmp_path, "z_lo,z_hi,count\n-,-,-\n0.1,0.2,300\n0.2,0.3,500\n")
    assert ax.RedshiftDistribution.read(path) == ax.RedshiftDistribution(
        [0.1, 0.2, 0.3], [300, 500]
    )


def test_a_direction_outlives_a_distance_of_0():
    galactic = SkyCoord(TRUTH.galactic.l, TRUTH.galactic.b, [0, 1, 2] * u.Mpc, frame="galactic")
    assert_true_positions(ax.Catalog.from_sky(galactic, redshift=REDSHIFT))


def test_blank_seconds_are_0_and_are_named(tmp_path):
    path = written(tmp_path, SPLIT_ANGLES["only minus signs"].replace(",24", ","))
    with pytest.warns(ax.XiWarning, match="DEs is blank in 1 rows"):
        assert ax.Catalog.read(path).coords.dec.deg[1] == pytest.approx(14 + 5 / 60)


@given(st.integers(0, 86_399), st.integers(-323_999, 323_999), st.sampled_from(" ,;\t"))
def test_any_angle_in_parts_is_the_one_that_astropy_spelled(tmp_path_factory, time, arcsec, mark):
    truth = SkyCoord([15 * time, 100], [arcsec, -100], unit="arcsec")
    lines = ["RAh RAm RAs DEd DEm DEs", *truth.to_string("hmsdms", sep=" ", precision=2)]
    path = written(tmp_path_factory.getbasetemp(), "\n".join(lines).replace(" ", mark))
    assert_true_positions(ax.Catalog.read(path), truth)
