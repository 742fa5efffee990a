"""A column of times finds its grid, however it is written, and a panel finds its map."""

import json
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
from conftest import assert_mean_matches
from numpy.testing import assert_array_equal
from scipy import special, stats

import spconfound_lit as sc
from spconfound_lit.design.new_rows import new_design
from spconfound_lit.design.reading import make_design
from spconfound_lit.design.times import restore_periods
from spconfound_lit.space.graph import grid
from spconfound_lit.space.precision import leroux_precision

MAP = grid(3, 4)


def panel(times):
    table = pd.DataFrame({"id": np.tile(np.arange(12), len(times))})
    table["when"] = pd.Series(times).repeat(12).reset_index(drop=True)
    table[["x", "y"]] = np.random.default_rng(1).uniform(size=(len(table), 2))
    return table.sample(frac=1, random_state=1)


def design_of(table):
    return make_design("y ~ x", table, MAP, "id", time="when")


YEARS = [2009, 2010, 2012]
WITH_A_GAP = {  # two periods in a row, one with no rows, and a last
    "numbers": (YEARS, "2011"),
    "floats": ([2009.0, 2010.0, 2012.0], "2011"),
    "text": (["2009", " 2010", "2012 "], "2011"),
    "every five": ([2000, 2005, 2015], "2010"),
    "waves": ([1, 2, 4], "3"),
    "mid-year": ([2009.5, 2010.5, 2012.5], "2011.5"),
    "spans": (["2000-2004", "2005-2009", "2015-2019"], "2010-2014"),
    "short spans": (["1995–99", "2000–04", "2010–14"], "2005-2009"),
    "financial": (["2009/10", "2010/11", "2012/13"], "2011-2012"),
    "financial with hyphens": (["2008-09", "2009-10", "2011-12"], "2010-2011"),
    "financial numbers": ([200910, 201011, 201213], "2011-2012"),
    "timestamps": (pd.to_datetime([f"{y}-07-01" for y in YEARS]), "2011"),
    "zoned": (pd.to_datetime([f"{y}-01-01" for y in YEARS]).tz_localize("Asia/Tokyo"), "2011"),
    "dates": ([date(y, 12, 31) for y in YEARS], "2011"),
    "date text": ([f"{y}-01-01T00:00:00Z" for y in YEARS], "2011"),
    "slashes": ([f"1/7/{y}" for y in YEARS], "2011"),
    "eight digits": ([20090701, 20100701, 20120701], "2011"),
    "quarters": (["2009 Q4", "2010 Q1", "2010 Q3"], "2010Q2"),
    "quarters first": (["Q4 2009", "Q1 2010", "Q3 2010"], "2010Q2"),
    "quarter ends": (["2009-12-31", "2010-03-31", "2010-09-30"], "2010Q2"),
    "months": (["2010-01", "2010-02", "2010-04"], "2010-03"),
    "months in figures": ([200912, 201001, 201003], "2010-02"),
    "month names": (["December 2009", "January 2010", "March 2010"], "2010-02"),
    "day first": (["01/12/2009", "01/01/2010", "01/03/2010"], "2010-02"),
    "weeks": (["2020-W52", "2020-W53", "2021-W02"], "2021-01-04 00:00:00"),
    "fiscal": (["FY2009", "FY2010", "FY2012"], "FY2011"),
    "short fiscal": (["FY99", "FY00", "FY02"], "FY2001"),
    "spaced fiscal": (["SFY 2009", "SFY 2010", "SFY 2012"], "FY2011"),
    "fiscal spans": (["FY2008-09", "FY2009-10", "FY2011-12"], "2010-2011"),
    "short fiscal spans": (["FY 98/99", "FY 99/00", "FY 01/02"], "2000-2001"),
    "week numbers": ([202052, 202053, 202102], "202101"),
    "a missing week 53": ([202051, 202052, 202101], "202053"),
    "a year of 52 weeks": ([201851, 201852, 201902], "201901"),
    "the CDC's long year": ([201452, 201453, 201502], "201501"),
    "the ISO's long year": ([201552.0, 201553.0, 201602.0], "201601"),
    "the CDC's weeks": (["2014-W52", "2014-W53", "2015-W02"], "2015-EW01"),
    "weeks with a hyphen": (["2020-20", "2020-21", "2020-23"], "2020-W22"),
    "weeks in words": (["2020 week 52", "2020 week 53", "2021 week 2"], "2021-W01"),
    "months with no zeros": ([200912, 20101, 20103], "2010-02"),
    "weekly": (["2021-01-02", "2021-01-09", "2021-01-23"], "2021-01-16 00:00:00"),
    "daily": (["12/30/2020", "12/31/2020", "1/2/2021"], "2021-01-01 00:00:00"),
    "periods": (pd.PeriodIndex(["2009-12", "2010-01", "2010-03"], freq="M"), "2010-02"),
    "categories of years": (pd.Categorical(YEARS, ordered=True), "2011"),
    "ordered": (pd.Categorical([*"wxa"], [*"zwxbac"], ordered=True), "b"),
}


@pytest.mark.parametrize("kind", WITH_A_GAP)
def test_times_find_their_grid(kind, tmp_path):
    times, gap = WITH_A_GAP[kind]
    table = panel(times)
    design = design_of(table)
    assert (len(design.time.labels), str(design.time.labels[2])) == (4, gap)
    assert_array_equal(design.cell, np.array([0, 1, 3])[table.index // 12] * 12 + table["id"])
    assert_array_equal(new_design(design, table).cell, design.cell)
    about, arrays = design.time.saved()
    assert restore_periods(json.loads(json.dumps(about)), arrays).labels.equals(
        design.time.labels
    )
    if kind != "ordered":
        table.to_csv(path := tmp_path / "panel.csv", index=False)
        assert_array_equal(design_of(path).cell, design.cell)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([2010], "Leave out time="),
        ([98, 99, 0, 1], "years in full"),
        ([2020364, 2020365, 2021001], "from 2020365 to 2021001"),
        (["1900-01-01", "2018-01-01", "2019-01-01"], "from 1900-01-01 to 2018"),
        ([2018, 2019, 2020, 9999], "from 2020 to 9999"),
        ([2018, 2019, np.inf], "must hold years"),
        ([201852, 201853, 201901], "weeks of the calendar"),
        (["FY2010", "FY2010-11"], "all of one kind"),
        (["2010", "2011", "2010-2011"], "has '2010-2011'"),
        (["2000-2001", "2002-2011"], "similar lengths"),
        (["before", "after"], "ordered=True"),
        ([0.13, 0.77, 0.31], "must hold years"),
        ([True, False], "ordered=True"),
    ],
)
def test_times_with_no_grid_are_refused(times, message):
    with pytest.raises(sc.InputError, match=message):
        design_of(panel(times))


def test_overlapping_spans_warn():
    with pytest.warns(sc.DataWarning, match="overlap"):
        design_of(panel(["2010-2014", "2011-2015"]))


def elapsed(table):
    """The steps from the first row's time to each other's, for a panel's rows in order."""
    time = design_of(table.sort_index()).time
    clock = np.cumsum([0, *(time.gaps or np.ones(len(time.labels) - 1))])
    return (clock[time.index] - clock[time.index[0]])[::12].tolist()


@pytest.mark.parametrize(
    ("times", "readings"),
    [
        (["01/02/2010", "02/01/2010"], [[0, 1], [0, -1]]),
        ([201451, 201452, 201502], [[0, 1, 3], [0, 1, 4]]),
        ([201801, 201802, 201901, 201902], [[0, 1, 12, 13], [0, 1, 52, 53], [0, 1, 52, 53]]),
    ],
)
def test_each_reading_of_a_doubtful_time_has_a_line_that_gives_it(times, readings):
    with pytest.raises(sc.InputError, match="more than one way") as refusal:
        design_of(panel(times))
    for line, steps in zip(str(refusal.value).splitlines()[1:], readings, strict=True):
        exec(line.partition(": ")[2], {"pd": pd, "table": (table := panel(times))})
        assert elapsed(table) == steps


@pytest.mark.parametrize(
    ("times", "steps"),
    [
        ([2000, 2010, 2019], [0, 10 / 9, 19 / 9]),
        (["FY01", "FY02", "FY03", "FY13"], [0, 1, 2, 12]),
        (["2000/01", "2007/08", "2010/11"], [0, 7 / 3, 10 / 3]),
        (["2020-01-05", "2020-03-20", "2020-11-02"], [0, 1, 302 / 75]),
        ([202019, 202020, 202140, 202141], [0, 1, 74, 75]),
        ([201451, 201452, 201501], [0, 1, 2]),
        ([201551, 201552, 201601], [0, 1, 2]),
        ([202011, 202012, 202101], [0, 1, 2]),
    ],
)
def test_times_keep_their_true_gaps(times, steps):
    table = panel(times)
    assert elapsed(table) == pytest.approx(steps)
    design = design_of(table)
    assert len(design.time.labels) == len(times)
    assert_array_equal(new_design(design, table).cell, design.cell)


def test_uneven_years_have_the_dense_posterior(tmp_path):
    """With the other hyperparameters known, the posterior of rho_time is one integral."""
    years, rng = np.array([2000, 2002, 2004, 2005, 2019]), np.random.default_rng(1)
    steps, table = (years - 2000) / 2, panel(years).sort_index()
    in_space = np.linalg.inv(leroux_precision(MAP, 0.5).toarray())
    X = np.column_stack([np.ones(60), table["x"]])

    def signal(rho):
        variance = (1 - rho ** (2 * steps + 2)) / (1 - rho**2)
        in_time = np.minimum.outer(variance, variance) * rho ** abs(steps[:, None] - steps)
        return np.kron(in_time, in_space) + X @ X.T

    noise = 0.1 * np.eye(60)
    table["y"] = y = rng.multivariate_normal(np.zeros(60), signal(0.8) + noise)
    known = sc.LerouxPriors(beta_sd=1, sigma2=(1e6, 1e5), tau2=(1e6, 1e6))
    options = {"graph": MAP, "area": "id", "time": "when", "standardize": False, "seed": 1}
    fit = sc.fit_leroux("y ~ x", table, rho=0.5, priors=known, **options)

    rhos = np.linspace(0.0025, 0.9975, 200)
    weights = special.softmax(
        [stats.multivariate_normal.logpdf(y, cov=signal(r) + noise) for r in rhos]
    )
    mean = weights @ rhos
    sd = np.sqrt(weights @ (rhos - mean) ** 2)
    assert_mean_matches(fit.hyperparameters().loc["rho_time"], mean, sd, digits=4)
    fitted = weights @ [signal(r) @ np.linalg.solve(signal(r) + noise, y) for r in rhos]
    found = fit.predict(table, noise=False)
    assert np.all(abs(found["mean"] - fitted) < 4.5 * found["sd"] / np.sqrt(400))

    fit.save(tmp_path / "fit.nc")
    loaded = sc.load(tmp_path / "fit.nc")
    assert "with the time from 2000 to 2002 as one step" in repr(loaded)
    assert loaded.predict(table, noise=False).equals(found)
    assert loaded.simulate(5, prior=True).equals(fit.simulate(5, prior=True))


def test_spans_that_follow_one_another_may_differ_a_little():
    spans = ["1979-84", "1984-88", "1988-93"]
    assert design_of(panel(spans)).time.labels.tolist() == spans


@pytest.mark.parametrize("blank", [None, "", "NA"])
def test_a_missing_time_is_a_missing_covariate(blank):
    table = panel(["2009", "2010"]).astype({"when": object})
    table.loc[3, "when"] = blank
    with pytest.warns(sc.DataWarning, match=r"\(when: 1\): 3"):
        assert design_of(table).left_out == ("1 row with a missing covariate (when: 1)",)


def test_rows_with_no_outcome_extend_the_grid_and_other_times_are_off_it():
    table = panel([2009, 2010, 2011])
    table["y"] = table["y"].mask(table["when"] == 2011)
    design = design_of(table)
    assert sorted(design.spare_cell) == list(range(24, 36))
    assert design.cell_ids[new_design(design).cell].tolist() == [
        *zip(table["when"], table["id"], strict=True)
    ]
    with pytest.raises(sc.InputError, match=r"2012 in 'when': not among"):
        new_design(design, table.assign(when=2012))


def test_the_argument_itself():
    table = panel(YEARS)
    assert make_design("y ~ .", table, MAP, "id", time="when").terms == ("Intercept", "x")
    assert design_of(table.set_index(["id", "when"])).cells == 48
    for time, message in [
        ("When", "Did you mean 'when'"),
        (table["when"], "name of one column"),
    ]:
        with pytest.raises(sc.InputError, match=message):
            make_design("y ~ x", table, MAP, "id", time=time)
    with pytest.raises(sc.InputError, match="too many for 600 rows"):
        make_design("y ~ x", panel(range(50)), grid(50, 50), "id", time="when")


def test_repeated_rows_warn_unless_they_are_people():
    table = panel([2009, 2010, 2011])
    other = table.assign(y=1 - table["y"])
    for extra, message in [
        (other.loc[[13]], "1 of the 36 .* '1 in 2010'"),
        (other[other["when"] == 2010], "12 of the 36"),
        (table, "36 of the 36 .* copies"),
    ]:
        with pytest.warns(sc.DataWarning, match=message):
            design_of(pd.concat([table, extra], ignore_index=True))
    design_of(pd.concat([table, other], ignore_index=True))
    rng = np.random.default_rng(2)
    people = table.sample(60, replace=True, random_state=2, ignore_index=True)
    design_of(people.assign(y=rng.uniform(size=60)))
    make_design(
        "y ~ 1",
        people.assign(y=rng.integers(2, size=60)),
        MAP,
        "id",
        sc.Binomial(),
        time="when",
    )


@pytest.fixture
def years(counties):
    rng = np.random.default_rng(3)
    table = pd.concat([counties.assign(year=year) for year in range(2001, 2004)]).reset_index()
    table["name"] = "County " + table["fips"]
    return table.assign(deaths=rng.poisson(table["TotPop90"] / 100))


def test_a_panel_finds_its_map(years, counties):
    options = {"family": sc.Poisson("TotPop90"), "time": "year"}
    plain = pd.DataFrame(years.drop(columns="geometry"))
    for table, graph, area in [
        (years, None, "fips"),
        (years.set_index("fips"), None, None),
        (plain.astype({"fips": int}), counties, "fips"),
        (plain.set_index(["year", "fips"]), counties, "fips"),
    ]:
        design = make_design("deaths ~ PctPov", table, graph, area, **options)
        assert design.graph.ids[design.area].astype(str).tolist() == years["fips"].tolist()
        assert design.cells == 3 * 159
    for table, graph in (years, None), (plain, counties):
        with (
            pytest.raises(sc.InputError, match="area="),
            warnings.catch_warnings(action="ignore"),
        ):
            make_design("deaths ~ PctPov", table, graph, **options)


@pytest.mark.parametrize("label", ["Total", "Georgia", None])
@pytest.mark.parametrize("dated", [False, True])
def test_a_total_in_each_year_is_left_out(label, dated, years, counties):
    table = years[["fips", "name", "year", "deaths", "TotPop90"]]
    if label is None:  # a total over the years, for each county
        totals = table.groupby(["fips", "name"])[["deaths", "TotPop90"]].sum().reset_index()
        totals["year"] = "Total"
    else:
        totals = table.groupby("year")[["deaths", "TotPop90"]].sum().reset_index()
        totals = totals.assign(fips="GA", name=label)
    table = pd.concat([table, totals], ignore_index=True)
    if dated:
        table["year"] = table["year"].map(
            lambda year: year if year == "Total" else f"{year}-07-01"
        )
    with pytest.warns(sc.DataWarning, match=f"Left out {len(totals)} rows of totals"):
        design = make_design(
            "deaths ~ 1", table, counties, "fips", sc.Poisson("TotPop90"), time="year"
        )
    assert design.time.labels.tolist() == [2001, 2002, 2003]
