"""Models for counts: calibration, published answers, mixing, and bad input."""

import numpy as np
import pandas as pd
import pytest
from calibration import LEVEL, smallest_p_value
from conftest import assert_mean_matches
from scipy import special

import spconfound_lit as sc
from spconfound_lit.model import area_terms
from spconfound_lit.space.graph import from_pairs, grid
from spconfound_lit.space.precision import car_precision, leroux_precision

GRAPH = from_pairs(range(13), *grid(3, 4).edges.T)  # area 12 is an island
FIELD = np.linalg.inv(car_precision(GRAPH).toarray())


def replicate(rng, seed, kind, size):
    """Leroux and BYM2 take turns, and so do one row and several rows per area."""
    area = np.arange(13) if seed % 4 < 2 else rng.integers(13, size=26)
    beta, variance, share = rng.normal(0, 0.5, 2), 1 / rng.gamma(3), rng.random()
    if seed % 2:
        model, names, priors = (
            sc.fit_leroux,
            ("tau2", "rho"),
            sc.LerouxPriors(beta_sd=0.5, tau2=(3, 1)),
        )
        covariance = np.linalg.inv(leroux_precision(GRAPH, share).toarray())
    else:
        model, names = sc.fit_bym2, ("sigma2", "r")
        priors = sc.BYM2Priors(beta_sd=0.5, nu=6, sigma0=1 / 3, lambda_r=0)
        covariance = share * FIELD + (1 - share) * np.eye(13)
    theta, x = (
        rng.multivariate_normal(np.zeros(13), variance * covariance),
        rng.normal(size=len(area)),
    )
    eta = beta[0] + beta[1] * x + theta[area]
    y = (
        rng.binomial(size, special.expit(eta))
        if kind == "binomial"
        else rng.poisson(size * np.exp(eta))
    )
    family = sc.Binomial("n") if kind == "binomial" else sc.Poisson("n")
    if kind == "censored":
        y, family = np.where(y < size, np.nan, y), sc.Poisson("n", censor_below=size)
        if np.isnan(y).all():  # choosing on the data alone leaves the ranks uniform
            return replicate(rng, seed, kind, size)
    table = pd.DataFrame({"area": area, "x": x, "y": y, "n": size})
    options = {
        "family": family,
        "priors": priors,
        "standardize": False,
        "draws": 40,
        "chains": 1,
    }
    fit = model("y ~ x", table, graph=GRAPH, area="area", seed=seed, **options)
    draws = fit._record.hyper | {"beta": fit._record.beta[..., 0]}
    return {
        "intercept": (beta[0], draws["beta"][..., 0]),
        "slope": (beta[1], draws["beta"][..., 1]),
        "variance": (variance, draws[names[0]]),
        "share": (share, draws[names[1]]),
        "effect": (theta[5], fit._record.stored.flat[:, 0, 5]),
    }


@pytest.mark.parametrize("size", [1, 300], ids=["small", "large"])
@pytest.mark.parametrize("kind", ["poisson", "censored", "binomial"])
@pytest.mark.slow
def test_calibration(kind, size):
    size += kind == "censored"
    assert smallest_p_value(lambda rng, seed: replicate(rng, seed, kind, size), 60) > LEVEL


@pytest.mark.slow
def test_calibration_fails_without_the_jacobian(monkeypatch):
    variance, share = area_terms.log_variance_prior, area_terms.log_beta
    monkeypatch.setattr(
        area_terms, "log_variance_prior", lambda h, prior: variance(h, prior) - h
    )
    monkeypatch.setattr(area_terms, "log_beta", lambda h, a, b: share(h, a - 1, b - 1))
    assert smallest_p_value(lambda rng, seed: replicate(rng, seed, "poisson", 1), 120) < LEVEL


def test_scottish_lip_cancer(outside):
    """Clayton and Kaldor (1987), through the R package eCAR."""
    folder = outside / "data" / "scotland_lip"
    options = {
        "graph": folder / "edges.csv",
        "area": "id",
        "family": sc.Poisson("expected"),
        "seed": 1,
    }
    plain = (
        sc.fit_nonspatial("observed ~ pcaff", folder / "data.csv", **options)
        .summary()
        .loc["pcaff"]
    )
    # The published figure is a maximum, which is a small part of an sd from the posterior mean.
    assert (plain["mean"], plain["sd"]) == pytest.approx((0.07373, 0.00596), abs=0.1 * 0.00596)
    spatial = sc.fit_leroux("observed ~ pcaff", folder / "data.csv", **options)
    assert_mean_matches(spatial.summary().loc["pcaff"], 0.037, 0.013, digits=3)


@pytest.mark.slow
def test_a_grid_of_three_thousand_areas_matches_nutpie(outside):
    """Simulated data. The other sampler's draws have Monte Carlo error too, taken as ours."""
    folder = outside / "reference" / "grid55"
    options = {
        "family": sc.Poisson("E"),
        "priors": sc.LerouxPriors(tau2=(1, 0.01)),
        "standardize": False,
    }
    fit = sc.fit_leroux(
        "count ~ x1 + x2 + x3",
        folder / "data.csv",
        graph=folder / "edges.csv",
        area="area",
        seed=1,
        **options,
    )
    table = pd.concat([fit.summary(), fit.hyperparameters()]).eval("ess = ess / 2")
    for term, mean, sd in [
        ("x1", 0.3147, 0.0112),
        ("x2", -0.2084, 0.0086),
        ("x3", 0.0948, 0.0074),
    ]:
        assert_mean_matches(table.loc[term], mean, sd, digits=4)
    for name, mean in [("rho", 0.896), ("tau2", 0.460)]:
        assert_mean_matches(table.loc[name], mean, digits=3)
    assert fit.risks().notna().all(axis=None)


@pytest.mark.parametrize(("expected", "rows"), [(0.3, 1), (300, 1), (0.3, 5)])
@pytest.mark.slow
def test_mixes_for_tiny_and_large_counts(expected, rows):
    rng, area = np.random.default_rng(1), np.repeat(np.arange(400), rows)
    theta = np.linalg.solve(
        np.linalg.cholesky(leroux_precision(grid(20, 20), 0.9).toarray()).T,
        rng.normal(size=400),
    )
    table = pd.DataFrame({"area": area, "x": rng.normal(size=len(area)), "E": expected})
    table["y"] = rng.poisson(expected * np.exp(0.3 * table["x"] + 0.7 * theta[area]))
    fit = sc.fit_leroux(
        "y ~ x", table, graph=grid(20, 20), area="area", family=sc.Poisson("E"), seed=1
    )
    slope = fit.summary().loc["x"]
    assert fit.converged
    assert abs(slope["mean"] - 0.3) < 4 * slope["sd"]


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
@pytest.mark.parametrize("model", [sc.fit_nonspatial, sc.fit_leroux, sc.fit_bym2, sc.fit_rsr])
def test_order_units_and_saving(model, tmp_path):
    table = sc.datasets.tokyo().iloc[::3].round({"expected": 0}).eval("people = 20 * expected")
    options = {"family": sc.Binomial("people"), "draws": 30, "chains": 2, "seed": 1}
    fit = model("deaths ~ owned", table, **options)
    other = model("deaths ~ owned", table[::-1].eval("owned = owned / 100"), **options)
    ours, theirs = (
        fit.summary(ratio=True, per=10),
        other.summary(ratio=True, per={"owned": 0.1}),
    )
    assert ours.columns.name == "Odds ratio"
    np.testing.assert_allclose(
        ours["mean"], theirs["mean"], atol=4 * ours["sd"].item() / ours["ess"].item() ** 0.5
    )

    fit.save(tmp_path / "fit.nc")
    loaded = sc.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    for result in ("risks", "predictive_check", "residuals", "criteria", "autocorrelation"):
        assert getattr(loaded, result)().equals(getattr(fit, result)())
    assert "Odds ratio" in loaded.plot(ratio=True).get_xlabel()
    assert loaded.plot(ratio=True, per=10).get_yticklabels()[0].get_text() == "owned (per 10)"


TABLE = pd.DataFrame(
    {"y": [3, 0, 5, 2, 0, 0], "n": [9, 4, 8, 6, 5, 7], "x": range(6), "group": list("aaaabb")},
    list("uvwxyz"),
)


@pytest.mark.parametrize(
    ("formula", "family", "cell", "message"),
    [
        ("y ~ x", sc.Poisson("n"), ("y", -1), "'y' is negative, in 1 row: 'w'"),
        ("y ~ x", sc.Poisson("n"), ("y", 2.5), "not a whole number, in 1 row: 'w'"),
        ("y ~ x", sc.Poisson("n"), ("n", 0), "cases where none were expected .* 'w'"),
        ("y ~ x", sc.Poisson("n"), ("n", -2), "'n' is negative or infinite, in 1 row: 'w'"),
        ("y ~ x", sc.Binomial("n"), ("y", 9), "more successes than 'n', in 1 row: 'w'"),
        ("y ~ x", sc.Binomial("n"), ("n", 8.5), "'n' is not a whole number"),
        ("y ~ x", sc.Binomial(), None, "more successes than trials"),
        ("y ~ x", sc.Poisson("N"), None, "Did you mean 'n'"),
        ("y ~ x", sc.Poisson("group"), None, "'group' must hold numbers"),
        ("y ~ group", sc.Poisson("n"), None, r"Separation in 'group\[T.b\]'"),
        ("I(0 * y) ~ x", sc.Poisson("n"), None, "Every count is zero"),
        ("I(1 * n) ~ x", sc.Binomial("n"), None, "equal to its number of trials"),
        ("I(1 * (x > 2)) ~ x", sc.Binomial(), None, "Separation in"),
        ("y ~ x", "poisson", None, r"Use 'gaussian', .*Poisson\(expected="),
    ],
)
def test_bad_counts_are_named(formula, family, cell, message):
    table = TABLE.astype({"y": float, "n": float})
    if cell:
        table.loc["w", cell[0]] = cell[1]
    with pytest.raises(sc.InputError, match=message):
        sc.fit_nonspatial(formula, table, family=family)


def test_a_proper_prior_mends_separation():
    fit = sc.fit_nonspatial(
        "y ~ group",
        TABLE,
        family=sc.Poisson("n"),
        priors=sc.NonspatialPriors(beta_sd=2),
        seed=1,
    )
    assert fit.summary().loc["group[T.b]", "upper"] < 0


def test_rows_with_no_one_at_risk_add_nothing_and_gaps_in_the_expected_warn():
    extra = pd.concat(
        [TABLE, pd.DataFrame({"y": [0, 4], "n": [0, np.nan], "x": 9}, ["p", "q"])]
    )
    with pytest.warns(sc.DataWarning, match=r"missing value of expected=.n."):
        fit = sc.fit_nonspatial("y ~ x", extra, family=sc.Poisson("n"), seed=1)
    assert fit.summary().equals(
        sc.fit_nonspatial("y ~ x", TABLE, family=sc.Poisson("n"), seed=1).summary()
    )


def test_gaussian_fits_have_no_ratios():
    fit = sc.fit_nonspatial("y ~ x", TABLE)
    for call in (fit.risks, lambda: fit.summary(ratio=True)):
        with pytest.raises(sc.InputError, match="This is for counts"):
            call()


@pytest.fixture
def small_counts():
    """The true slope is zero, and the covariate is the size of the area."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=1000)
    return pd.DataFrame(
        {"x": x, "E": np.exp(1 + 1.2 * x), "y": rng.poisson(np.exp(1 + 1.2 * x))}
    )


def test_published_zeros_do_not_bias_the_fit(small_counts):
    table = small_counts.assign(y=lambda t: t["y"].where((t["y"] > 9) | (t["y"] == 0)))
    with pytest.warns(sc.DataWarning, match="published counts below 10 joined"):
        fit = sc.fit_nonspatial("y ~ x", table, family=sc.Poisson("E", censor_below=10), seed=1)
    assert np.all(abs(fit.summary()["mean"]) < 4 * fit.summary()["sd"])


def test_the_predictive_check_sees_an_outlier_among_suppressed_counts(small_counts):
    table = small_counts.assign(y=lambda t: t["y"].where(t["y"] > 9))
    table.loc[(table["E"] - 15).abs().idxmin(), "y"] = 70
    fit = sc.fit_nonspatial("y ~ x", table, family=sc.Poisson("E", censor_below=10), seed=1)
    assert fit.predictive_check().loc["largest_residual", "p_value"] < 0.01


def test_a_blank_that_cannot_be_small_is_questioned():
    table = sc.datasets.tokyo().assign(
        deaths=lambda t: t["deaths"].where(t["deaths"].between(10, 1200))
    )
    with pytest.warns(sc.DataWarning, match="implausible in 1 blank row: 179"):
        sc.fit_nonspatial(
            "deaths ~ 1", table, family=sc.Poisson("expected", censor_below=10), seed=1
        )


def test_ratios_and_risks_in_awkward_units():
    table = sc.datasets.tokyo().eval("people = 1000 * expected").eval("tiny = unemployed / 1e5")
    fit = sc.fit_nonspatial(
        "deaths ~ tiny + I(owned > 70)", table, family=sc.Poisson("people"), seed=1
    )
    with pytest.raises(sc.InputError, match="'tiny' overflows"):
        fit.summary(ratio=True)
    assert fit.summary(ratio=True, per="sd")["per"].tolist() == pytest.approx(
        [table["tiny"].std(), 1]
    )
    assert fit.risks().equals(fit.risks(reference="overall"))
    assert np.average(
        fit.risks(reference="overall")["mean"], weights=table["people"]
    ) == pytest.approx(1)
