"""Outliers, skewed measurements and too many zeros: what a fit reports, and what it advises."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import spconfound_lit as sc
from spconfound_lit.cli import main

pytestmark = pytest.mark.filterwarnings(
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
QUICK = {"draws": 1000, "chains": 1, "seed": 1, "inference": "laplace"}
FAMILIES = {
    "wild": sc.StudentT(),
    "skewed": sc.Gamma(),
    "zeros": sc.Poisson(zero_inflated=True),
    "spread_zeros": sc.NegativeBinomial(zero_inflated=True),
}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    mean, kept = np.exp(1.5 + 0.5 * (x := rng.normal(size=400))), rng.random(400) > 0.3
    outcomes = {
        "wild": x / 2 + rng.standard_t(3, 400),
        "skewed": rng.gamma(2, mean / 2),
        "zeros": kept * rng.poisson(mean),
        "spread_zeros": kept * rng.poisson(rng.gamma(3, mean / 3)),
        "plain": rng.poisson(mean),
        "normal": rng.normal(x),
    }
    return pd.DataFrame({"x": x, "one": 1, **outcomes})


def law(name, eta, h):
    """The log-density and the mean, from SciPy."""
    if name in ("wild", "skewed"):
        own = (
            stats.t(h["df"], eta, h["scale"])
            if name == "wild"
            else stats.gamma(h["shape"], scale=np.exp(eta) / h["shape"])
        )
        return own.logpdf, own.mean()
    k, share = h.get("dispersion", 1e9), h["zero_share"]
    own = stats.nbinom(k, k / (k + np.exp(eta)))
    return lambda y: np.log((1 - share) * own.pmf(y) + share * (y == 0)), (
        1 - share
    ) * own.mean()


@pytest.mark.parametrize("name", FAMILIES)
def test_means_effects_residuals_and_loo(table, name, tmp_path):
    sc.fit_nonspatial(f"{name} ~ x", table, family=FAMILIES[name], **QUICK).save(
        tmp_path / "f.nc"
    )
    fit, x, y = sc.load(tmp_path / "f.nc"), table["x"].to_numpy(), table[name].to_numpy()
    a, b = fit._record.beta[0].transpose(1, 0, 2)
    h = {key: draws.T for key, draws in fit._record.hyper.items()}
    (density, mean), (_, moved) = (law(name, a + b * v, h) for v in (x, x + 0.1))
    assert_allclose(fit.predict(noise=False)["mean"], mean.mean(axis=0), atol=1e-4, rtol=1e-5)
    assert_allclose(fit.predict()["mean"].mean(), mean.mean(), atol=4 * y.std() / 400_000**0.5)
    assert_allclose(fit.effect("x", 0.1)["mean"], np.mean(moved - mean), rtol=1e-4)
    loo = 2 * np.sum(special.logsumexp(-density(y), axis=0) - np.log(1000))
    assert_allclose(fit.criteria()["loo"], loo, atol=0.2)
    residuals = fit.residuals()[name]
    assert_allclose(
        residuals.std(), np.std(y - mean.mean(0)) if name == "wild" else 1, rtol=0.15
    )
    slope, robust = fit.summary().loc["x"], fit._robust_table().loc["x"]
    assert abs(slope["mean"] - 0.5) < 3 * slope["sd"]
    assert_allclose(robust["sd"], slope["sd"], rtol=3 / np.sqrt(2 * robust["df"]))
    assert not fit.predictive_check().attrs["advice"]


@pytest.mark.parametrize(
    ("name", "family", "advice"),
    [
        ("wild", "gaussian", "sc.StudentT()"),
        ("skewed", "gaussian", "sc.Gamma()"),
        ("zeros", sc.Poisson("one"), "sc.Poisson(expected='one', zero_inflated=True)"),
        ("spread_zeros", sc.Poisson(zero_inflated=True), "sc.NegativeBinomial("),
        ("plain", sc.Poisson(), None),
        ("normal", "gaussian", None),
    ],
)
def test_the_check_names_the_family_to_try(table, name, family, advice):
    text = repr(
        sc.fit_nonspatial(f"{name} ~ x", table, family=family, **QUICK).predictive_check()
    )
    assert advice in " ".join(text.split()) if advice else "Try" not in text


@pytest.mark.parametrize("function", [sc.fit_leroux, sc.fit_bym2])
def test_one_wild_row_leaves_a_spatial_fit_alone(function):
    counties, rng = sc.datasets.georgia(), np.random.default_rng(1)
    counties["x"] = rng.normal(size=159)
    y = rng.normal(counties["x"], 0.5)
    clean, wild = (
        function(
            "y ~ x", counties.assign(y=np.r_[first, y[1:]]), family=sc.StudentT(df=4), **QUICK
        )
        for first in (y[0], 12345)
    )
    slopes = [fit.summary().loc["x", ["mean", "sd"]] for fit in (clean, wild)]
    assert_allclose(*slopes, atol=slopes[0]["sd"] / 3)


def test_an_endless_dispersion_says_that_poisson_will_do(table):
    options = {
        "family": sc.NegativeBinomial(),
        "exposure": "x",
        "methods": "nonspatial",
        **QUICK,
    }
    plain, spread = (sc.compare(f"{name} ~ x", table, **options) for name in ("plain", "zeros"))
    fit = plain.fits["nonspatial"]
    assert fit.hyperparameters().loc["dispersion", "mean"] == np.inf
    for shown in (fit, fit.hyperparameters(), plain):
        assert "Poisson family will do" in " ".join(repr(shown).split())
    assert "will do" not in repr(spread.fits["nonspatial"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: sc.fit_nonspatial("zeros ~ x", t, family=sc.Gamma()), "zero or negative"),
        (lambda t: sc.StudentT(df=2), "df must"),
        (lambda t: sc.Poisson(zero_inflated="yes"), "True or False"),
    ],
)
def test_bad_input_is_refused(table, call, message):
    with pytest.raises(sc.InputError, match=message):
        call(table)


@pytest.mark.parametrize(
    ("name", "flags", "title"),
    [
        ("wild", "--family student-t", "Student"),
        ("skewed", "--family gamma", "Ratio of means"),
        ("zeros", "--zero-inflated", "ero-inflated Poisson"),
    ],
)
def test_the_command_and_its_report(table, name, flags, title, tmp_path):
    table.to_csv(path := tmp_path / "t.csv")
    arguments = (
        f"--exposure x --methods nonspatial --inference laplace {flags} --formula {name}~x"
    )
    assert (
        main(["compare", str(path), *arguments.split(), "--out", str(tmp_path / "r.html")]) == 0
    )
    assert title in (tmp_path / "r.html").read_text()
