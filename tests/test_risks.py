"""Ratios follow their coefficients, and risks compare like people with like."""

import html
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spconfound_lit as sc
from spconfound_lit.space.graph import grid

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
QUICK = {"graph": grid(5, 5), "area": "area", "draws": 200, "chains": 2, "seed": 1}
ENDS = ["mean", "lower", "upper"]


def strata():
    """Age multiplies the rate up to 25 times, and smoking by up to 1.5. Some strata are absent."""
    rng, levels = np.random.default_rng(1), [[2001, 2002], range(25), range(3), ["f", "m"]]
    table = pd.MultiIndex.from_product(levels, names=["year", "area", "age", "sex"]).to_frame(
        False
    )
    table["smoking"] = np.linspace(0.1, 0.3, 25)[rng.permutation(25)][table["area"]]
    table["people"] = rng.integers(10**4, 10**6, len(table))
    table["standard"] = 0.001 * 5.0 ** table["age"] * np.where(table["sex"] == "m", 1.5, 1)
    table["truth"] = np.exp(2 * table["smoking"] + 0.2 * (table["year"] - 2001))
    table["cases"] = rng.poisson(table.eval("people * standard * truth"))
    return table.query("not (area < 3 and age == 2)").sample(frac=0.95, random_state=1)


@pytest.mark.parametrize(
    ("terms", "family", "model"),
    [
        ("C(age) + sex", sc.Poisson("people"), sc.fit_leroux),
        ("age + sex + offset(log(people))", sc.NegativeBinomial(), sc.fit_nonspatial),
        ("(1|age:sex)", sc.Poisson("people"), sc.fit_nonspatial),
        ("C(age) * smoking + sex", sc.Binomial("people"), sc.fit_nonspatial),
        ("offset(log(standard))", sc.Binomial("people"), sc.fit_nonspatial),
        ("offset(log(standard))", sc.Poisson("people"), sc.fit_nonspatial),
    ],
)
def test_risks_show_smoking_and_trends_but_not_age(terms, family, model, tmp_path):
    table = strata()
    formula = f"cases ~ smoking + C(year) + {terms}"
    fit = model(formula, table, family=family, time="year", inference="laplace", **QUICK)
    risks = fit.risks(reference="overall")
    truth = table.groupby(["year", "area"])["truth"].first()
    overall = np.average(table["truth"], weights=table.eval("people * standard"))
    # A logit is not quite a logarithm, at rates of up to 8%.
    assert_allclose(risks["mean"], truth / overall, rtol=0.02)
    clear = abs(np.log(truth / overall)) > 0.03
    assert ((risks["exceedance"] > 0.5) == (truth > overall))[clear].all()
    fit.save(tmp_path / "fit.nc")
    assert sc.load(tmp_path / "fit.nc").risks(reference="overall").equals(risks)


def test_a_covariate_of_each_stratum_of_an_area_stays_in_its_risk():
    table = strata().query("year == 2001")
    table["own"] = table["smoking"] * np.where(table["sex"] == "m", 1.2, 0.8)
    fit = sc.fit_nonspatial(
        "cases ~ own + C(age) + sex", table, family=sc.Poisson("people"), **QUICK
    )
    risks = fit.risks()
    assert (risks.columns.name, risks.attrs["strata"]) == (
        "Against the overall rate",
        ["sex", "age"],
    )
    assert (
        risks["mean"].rank().tolist()
        == table.groupby("area")["smoking"].first().rank().tolist()
    )


def test_people_of_exact_ages_are_standardised():
    rng = np.random.default_rng(2)
    area = rng.integers(25, size=3000)
    table = pd.DataFrame({"area": area, "age": rng.normal(area / 12), "x": np.cos(area)})
    table["ill"] = rng.binomial(1, 1 / (1 + np.exp(2 - table["age"] - table["x"])))
    fit = sc.fit_nonspatial("ill ~ age + x", table, family=sc.Binomial(), **QUICK)
    a, b, c = np.concatenate(fit.idata.posterior["beta"].to_numpy()).T[..., None]
    exact = [
        np.mean(1 / (1 + np.exp(-a - b * table["age"].to_numpy() - c * x)))
        for x in np.cos(range(25))
    ]
    assert_allclose(fit.risks(reference=1)["mean"], exact, rtol=0.005)


def test_every_method_standardises():
    table, methods = strata(), ["spatial_plus", "fading", "within"]
    table["x"] = np.random.default_rng(1).normal(size=(2, 25))[
        table["year"] - 2001, table["area"]
    ]
    options = {"family": sc.Poisson("people"), "time": "year", "inference": "laplace"} | QUICK
    formula = "cases ~ x + smoking + C(year) + C(age) + sex"
    comparison = sc.compare(formula, table, exposure="x", methods=methods, **options)
    truth = table.groupby(["year", "area"])["truth"].first()
    for method in methods:
        assert np.log(comparison.fits[method].risks()["mean"] / truth).std() < 0.01


@pytest.fixture(scope="module")
def vague(counties):
    """An exposure in such small units that a rise of one has a very uncertain effect."""
    rng = np.random.default_rng(3)
    table = counties.assign(x=rng.normal(0.2, 0.01, 159), y=rng.poisson(20, 159))
    options = {"family": sc.Poisson(), "inference": "laplace", "seed": 1}
    return sc.compare(
        "y ~ x", table, exposure="x", methods=["nonspatial", "spatial_plus"], **options
    )


@pytest.mark.parametrize("kind", ["eti", "hdi"])
def test_a_ratio_is_the_exponential_of_its_coefficient(vague, kind):
    ratios = vague.table(kind=kind, ratio=True, per=2)
    assert_allclose(np.log(ratios[ENDS]), 2 * vague.table(kind=kind)[ENDS])
    fit = vague.fits["nonspatial"]
    up, down = (
        fit.contrast("x", *ends, ratio=True)["mean"].item()
        for ends in [(0.19, 0.21), (0.21, 0.19)]
    )
    assert up * down == pytest.approx(1)


def test_the_report_has_one_unit_and_names_what_it_leaves_out(vague, tmp_path):
    failed = {"bym2": "The sampler found no mode. Try again."}
    unsuited = {"spectral": "fit_spectral takes Gaussian outcomes, not counts. Use fit_leroux."}
    found = replace(vague._found, failed=failed, left_out=unsuited)
    sc.Comparison(found).to_html(path := tmp_path / "report.html")
    page = html.unescape(path.read_text("utf-8"))
    ratio = np.exp(0.01 * vague.table().loc["nonspatial", "mean"])
    assert f"a rise of 0.01 in x multiplies the rate of y by {ratio:.3f}" in page
    assert f"<td>{ratio:.3f}</td>" in page.partition("for a rise of 0.01 in x</h1>")[2]
    assert "BYM2 (it failed: the sampler found no mode)" in page
    assert "Spectral (it takes Gaussian outcomes, not counts)" in page
