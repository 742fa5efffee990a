"""A panel whose times are ignored is refused, with advice that runs. Other repeated rows are fitted."""

import re
from inspect import signature

import numpy as np
import pandas as pd
import pytest
from small_models import outlined

import spconfound_lit as sc
from spconfound_lit.design.reading import make_design

pytestmark = pytest.mark.filterwarnings(  # the tables are tiny, and so are the chains
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
MAP, N = outlined(6, 6), 36
PLACES = {"areas": {"graph": MAP, "area": "id"}, "points": {"coords": ("east", "north")}}
YEARS = [2010, 2011, 2012, 2013]


def panel(times=YEARS, name="year", seed=1):
    """Exposure and outcome both have national trends, and no other relation."""
    rng, step = np.random.default_rng(seed), np.repeat(range(len(times)), N)
    table = pd.DataFrame({"id": np.tile(range(N), len(times)), name: pd.Index(times)[step]})
    table[["east", "north"]] = rng.random((N, 2))[table["id"]]
    return table.assign(x=rng.normal(step, 1), y=rng.normal(step, 1))


def stacked(table, formula="y ~ x"):
    return make_design(formula, table, MAP, "id").stacked


def call(name, place, formula, table, **options):
    function = getattr(sc, name)
    options |= PLACES[place] | {"draws": 20, "chains": 1, "seed": 1}
    takes = signature(function).parameters
    options |= {"exposure": "x"} if "exposure" in takes else {}
    options |= {"mesh": 30} if place == "points" and "mesh" in takes else {}
    return function(formula, table, **options)


CALLS = [
    (name, place)
    for name in [
        *(n for n in sc.__all__ if n.startswith("fit_")),
        "compare",
        "sweep",
        "threshold",
    ]
    for place, keyword in [("areas", "graph"), ("points", "coords")]
    if keyword in signature(getattr(sc, name)).parameters
]


@pytest.mark.parametrize(("name", "place"), CALLS)
@pytest.mark.slow
def test_every_method_refuses_with_advice_that_runs(name, place):
    table = panel()
    if name == "fit_doubly_robust":
        table["x"] = np.random.default_rng(1).integers(2, size=len(table))
    with pytest.raises(sc.InputError, match=r"factor\(year\)|time='year'") as refusal:
        call(name, place, "y ~ x", table)
    advice = str(refusal.value)
    if other := re.search(r"Use (fit_\w+)", advice):
        call(name, place, "y ~ x", table[table["year"] == 2010])
    if "Add factor(year)" in advice:
        call(name, place, "y ~ x + factor(year)", table)
    formula = "y ~ x + factor(year)" if "factor(year)" in advice else "y ~ x"
    if "time='year'" in advice:
        call(other[1] if other else name, place, formula, table, time="year")
    else:
        assert (name, place) not in [("fit_leroux", "areas"), ("compare", "areas")]


@pytest.mark.parametrize("name", ["fit_spatial_plus", "fit_fading", "fit_ecar", "sweep"])
def test_splitting_by_scale_needs_the_periods(name):
    with pytest.raises(sc.InputError, match=r"each period's map.* time='year'"):
        call(name, "areas", "y ~ x + factor(year)", panel())


def test_the_advice_removes_the_trend():
    def slope(formula, table):
        return sc.fit_leroux(formula, table, seed=1, **PLACES["areas"]).summary().loc["x"]

    mended, pooled = (
        slope("y ~ x + factor(year)", panel()),
        slope("y ~ x", panel().drop(columns="year")),
    )
    assert abs(mended["mean"]) < 4 * mended["sd"]
    assert pooled["mean"] > 4 * pooled["sd"]


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("when", [2000, 2010, 2019]),
        ("when", [2010.0, 2011.0]),
        ("when", ["FY2010", "FY2011", "FY2012"]),
        ("when", ["2005-2009", "2010-2014"]),
        ("when", [202052, 202053, 202101]),
        ("when", ["2010Q1", "2010Q2", "2010Q3"]),
        ("when", ["1/15/20", "2/15/20"]),
        ("when", pd.date_range("2010-01-01", periods=3, freq="MS")),
        ("when", pd.period_range("2010", periods=3, freq="Y")),
        ("when", pd.CategoricalIndex(["2010", "2011"])),
        ("Report Year", [10, 11, 12]),
        ("surveyWave", ["first", "second"]),
        *(
            (name, [1, 2, 3])
            for name in [
                "t",
                "Año",
                "ANNEE",
                "Berichtsjahr",
                "år",
                "год",
                "年度",
                "years",
                "timepoint",
                "epiweek",
                "qtr",
                "birth_year",
            ]
        ),
    ],
)
def test_times_as_people_name_and_write_them(name, times):
    table = panel(times, name)
    with pytest.raises(sc.InputError, match="one row for each area and") as refusal:
        sc.fit_nonspatial("y ~ x", table, **PLACES["areas"])
    term = re.search(r"Add (.*) to the formula", str(refusal.value))[1]
    assert (
        len(sc.fit_nonspatial(f"y ~ x + {term}", table, **PLACES["areas"]).summary())
        == len(times) + 1
    )
    if f"time={name!r}" in str(refusal.value):
        make_design("y ~ x", table, MAP, "id", time=name)


def test_panels_of_other_shapes():
    table = panel(range(2001, 2011))
    strata = pd.concat([table.assign(age=age, sex=sex) for age in "abc" for sex in "fm"])
    for rows in [
        table.sample(frac=0.4, random_state=1),
        pd.concat([table, table[:60]]),
        table.assign(
            year=table["year"].mask(table.index % 50 == 0), founded=1900 + table["id"]
        ),
        table.set_index(["id", "year"]),
        table.query("id < 4 and year < 2003"),
        strata,
        strata.query("sex == 'f'"),
    ]:
        assert stacked(rows).name == "year"
    for rows in table, strata:  # with no word of which rows share an area
        assert make_design("y ~ x", rows).stacked.name == "year"
    keyed = pd.concat({year: rows.drop(columns="year") for year, rows in table.groupby("year")})
    assert stacked(keyed).name == "level_0"
    assert "reset_index" in str(stacked(table.set_index("year")).refusal(True, True))


@pytest.mark.parametrize("term", ["year", "s(year)", "(1|year)", "C(year)", "trend"])
def test_the_year_may_be_in_the_formula_in_any_form(term):
    table = panel().assign(trend=lambda t: t["year"] - 2010, after=lambda t: t["year"] > 2011)
    assert stacked(table, f"y ~ x + {term}").in_formula
    table["price"] = table["year"].map(dict(zip(YEARS, [1.2, 0.4, 2.5, 0.7], strict=True)))
    assert not stacked(table, "y ~ x + after + price").in_formula


@pytest.mark.parametrize("each", [2, 3, 10, 40])
@pytest.mark.parametrize("span", [3, 10, 100])
def test_houses_with_a_year_are_no_panel(each, span):
    rng, n = np.random.default_rng(1), N * each
    for _ in range(5):
        houses = pd.DataFrame({"id": np.repeat(range(N), each), "rooms": rng.integers(1, 6, n)})
        houses = houses.assign(
            year=2020 - rng.integers(span, size=n), x=rng.normal(size=n), y=rng.normal(size=n)
        )
        assert stacked(houses) is None
        assert make_design("y ~ x", houses).stacked is None


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("age", [20, 40, 60]),
        ("age_years", [20, 40, 60]),
        ("group", ["0-17", "18-64", "65+"]),
        ("year_built", [1950, 1970, 1990]),
    ],
)
def test_strata_are_no_panel(name, levels):
    assert stacked(panel(levels, name)) is None
