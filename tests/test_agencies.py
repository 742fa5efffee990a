"""Invented rows, laid out as the agencies and other programs lay theirs out."""

import bz2
import gzip
import io
import json
import lzma
import sqlite3
import zipfile
from contextlib import closing

import geopandas
import numpy as np
import pandas as pd
import pyarrow
import pyreadstat
import pytest
import rdata
import shapely
from numpy.testing import assert_allclose

import spconfound_lit as sc
from spconfound_lit.design.reading import make_design
from spconfound_lit.io import files

rng = np.random.default_rng(1)
ROWS = pd.DataFrame({"FIPS": [f"{1001 + 2 * i:05}" for i in range(40)]})
ROWS["name"] = [f"Place {i} County, AL" for i in range(40)]
ROWS["x"], ROWS["y"] = rng.uniform(5, 30, 40).round(1), rng.integers(20, 900, 40)
MAP = geopandas.GeoDataFrame(
    ROWS, geometry=[shapely.box(i, 0, i + 1, 1) for i in range(40)], crs=5070
)
CSV, BODY = ROWS.to_csv(index=False), ROWS.to_csv(index=False, header=False)
X, Y = round(ROWS["x"].sum(), 1), ROWS["y"].sum()
tolerated = pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")


def wonder(separator, subtotals=False):
    lines = [['"Notes"', '"County"', '"FIPS"', "y", "x"]]
    for fips, name, x, y in ROWS.to_numpy():
        lines += [["", f'"{name}"', f'"{fips}"', y, f"{x} (Unreliable)" if x < 9 else x]]
        lines += [['"Total"', *lines[-1][1:]]] * subtotals
    lines += [["", '"Gone, AK"', '"02201"', "Missing", "Missing"], ['"Total"', "", "", Y, 17.2]]
    notes = [
        '"---"',
        *[f'"Query parameter {i}: one, two; three"' for i in range(70)],
        "Caveats:",
        '"1. None"',
    ]
    return "\r\n".join([separator.join(map(str, line)) for line in lines] + notes)


def census(header):
    rows = ROWS.assign(FIPS="0500000US" + ROWS["FIPS"]).to_csv(index=False, header=False)
    above = f"0100000US,United States,12.5,{9 * Y}\n0400000US01,Alabama,15.1,{2 * Y}\n"
    labels = "Geography,Geographic Area Name,Estimate!!Percent!!Poor,Estimate!!Total\n"
    return "\ufeff" + (header + labels + above + rows + "0500000US01201,Last,(X),N\n").replace(
        "\n", ",\n"
    )


TEXTS = {
    "WONDER.txt": wonder("\t"),
    "WONDER with subtotals.txt": wonder("\t", subtotals=True),
    "WONDER.csv": wonder(","),
    "WONDER.xls": wonder("\t"),
    "SVI.csv": "FIPS,name,x,y\n01201,A,-999.0000,31\n01203,B,8.5,-999\n" + BODY,
    "codes.csv": CSV + "01201,A,-666666666,31\n01203,B,-888888888,3\n01205,C,9999,3\n",
    "heart atlas.txt": CSV
    + "01201,A,9.1,-1\n01203,B,8.5,-1\n".replace("9.1,-1", "-1,31").replace("8.5,-1", "-1,40"),
    "words first.csv": "FIPS,name,x,y\n"
    + "".join(f"021{i:02},A,No Data,Not Available\n" for i in range(60))
    + BODY,
    "census.csv": census("FIPS,NAME,x,y\n"),
    "rankings, analytic.csv": "FIPS,Name,x,y\nfipscode,county,v001_rawvalue,v002_rawvalue\n"
    + "00000,United States,17,51\n01000,Alabama,19,48\n"
    + BODY,
    "rankings.csv": ",,Smoking,,Deaths,\nFIPS,County,x,95% CI - Low,y,95% CI - Low\n01000,,19,1,48,1\n"
    + "".join(f"{f},P,{x},1,{y},2\n" for f, _, x, y in ROWS.to_numpy()),
    "cancer profiles.csv": 'Incidence Report\n\n"All Sites (All Stages^), 2018-2022"\n'
    + "\nSorted by Rate\n\n FIPS,County,x,y\n"
    + '01000,"Alabama(6)",17.0 ,4000\n00000,"US (SEER+NPCR)(1)",16.2 ,90000\n'
    + "".join(f'{f},"{n}(6)",{x}{" #" * (x > 28)} , {y}\n' for f, n, x, y in ROWS.to_numpy())
    + '01201,"Small(6)",* ,3 or fewer\n\nCreated on 05/09/2025 4:58 pm.\n'
    + "\nTrend\n   Rising when 95% is above 0.\n"
    + "Rates are per 100,000, by age, in years\n"
    + "* Data are suppressed, for small counts, as a rule, here, too.\n",
    "USDA.csv": '"Poverty, 2023",,,\nSource: a survey.,,,\nFIPS,Area_Name,x,y\n'
    + '0,United States,12.5,"40,763,043"\n1000,Alabama,15.7,"780,043"\n'
    + ROWS.astype({"FIPS": int}).to_csv(index=False, header=False),
    "title as wide as the table.csv": "Deaths, by county, Alabama, 2019\n\n" + CSV,
    "write.table.txt": ROWS.to_csv(sep=" ", index_label=False),
    "units.csv": "FIPS,name,x,y\n,,-,-\n" + BODY,
    "labelled total.csv": CSV + f"Total,,17.0,{Y + 5}\n",
    "total first.csv": "FIPS,name,x,y\n,All counties,17.0,400\n" + BODY,
    "unlabelled total.csv": CSV + f",,{X},{Y}\n",
    "API.json": json.dumps(
        [list(ROWS), *ROWS.astype(str).to_numpy().tolist(), ["01201", "A", None, "-666666666"]]
    ),
}


def assert_the_ordinary_rows(data, **where):
    design = make_design("y ~ x", data, **where)
    assert_allclose(design.X[:, 1], ROWS["x"], rtol=1e-6)
    assert_allclose(design.Y[:, 0], ROWS["y"])
    return design


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("mapped", [False, True])
def test_downloads_give_their_ordinary_rows_with_a_warning(name, mapped, tmp_path):
    (path := tmp_path / name).write_bytes(TEXTS[name].encode())
    where = {"graph": MAP.rename(columns={"FIPS": "GEOID"}), "area": "FIPS"} if mapped else {}
    with pytest.warns(sc.DataWarning):
        design = assert_the_ordinary_rows(path, **where)
    assert design.joined == ("40 areas joined, FIPS to GEOID" if mapped else "")


@pytest.mark.parametrize(
    "name", ["SVI.csv", "words first.csv", "labelled total.csv", "unlabelled total.csv"]
)
def test_tables_that_pandas_read_are_treated_alike(name):
    with pytest.warns(sc.DataWarning):
        assert_the_ordinary_rows(pd.read_csv(io.StringIO(TEXTS[name])))


def test_a_state_that_is_on_the_map_is_no_total():
    first = {"FIPS": ["01000", *ROWS["FIPS"][1:]]}
    assert_the_ordinary_rows(ROWS.assign(**first), graph=MAP.assign(**first), area="FIPS")
    assert_the_ordinary_rows(MAP.assign(**first))
    with pytest.warns(sc.DataWarning, match="1 row of totals.*01000"):
        assert "1 row of totals" in repr(sc.fit_nonspatial("y ~ x", ROWS.assign(**first)))


def test_a_level_that_adds_up_the_others_is_left_out():
    men, women = ROWS.assign(sex="Male"), ROWS.assign(sex="Female")
    table = pd.concat(
        [men, women, ROWS.assign(sex="Total", y=2 * ROWS["y"])], ignore_index=True
    )
    with pytest.warns(sc.DataWarning, match="40 rows of totals"):
        assert len(make_design("y ~ x", table).Y) == 80
    assert len(make_design("y ~ x + sex", table).Y) == 120
    assert len(make_design("y ~ x", table[80:]).Y) == 40


def test_one_wild_row_is_named():
    wild = ROWS.assign(y=ROWS["x"] + np.sin(ROWS["y"]))
    wild.loc[7, "x"] *= 100
    with pytest.warns(
        sc.DataWarning,
        match=r"Row 7 \(01015, Place 7 County, AL\) alone moves the slope of 'x'",
    ):
        sc.fit_nonspatial("y ~ x", wild)


def test_small_counts_written_as_bounds_are_censored():
    table = ROWS.assign(
        y=["<10", "1-9", *ROWS["y"][2:].astype(str)], x=ROWS["x"], E=[0.01] * 2 + [1] * 38
    )
    counts = make_design("y ~ x", table, family=sc.Poisson("E", censor_below=10)).likelihood
    assert (counts.hidden.tolist(), counts.y[2]) == ([0, 1], ROWS["y"][2])
    with pytest.raises(sc.InputError, match="censor_below") as refusal:
        make_design("y ~ x", table)
    assert "coerce" not in str(refusal.value)


@tolerated
def test_a_columns_type_does_not_depend_on_the_order_of_its_rows(tmp_path):
    odd = {"a": "No Data", "b": "New York", "c": "1.5 (Unreliable)", "d": "007", "e": "Unknown"}
    table, kinds = (
        pd.DataFrame({name: [*range(100, 199), cell] for name, cell in odd.items()}),
        [],
    )
    for rows in (table, table[::-1], table.sample(frac=1, random_state=1)):
        rows.to_csv(tmp_path / "rows.csv", index=False)
        kinds.append("".join(kind.kind for kind in sc.read_table(tmp_path / "rows.csv").dtypes))
    assert kinds == ["fOfOf"] * 3


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("ACS-Column-Metadata.csv", "Column Name,Label\n" + "x,Poverty\n" * 999)
        archive.writestr("ACS-Table-Notes.txt", "Notes\n" * 999)
        archive.writestr("ACS-Data.csv", CSV)


def dbf(path):
    MAP.to_file(whole := path.with_name("whole.shp"))
    whole.with_suffix(".dbf").rename(path)


WRITERS = {
    "csv.gz": lambda path: path.write_bytes(gzip.compress(CSV.encode())),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV.encode())),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(CSV.encode())),
    "geojson.gz": lambda path: path.write_bytes(
        gzip.compress(MAP.to_json(drop_id=True).encode())
    ),
    "zip": zipped,
    "dta": lambda path: ROWS.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(ROWS, path),
    "xpt": lambda path: pyreadstat.write_xport(ROWS, path),
    "rds": lambda path: rdata.write_rds(
        path, ROWS.astype({"FIPS": object, "name": object, "y": float})
    ),
    "dbf": dbf,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_other_formats(ending, tmp_path):
    WRITERS[ending](path := tmp_path / f"rows.{ending}")
    assert sc.read_table(path)["FIPS"].tolist() == ROWS["FIPS"].tolist()
    assert_the_ordinary_rows(path)


@pytest.mark.parametrize("ending", [*WRITERS, "sas7bdat"])
def test_a_damaged_file_is_named(ending, tmp_path):
    (path := tmp_path / f"bad.{ending}").write_text("not what it says")
    with pytest.raises(sc.InputError, match=f"bad.{ending} cannot be read"):
        sc.read_table(path)


def test_arrow_and_polars_tables():
    assert_the_ordinary_rows(pyarrow.Table.from_pandas(ROWS))
    assert assert_the_ordinary_rows(pyarrow.table(MAP.to_arrow())).mapped
    polars = pytest.importorskip("polars")
    pairs = polars.DataFrame({"a": ROWS["FIPS"][1:].tolist(), "b": ROWS["FIPS"][:-1].tolist()})
    for table in (polars.from_pandas(ROWS), polars.from_pandas(ROWS).lazy()):
        assert len(assert_the_ordinary_rows(table, graph=pairs, area="FIPS").graph.edges) == 39


@pytest.mark.parametrize("packed", [False, True])
def test_the_code_page_of_a_shapefile(packed, tmp_path):
    def saved(encoding):
        MAP.assign(name="東京").to_file(path := tmp_path / f"{encoding}.shp", encoding=encoding)
        path.with_suffix(".cpg").unlink()
        with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
            for part in tmp_path.glob(f"{encoding}.*"):
                archive.write(part, part.name)
        return tmp_path / "map.zip" if packed else path

    assert sc.read_table(saved("utf-8"))["name"][0] == "東京"
    assert sc.read_table(saved("cp932"), encoding="cp932")["name"][0] == "東京"
    with pytest.warns(sc.DataWarning, match="encoding="):
        sc.read_table(saved("cp932"))


@pytest.mark.parametrize(
    "kind", ["pointer", "zipped pointer", "pointer in a string", "linked CRS", "virtual table"]
)
def test_a_map_cannot_make_us_read_another_file(kind, tmp_path):
    (private := tmp_path / "private.csv").write_text("secret,other\nhidden,1\n")
    layer = (
        f"<OGRVRTLayer name='private'><SrcDataSource>{private}</SrcDataSource></OGRVRTLayer>"
    )
    pointer = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    plain, path = json.loads(MAP.to_json()), tmp_path / "map.geojson"
    if kind == "pointer in a string":
        path.write_text(json.dumps({"note": pointer} | plain))
        assert sc.read_table(path)["FIPS"].tolist() == ROWS["FIPS"].tolist()
        return
    link = {"crs": {"type": "link", "properties": {"href": str(private)}}}
    path.write_text(json.dumps(plain | link) if kind == "linked CRS" else pointer)
    if kind == "zipped pointer":
        with zipfile.ZipFile(path := tmp_path / "map.zip", "w") as archive:
            archive.writestr("map.shp", pointer)
    if kind == "virtual table":
        MAP.to_file(path := tmp_path / "map.gpkg")
        with closing(sqlite3.connect(path)) as base:
            sql = f"CREATE VIRTUAL TABLE other USING VirtualOGR('{private}')"
            base.execute("PRAGMA writable_schema = ON")
            base.execute(
                "INSERT INTO sqlite_master VALUES ('table', 'other', 'other', 0, ?)", [sql]
            )
            base.commit()
    for read in (sc.read_table, sc.as_graph):
        with pytest.raises(sc.InputError, match="cannot be read as"):
            read(path)


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_the_row_limit_comes_before_any_parsing(end, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_ROWS", 39)
    monkeypatch.setattr("spconfound_lit.io.read_table.split_text", None)
    (path := tmp_path / "rows.csv").write_bytes(CSV.replace("\n", end).encode())
    with pytest.raises(sc.InputError, match="40 rows, and the limit is 39"):
        sc.read_table(path)


def test_totals_of_groups_are_found_by_their_sums():
    rows = ROWS.drop(columns="FIPS").assign(state=["AL", "GA"] * 20)
    states = (
        rows.groupby("state", as_index=False)[["x", "y"]]
        .sum()
        .assign(name=["Alabama", "Georgia"])
    )
    with pytest.warns(sc.DataWarning, match="2 rows of totals.*Alabama.*Georgia"):
        assert_the_ordinary_rows(pd.concat([rows, states], ignore_index=True))


def test_a_formula_may_deal_with_a_code_itself():
    table = ROWS.assign(x=ROWS["x"].mask(ROWS.index < 5, -999), kind=[1, 2, 3, -99] * 10)
    design = make_design("y ~ I(x == -999) + np.where(x == -999, 0, x) + C(kind)", table)
    assert design.X.shape == (40, 6)
