"""Files as people save them give the clean file's table, or a message that names the cause."""

import bz2
import gzip
import lzma
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from pandas.testing import assert_frame_equal

import spconfound_lit as sc
from spconfound_lit.io import files

tolerated = pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
CLEAN = pd.DataFrame(
    {
        "fips": ["01001", "35013", "48201"],
        "county name": ["Autauga", "Doña Ana", "Harris"],
        "people": [58805, 219561, 4731145],
        "rate": [3.25, np.nan, 1200.5],
    }
)
TEXT = CLEAN.to_csv(index=False)
TOP = "fips;county name;people;rate\n"
VARIANTS = {
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": TEXT.encode("utf-16-le"),
    "code page": TEXT.encode("cp1252"),
    "blank rows and spaces": TEXT.replace(",", " , ").replace("\n", "\r\n,,,\r\n\r\n"),
    "title and notes": f"Table 1. Deaths, by county\nYear:,2020\n\n{TEXT}* Under ten\nSource: a, b\n",
    "padded title": f"Deaths,,,\nYear,2020,,\n{TEXT}Note: none,really,,\n",
    "units": TEXT.replace("rate\n", "rate\n,,(n),(%)\n"),
    "separator hint": "sep=;\n" + TEXT.replace(",", ";"),
    "german": TOP
    + "01001;Autauga;58.805;3,25\n35013;Doña Ana;219.561;\n48201;Harris;4.731.145;1.200,5",
    "french": TOP
    + "01001;Autauga;58 805;3,25\n35013;Doña Ana;219\xa0561;\n48201;Harris;4 731 145;1 200,5",
    "thousands": CLEAN.assign(people=CLEAN["people"].map("{:,}".format)).to_csv(index=False),
} | {
    gap: CLEAN.to_csv(index=False, na_rep=gap) for gap in ["NA", "*", "Suppressed", "(D)", "--"]
}


def read(tmp_path, content):
    (path := tmp_path / "data.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return sc.read_table(path)


@tolerated
@pytest.mark.parametrize("name", VARIANTS)
def test_text(name, tmp_path):
    assert_frame_equal(read(tmp_path, VARIANTS[name]), CLEAN)


@tolerated
def test_another_code_page(tmp_path):
    (path := tmp_path / "data.csv").write_text("名前,率\n東京,３．５\n", "cp932")
    assert sc.read_table(path, encoding="cp932").to_dict("records") == [
        {"名前": "東京", "率": 3.5}
    ]
    with pytest.raises(sc.InputError, match="encoding="):
        sc.read_table(path)
    assert files.read_text(path, code_page="cp932").startswith("名前")
    path.write_text("名前", "utf-8")
    assert files.read_text(path, code_page="cp932") == "名前"


@tolerated
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("rows_before", [0, 30_000])
def test_one_accent_is_enough(encoding, rows_before, tmp_path):
    for name in ["Tromsø", "µg/m³", "Québec", "Piauí", "£", "Côte-d’Or"]:
        text = "id,name\n" + "1,Autauga\n" * rows_before + f"2,{name}\n"
        (path := tmp_path / "data.csv").write_bytes(text.encode(encoding))
        assert files.read_text(path) == text


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_under_a_plain_name(module, tmp_path):
    assert_frame_equal(read(tmp_path, module.compress(TEXT.encode())), CLEAN)


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="Data", index=False)
        for state in ("hidden", "veryHidden"):
            pd.concat([CLEAN] * 3).to_excel(book, sheet_name=state, index=False)
            book.sheets[state].sheet_state = state
    assert_frame_equal(sc.read_table(path), CLEAN)
    assert len(sc.read_table(path, sheet="hidden")) == 9


@pytest.mark.parametrize("name", ["!Projects", "a;b", "what? #1 [%20]", "año:2020*", "x.zip!"])
def test_odd_characters_in_paths(name, counties, tmp_path):
    outlines = counties.iloc[:4].set_crs(26917)[["PctPov", "geometry"]].reset_index(drop=True)
    for suffix in ("shp", "gpkg", "fgb", "geojson", "gdb"):
        outlines.to_file(tmp_path / f"map.{suffix}", "OpenFileGDB" if suffix == "gdb" else None)
    outlines.to_parquet(tmp_path / "map.parquet")
    table = pd.DataFrame(outlines[["PctPov"]])
    table.to_excel(tmp_path / "map.xlsx", index=False)
    table.to_stata(tmp_path / "map.dta")
    shutil.make_archive(tmp_path / "map", "zip", tmp_path, "map.gdb")
    parts = list(tmp_path.iterdir())
    (folder := tmp_path / name).mkdir()
    for part in parts:
        part.rename(folder / f"{name}{part.suffix}")
    for suffix in ("shp", "dbf", "gpkg", "fgb", "geojson", "zip", "parquet", "xlsx", "dta"):
        found = sc.read_table(folder / f"{name}.{suffix}")["PctPov"]
        assert sorted(found) == sorted(table["PctPov"])


def test_a_kml_file_may_open_with_comments(counties, tmp_path):
    outlines = counties.iloc[:4].set_crs(26917).rename_axis("Name")[["geometry"]].reset_index()
    outlines.to_file(path := tmp_path / "map.kml", "KML")
    declaration, _, rest = path.read_text().partition("\n")
    for comment in (
        "<!-- Made\n<today> -->\n<!-- and again -->",
        f"<!-- {'licence ' * 900}-->",
    ):
        path.write_text(f"{declaration}\n{comment}\n{rest}")
        assert sc.read_table(path)["Name"].tolist() == outlines["Name"].tolist()


def test_r_classes():
    """The script that wrote this file is beside it."""
    path = Path(__file__).parent / "r" / "classes.RData"
    with pytest.warns(sc.DataWarning, match="holds 'tracts', 'shapes'"):
        table = sc.read_table(path)
    found = {name: column.dropna().astype(str).tolist() for name, column in table.items()}
    assert found == {
        "geoid": ["13001950100", "13001950300"],
        "day": ["2021-03-01", "1969-12-31"],
        "short_day": ["2021-03-01", "2021-03-03"],
        "at": ["2021-03-01 00:00:00", "2021-07-01 12:30:00"],
        "region": ["West", "East"],
        "sex": ["f", "m", "f"],
        "age": ["40.0"],
        "kind": ["b", "a"],
        "rate": ["1.5", "2.5"],
    }
    outlines = sc.read_table(path, sheet="map")
    assert (outlines.crs.to_epsg(), len(sc.as_graph(outlines).edges)) == (5070, 2)
    assert sc.read_table(path, sheet="shapes").to_dict("list") == {
        "x": [1, 2, 3],
        "z": [-1, 0, 1],
        "m.1": [1, 2, 3],
        "m.2": [4, 5, 6],
        "named": [1.5, 2.5, 3.5],
    }


def test_writing_names_the_users_path(tmp_path):
    fit = sc.fit_nonspatial("people ~ 1", pd.concat([CLEAN] * 3, ignore_index=True), seed=1)
    (path := tmp_path / "fit.nc").write_text("precious")
    path.chmod(0o444)
    with pytest.raises(sc.InputError, match=r"fit\.nc': it is write-protected"):
        fit.save(path)
    assert path.read_text() == "precious"
    with (
        pytest.raises(OSError, match="No space") as failure,
        files.atomic_write(tmp_path / "new") as part,
    ):
        raise OSError(28, "No space left on device", str(part))
    assert failure.value.filename == str(tmp_path / "new")
    assert list(tmp_path.iterdir()) == [path]


def test_a_workbook_with_notes(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="Notes", index=False)
        CLEAN.to_excel(book, sheet_name="Data", index=False, startrow=2, na_rep="Suppressed")
        book.sheets["Data"]["A1"], book.sheets["Data"]["A9"] = "Rates", "Source: none"
    with pytest.warns(sc.DataWarning) as warned:
        assert_frame_equal(sc.read_table(path), CLEAN)
    assert len(warned) == 3  # the sheet, the notes and the suppressed cell
    assert sc.read_table(path, sheet="Notes").columns.tolist() == ["About"]


def test_a_merged_cell_is_counted_once(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="Data", index=False)
        book.sheets["Data"].merge_cells("C2:C3")
    assert_frame_equal(sc.read_table(path), CLEAN.assign(people=[58805, np.nan, 4731145]))


def test_an_opendocument_sheet(tmp_path):
    pyogrio.write_dataframe(CLEAN, path := tmp_path / "book.ods")
    assert_frame_equal(sc.read_table(path), CLEAN)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "parquet", "zip"])
def test_maps(suffix, counties, tmp_path):
    outlines, path = (
        counties.iloc[:9].set_crs("EPSG:26916").reset_index(),
        tmp_path / f"map.{suffix}",
    )
    if suffix == "zip":  # in a folder, as a Mac makes it
        outlines.to_file(tmp_path / "part.shp")
        with zipfile.ZipFile(path, "w") as archive:
            for part in tmp_path.glob("part.*"):
                archive.write(part, f"my maps/{part.name}")
                archive.writestr(f"__MACOSX/my maps/._{part.name}", "")
    else:
        (outlines.to_parquet if suffix == "parquet" else outlines.to_file)(path)
    assert sc.read_table(path)["fips"].tolist() == outlines["fips"].tolist()
    assert len(sc.as_graph(path, area="fips").edges) == len(sc.as_graph(outlines).edges)


@pytest.mark.parametrize(
    ("name", "driver"),
    [("map.gdb", "OpenFileGDB"), ("map.kml", "KML"), ("map.geojson", "GeoJSONSeq")],
)
def test_rarer_maps_in_a_zip_file(name, driver, counties, tmp_path):
    outlines = counties.iloc[:40].set_crs(26917).rename_axis("Name")[["geometry"]].reset_index()
    outlines.to_file(
        tmp_path / name, driver, geometry_type="MultiPolygon", promote_to_multi=True
    )
    archive = shutil.make_archive(tmp_path / "map", "zip", tmp_path, name)
    graph = sc.as_graph(archive, area="Name")
    assert graph.ids.tolist() == outlines["Name"].tolist()
    assert np.array_equal(graph.edges, sc.as_graph(outlines).edges)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "gpkg", "zip"])
def test_a_damaged_file_is_named(suffix, tmp_path):
    (path := tmp_path / f"bad.{suffix}").write_text("not what it says")
    with pytest.raises(sc.InputError, match=f"bad.{suffix} cannot be read"):
        sc.read_table(path)


@pytest.mark.parametrize(
    "cells",
    [["1,234", "5,678", "9"], ["<5", "<5", "12"], ["12%", "3%", "4%"], ["5.5-", "2.5-", "1"]],
)
def test_numbers_are_never_taken_for_categories(cells, tmp_path):
    rows = "".join(f"{i};{cell}\n" for i, cell in enumerate(cells * 4))
    with pytest.raises(sc.InputError, match="'x' looks like numbers"):
        sc.fit_nonspatial("y ~ x", read(tmp_path, "y;x\n" + rows))


def test_limits(tmp_path, monkeypatch):
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * 10**9)  # sparse, so it takes no room
    with pytest.raises(sc.InputError, match="limit for its kind is 1 GB"):
        sc.read_table(huge)
    many = pd.DataFrame({"y": range(6000), "code": range(6000)})
    for formula, table in [
        ("y ~ C(code)", many),
        ("y ~ code", many.assign(code=many["code"].map("id{}".format))),
    ]:
        with pytest.raises(sc.InputError, match="6,000 categories"):
            sc.fit_nonspatial(formula, table)
    monkeypatch.setattr(files, "MOST_ROWS", 2)
    with pytest.raises(sc.InputError, match="3 rows, and the limit is 2"):
        read(tmp_path, TEXT)
