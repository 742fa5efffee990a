"""What is read from a fit is right with weights, offsets, groups, smooths, periods and counts."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import spconfound_lit as sc
from spconfound_lit.model.family import FAMILIES
from spconfound_lit.space.graph import grid

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
FORMATS = Path(__file__).parent / "formats"
GRAPH, YEARS = grid(4, 4), [2001, 2002, 2003, 2004]
ON_MAP = {"graph": GRAPH, "area": "area", "seed": 1}
QUICK = ON_MAP | {"draws": 200, "chains": 2}


@cache
def world():
    """Every area in every year, shuffled, with a Gaussian outcome and two kinds of count."""
    rng = np.random.default_rng(1)
    table = pd.MultiIndex.from_product([YEARS, range(16)], names=["year", "area"]).to_frame(
        False
    )
    table["x"], table["z"], table["o"] = rng.normal(size=(3, 64))
    table["w"], table["se"] = rng.gamma(2, 50, 64), rng.uniform(0.1, 0.8, 64)
    table["g"], table["E"] = rng.choice(list("abcde"), 64), rng.integers(5, 60, 64)
    eta = (
        table["x"] / 2
        + np.sin(table["area"])
        + table["g"].map(dict(zip("abcde", rng.normal(size=5), strict=True)))
    )
    table["y"] = 10 + 3 * eta + table["o"] + rng.normal(size=64) * np.sqrt(100 / table["w"])
    table["cases"] = rng.poisson(table["E"] * np.exp(eta / 2) * rng.gamma(5, 1 / 5, 64))
    table["hits"] = rng.binomial(table["E"], special.expit(eta / 2))
    return table.sample(frac=1, random_state=1).set_axis([f"r{i}" for i in range(64)])


def pooled():
    """The same rows as people in areas, with no years for a model to ignore."""
    return world().drop(columns="year")


def observed():
    """No rows for one year or for one area, and no outcome in two more rows."""
    table = world().query("year != 2002 and area != 5").copy()
    table.loc[table.index[:2], ["y", "cases", "hits"]] = np.nan
    return table


@cache
def gaussian(time=None, se=None):
    family = sc.Gaussian(weights="w", se=se)
    priors = sc.LerouxPriors(beta_sd=10)
    options = {"family": family, "time": time, "priors": priors, "standardize": False}
    table = observed() if time else observed().drop(columns="year")
    return sc.fit_leroux("y ~ x + offset(o) + (1|g)", table, **options, **ON_MAP)


@cache
def counts():
    family = sc.NegativeBinomial("E")
    return sc.fit_leroux(
        "cases ~ s(x, k=5) + (1|g)", observed(), family=family, time="year", **QUICK
    )


def dense_moments(fit, table, time, se):
    """By draw of the variances: the rows' covariance without noise, and their noise."""
    hyper = {k: v.ravel()[::10] for k, v in fit._record.hyper.items()}
    W, X = GRAPH.adjacency.toarray(), np.c_[np.ones(len(table)), table["x"]]
    area, t, g = (table[c].to_numpy() for c in ("area", "year", "g"))
    w = table["w"].to_numpy() / observed().dropna()["w"].mean()
    for v in pd.DataFrame(hyper).to_dict("records"):
        Q = v["rho"] * (np.diag(W.sum(1)) - W) + (1 - v["rho"]) * np.eye(16)
        C = v["tau2"] * np.linalg.inv(Q)[np.ix_(area, area)]
        if time:
            steps = np.linalg.inv(np.eye(4) - v["rho_time"] * np.eye(4, k=-1))
            C *= (steps @ steps.T)[np.ix_(t - 2001, t - 2001)]
        C += 100 * X @ X.T + v["sd(1|g)"] ** 2 * (g[:, None] == g)
        yield C, v["sigma2"] / w + (table["se"].to_numpy() ** 2 if se else 0)


@pytest.mark.parametrize(("time", "se"), [(None, None), (None, "se"), ("year", "se")])
@pytest.mark.parametrize("noise", [True, False])
@pytest.mark.slow
def test_prediction_is_dense_conditioning(time, se, noise):
    fit, table = gaussian(time, se), world().copy()
    seen = table.index.isin(observed().dropna().index)
    table.loc[table.index[~seen][:3], "g"] = ["new", "new", "newer"]
    means, variances = [], []
    for C, errors in dense_moments(fit, table, time, se):
        gain = np.linalg.solve((C + np.diag(errors))[np.ix_(seen, seen)], C[seen]).T
        means.append(table["o"] + gain @ (table["y"] - table["o"])[seen])
        variances.append(np.diag(C - gain @ C[seen]) + (errors if noise else 0))
    sd = np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
    with pytest.warns(sc.DataWarning, match="2 levels of 'g' had no part"):
        found = fit.predict(table.drop(columns="y"), noise=noise)
    assert found.index.equals(table.index)
    assert np.all(abs(found["mean"] - np.mean(means, axis=0)) < 4.5 * sd / np.sqrt(400))
    assert_allclose(found["sd"], sd, rtol=4.5 / np.sqrt(400))  # tails are heavier than normal


@pytest.mark.parametrize(("time", "se"), [(None, None), ("year", "se")])
def test_residuals_and_dic_use_every_part(time, se):
    fit, table = gaussian(time, se), observed().dropna()
    effects = fit.area_effects()["mean"]
    cells = list(zip(table["year"], table["area"], strict=True)) if time else table["area"]
    beta = fit._record.thinned().beta.reshape(-1, 2)[:: 1 if se else 4].mean(axis=0)
    groups = fit._record.added["(1|g)"].reshape(-1, 5)[:: 1 if se else 4].mean(axis=0)
    fitted = table["o"] + beta[0] + beta[1] * table["x"] + effects[cells].to_numpy()
    fitted += groups[pd.Index(list("abcde")).get_indexer(table["g"])]
    assert_allclose(fit.residuals()["y"], table["y"] - fitted, atol=1e-4)

    sigma2 = fit._record.thinned().hyper["sigma2"].mean()
    variance = sigma2 * table["w"].mean() / table["w"] + (table["se"] ** 2 if se else 0)
    at_means = -2 * stats.norm.logpdf(table["y"], fitted, np.sqrt(variance)).sum()
    found = fit.criteria()
    # With 4,000 kept draws, DIC averages all of them and the residuals a quarter.
    assert found["dic"] - 2 * found["p_dic"] == pytest.approx(at_means, abs=1e-3 if se else 0.5)


def test_weighted_scores_are_those_of_weighted_least_squares():
    table = pooled()
    fit = sc.fit_nonspatial("y ~ x + offset(o)", table, family=sc.Gaussian("w"), seed=1)
    draw = fit.idata.posterior.sel(chain=1, draw=3)
    mean = table["o"] + np.c_[np.ones(64), table["x"]] @ draw["beta"].to_numpy()
    sd = np.sqrt(draw["sigma2"].item() * table["w"].mean() / table["w"])
    assert_allclose(
        fit.idata.log_likelihood["y"][1, 3], stats.norm.logpdf(table["y"], mean, sd)
    )
    assert_allclose(fit.idata.constant_data["weights"], table["w"] / table["w"].mean())
    assert "precision weights and not survey weights" in repr(fit)


def test_autocorrelation_is_of_standardised_residuals():
    table, W = world().query("year == 2001").sort_values("area"), GRAPH.adjacency
    fit = sc.fit_nonspatial("y ~ x", table, family=sc.Gaussian("w"), **ON_MAP)
    e = (fit.residuals()["y"] * np.sqrt(table["w"])).to_numpy()
    e = e - e.mean()
    assert fit.autocorrelation().iloc[0, 0] == pytest.approx(16 / W.nnz * (e @ W @ e) / (e @ e))


def count_predictors(fit, table):
    """Draws × rows, assembled by labels."""
    record = fit._record.thinned()
    smooth, group = sorted(record.design.added, key=lambda term: term.name != "x")
    effects = pd.DataFrame(record.stored.flat[:, 0], columns=fit.area_effects().index)
    groups = pd.DataFrame(np.concatenate(record.added["(1|g)"]), columns=group.levels)
    eta = np.concatenate(record.beta)[..., 0] @ np.c_[np.ones(len(table)), table["x"]].T
    eta += np.concatenate(record.added[smooth.label]) @ smooth.columns(table["x"]).T
    cells = list(zip(table["year"], table["area"], strict=True))
    return eta + groups[table["g"]].to_numpy() + effects[cells].to_numpy()


def test_predicted_counts_have_the_negative_binomial_moments():
    fit, table = counts(), world()
    mu = table["E"].to_numpy() * np.exp(count_predictors(fit, table))
    found = fit.predict(table, noise=False, draws=len(mu))
    assert_allclose(found["mean"], mu.mean(axis=0), rtol=1e-5)
    k, upper = (
        fit._record.thinned().hyper["dispersion"].reshape(-1, 1),
        fit.predict(table, 0.8, draws=8000)["upper"],
    )
    below, through = (
        stats.nbinom.cdf(np.floor(upper.to_numpy()) + d, k, k / (k + mu)).mean(axis=0)
        for d in (-1, 1)
    )
    error = 4.5 * np.sqrt(0.09 / 8000)
    assert np.all((below < 0.9 + error) & (through > 0.9 - error))


def test_risks_and_residuals_of_counts_over_time():
    fit, table = counts(), observed().dropna()
    eta, risks = count_predictors(fit, table), fit.risks()["mean"]
    cells = list(zip(table["year"], table["area"], strict=True))
    assert_allclose(risks[cells], np.exp(eta).mean(axis=0), rtol=1e-5)
    assert risks.drop(cells).isna().all()
    mu = table["E"] * np.exp(eta.mean(axis=0))
    k = stats.gmean(fit._record.thinned().hyper["dispersion"], axis=None)
    pearson = (table["cases"] - mu) / np.sqrt(mu + mu**2 / k)
    assert_allclose(fit.residuals()["cases"], pearson, atol=1e-4)
    assert_allclose(fit.area_effects(centred=True)["mean"].groupby("year").sum(), 0, atol=1e-9)
    assert fit.predictive_check()["p_value"].between(0.001, 0.999).all()


def test_an_offset_gives_the_risks_of_expected_counts():
    one = sc.fit_leroux("cases ~ x", pooled(), family=sc.Poisson("E"), **ON_MAP)
    two = sc.fit_leroux("cases ~ x + offset(log(E))", pooled(), family=sc.Poisson(), **ON_MAP)
    for a, b in [
        (one.risks(), two.risks()),
        (one.predict(noise=False), two.predict(noise=False)),
    ]:
        assert np.all(abs(a["mean"] - b["mean"]) < 4.5 * a["sd"] * np.sqrt(2 / 400))


def test_a_later_year_is_forecast_from_rows_with_no_outcome():
    table = world().assign(y=lambda t: t["y"].where(t["year"] < 2004))
    fit = sc.fit_leroux("y ~ x", table, time="year", family=sc.Gaussian("w"), **QUICK)
    spread = fit.predict(noise=False)["sd"].groupby(table["year"]).mean()
    assert spread[2004] > spread.drop(2004).max()
    assert "no outcomes in '2004'" in repr(fit)


def test_rows_with_no_outcome_are_predicted_by_default():
    fit = gaussian()
    pd.testing.assert_frame_equal(fit.predict(), fit.predict(observed()))
    assert fit.predict().index.equals(observed().index)


@pytest.mark.parametrize(
    ("fit", "column", "message"),
    [
        (gaussian, "w", "need the column 'w'. Pass noise=False"),
        (gaussian, "area", "need the column 'area'"),
        (counts, "E", "need the column 'E'. Set it to 1"),
        (counts, "year", "'year'"),
    ],
)
def test_prediction_names_a_missing_column(fit, column, message):
    with pytest.raises(sc.InputError, match=message):
        fit().predict(world().drop(columns=column))


def test_a_row_without_a_weight_gets_only_a_mean():
    table = world().head(3).assign(w=[1, np.nan, 0])
    with pytest.warns(sc.DataWarning, match="No prediction for 2 rows"):
        assert gaussian().predict(table)["mean"].isna().tolist() == [False, True, True]
    assert gaussian().predict(table.drop(columns="w"), noise=False).notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:The confounder shows no")
@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (sc.fit_spatial_plus, "PctBach ~ log(PctPov) + PctRural", {"exposure": "PctPov"}),
        (sc.fit_spatial_plus, "PctBach + PctEld ~ PctPov", {"exposure": "PctPov"}),
        (sc.fit_affine, "PctBach ~ PctPov", {"exposure": "PctPov", "spline": True}),
        (sc.fit_spectral, "PctBach ~ PctPov", {"exposure": "PctPov", "n_basis": 4}),
        (sc.fit_rsr, "PctBach ~ PctPov + offset(PctFB)", {}),
    ],
)
def test_a_fitted_row_read_anew_has_its_fitted_value(counties, model, formula, options):
    fit = model(formula, counties, draws=50, chains=2, seed=1, **options)
    residuals, some = fit.residuals(), counties.sample(20, random_state=1)
    found = fit.predict(some, noise=False, draws=100)["mean"]
    for name in residuals:
        fitted = (counties[name] - residuals[name])[some.index]
        assert_allclose(found[name] if residuals.shape[1] > 1 else found, fitted, rtol=1e-6)
    if options.get("spline"):
        low, high = fit.curve([10, 25])["mean"]
        assert fit.contrast("PctPov", 10, 25)["mean"].item() == pytest.approx(high - low)


def test_a_fit_at_points_predicts_its_own_sites():
    stations = sc.datasets.weather("germany")
    fit = sc.fit_matern("temperature ~ elevation", stations, draws=50, chains=2, seed=1)
    fitted = stations["temperature"] - fit.residuals()["temperature"]
    assert_allclose(fit.predict(noise=False)["mean"], fitted)


def test_the_within_fit_gives_only_what_changes_can_show():
    table = world().assign(fixed=lambda t: np.cos(t["area"]))
    options = {"exposure": "x", "methods": "within", "time": "year"}
    fit = sc.compare("y ~ x + fixed", table, **options, **QUICK).fits["within"]
    assert_allclose(fit.contrast("x", 0, 1).iloc[0], fit.summary().loc["x"])
    with pytest.raises(sc.InputError, match="absorb 'fixed'"):
        fit.contrast("fixed", 0, 1)
    with pytest.raises(sc.InputError, match="Predict from fit_leroux"):
        fit.predict()


def test_a_fit_with_no_map_predicts_any_rows():
    fit = sc.fit_nonspatial("y ~ x", pooled(), seed=1)
    found = fit.predict(pd.DataFrame({"x": [0.0]}), noise=False, draws=4000)
    assert_allclose(found.iloc[0], fit.summary().iloc[0, :4])


def test_contrasts_of_categories_and_groups():
    fit = sc.fit_nonspatial("hits ~ factor(g) + x", pooled(), family=sc.Binomial("E"), **QUICK)
    ratios, found = fit.summary(ratio=True), fit.contrast("g", "a", "c", ratio=True)
    assert_allclose(found.iloc[0, :4], ratios.filter(like="c]", axis=0).iloc[0, :4])
    assert found.columns.name == "Odds ratio"
    groups = gaussian().group_effects()["mean"]
    assert gaussian().contrast("g", "a", "c")["mean"].item() == pytest.approx(
        groups["c"] - groups["a"], rel=1e-5
    )
    with pytest.warns(sc.DataWarning, match="100% of the rows"):
        gaussian().contrast("x", 0, 100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.contrast("z", 0, 1), "'z'"),
        (lambda fit: fit.contrast("x", 0, [1, 2]), "one value"),
        (lambda fit: fit.contrast("x", 0, "high"), "held numbers"),
        (lambda fit: fit.contrast("g", "a", "f"), "not fitted"),
        (lambda fit: fit.contrast("x", 0, 1, ratio=True), "for counts"),
        (lambda fit: fit.smooth(), "no smooths"),
        (lambda fit: fit.group_effects("h"), "'g'"),
        (lambda fit: fit.plot_map(time=2001), "no periods"),
        (lambda fit: fit.simulate(draws=0), "draws"),
    ],
)
def test_bad_requests_are_explained(call, message):
    with pytest.raises(sc.InputError, match=message):
        call(gaussian())


@pytest.mark.parametrize("model", [sc.fit_nonspatial, sc.fit_leroux])
@pytest.mark.slow
def test_prior_outcomes_have_the_priors_variance(model):
    table, priors = pooled(), sc.LerouxPriors(beta_sd=1, sigma2=(1e6, 2e6), tau2=(1e6, 3e6))
    options, spatial, slopes = {"rho": 0}, 3, 1
    if model is sc.fit_nonspatial:
        options, spatial, slopes = {}, 0, 2  # its conjugate prior scales with sigma2
        priors = sc.NonspatialPriors(beta_sd=1, nu=1e6, sigma0=2.0)
    fit = model(
        "y ~ x + offset(o)",
        table,
        family=sc.Gaussian("w"),
        priors=priors,
        standardize=False,
        **options,
        **QUICK,
    )
    found = fit.simulate(4000, prior=True)
    variance = slopes * (1 + table["x"] ** 2) + spatial + 2 * table["w"].mean() / table["w"]
    assert np.all(abs(found.mean(axis=1) - table["o"]) < 4.5 * np.sqrt(variance / 4000))
    assert_allclose(found.var(axis=1), variance, rtol=4.5 * np.sqrt(2 / 4000))
    assert fit.to_arviz(prior_predictive=True).prior_predictive["y"].shape == (1, 1000, 64, 1)


def test_the_predictive_check_finds_missing_weights():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"w": rng.lognormal(0, 1.5, 400)})
    table["y"] = rng.normal(size=400) / np.sqrt(table["w"])
    right = sc.fit_nonspatial("y ~ 1", table, family=sc.Gaussian("w"), seed=1)
    wrong = sc.fit_nonspatial("y ~ 1", table[["y"]], seed=1)
    assert right.predictive_check()["p_value"].between(0.001, 0.999).all()
    assert wrong.predictive_check().loc["kurtosis", "p_value"] < 0.001


@pytest.mark.filterwarnings("ignore:LOO and WAIC")
@pytest.mark.parametrize("make", [gaussian, lambda: gaussian("year", "se"), counts])
def test_a_saved_fit_can_do_all_that_the_original_could(make, tmp_path):
    (fit := make()).save(tmp_path / "fit.nc")
    loaded = sc.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    for read in [
        lambda f: f.predict(draws=20),
        lambda f: f.predict(world(), draws=20),
        lambda f: f.simulate(5),
        lambda f: f.group_effects(),
        lambda f: f.contrast("x", 0, 1),
        lambda f: f.area_effects(draws=20),
        lambda f: f.autocorrelation(9),
    ]:
        pd.testing.assert_frame_equal(read(loaded), read(fit))
    assert loaded.idata.added["(1|g)"].sel({"(1|g) coefficient": "c"}).mean() == pytest.approx(
        fit.group_effects().loc["c", "mean"], rel=1e-4
    )


def test_a_family_that_is_not_defined_is_named(tmp_path, monkeypatch):
    counts().save(tmp_path / "fit.nc")
    monkeypatch.delitem(FAMILIES, "negative_binomial")
    with pytest.raises(sc.InputError, match=r"family 'negative_binomial'\. Define its class"):
        sc.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", ["fit-1-poisson", "fit-2-affine", "fit-3-leroux"])
def test_an_earlier_file_predicts_its_own_rows_only(name):
    fit = sc.load(FORMATS / f"{name}.nc")
    assert fit.predict(draws=20).index.equals(fit.residuals().index)
    with pytest.raises(sc.InputError, match="Fit it again"):
        fit.predict(world())


def compared(formula, **options):
    table = world() if "time" in options else pooled()
    return sc.compare(formula, table, exposure="x", methods="nonspatial", **options, **QUICK)


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("y ~ x", {"family": sc.Gaussian("w")}, "equally precise"),
        ("y ~ x", {"family": sc.Gaussian(se="se")}, "equally precise"),
        ("y ~ x + (1|g)", {}, r"\(1\|g\)"),
        ("y ~ x + s(z)", {}, r"s\(z\)"),
        ("y ~ x", {"time": "year"}, "one period"),
    ],
)
def test_the_threshold_refuses_what_it_would_ignore(formula, options, reason):
    with pytest.raises(sc.InputError, match=reason):
        compared(formula, **options).threshold()


def test_the_profile_and_the_threshold_subtract_an_offset():
    one, two = compared("y ~ x + offset(o)"), compared("I(y - o) ~ x")
    assert_allclose(one.scale_profile(), two.scale_profile())
    assert one.threshold().fitted_difference == pytest.approx(two.threshold().fitted_difference)
    table = pooled().assign(cases=lambda t: t["cases"] + 20)
    one, two = (
        sc.compare(formula, table, exposure="x", methods="nonspatial", family=family, **QUICK)
        for formula, family in [
            ("cases ~ x", sc.Poisson("E")),
            ("cases ~ x + offset(log(E))", sc.Poisson()),
        ]
    )
    assert_allclose(one.scale_profile(), two.scale_profile())
