"""Lines, marks and labels with two readings get the one that is proved, or else a refusal."""

import json
import re

import geopandas
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import shapely
from numpy.testing import assert_allclose

import spconfound_lit as sc
from spconfound_lit.design.new_rows import new_design
from spconfound_lit.design.reading import make_design

tolerated = pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
A, B = [100 + 7 * i for i in range(12)], [300 - 11 * i for i in range(12)]


def saved(tmp_path, text, name="table.csv"):
    (path := tmp_path / name).write_text(text, "utf-8")
    return path


def body(line):
    return "".join(line.format(i=i + 11, a=A[i], b=B[i]) + "\n" for i in range(12))


GERMAN, QUOTED = body("010{i};Ort {i};{a};{b}"), body('"Place {i}",{a},{b}')
LAYOUTS = {  # each with the names that its two columns of numbers should get
    "INKAR": ("Kennziffer;Raum;x;y\n;;2018;2019\n" + GERMAN, "x", "y"),
    "INKAR, two years": ("Kennziffer;Raum;x;x\n;;2018;2019\n" + GERMAN, "x 2018", "x 2019"),
    "a merged name": (
        "Kennziffer;Raum;x;\n;;2018/19;2019/20\n" + GERMAN,
        "x 2018/19",
        "x 2019/20",
    ),
    "years, so called": ("area,x,y\nYear,2018,2019\n" + QUOTED, "x", "y"),
    "years and units": ("Nr;Raum;x;y\n;;2018;2019\n;;1000 t;%\n" + GERMAN, "x", "y"),
    "years above labels": (
        "Code;Name;A1;A2\nYear;of;2020;2020\nCode;Name;men;women\n" + GERMAN,
        "A1",
        "A2",
    ),
    "numbered columns": (
        "Nr;Raum;w;x;y\n;;1;2;3\n" + body("010{i};Ort {i};5;{a};{b}"),
        "x",
        "y",
    ),
    "GENESIS": (
        "Tabelle: 1\nKreise, Stichtag;;;\n;;Tag;Tag\n;;31.12.2019;31.12.2020\n"
        + GERMAN
        + "__________;;;\n© Amt, 2021;;;\nStand: 1.2.2021\n",
        "Tag 31.12.2019",
        "Tag 31.12.2020",
    ),
    "Regionaldatenbank": (
        "Tabelle: 1\n;;Leute;\n;;m;w\n;;Anzahl;Anzahl\n" + GERMAN,
        "m",
        "w",
    ),
    "SIDRA": (
        '"Tabela 1"\n"Cód.";"Município";"Ano"\n"Cód.";"Município";"2020";"2021"\n'
        + body("11000{i};Lugar {i};{a};{b}")
        + '"Fonte: um censo"\n',
        "2020",
        "2021",
    ),
    "Statistics Canada": (
        '"Estimates, July 1"\n"Frequency: Annual"\n""\n\n"Gender","Total",\n'
        '"Geography","2021","2022"\n,"Persons",\n'
        + QUOTED
        + '\n\nFootnotes:\n1,"These estimates are made up for a test."\n',
        "2021",
        "2022",
    ),
    "Nomis": (
        '"A table"\n"Copyright"\n"Units :","Persons"\n\n"Area","mnemonic","Owned",""\n'
        '"","","number","%"\n\n'
        + body('"Place {i}","E020000{i}",{a},{b}')
        + '\n"","Some records have been swapped between the areas."\n',
        "Owned number",
        "Owned %",
    ),
    "TableBuilder": (
        'A bureau\n\nFilters:\n"Summation","Persons"\n\n"Sex","Male","Female",\n"SA2",\n'
        + body('"Place {i}",{a},{b},')
        + '"Total",1,2,\n\n"Data source: a census"\n',
        "Male",
        "Female",
    ),
    "Nomis, a narrow table": (
        '"A table"\n"Date :","2019",\n"Sex :","Total",\n\n"Area","x","y"\n\n' + QUOTED,
        "x",
        "y",
    ),
    "e-Stat": (
        "統計名：,調査\n\n,,/項目 コード,1,2\n地域 コード,地域,/項目,所得,人数\n"
        + body("131{i},区{i},,{a},{b}"),
        "所得",
        "人数",
    ),
    "Eurostat": (
        "unit,geo\\time\t2019 \t2020 \n" + body("NR,XX{i}\t{a} \t{b} "),
        "2019",
        "2020",
    ),
    "WONDER, without the name of its notes": (
        "county\tx\ty\n"
        + body("\tPlace {i}\t{a}\t{b}")
        + 'Total\t\t1\t2\n"---"\n"Dataset: none"\n',
        "x",
        "y",
    ),
}


@tolerated
@pytest.mark.parametrize("name", LAYOUTS)
def test_lines_above_the_data_are_part_of_the_header(name, tmp_path):
    text, first, second = LAYOUTS[name]
    table = sc.read_table(saved(tmp_path, text))
    assert (table[first].tolist(), table[second].tolist()) == (A, B)


@pytest.mark.parametrize(
    "text",
    [
        "area,x,y\nKent,2018,2019\n" + QUOTED,
        "area,x,y\n,31,47\n" + QUOTED,
        "area,x,y\nKent,,\n" + QUOTED,
        "y,year\n,2010\n" + body("{a},20{i}"),
    ],
)
def test_an_odd_first_row_is_still_data(text, tmp_path):
    assert len(sc.read_table(saved(tmp_path, text))) == 13


def settled(table, formula="y ~ x"):
    """The column x after each of the lines that the refusal of a fit offers."""
    with pytest.raises(sc.InputError) as refusal:
        make_design(formula, table)
    columns = []
    for line in re.findall(r"(?m): (table[.\[].*?)(?:\. If|$)", str(refusal.value)):
        exec(line, names := {"table": table.copy(), "pd": pd})
        make_design(formula, names["table"])
        columns.append(names["table"]["x"].fillna(-1).tolist()[:3])
    return columns


@tolerated
@pytest.mark.parametrize(
    ("separator", "cells", "readings"),
    [
        (";", ["17.586", "640", "1.001"], [[17.586, 640, 1.001], [17586, 640, 1001]]),
        ("\t", ["17,586", "*", "1,001"], [[17.586, -1, 1.001], [17586, -1, 1001]]),
        (",", ["3.120", "640", "1.001"], [[3.12, 640, 1.001], [3120, 640, 1001]]),
        (";", ["-", "1.234,5", "..."], [[0, 1234.5, -1], [-1, 1234.5, -1]]),
        (",", ["*****", "0.3", "–"], [[0, 0.3, 0], [-1, 0.3, -1]]),
        (
            ";",
            ["-", "1.001", "5"],
            [[0, 1.001, 5], [-1, 1.001, 5], [0, 1001, 5], [-1, 1001, 5]],
        ),
    ],
)
def test_each_reading_has_a_line_that_settles_it(separator, cells, readings, tmp_path):
    rows = [f"{y}{separator}{x}" for y, x in zip(A, [*cells, 7, 12, 9] * 2, strict=True)]
    table = sc.read_table(saved(tmp_path, "\n".join([f"y{separator}x", *rows])))
    assert settled(table) == readings
    make_design("y ~ 1", table)  # a column that is not used does no harm


def test_zero_among_years():
    table = pd.DataFrame({"x": [0, 1940, 1987, 1955, 2001, 1962] * 2, "y": A})
    with pytest.warns(sc.DataWarning, match="Left out 2 rows"):
        assert settled(table) == [[-1, 1940, 1987], [1939, 1940, 1987], [0, 1940, 1987]]
    assert make_design("y ~ C(x)", table).X.shape == (12, 6)


@pytest.mark.parametrize(("total", "proved"), [("1.210", True), ("1.215", False)])
def test_a_total_shows_whether_dashes_are_zeros(total, proved, tmp_path):
    text = f"Local;Casos;Taxa\nA;-;-\nB;1.200;3,5\nC;10;2,5\nD;-;-\nTotal;{total};3,1\n"
    with pytest.warns(sc.DataWarning):
        table = sc.read_table(saved(tmp_path, text))
    assert table["Casos"].tolist() == ([0, 1200, 10, 0] if proved else ["-", "1200", "10", "-"])
    assert table["Taxa"][0] == "-"


def test_a_dash_is_a_small_count_under_either_reading():
    table = pd.DataFrame({"y": ["-", *map(str, A[1:])], "E": [0.1, *A[1:]]})
    counts = make_design("y ~ 1", table, family=sc.Poisson("E", censor_below=5)).likelihood
    assert counts.hidden.tolist() == [0]


def test_the_census_bureaus_codes(tmp_path):
    text = (
        "NAME,S1701_C03_001E,B01003_001M,B01001_001M,DP04_0134PE\n"
        "A,-,*****,*****,50.0+\nB,12.5,**,*****,10.0-\nC,9.1,120,*****,31.2\n"
    )
    with pytest.warns(sc.DataWarning, match="became zero|became missing|lost the flag"):
        table = sc.read_table(saved(tmp_path, text))
    assert_allclose(
        table.iloc[:, 1:], [[np.nan, 0, 0, 50], [12.5, np.nan, 0, 10], [9.1, 120, 0, 31.2]]
    )
    rows = [["moe"], ["-555555555"], ["-222222222"], ["120"]]
    with pytest.warns(sc.DataWarning, match="became zero|became missing"):
        table = sc.read_table(saved(tmp_path, json.dumps(rows), "api.json"))
    assert_allclose(table["moe"], [0, np.nan, 120])


@tolerated
@pytest.mark.parametrize("zeros", [True, False])
@pytest.mark.parametrize("suppressed", [True, False])
def test_wonder_must_show_every_row(zeros, suppressed, tmp_path):
    notes = f'"---"\n"Show Zero Values: {zeros}"\n"Show Suppressed: {suppressed}"\n"---"\n'
    path = saved(tmp_path, "Notes\tid\ty\tE\n" + body("\t{i}\t{a}\t{b}") + notes, "wonder.txt")
    table, other = sc.read_table(path), pd.DataFrame({"id": range(11, 23), "x": B})
    derived = table[["y", "E"]], other.merge(table), table[table["y"] > 110]
    for data in (path, table, *derived, pd.read_csv(path, sep="\t")):
        if zeros and suppressed:
            assert len(make_design("y ~ 1", data, family=sc.Poisson("E")).Y) >= 10
            continue
        with pytest.raises(sc.InputError, match=r"hidden.* \"Show Suppressed Values\""):
            make_design("y ~ 1", data, family=sc.Poisson("E", censor_below=10))


@tolerated
def test_suppressed_counts_need_their_threshold(tmp_path):
    lines = [f"{y if y >= 10 else 'Suppressed'},{y + 1}" for y in range(5, 25)]
    path = saved(tmp_path, "\n".join(["y,E", *lines]))
    table = sc.read_table(path)
    for data in (path, table, pd.read_csv(path)):
        with pytest.raises(sc.InputError, match=r"'y' are suppressed.* censor_below=10"):
            make_design("y ~ 1", data, family=sc.Poisson("E"))
        assert len(make_design("y ~ 1", data, family=sc.Poisson("E", censor_below=10)).Y) == 20
    assert len(make_design("y ~ 1", table.dropna(), family=sc.Poisson("E")).Y) == 15


@pytest.mark.parametrize("areas", [6, 40])
@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labelled_ids_join_and_are_never_a_slope(areas, write, tmp_path):
    ids, rng = np.arange(areas) * 2 + 101, np.random.default_rng(1)
    names = [f"Region {i}" for i in ids]
    rows = pd.DataFrame({"id": ids.repeat(3), "y": rng.normal(size=3 * areas)})
    path = tmp_path / f"rows.{write.__name__[-3:]}"
    write(rows, path, variable_value_labels={"id": dict(zip(ids.tolist(), names, strict=True))})
    boxes = shapely.box(np.arange(areas), 0, np.arange(areas) + 1, 1)
    for own in (ids, names) if areas == 6 else (ids,):
        outlines = geopandas.GeoDataFrame({"id": own}, geometry=boxes)[::-1]
        design = make_design("y ~ 1", path, graph=outlines, area="id")
        assert design.graph.ids[design.area].tolist() == np.repeat(own, 3).tolist()
        assert np.array_equal(new_design(design, sc.read_table(path)).cell, design.area)
    assert make_design("y ~ id", path).X.shape[1] == areas


def test_a_labelled_value_is_no_measurement(tmp_path):
    rows = pd.DataFrame(
        {"x": [98, 30, 31, *range(50, 41, -1)], "scale": [*range(11), 5], "y": A}
    )
    labels = {"x": {98: "weiß nicht"}, "scale": {0: "no pain", 10: "worst"}}
    pyreadstat.write_sav(rows, path := tmp_path / "rows.sav", variable_value_labels=labels)
    table = sc.read_table(path)
    assert table["scale"].tolist() == rows["scale"].tolist()
    with pytest.warns(sc.DataWarning, match="Left out 1 row"):
        assert settled(table) == [[-1, 30, 31]]


@pytest.mark.parametrize("term", ["g", "C(g)", "(1|g)"])
@pytest.mark.parametrize("kind", [object, "category"])
def test_one_level_has_one_spelling(term, kind):
    clean = ["North East", "Qu\u00e9bec", "West"] * 10
    odd = ["NORTH  EAST", "Que\u0301bec", "west", "NorthEast", *clean[4:]]
    table = pd.DataFrame({"y": np.random.default_rng(1).normal(size=30)})
    formula, options = f"y ~ {term}", {"seed": 1, "progress": False}
    right = sc.fit_nonspatial(formula, table.assign(g=pd.Series(clean, dtype=kind)), **options)
    with pytest.warns(sc.DataWarning, match="'NORTH  EAST' as 'North East'"):
        fit = sc.fit_nonspatial(formula, table.assign(g=pd.Series(odd, dtype=kind)), **options)
    assert fit.summary().equals(right.summary())
    new, known = (pd.DataFrame({"g": levels[:3]}) for levels in (odd, clean))
    assert fit.predict(new).equals(right.predict(known))
    assert_allclose(
        fit.contrast("g", "WEST", "north east"), right.contrast("g", "West", "North East")
    )
