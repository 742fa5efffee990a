"""From a CSV file and a shapefile to a table and a report, by the command line."""

import base64
import io
import re
import shutil
import subprocess
import sys
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from conftest import assert_mean_matches

import spconfound_lit as sc
from spconfound_lit import cli
from spconfound_lit.cli import main
from spconfound_lit.comparison import report
from spconfound_lit.methods.registry import BY_NAME

ODD = "=<img src=x onerror=alert(1)> $a_b$"
QUICK = ["--methods", "nonspatial,leroux", "--seed", "1"]


@pytest.fixture
def files(counties, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = counties.drop(columns="geometry").assign(**{ODD: counties["PctPov"]})
    table["cases"], table["E"] = (
        (table["TotPop90"] * table["PctBach"] // 10_000),
        table["TotPop90"] / 1000,
    )
    table.sample(frac=1, random_state=1).to_csv("data.csv")
    counties[["geometry"]].set_crs("EPSG:26916").to_file("map.shp")
    return ["data.csv", "--map", "map.shp", "--area", "fips"]


def analysis(exposure="PctPov", outcome="PctBach"):
    return ["--formula", f"{outcome} ~ `{exposure}` + PctRural", "--exposure", exposure]


@pytest.mark.slow
def test_the_installed_command_gives_the_librarys_answer(files, counties):
    program = Path(sys.executable).with_name("spconfound")
    arguments = [
        program,
        "compare",
        *files,
        *analysis(),
        *QUICK,
        "--csv",
        "--out",
        "report.html",
    ]
    printed = pd.read_csv(io.BytesIO(subprocess.check_output(arguments)), index_col="method")
    fit = sc.fit_leroux("PctBach ~ PctPov + PctRural", counties, seed=1)
    own = (
        fit.robust() if printed.loc["leroux", "interval"] == "robust" else fit.summary()
    ).loc["PctPov"]
    np.testing.assert_allclose(printed.loc[["leroux"], own.index], [own], rtol=1e-4)
    page = Path("report.html").read_text("utf-8")
    assert page.count("<img") == 7
    assert "Not available" not in page


def test_odd_names_stay_text(files, capsys):
    options = [
        *analysis(ODD),
        "--exposure",
        "PctRural",
        *QUICK,
        "--csv",
        "--out",
        "report.html",
    ]
    assert main(["compare", *files, *options]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["term"][0] == f"'{ODD}"
    page = Path("report.html").read_text("utf-8")
    assert "<img src=x" not in page
    forest = ElementTree.fromstring(base64.b64decode(re.search(r"base64,([^\"]*)", page)[1]))
    assert f"{ODD}: Leroux" in list(forest.itertext())


@pytest.mark.browser
def test_the_report_opens_offline(files):
    from playwright.sync_api import sync_playwright

    assert main(["compare", *files, *analysis(ODD), *QUICK, "--out", "report.html"]) == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests = (
            browser.new_page(offline=True, viewport={"width": 390, "height": 800}),
            [],
        )
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address := Path("report.html").resolve().as_uri())
        assert ODD in page.inner_text("h1")
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 7
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert [url for url in requests if not url.startswith("data:")] == [address]


@pytest.mark.slow
def test_counts(files, capsys):
    options = [*analysis(outcome="cases"), "--family", "poisson", "--expected", "E", *QUICK]
    assert main(["compare", *files, *options, "--out", "report.html"]) == 0
    assert "leroux" in capsys.readouterr().out
    page = Path("report.html").read_text("utf-8")
    assert (
        len(set(re.findall(r"a rise of ([\d.]*\d)", page))) == 1
    )  # in the summary and the table
    assert "Not available" not in page


def test_points(tmp_path, capsys):
    sc.datasets.weather("germany").drop(columns="geometry").to_csv(
        table := tmp_path / "stations.csv"
    )
    options = ["--formula", "temperature ~ elevation", "--exposure", "elevation", "--seed", "1"]
    options += ["--coords", "longitude,latitude", "--methods", "matern", "--csv"]
    assert main(["compare", str(table), *options, "--out", str(tmp_path / "report.html")]) == 0
    out, error = capsys.readouterr()
    assert pd.read_csv(io.StringIO(out))["upper"].item() < 0
    assert error.startswith("spconfound: warning: No --crs was given")


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
def test_weights_groups_smooths_and_years(files, counties, capsys):
    rng, table = np.random.default_rng(1), pd.read_csv("data.csv").query("Latitude > 33.6")
    table = pd.concat(
        [table.assign(year=year) for year in (2001, 2002, 2004)], ignore_index=True
    )
    table["x"] = table["PctPov"] + 2 * rng.normal(size=len(table))
    table["se"], table["g"] = 0.02, rng.choice([ODD, "b", "c"], len(table))
    noise = rng.normal(size=len(table)) * 20 / np.sqrt(table["TotPop90"])
    table["y"] = (
        0.1 * table["x"] - 0.2 * table["PctPov"] + noise
    )  # poverty is a fixed confounder
    table.to_csv("data.csv", index=False)
    counties.loc[counties["Latitude"] > 33.6, ["geometry"]].set_crs(26916).to_file("map.shp")
    options = ["--formula", "y ~ x + s(PctRural) + (1|g)", "--exposure", "x", "--time", "year"]
    options += ["--weights", "TotPop90", "--se", "se", "--draws", "100", "--chains", "2"]
    assert (
        main(["compare", *files, *options, "--seed", "1", "--csv", "--out", "report.html"]) == 0
    )
    out, error = capsys.readouterr()
    found = pd.read_csv(io.StringIO(out), index_col="method")
    assert found.index.tolist() == [
        "nonspatial",
        "leroux",
        "bym2",
        "spatial_plus",
        "fading",
        "within",
    ]
    assert abs(found.loc["within", "mean"] - 0.1) < 4 * found.loc["within", "sd"]
    assert found.loc["nonspatial", "upper"] < 0
    assert "fit_affine takes no --time. Use --methods spatial_plus." in error
    page = Path("report.html").read_text("utf-8")
    for text in (
        "not survey weights",
        "compares each area with itself",
        "The curve in PctRural",
    ):
        assert text in page
    assert "no outcomes in &#x27;2003&#x27;" in page
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
@pytest.mark.parametrize(
    ("outcome", "options", "family"),
    [
        ("cases", "--family negative-binomial --expected E", sc.NegativeBinomial("E")),
        ("cases", "--expected E", sc.Poisson("E")),
        ("high", "--family binomial", sc.Binomial()),
    ],
)
def test_counts_and_binary_outcomes_at_points(files, outcome, options, family, capsys):
    table = pd.read_csv("data.csv").head(60).eval("high = 1 * (PctBach > 9)")
    table.to_csv("data.csv", index=False)
    options += " --coords Longitud,Latitude --crs EPSG:4326 --methods matern --seed 1 --csv"
    more = [*options.split(), "--draws", "20", "--chains", "1"]
    assert main(["compare", "data.csv", *analysis(outcome=outcome), *more]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="method")
    given = {"coords": ("Longitud", "Latitude"), "crs": "EPSG:4326", "draws": 20, "chains": 1}
    with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        fit = sc.fit_matern(
            f"{outcome} ~ PctPov + PctRural", table, family=family, seed=1, **given
        )
    own = ["mean", "ess", "r_hat"]  # the interval may be the robust one
    np.testing.assert_allclose(
        found.loc[["matern"], own], fit.summary().loc[["PctPov"], own], 1e-4
    )


@pytest.mark.parametrize(
    ("message", "spelt"),
    [
        ("Pass family=sc.Gaussian(weights='pop').", "Pass --weights 'pop'."),
        (
            "Use NegativeBinomial(expected='E', censor_below=5)",
            "Use --family negative-binomial --expected 'E' --censor-below 5",
        ),
        ("For a rate, pass family=Poisson().", "For a rate, pass --family poisson."),
        ("Leave out time=.", "Leave out --time."),
    ],
)
def test_advice_is_spelt_as_options(message, spelt):
    assert cli._with_flags(message) == spelt


def test_several_rows_in_an_area(files, capsys):
    table, rng = pd.concat([pd.read_csv("data.csv")] * 3), np.random.default_rng(1)
    table[["PctBach", "PctPov"]] += rng.normal(size=(len(table), 2))
    table.to_csv("data.csv", index=False)
    assert main(["threshold", *files, *analysis(), "--seed", "1", "--csv"]) == 0
    assert (
        pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0).loc["m_star", "median"]
        >= 2
    )
    assert main(["compare", *files, *analysis(), *QUICK, "--out", "report.html"]) == 0
    assert "<td>m*</td>" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--exposure", "PctPoverty"], "Did you mean 'PctPov'"),
        (["--methods", "lerox"], "Did you mean 'leroux'"),
        (["--map", "gone.shp"], "no file at 'gone.shp'"),
        (["--out", "gone/report.html"], "folder does not exist"),
        (["--out", "data.csv"], "would overwrite"),
        (["--out", "map.dbf"], "would overwrite"),
        (["--family", "binomial"], "'PctBach' is not a whole number"),
        (
            ["--family", "gaussian", "--expected", "E"],
            "--expected is for --family poisson or negative-binomial",
        ),
        (["--weights", "E", "--trials", "E"], "--weights is for --family gaussian"),
        (["--time", "yaer"], "no column 'yaer'"),
        (["--seed", "one"], "invalid int value"),
    ],
)
def test_bad_input_gets_one_line(more, message, files, capsys):
    assert main(["compare", *files, *analysis(), *more]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert message in error


def test_a_broken_method_keeps_its_row_and_loses_nothing(files, capsys, monkeypatch):
    monkeypatch.setitem(
        BY_NAME, "leroux", replace(BY_NAME["leroux"], fit=lambda request: 1 / 0)
    )
    assert main(["compare", *files, *analysis(), *QUICK, "--csv", "--out", "report.html"]) == 1
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="method")
    assert table.loc["nonspatial", "upper"] < 0
    assert table.loc["leroux", "error"].startswith("ZeroDivisionError")
    assert "ZeroDivisionError" in Path("report.html").read_text("utf-8")


def test_an_interrupt_spares_the_earlier_report(files, monkeypatch):
    def interrupt(comparison):
        raise KeyboardInterrupt

    Path("report.html").write_text("earlier")
    before = set(Path().iterdir())
    monkeypatch.setattr(report, "_checks", interrupt)
    assert main(["compare", *files, *analysis(), *QUICK, "--out", "report.html"]) == 130
    assert Path("report.html").read_text() == "earlier"
    assert set(Path().iterdir()) == before


@pytest.mark.slow
def test_a_wonder_export_and_a_geojson_map_become_a_report(
    counties, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    table = counties[6:].assign(Population=counties["TotPop90"].astype(int))
    risk = np.exp(0.02 * table["PctPov"]) / 1000
    deaths = pd.Series(
        np.random.default_rng(1).poisson(table["Population"] * risk), table.index
    )
    table["Deaths"] = deaths.where(deaths >= 10)
    lines = ['"Notes"\t"County"\t"County Code"\tDeaths\tPopulation\tPctPov']
    for fips, row in table.sample(frac=1, random_state=1).iterrows():
        shown = deaths[fips] if deaths[fips] >= 10 else "Suppressed"
        lines += [f'\t"A County, GA"\t"{fips}"\t{shown}\t{row["Population"]}\t{row["PctPov"]}']
    lines += ['\t"Gone County, GA"\t"13041"\tMissing\tMissing\tMissing']
    lines += [f'"Total"\t\t\t{deaths.sum()}\t{table["Population"].sum()}\t19.3']
    lines += ['"---"', '"Dataset: invented, 1990"', '"Query Parameters:"', '"---"', "Caveats:"]
    Path("wonder.txt").write_text("\n".join(lines))
    outlines = counties[["geometry"]].set_crs(26917).to_crs(4326).rename_axis("GEOID")
    outlines.to_file("counties.geojson")

    options = ["wonder.txt", "--map", "counties.geojson", "--area", "County Code", *QUICK]
    options += [
        "--formula",
        "Deaths ~ PctPov",
        "--exposure",
        "PctPov",
        "--expected",
        "Population",
    ]
    assert (
        main(["compare", *options, "--censor-below", "10", "--csv", "--out", "report.html"])
        == 0
    )
    out, error = capsys.readouterr()
    found = pd.read_csv(io.StringIO(out), index_col="method").loc["leroux"]
    family = sc.Poisson("Population", censor_below=10)
    right = sc.fit_leroux("Deaths ~ PctPov", table, graph=counties, family=family, seed=1)
    assert_mean_matches(found, right.summary().loc["PctPov", "mean"], digits=4)
    assert abs(found["mean"] - 0.02) < 3 * found["sd"]

    page = Path("report.html").read_text("utf-8")
    for text in (error, page):
        assert "153 areas joined, County Code to GEOID; 6 on the map have no row" in text
        assert "Left out 1 row of wonder.txt marked" in text
    assert "Not available" not in page
    ratio = re.search(r"a rise of 1 in PctPov multiplies the rate of Deaths by (\S+)", page)[1]
    assert float(ratio) == pytest.approx(np.exp(found["mean"]), abs=0.001)
    assert re.search(r"We treated \d+ suppressed counts as censored below 10", page)
    assert "far from 1" not in error  # the map of risks is against the overall rate


def test_the_maps_layer_and_id_column_can_be_named(files, counties, capsys):
    outlines = counties[["geometry"]].set_crs(26917).rename_axis("A")
    outlines[:9].to_file("map.gpkg", layer="coast")
    outlines.assign(B=outlines.index[::-1]).to_file("map.gpkg", layer="counties")
    options = ["compare", *files, *analysis(), *QUICK, "--map", "map.gpkg"]
    assert main(options) == 2
    assert "--map-layer chooses another" in capsys.readouterr().err
    assert main([*options, "--map-layer", "counties"]) == 2
    assert "as in --area 'fips' --map-area 'A'" in capsys.readouterr().err
    assert main([*options, "--map-layer", "counties", "--map-area", "A"]) == 0
    assert "159 areas joined, fips to A" in capsys.readouterr().out


def test_csv_keeps_every_name_when_standard_output_is_a_code_page(files, monkeypatch):
    pd.read_csv("data.csv").rename(columns={"PctPov": "β貧困é"}).to_csv("data.csv", index=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    options = [*analysis("β貧困é"), "--exposure", "PctRural", *QUICK, "--csv"]
    assert main(["compare", *files, *options]) == 0
    assert pd.read_csv(io.BytesIO(raw.getvalue()))["term"][0] == "β貧困é"


def test_help_says_that_formulas_run_python(capsys):
    with pytest.raises(SystemExit):
        main(["compare", "--help"])
    assert "run as Python" in " ".join(capsys.readouterr().out.split())


def test_row_order_must_be_asked_for(files, counties, capsys):
    counties.drop(columns="geometry").to_csv("data.csv", index=False)
    options = ["compare", "data.csv", "--map", "map.shp", *analysis(), *QUICK, "--csv"]
    assert main(options) == 2
    assert capsys.readouterr().err.endswith("say so with --row-order.\n")
    assert main([*options, "--row-order", "--area", "fips"]) == 2
    assert main([*options, "--row-order"]) == 0
    out, error = capsys.readouterr()
    assert "159 areas joined, in row order" in error
    right = sc.fit_leroux("PctBach ~ PctPov + PctRural", counties, seed=1).summary()
    found = pd.read_csv(io.StringIO(out), index_col="method").loc["leroux"]
    assert found["mean"] == pytest.approx(right.loc["PctPov", "mean"], rel=1e-4)


def test_stacked_years_are_refused_with_the_option(files, capsys):
    table = pd.read_csv("data.csv")
    pd.concat([table.assign(year=year) for year in (2001, 2002)]).to_csv(
        "data.csv", index=False
    )
    assert main(["compare", *files, *analysis()]) == 2
    assert re.search(r"factor\(year\).* --time 'year'", capsys.readouterr().err)


@pytest.mark.parametrize("module", ["numpy", "spconfound_lit.studies.head_to_head"])
def test_an_interrupt_during_the_imports_prints_one_line(module):
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    start, function = settings["project"]["scripts"]["spconfound"].split(":")
    script = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def press(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(press)
from {start} import {function}
sys.exit({function}())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "spconfound: interrupted.\n")
