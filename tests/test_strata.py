"""Expected counts from tables as registries give them."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spconfound_lit as sc
from spconfound_lit.cli import main

RNG = np.random.default_rng(1)
N = RNG.integers(1000, 9000, (30, 2, 3, 2))  # area, year, age, sex
X, RATES = RNG.normal(size=30), np.array([[1, 2], [4, 6], [20, 30]]) / 1000
A, B = (RNG.poisson(N * RATES * np.exp(b * X)[:, None, None, None]) for b in (0.3, -0.2))
AGES, IDS = ["0-39", "40-64", "65+"], [f"{i:05}" for i in range(1001, 1031)]
COLUMNS = {"cases": "a", "population": "N", "strata": ["age", "sex"], "area": "id"}


@pytest.fixture
def table():
    index = pd.MultiIndex.from_product(
        [IDS, [2001, 2002], AGES, ["F", "M"]], names=["id", "year", "age", "sex"]
    )
    columns = {"N": N.ravel(), "a": A.ravel(), "b": B.ravel(), "x": X.repeat(12)}
    return (
        pd.DataFrame(columns, index, dtype=float).reset_index().sample(frac=1, random_state=1)
    )


def expected(y, axes=(0, 1)):
    return np.sum(N * y.sum(axes, keepdims=True) / N.sum(axes, keepdims=True), axis=(2, 3))


def test_by_area_by_period_and_by_disease(table):
    found = sc.expected_counts(table.set_index(["id", "age"]), **COLUMNS)
    assert found.index.tolist() == IDS
    assert_allclose(found, np.c_[A.sum((1, 2, 3)), expected(A).sum(1)])
    both = sc.expected_counts(table, **COLUMNS | {"cases": ["b", "a"]}, time="year")
    assert_allclose(
        both[["expected_a", "expected_b"]], np.c_[expected(A).ravel(), expected(B).ravel()]
    )
    yearly = sc.expected_counts(
        table, **COLUMNS | {"strata": ["age", "sex", "year"]}, time="year"
    )
    assert_allclose(yearly["expected"], expected(A, 0).ravel())


def test_outside_rates_in_each_form(table, tmp_path):
    rates = pd.Series(
        RATES.ravel(), pd.MultiIndex.from_product([AGES, ["f", "m"]], names=["age", "sex"])
    )
    rates.rename("rate").to_csv(tmp_path / "rates.csv")
    reference = (1e6 * rates).rename("a").reset_index().assign(N=1e6)
    for given in (rates, rates.to_dict(), rates.swaplevel(), tmp_path / "rates.csv", reference):
        found = sc.expected_counts(table, **COLUMNS, rates=given)
        assert_allclose(found["expected"], np.sum(N * RATES, axis=(1, 2, 3)))
    alone = sc.expected_counts(
        table.assign(a="Suppressed"), **COLUMNS | {"cases": None}, rates=rates
    )
    assert_allclose(alone, found[["expected"]])
    by_age = sc.expected_counts(table, **COLUMNS | {"strata": "age"}, rates=reference)
    assert_allclose(by_age["expected"], N.sum(axis=(1, 3)) @ RATES.mean(axis=1))
    for given, message in [(1e5 * rates, "for each person"), (rates[1:], "no rate in 60 rows")]:
        with pytest.raises(sc.InputError, match=message):
            sc.expected_counts(table, **COLUMNS, rates=given)


@pytest.mark.parametrize("label", ["Total", None])
def test_totals_are_left_out(table, label):
    kept = [["id", "year", "age"], ["id", "year"], ["year"]]
    totals = [table.groupby(by, as_index=False)[["N", "a"]].sum() for by in kept]
    whole = pd.concat([table, *totals]).fillna({"age": label, "sex": label} if label else {})
    with pytest.warns(sc.DataWarning, match="are totals"):
        found = sc.expected_counts(whole, **COLUMNS)
    assert_allclose(found["expected"], expected(A).sum(1))


def test_an_absent_stratum_is_empty_only_if_the_user_says_so(table):
    with pytest.raises(sc.InputError, match=r"lacks 1 row.*absent='empty'"):
        sc.expected_counts(table.drop(0), **COLUMNS, time="year")
    with pytest.raises(sc.InputError, match="lacks 2 rows"):
        sc.expected_counts(table.drop([0, 6]), **COLUMNS)
    found = sc.expected_counts(table.drop([0, 6]), **COLUMNS, absent="empty")
    table.loc[[0, 6], ["N", "a"]] = 0
    assert_allclose(found, sc.expected_counts(table, **COLUMNS))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("a", np.nan, "suppressed or missing in 1 row: '01001, 65"),
        ("a", "Suppressed", "uppressed"),
        ("a", "<10", "uppressed|<10"),
        ("a", -2, "negative"),
        ("N", 0, "cases and no population"),
        ("N", np.nan, "cases and no population"),
        ("age", None, "stratum is blank"),
    ],
)
@pytest.mark.filterwarnings("ignore:In 'a', 1 cell")
def test_a_cell_that_would_bias_the_sums_is_refused(table, column, value, message):
    table[column] = table[column].astype(object).mask(table.index == 5, value)
    with pytest.raises(sc.InputError, match=message):
        sc.expected_counts(table, **COLUMNS)


def test_an_id_that_looks_like_a_gap_is_an_id(table):
    found = sc.expected_counts(table.replace({IDS[0]: "ND", IDS[1]: "NA"}), **COLUMNS)
    assert_allclose(found.loc[["ND", "NA"], "expected"], expected(A).sum(1)[:2])


def test_totals_need_not_be_exact(table):
    totals = table.groupby(["id", "year", "sex"], as_index=False)[["N", "a"]].sum()
    totals = totals.assign(
        age="Everyone", N=totals["N"].round(-1), a=totals["a"] + (totals.index == 0)
    )
    with pytest.warns(sc.DataWarning, match="'Everyone', which are totals"):
        found = sc.expected_counts(pd.concat([table, totals]), **COLUMNS)
    assert_allclose(found["expected"], expected(A).sum(1))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda t: pd.concat([t.assign(cause="one"), t.assign(cause="two", a=t["b"])]),
            "have one population",
        ),
        (
            lambda t: pd.concat(
                [t, t.groupby(["id", "age"], as_index=False)[["N", "a"]].sum()]
            ),
            "include their total",
        ),
        (
            lambda t: pd.concat([t, t[t["age"] == "65+"].assign(age="50+")]),
            "overlap other levels",
        ),
        (lambda t: t.replace({"65+": "All ages"}), "'All ages' seems to overlap"),
        (lambda t: t.drop(0), "lacks 1 row"),
        (lambda t: t.replace({IDS[1]: IDS[0]}), "more rows than usual"),
    ],
)
def test_rows_that_must_not_be_added_are_refused(table, spoil, message):
    one_year = table.query(
        "year == 2001 and sex == 'F'" if "one" in message else "year == 2001"
    )
    with pytest.raises(sc.InputError, match=message):
        sc.expected_counts(spoil(one_year), **COLUMNS | {"strata": "age"})


def test_copies_are_refused(table):
    with pytest.raises(sc.InputError, match="repeated in 2 rows"):
        sc.expected_counts(pd.concat([table, table.head(2)]), **COLUMNS)


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
def test_the_command_takes_strata(table, tmp_path, capsys):
    table.to_csv(path := tmp_path / "strata.csv", index=False)
    strata = [str(path), "--strata", "age,sex", "--population", "N", "--area", "id"]
    assert main(["expected", *strata, "--cases", "a"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"id": str})
    assert found["id"].tolist() == IDS
    assert_allclose(found["expected"], expected(A).sum(1))

    fit = [
        "compare",
        *strata,
        "--exposure",
        "x",
        "--methods",
        "nonspatial",
        "--draws",
        "50",
        "--csv",
    ]
    assert main([*fit, "--formula", "a + b ~ x"]) == 0
    assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out))["mean"], [0.3, -0.2], atol=0.03
    )
    assert main([*fit, "--formula", "a ~ x + sex"]) == 2
    assert "'sex' varies between an area's strata" in capsys.readouterr().err
